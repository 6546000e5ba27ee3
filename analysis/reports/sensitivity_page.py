"""The page of a sensitivity analysis."""

import hashlib
import re
from itertools import combinations
from pathlib import Path

from analysis.presentation.page import Page, Section
from analysis.presentation.plots.indices import index_bars, indices_over_time, morris_plane, pair_matrix
from analysis.presentation.plots.paths import mark_events
from analysis.presentation.plots.responses import heat_map, response_curves
from analysis.presentation.plots.style import house_style, outcome_name
from analysis.reports.subject import event_dates, event_words, market_words
from analysis.sensitivity.result import NO_PAIRS, Sensitivity
from scenarios.storage.results import warn_if_temporary, write_derived

_MEANINGS = {
    "sobol": "A first-order index is the part of the outcome's variance that a key explains alone. The total index "
    "adds its interactions. Sampling error can put an estimate just outside 0 to 1.",
    "morris": "μ* is the mean size of a key's effect, in the outcome's units, for a move across its whole range. μ "
    "keeps the sign. A σ as large as μ* means that the effect depends on where it is measured.",
    "pawn": "The index is how far holding a key still moves the outcome's distribution: the median Kolmogorov-Smirnov "
    "distance, from 0 to 1.",
}
_FLOOR = "The noise floor is the index of a dummy key, which acts only through luck."


def write_page(found: Sensitivity) -> Path:
    results = found._folders[0]
    warn_if_temporary(results)
    with house_style():
        sections = [indices_section(found), responses_section(found)]
    folder = f"sensitivity/{_folder_name(found)}"
    lead = [found._heading(), *market_words(results.scenario)]
    page = Page(f"What drives {found.outcome} in {results.scenario.name}", lead, found.warnings, sections)
    page.write(lambda name, content: write_derived(results, f"{folder}/{name}", content))
    return results.path / folder / "report.html"


def _folder_name(found: Sensitivity) -> str:
    parts = [found.outcome, found.method, *([] if found.period is None else [f"quarter-{found.period}"])]
    name = "-".join([*parts, *(f"less-{baseline.path.resolve().name}" for baseline in found._folders[1:])])
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name)[:120]
    if safe == name and found.outcome != "outcome" and len(found._folders) == 1:
        return safe
    # The name alone would not tell one lambda, or one baseline, from another.
    return f"{safe}-{hashlib.sha256(name.encode() + found._means.to_numpy().tobytes()).hexdigest()[:6]}"


def indices_section(found: Sensitivity) -> Section:
    keys = list(found.indices.index)
    floor = _FLOOR if found.noise_floor is not None else ""
    section = Section("Indices", [f"{_MEANINGS[found.method]} {floor}"], [found._readable()])
    section.add("indices", "Indices", "Lines are 95% bootstrap intervals.", index_bars(found.indices))
    if found.method == "morris":
        caption = "Keys near or above the dotted line act non-linearly, or with others."
        section.add("morris", "Size and spread of the effects", caption, morris_plane(found.indices))
    if found.second_order is not None:
        pairs = found._readable_pairs()
        section.tables += [pairs] if len(pairs) else []
        caption = "Variance that two keys explain only together. "
        caption += "The table has those clearly above zero." if len(pairs) else NO_PAIRS
        section.add("pairs", "Interactions", caption, pair_matrix(found.second_order, keys))
    if found.over_time is not None:
        figure = indices_over_time(found.over_time, found._ranked_by, keys)
        notes = ["There is a gap where the outcome is constant."]
        for results in found._folders[:1]:
            mark_events(figure.axes[0], event_dates(results.scenario))
            notes += event_words(results.scenario)
        section.add("over_time", "Over time", " ".join(notes), figure)
    return section


def responses_section(found: Sensitivity) -> Section:
    inputs, means = found._inputs, found._means
    keys = [key for key in found.indices.index if inputs[key].nunique() > 1]
    name = outcome_name(found.outcome) + (": paired difference" if found._folders[1:] else "")
    section = Section("Responses", ["Each point of the design counts once, at its mean over replicates."])
    if keys:
        caption = "Dots are means, and bands hold the middle 80% of points as the other keys vary."
        section.add("responses", "Response curves", caption, response_curves(inputs[keys], means, name))
    for number, (across, up) in enumerate(combinations(keys[:3], 2), 1):
        figure = heat_map(inputs[across], inputs[up], means, name)
        section.add(f"map_{number}", f"{across} and {up}", "The mean in each cell.", figure)
    return section
