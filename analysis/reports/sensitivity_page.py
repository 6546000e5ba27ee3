"""The page of a sensitivity analysis."""

import hashlib
import re
from itertools import combinations
from pathlib import Path

from analysis.presentation.file_names import name_within
from analysis.presentation.page import Page, Section
from analysis.presentation.plots.indices import index_bars, indices_over_time, morris_plane, pair_matrix
from analysis.presentation.plots.paths import mark_events
from analysis.presentation.plots.responses import heat_map, response_curves
from analysis.presentation.plots.style import house_style
from analysis.reports import subject
from analysis.reports.subject import event_dates, event_words, market_words
from analysis.sensitivity.printing import NO_PAIRS, heading, index_table, pair_table
from analysis.sensitivity.result import SensitivityIndices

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
        sections = [indices_section(analysis), responses_section(analysis)]
    folder = f"sensitivity/{name_within(results.path / 'sensitivity', _folder_name(analysis))}"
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
    section.add("indices", "Indices", "Lines are 95% bootstrap intervals.", index_bars(analysis.indices))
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
        notes = ["There is a gap where the outcome is constant.", *event_words(analysis.results.scenario)]
        section.add("over_time", "Over time", " ".join(notes), figure)
    return section


def responses_section(analysis: SensitivityIndices) -> Section:
    inputs, means = analysis.inputs, analysis.means
    keys = [key for key in analysis.indices.index if inputs[key].nunique() > 1]
    name = subject.label(analysis.results.scenario, analysis.outcome) + (
        ": paired difference" if analysis.baseline else ""
    )
    section = Section("Responses", ["Each point of the design counts once, at its mean over replicates."])
    if keys:
        caption = "Dots are means, and bands hold the middle 80% of points as the other keys vary."
        section.add("responses", "Response curves", caption, response_curves(inputs[keys], means, name))
    for number, (across, up) in enumerate(combinations(keys[:3], 2), 1):
        figure = heat_map(inputs[across], inputs[up], means, name)
        section.add(f"map_{number}", f"{across} and {up}", "The mean in each cell.", figure)
    return section
