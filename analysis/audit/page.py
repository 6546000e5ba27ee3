"""An audit's report: the answer, the estimate against each rung, the data beside their twins, and the details."""

from pathlib import Path

import pandas as pd

from analysis.audit import figures, phrases, printing
from analysis.audit.answer import paragraphs
from analysis.audit.phrases import FITS, Findings, Numbers, name_of
from analysis.audit.result import StoredAudit
from analysis.presentation.page import Page, Section, captioned
from analysis.presentation.plots.style import house_style
from analysis.presentation.words import DASH, counted, fixed
from analysis.reports.results_page import versions
from analysis.validation.definition.ladder import TEXTBOOK

SIDE_BY_SIDE = 3  # rungs, in one figure or table


def write_page(audited: StoredAudit) -> Path:
    findings = audited.findings
    title = f"Audit of your {name_of(phrases.in_order(findings)[0])}"
    page = Page(title, paragraphs(findings), list(audited.warnings))
    if any(rung["parameters"] for rung in findings["rungs"].values()):
        with house_style():
            page.sections += [_against_rungs(findings), _twins(findings)]
        page.sections += [_scores(findings), _mends(findings), _statistics(findings)]
    if findings["rungs"]:
        page.sections.append(_calibrations(findings))
    page.sections.append(_asked(audited))
    return page.store(audited.results)


def _against_rungs(findings: Findings) -> Section:
    words = (
        "A rung is a kind of industry. Its twins keep your rows, controls and instruments, simulate prices and "
        "quantities, and are calibrated to your data. Where the truth and the estimates part, the estimator is biased."
    )
    section, main = Section("Your estimate against each rung", [words]), phrases.in_order(findings)[0]
    caption = "Bars hold the middle 95% of twins, and may run off the axis. Faint ones are on rungs that are ruled out."
    caption += " The grey band is your own interval." if phrases.has_interval(findings["estimands"][main]) else ""
    section.add("rungs", f"The {name_of(main)}", caption, figures.against_rungs(main, findings))
    return section


def _nearest(findings: Findings) -> list[str]:
    """The textbook, and the other rungs that fit best."""
    calibrated = {name: rung for name, rung in findings["rungs"].items() if rung["parameters"]}
    return sorted(phrases.nearest_first(calibrated), key=lambda name: name != TEXTBOOK)[:SIDE_BY_SIDE]


def _twins(findings: Findings) -> Section:
    rungs, series = findings["rungs"], findings["series"]
    titles = {rung: f"{rung} ({phrases.status_of(rungs[rung])})" for rung in _nearest(findings)}
    words = "A twin has shocks of its own, so it should resemble your data, and not repeat them."
    if findings["twin"]["periods"] > 2 and (findings["twin"]["markets"] > 1 or findings["twin"]["products"]):
        words += f" Paths are those of the first {'product in the first ' * bool(findings['twin']['products'])}market."
    elif (drawn := len(series["period"])) < findings["twin"]["rows"]:
        words += f" The first {drawn:,} rows are drawn."
    section = Section("Your data beside their twins", [words])
    caption = "One twin of the textbook, and one of each of the other rungs that come nearest."
    section.add("twins", "Prices and quantities", caption, figures.beside_twins(series, titles))
    return section


def _scores(findings: Findings) -> Section:
    words = (
        "The p-value is that of the test of fit. Truth, estimate and bias are medians over twins. Coverage is how "
        "often the estimator's own 95% interval holds the truth. It fails on a rung where it often errs by an amount "
        "that matters. Rungs that are ruled out have fewer twins, and no part in the verdict."
    )
    section = Section("Scores", [words])
    for name in phrases.in_order(findings):
        own, table = findings["estimands"][name], printing.rung_table(name, findings)
        scores = [rung["scores"].get(name) or {} for rung in findings["rungs"].values()]
        table.insert(6, "RMSE", [Numbers(name, own)(each.get("rmse")) for each in scores])
        table["twins"] = [each.get("twins", 0) for each in scores]
        section.tables.append(captioned(_headed(table), f"The {name_of(name)}: {own['verdict']}"))
    return section


def _mends(findings: Findings) -> Section:
    rows = []
    for name in phrases.in_order(findings):
        own = findings["estimands"][name]
        for flags, mend in own["mends"].items():
            estimate = Numbers(name, own).with_interval(mend)
            failing = counted(len(mend["failing"]), "rung")
            rows.append([name_of(name), flags, estimate, mend["verdict"], failing, mend["reason"] or mend["warning"]])
    if not rows:
        return Section("Mends")
    table = pd.DataFrame(rows, columns=["Estimand", "Option", "On your data", "Verdict", "Fails on", "Remark"])
    words = "evoind's own options, each scored on the rungs that fit your data."
    return Section("Mends", [words], [table if table["Remark"].any() else table.drop(columns="Remark")])


def _statistics(findings: Findings) -> Section:
    words = (
        "For the textbook and the nearest other rungs: your data less the twins, in standard deviations. Beyond 3 is "
        "a misfit. A statistic that is not tested has no bearing on the estimator's error, and rules nothing out."
    )
    rows = []
    for each in findings["statistics"]:
        twins = {rung: each["rungs"][rung] for rung in _nearest(findings)}
        gaps = {rung: round((each["data"] - own["mean"]) / own["sd"], 1) + 0.0 for rung, own in twins.items()}
        rows.append({"Statistic": each["meaning"], "Tested": "yes" if each["tested"] else "no"} | gaps)
    return Section("What the twins reproduce", [words], [pd.DataFrame(rows)])


def _calibrations(findings: Findings) -> Section:
    runs = [
        [name, each["description"], phrases.status_of(each), each["runs"], each["lost"], _remark(each)]
        for name, each in findings["rungs"].items()
    ]
    section = Section("Calibration", ["A run is lost if its industry died out, or if it lacks one of your rows."])
    section.tables.append(pd.DataFrame(runs, columns=["Rung", "Industry", "Your data", "Runs", "Lost", "Remark"]))
    if shown := list(phrases.rungs_that(findings, FITS)) or _nearest(findings):
        section.paragraphs.append("twins/ has a scenario file for each rung, and study.toml is a study of them.")
    for first in range(0, len(shown), SIDE_BY_SIDE):
        section.tables.append(_parameters({name: findings["rungs"][name] for name in shown[first:][:SIDE_BY_SIDE]}))
    return section


def _parameters(rungs: dict[str, Findings]) -> pd.DataFrame:
    rows: dict[str, dict[str, str]] = {}
    for rung, each in rungs.items():
        for name, own in each["parameters"].items():
            decimals = 2 if own["high"] - own["low"] > 0.03 else 3
            estimate, low, high = (fixed(own[key], decimals) for key in ("estimate", "low", "high"))
            row = rows.setdefault(name, {"Parameter": name, "Meaning": own["meaning"]})
            row[rung] = f"{estimate} ({low} to {high})"
    return captioned(pd.DataFrame(list(rows.values())).fillna(DASH), "Parameters, with 95% intervals")


def _remark(rung: Findings) -> str:
    if rung["reason"]:
        return f"{rung['reason'][0].upper()}{rung['reason'][1:]}"
    worst = [f"Worst miss: {each['statistic']} ({each['gap']:+.1f})." for each in phrases.tested_misfits(rung)]
    return " ".join([*worst[:1], *([] if rung["settled"] else ["The search did not settle."])])


def _asked(audited: StoredAudit) -> Section:
    findings = audited.findings
    asked = {key: findings[key] for key in ("method", "formula", "function")} | findings["options"]
    rows = [[key.replace("_", "-"), str(value)] for key, value in asked.items() if value is not None]
    words = list(findings["notes"])
    if twin := findings.get("twin"):
        sizes = [counted(twin[f"{noun}s"], noun) for noun in ("row", "market", "period", "product") if twin[f"{noun}s"]]
        words.insert(0, f"Each twin has {', '.join(sizes)}. The seed is {findings['seed']}.")
    words.append(f"Versions: {versions(audited.results)}.")
    return Section("What was audited", words, [pd.DataFrame(rows, columns=["Option", "Value"])])


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name[0].upper() + name[1:])
