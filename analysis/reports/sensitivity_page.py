"""The page of a sensitivity analysis."""

import hashlib
import re
from itertools import combinations
from pathlib import Path

from analysis.presentation.file_names import name_within
from analysis.presentation.formats import csv_bytes
from analysis.presentation.page import Page, Section
from analysis.presentation.plots.indices import index_bars, indices_over_time, morris_plane, pair_matrix
from analysis.presentation.plots.metamodel import add_main_effects, predicted_against_simulated
from analysis.presentation.plots.paths import mark_events
from analysis.presentation.plots.responses import heat_map, response_curves
from analysis.presentation.plots.style import house_style
from analysis.reports import subject
from analysis.reports.subject import event_dates, event_words, market_words
from analysis.sensitivity.methods import Metamodel
from analysis.sensitivity.printing import NO_PAIRS, heading, index_table, metamodel_lines, pair_table
from analysis.sensitivity.result import SensitivityIndices
from scenarios.storage.results import write_derived

_MEANINGS = {
    "sobol": "A first-order index is the part of the outcome's variance that a key explains alone. The total index "
    "adds its interactions. Sampling error can put an estimate just outside 0 to 1.",
    "morris": "μ* is the mean size of a key's effect, in the outcome's units, for a move across its whole range. μ "
    "keeps the sign. A σ as large as μ* means that the effect depends on where it is measured.",
    "pawn": "The index is how far holding a key still moves the outcome's distribution: the median Kolmogorov-Smirnov "
    "distance, from 0 to 1.",
}
_FLOOR = "The noise floor is the index of a dummy key, which acts only through luck."


def write_page(analysis: SensitivityIndices) -> Path:
    results = analysis.results
    with house_style():
        responses = surfaces_section(analysis, analysis.fit) if analysis.fit else responses_section(analysis)
        sections = [indices_section(analysis), responses]
    folder = f"sensitivity/{name_within(results.path / 'sensitivity', _folder_name(analysis))}"
    if analysis.fit:
        write_derived(results, f"{folder}/surfaces.csv", csv_bytes(analysis.fit.surfaces))
    lead = [heading(analysis), *market_words(results.scenario)]
    page = Page(f"What drives {analysis.outcome} in {results.scenario.name}", lead, analysis.warnings, sections)
    return page.store(results, f"{folder}/")


def _folder_name(analysis: SensitivityIndices) -> str:
    parts = [analysis.outcome, analysis.method, *([] if analysis.period is None else [f"quarter-{analysis.period}"])]
    name = "-".join([*parts, *([f"less-{analysis.baseline.path.resolve().name}"] if analysis.baseline else [])])
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name)[:120]
    if safe == name and analysis.outcome != "outcome" and not analysis.baseline:
        return safe
    # The name alone would not tell one lambda, or one baseline, from another.
    return f"{safe}-{hashlib.sha256(name.encode() + analysis.means.to_numpy().tobytes()).hexdigest()[:6]}"


def indices_section(analysis: SensitivityIndices) -> Section:
    keys = list(analysis.indices.index)
    floor = _FLOOR if analysis.noise_floor is not None else ""
    section = Section("Indices", [f"{_MEANINGS[analysis.method]} {floor}"], [index_table(analysis)])
    if lines := metamodel_lines(analysis):
        section.paragraphs.append(" ".join(lines))
    caption = "Lines are 95% intervals." if analysis.fit else "Lines are 95% bootstrap intervals."
    section.add("indices", "Indices", caption, index_bars(analysis.indices))
    if analysis.method == "morris":
        caption = "Keys near or above the dotted line act non-linearly, or with others."
        section.add("morris", "Size and spread of the effects", caption, morris_plane(analysis.indices))
    if analysis.second_order is not None:
        pairs = pair_table(analysis.second_order)
        section.tables += [pairs] if len(pairs) else []
        caption = "Variance that two keys explain only together. "
        caption += "The table has those clearly above zero." if len(pairs) else NO_PAIRS
        section.add("pairs", "Interactions", caption, pair_matrix(analysis.second_order, keys))
    if analysis.over_time is not None:
        figure = indices_over_time(analysis.over_time, analysis.ranked_by, keys)
        mark_events(figure.axes[0], event_dates(analysis.results.scenario))
        gap = "the outcome is constant" + (", or the metamodel is refused" if analysis.fit else "")
        notes = [f"There is a gap where {gap}.", *event_words(analysis.results.scenario)]
        section.add("over_time", "Over time", " ".join(notes), figure)
    return section


def _outcome_label(analysis: SensitivityIndices) -> str:
    paired = ": paired difference" if analysis.baseline else ""
    return subject.label(analysis.results.scenario, analysis.outcome) + paired


def responses_section(analysis: SensitivityIndices) -> Section:
    inputs, means = analysis.inputs, analysis.means
    keys = [key for key in analysis.indices.index if inputs[key].nunique() > 1]
    name = _outcome_label(analysis)
    section = Section("Responses", ["Each point of the design counts once, at its mean over replicates."])
    if keys:
        caption = "Dots are means, and bands hold the middle 80% of points as the other keys vary."
        section.add("responses", "Response curves", caption, response_curves(inputs[keys], means, name))
    for number, (across, up) in enumerate(combinations(keys[:3], 2), 1):
        figure = heat_map(inputs[across], inputs[up], means, name)
        section.add(f"map_{number}", f"{across} and {up}", "The mean in each cell.", figure)
    return section


def surfaces_section(analysis: SensitivityIndices, fit: Metamodel) -> Section:
    name, keys = _outcome_label(analysis), list(analysis.indices.index)
    about = "The metamodel's mean with one or two keys held, as the others vary. The numbers are in surfaces.csv."
    section = Section("Response surfaces", [about])
    figure = response_curves(analysis.inputs[keys], analysis.means, name)
    add_main_effects(figure, fit.surfaces[fit.surfaces["other"].isna()], keys)
    caption = "Orange is the metamodel. Blue dots are means of the sweep's points, and bands hold their middle 80%."
    section.add("responses", "Main effects", caption, figure)
    for number, ((key, other), cells) in enumerate(fit.surfaces.groupby(["key", "other"], sort=False), 1):
        cells = cells.infer_objects()
        figure = heat_map(cells["value"].rename(key), cells["other_value"].rename(other), cells["mean"], name)
        section.add(f"map_{number}", f"{key} and {other}", "The metamodel's mean.", figure)
    caption = "Each point is predicted by a fit that never saw it. Noise also scatters points about the line."
    section.add("held_out", "Held-out points", caption, predicted_against_simulated(fit.held_out, name))
    return section
