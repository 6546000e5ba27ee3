"""report.html of a result folder."""

from pathlib import Path

import pandas as pd

from analysis.presentation.page import Page, Section
from analysis.presentation.plots.style import house_style
from analysis.presentation.words import counted
from analysis.reports import run_sections, subject, sweep_sections
from scenarios.definition.events import in_words
from scenarios.definition.schema import Scenario
from scenarios.definition.template import commented_toml
from scenarios.definition.values import base_value
from scenarios.storage.results import Results, missing_statistics, tally

MOST_LISTED_CHARACTERS = 50_000


def write_page(results: Results) -> Path:
    scenario, manifest = results.scenario, results.manifest
    statuses, reasons = tally(results)
    page = Page(
        scenario.name, [*filter(None, [scenario.description]), _what_was_run(results), *_beyond_the_paper(results)]
    )
    if statuses["extinct"]:
        page.warnings.append(
            f"The industry died out in {statuses['extinct']:,} of {manifest['runs']:,} runs. Those runs count as 0 in "
            "final shares and numbers of firms, and are left out of everything else from then on."
        )
    if statuses["failed"]:
        page.warnings.append(f"{statuses['failed']:,} of {manifest['runs']:,} runs failed, and are left out.")
        table = pd.DataFrame({"Runs": reasons.values(), "Reason": reasons.keys()})
        page.sections.append(Section("Failed runs", ["The commonest reasons. runs/ has each one."], [table]))
    page.warnings += missing_statistics(results)
    if statuses["failed"] < manifest["runs"]:
        with house_style():
            page.sections += (sweep_sections if scenario.sweep else run_sections).sections(results)
    page.sections.append(provenance(results))
    return page.store(results)


def _what_was_run(results: Results) -> str:
    scenario, manifest = results.scenario, results.manifest
    run = scenario.run
    if scenario.sweep:
        shared = "every point of one seed" if scenario.sweeps("run.seed") else "every point"
        return (
            f"{manifest['runs']:,} runs: {manifest['runs'] // run.replicates:,} points ({scenario.sweep.design}) over "
            f"{', '.join(scenario.sweep.parameters)}, with {counted(run.replicates, 'replicate')} each. "
            f"A replicate has the same draws at {shared}."
        )
    firms = ", ".join(f"{group.count:,} {name}" for name, group in scenario.firms.items() if group.count)
    where = " in each market" if scenario.market.count > 1 and not scenario.product_table.market else ""
    when = " at the start" if subject.has_entry(scenario) else ""
    size = f"{counted(run.replicates, 'replicate')} of {counted(run.periods, run.period_name)}"
    return f"{size}, from seed {run.seed}. Firms{where}{when}: {firms}."


def _beyond_the_paper(results: Results) -> list[str]:
    scenario, lines = results.scenario, []
    if not subject.is_papers_market(scenario) or subject.most_markets(scenario) > 1:
        labels = {"market.count": "Markets", "market.kind": "Kind of market", "pricing.rule": "Pricing rule"}
        choices = {key: "swept" if scenario.sweeps(key) else base_value(scenario, key) for key in labels}
        lines.append(" ".join(f"{label}: {choices[key]}." for key, label in labels.items()))
    for name, event in scenario.events.items():
        swept = [key for key in type(event).model_fields if scenario.sweeps(f"events.{name}.{key}")]
        note = f" Swept, in place of these values: {', '.join(swept)}." if swept else ""
        lines.append(f"Event {in_words(name, event, scenario.run)}.{note}")
    return lines


def versions(results: Results) -> str:
    return ", ".join(f"{name} {version}" for name, version in results.manifest.get("versions", {}).items())


def provenance(results: Results, scenario: Scenario | None = None) -> Section:
    manifest, scenario = results.manifest, scenario or results.scenario
    plugins = "".join(f" Plugin: {name}." for name in manifest.get("plugins", {}).values())
    text = commented_toml(scenario, f"{scenario.name}.toml")
    if len(text) > MOST_LISTED_CHARACTERS:
        text = text[:MOST_LISTED_CHARACTERS] + "\n... manifest.json has the rest."
    return Section("Scenario", [f"Engine: {manifest['engine']}.{plugins} Versions: {versions(results)}."], listing=text)
