"""The page of a counterfactual."""

from pathlib import Path

import pandas as pd

from analysis.counterfactuals.analyse import TrueEffects
from analysis.counterfactuals.figures import effects_by_horizon, two_paths
from analysis.counterfactuals.measures import MEASURES
from analysis.counterfactuals.printing import FOLDER, effect_table, heading
from analysis.presentation.page import Page, Section
from analysis.presentation.plots.paths import BAND_WORDS
from analysis.presentation.plots.style import house_style
from analysis.reports.results_page import provenance


def write_page(truth: TrueEffects) -> Path:
    results, run = truth.results, truth.results.scenario.run
    names = truth.effects["measure"].unique()
    meanings = pd.DataFrame({"measure": names, "meaning": [MEASURES[name].meaning for name in names]})
    figures = Section("With and without the event")
    with house_style():
        caption = "Bands are 95% Monte Carlo intervals. There is a gap where a measure is missing or has no interval."
        figures.add("effects", "Effects by horizon", caption, effects_by_horizon(truth.every_horizon, run.period_name))
        caption = f"{BAND_WORDS} Only the markets that the event touches count. A dotted line marks its start or end."
        figures.add("paths", "The two paths", caption, two_paths(truth.paths, truth.experiment.event, run.period_name))
    tables = Section("Effects", ["effects.csv has every horizon."], [effect_table(truth.effects), meanings])
    lead = (
        f"Each of {run.replicates:,} replicates was run twice on the same draws, with and without the event. "
        "The two paths were checked to be identical until then."
    )
    title, *key = heading(truth)
    page = Page(title, [*key, lead], truth.warnings, [figures, tables, provenance(results)])
    return page.store(results, f"{FOLDER}/")
