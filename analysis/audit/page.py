"""An audit's report: the answer, the estimate against each rung, the data beside their twins, and the details."""

from pathlib import Path

import pandas as pd

from analysis.audit import figures, phrases, printing
from analysis.audit.answer import paragraphs
from analysis.audit.phrases import FITS, RULED_OUT, Findings, Numbers, name_of
from analysis.audit.result import StoredAudit
from analysis.presentation.page import Page, Section, captioned
from analysis.presentation.plots.style import house_style
from analysis.presentation.words import DASH, counted, fixed, number
from analysis.reports.results_page import versions
from analysis.validation.definition.ladder import TEXTBOOK

MOST_DRAWN = 3  # twins beside the data
_ENDS = ("estimate", "low", "high")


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
    caption = "Bars hold the middle 95% of twins, and faint ones are on rungs that your data rule out."
    caption += " The grey band is your own interval." if phrases.has_interval(findings["estimands"][main]) else ""
    section.add("rungs", f"The {name_of(main)}", caption, figures.against_rungs(main, findings))
    return section


def _twins(findings: Findings) -> Section:
    rungs, series = findings["rungs"], findings["series"]
    best = sorted(series["twins"], key=lambda rung: (rung != TEXTBOOK, -rungs[rung]["p_value"]))[:MOST_DRAWN]
    titles = {rung: f"{rung} ({phrases.status_of(rungs[rung])})" for rung in best}
    words = "A twin has shocks of its own, so it should resemble your data, and not repeat them."
    if findings["twin"]["periods"] > 2 and (findings["twin"]["markets"] > 1 or findings["twin"]["products"]):
        words += f" Paths are those of the first {'product in the first ' * bool(findings['twin']['products'])}market."
    section = Section("Your data beside their twins", [words])
    caption = "One twin of the textbook, and one of each of the other rungs that come nearest."
    section.add("twins", "Prices and quantities", caption, figures.beside_twins(series, titles))
    return section


def _scores(findings: Findings) -> Section:
    words = (
        "The p-value is that of the test of fit. Truth, estimate and bias are medians over twins. Coverage is how often "
        "the estimator's own 95% interval holds the truth. It fails on a rung where it often errs by an amount that "
        "matters. Rungs that are ruled out have fewer twins, and no part in the verdict."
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
            failing = ", ".join(mend["failing"]) or DASH
            rows.append([name_of(name), flags, estimate, mend["verdict"], failing, mend["reason"] or mend["warning"]])
    if not rows:
        return Section("Mends")
    table = pd.DataFrame(rows, columns=["Estimand", "Option", "On your data", "Verdict", "Fails on", "Remark"])
    words = "evoind's own options, each scored on the rungs that fit your data."
    return Section("Mends", [words], [table if table["Remark"].any() else table.drop(columns="Remark")])


def _statistics(findings: Findings) -> Section:
    words = (
        "Each rung's column has your data less its twins, in standard deviations. Beyond 3 is a misfit. Statistics that "
        "are not tested have no bearing on the estimator's error: they are not fitted, and rule nothing out."
    )
    rows = [
        {"Statistic": each["meaning"], "Tested": "yes" if each["tested"] else "no", "Data": number(each["data"])}
        | {rung: round((each["data"] - own["mean"]) / own["sd"], 1) + 0.0 for rung, own in each["rungs"].items()}
        for each in findings["statistics"]
    ]
    return Section("What the twins reproduce", [words], [pd.DataFrame(rows)])


def _calibrations(findings: Findings) -> Section:
    rungs = findings["rungs"]
    runs = [
        [name, each["description"], phrases.status_of(each), each["runs"], each["lost"], _remark(each)]
        for name, each in rungs.items()
    ]
    section = Section("Calibration", ["A run is lost if its industry died out, or if it lacks one of your rows."])
    section.tables.append(pd.DataFrame(runs, columns=["Rung", "Industry", "Your data", "Runs", "Lost", "Remark"]))
    shown = phrases.rungs_that(findings, FITS) or phrases.rungs_that(findings, RULED_OUT)
    parameters: dict[str, dict[str, str]] = {}
    for rung, each in shown.items():
        for name, own in each["parameters"].items():
            estimate, low, high = (fixed(own[key], 2 if abs(own["high"]) > 0.05 else 3) for key in _ENDS)
            row = parameters.setdefault(name, {"Parameter": name, "Meaning": own["meaning"]})
            row[rung] = f"{estimate} ({low} to {high})"
    if parameters:
        table = pd.DataFrame(list(parameters.values())).fillna(DASH)
        section.tables.append(captioned(table, "Parameters, with 95% intervals"))
        section.paragraphs.append(
            "twins/ has a scenario file for each rung, and study.toml scores the estimator on them."
        )
    return section


def _remark(rung: Findings) -> str:
    reason = rung["reason"] or ("" if rung["settled"] else "the search did not settle.")
    return reason[:1].upper() + reason[1:]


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
