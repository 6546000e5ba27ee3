"""The report of a sweep."""

import textwrap

import pandas as pd

from analysis.outcomes.markets import industry_paths
from analysis.outcomes.summaries import point_moments, sample_runs
from analysis.presentation.page import Section
from analysis.presentation.plots.paths import BAND_WORDS
from analysis.presentation.plots.responses import MOST_KEYS, heat_map, response_curves
from analysis.presentation.plots.style import literal, outcome_name
from analysis.presentation.words import cell, counted
from analysis.reports import subject
from analysis.reports.run_sections import MOST_ROWS, bands_figure, run_paths
from analysis.sensitivity.observations import swept_values
from scenarios.definition.values import starting_values
from scenarios.designs import Design, design_of
from scenarios.storage.results import Results

MOST_LISTED_POINTS = 50
MOST_DRAWN_POINTS = 8
MOST_GROUPS = 4


def sections(results: Results) -> list[Section]:
    scenario = results.scenario
    design, headlines = design_of(scenario), subject.headlines(scenario)
    shares = [f"share_{group}" for group in subject.groups_with_firms(scenario)[:MOST_GROUPS]]
    hidden = [] if subject.is_papers_market(scenario) else subject.TRUTH_SHOWN
    shown = []
    truth = Section("The truth", [subject.truth_words(scenario), *subject.market_words(scenario)])
    if design.points <= MOST_LISTED_POINTS:
        points = swept_values(results, design)
        text = (
            "Means over replicates, with standard errors. Points of one seed share their draws, so the error of a "
            "difference between two comes from the paired runs, not from these."
        )
        table = _by_point(results, points, [*headlines, *shares])
        shown.append(
            Section(f"In the last {scenario.run.period_name}", [text, *subject.market_words(scenario)], [table])
        )
        if hidden:
            truth.paragraphs.append("The table has the last period's means, with standard errors.")
            truth.tables.append(_by_point(results, points, hidden))
        if design.points <= MOST_DRAWN_POINTS and results.manifest["record"] != "summary":
            shown.append(Section("Over time", [f"{BAND_WORDS} Each line is a point.", *subject.event_words(scenario)]))
            _add_paths(shown[-1], results, points, headlines)
            if hidden:
                _add_paths(truth, results, points, hidden)
    text = (
        "The outcome in the last period against each key, while the others vary as the design has them. Dots are "
        "means, and bands hold the middle 80% of runs. To rank the keys: evoind sensitivity DIR --outcome NAME"
    )
    shown.append(Section("Responses", [text, *subject.market_words(scenario)]))
    _add_responses(shown[-1], results, design, [*headlines, *shares], mapped=headlines[:2])
    if hidden:
        _add_responses(truth, results, design, hidden, mapped=[])
        shown.append(truth)
    return _statistics(results, design) + shown


def _statistics(results: Results, design: Design) -> list[Section]:
    if not (names := list(results.scenario.statistics)):
        return []
    section = Section("Your statistics", subject.statistics_words(results.scenario))
    if design.points <= MOST_LISTED_POINTS:
        section.paragraphs.append("The table has means over the replicates that have a value, with standard errors.")
        section.tables.append(_by_point(results, swept_values(results, design), names))
    section.paragraphs.append("Dots are means, and bands hold the middle 80% of runs.")
    _add_responses(section, results, design, names[: subject.MOST_DRAWN_STATISTICS], mapped=names[:2])
    return [section]


def _by_point(results: Results, points: pd.DataFrame, outcomes: list[str]) -> pd.DataFrame:
    table = points.rename(columns=lambda key: key.replace(".", ".\u200b"))  # lets a long header wrap
    table.insert(0, "Point", points.index)
    moments = point_moments(results, outcomes)
    table["Runs ok"] = point_moments(results, ["price"])["price"]["runs"]
    for outcome, of_point in moments.items():
        errors = ["" if pd.isna(error) else f" ({error:.2g})" for error in of_point["se"]]
        if outcome in results.scenario.statistics:
            counts = zip(errors, of_point["runs"], table["Runs ok"], strict=True)
            errors = [error + (f", of {counted(runs, 'run')}" if 0 < runs != ok else "") for error, runs, ok in counts]
        table[subject.label(results.scenario, outcome)] = [
            cell(mean) + error for mean, error in zip(of_point["mean"], errors, strict=True)
        ]
    return table


def _add_paths(section: Section, results: Results, points: pd.DataFrame, outcomes: list[str]) -> None:
    scenario, run = results.scenario, results.scenario.run
    rows = len(points) * int(max(starting_values(scenario, "run.periods"))) * subject.most_markets(scenario)
    replicates = min(run.replicates, max(MOST_ROWS // rows, 1))
    paths = {}
    for point, values in enumerate(points.to_dict("records")):
        first = point * run.replicates
        every = values.get("run.record_every", run.record_every)
        if (thinning := -(-rows // (len(points) * every * MOST_ROWS))) > 1:
            section.paragraphs.append(f"Point {point} is large, so its path uses one period in {every * thinning}.")
            every *= thinning
        table = industry_paths(results, outcomes, range(first, first + replicates), every)
        table = run_paths(table, every, values.get("run.periods", run.periods))
        if len(table):
            label = ", ".join(map(cell, values.values()))
            paths[f"{label} (point {point})" if label in paths else label] = table
    keys = textwrap.fill(", ".join(map(literal, points.columns)), 70)
    if replicates < run.replicates:
        section.paragraphs.append(f"The paths use the first {replicates:,} replicates.")
    for outcome in outcomes:
        name = outcome_name(outcome)
        lines = {label: table[outcome] for label, table in paths.items()}
        figure = bands_figure(lines, name, run.period_name, keys, subject.event_dates(scenario))
        section.add(f"path_{outcome}", name, "", figure)


def _add_responses(section: Section, results: Results, design: Design, outcomes: list[str], mapped: list[str]) -> None:
    runs = sample_runs(results, [*design.keys, *outcomes])
    keys = [key for key in design.keys if runs[key].nunique() > 1]
    if len(runs) < results.manifest["runs"]:
        section.paragraphs.append(f"These figures use a random {len(runs):,} of the runs.")
    if len(keys) > MOST_KEYS:
        section.paragraphs.append(f"Only the first {MOST_KEYS} keys are drawn.")
    scenario = results.scenario
    drawn = {outcome: subject.label(scenario, outcome) for outcome in outcomes if keys and runs[outcome].notna().any()}
    # Users' names may make no file names.
    shares = [outcome for outcome in outcomes if outcome.startswith("share_")]
    files = {outcome: f"share_{number}" for number, outcome in enumerate(shares, 1)}
    files |= {outcome: f"statistic_{number}" for number, outcome in enumerate(scenario.statistics, 1)}
    for outcome, name in drawn.items():
        caption = "" if outcome in scenario.statistics else "In the last period."
        figure = response_curves(runs[keys], runs[outcome], name)
        section.add(f"response_{files.get(outcome, outcome)}", name, caption, figure)
    for outcome, name in drawn.items() if len(keys) > 1 else ():
        if outcome in mapped:
            figure = heat_map(runs[keys[0]], runs[keys[1]], runs[outcome], name)
            section.add(f"map_{files.get(outcome, outcome)}", f"{name}, by two keys", "The mean in each cell.", figure)
