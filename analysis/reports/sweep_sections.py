"""The report of a sweep."""

import textwrap

import pandas as pd

from analysis.plots.paths import BAND_WORDS
from analysis.plots.responses import MOST_KEYS, heat_map, response_curves
from analysis.plots.style import literal, outcome_name
from analysis.reports.page import Section, cell
from analysis.reports.run_sections import HEADLINES, MOST_ROWS, bands_figure, on_schedule
from analysis.sensitivity.observations import swept_values
from analysis.summaries import point_moments, sample_runs
from scenarios.designs import Design, design_of
from scenarios.results import Results

MOST_LISTED_POINTS = 50
MOST_DRAWN_POINTS = 8
MOST_GROUPS = 4


def sections(results: Results) -> list[Section]:
    design = design_of(results.scenario)
    outcomes = [*HEADLINES, *(f"share_{group}" for group in list(results.scenario.firms)[:MOST_GROUPS])]
    found = []
    if design.points <= MOST_LISTED_POINTS:
        points = swept_values(results, design)
        found.append(_by_point(results, points, outcomes))
        if design.points <= MOST_DRAWN_POINTS and results.manifest["record"] != "summary":
            found.append(_paths(results, points))
    return [*found, _responses(results, design, outcomes)]


def _by_point(results: Results, points: pd.DataFrame, outcomes: list[str]) -> Section:
    table = points.rename(columns=lambda key: key.replace(".", ".\u200b"))  # lets a long header wrap
    table.insert(0, "Point", points.index)
    moments = point_moments(results, outcomes)
    table["Runs ok"] = moments["price"]["runs"]
    for outcome, of_point in moments.items():
        errors = ["" if pd.isna(error) else f" ({error:.2g})" for error in of_point["se"]]
        table[outcome_name(outcome)] = [
            cell(mean) + error for mean, error in zip(of_point["mean"], errors, strict=True)
        ]
    text = (
        "Means over replicates, with standard errors. Points of one seed share their draws, so the error of a "
        "difference between two comes from the paired runs, not from these."
    )
    return Section("In the last quarter", [text], [table])


def _paths(results: Results, points: pd.DataFrame) -> Section:
    run = results.scenario.run
    replicates = min(
        run.replicates,
        max(MOST_ROWS // (len(points) * int(points.get("run.periods", pd.Series([run.periods])).max())), 1),
    )
    paths = {}
    for point, values in enumerate(points.to_dict("records")):
        first = point * run.replicates
        table = results.table("industry", ["run", "period", *HEADLINES], range(first, first + replicates))
        table = on_schedule(
            table, values.get("run.record_every", run.record_every), values.get("run.periods", run.periods)
        )
        if len(table):
            label = ", ".join(map(cell, values.values()))
            paths[f"{label} (point {point})" if label in paths else label] = table.set_index(["run", "period"])
    keys = textwrap.fill(", ".join(map(literal, points.columns)), 70)
    section = Section("Over time", [f"{BAND_WORDS} Each line is a point."])
    if replicates < run.replicates:
        section.paragraphs.append(f"These figures use the first {replicates:,} replicates.")
    for outcome in HEADLINES:
        name = outcome_name(outcome)
        figure = bands_figure({label: table[outcome] for label, table in paths.items()}, name, keys)
        section.add(f"path_{outcome}", name, "", figure)
    return section


def _responses(results: Results, design: Design, outcomes: list[str]) -> Section:
    runs = sample_runs(results, [*design.keys, *outcomes])
    keys = [key for key in design.keys if runs[key].nunique() > 1]
    section = Section(
        "Responses",
        [
            "The outcome in the last quarter against each key, while the others vary as the design has them. Dots are "
            "means, and bands hold the middle 80% of runs. To rank the keys: evoind sensitivity DIR --outcome NAME"
        ],
    )
    if len(runs) < results.manifest["runs"]:
        section.paragraphs.append(f"These figures use a random {len(runs):,} of the runs.")
    if len(keys) > MOST_KEYS:
        section.paragraphs.append(f"Only the first {MOST_KEYS} keys are drawn.")
    drawn = {outcome: outcome_name(outcome) for outcome in outcomes if keys and runs[outcome].notna().any()}
    for outcome, name in drawn.items():
        file = outcome if outcome in HEADLINES else f"share_{outcomes.index(outcome) - len(HEADLINES) + 1}"
        section.add(f"response_{file}", name, "", response_curves(runs[keys], runs[outcome], name))
    for outcome, name in list(drawn.items())[:2] if len(keys) > 1 else ():
        if outcome in HEADLINES:
            figure = heat_map(runs[keys[0]], runs[keys[1]], runs[outcome], name)
            section.add(f"map_{outcome}", f"{name}, by two keys", "The mean in each cell.", figure)
    return section
