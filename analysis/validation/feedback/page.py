"""The feedback's part of a study's report."""

from typing import TYPE_CHECKING

import pandas as pd

from analysis.presentation.page import Section
from analysis.presentation.plots.indices import index_bars
from analysis.presentation.plots.style import house_style
from analysis.validation.feedback import figures, words
from analysis.validation.feedback.axes import in_words
from analysis.validation.feedback.result import MAP_CELLS, PROFILE_CELLS

if TYPE_CHECKING:
    from analysis.validation.feedback.result import Feedback


def sections(found: "Feedback") -> list[Section]:
    with house_style():
        return [_drivers(found), _region(found), _check(found)]


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.replace("_mcse", " MCSE").replace("_", " "))


def _drivers(found: "Feedback") -> Section:
    section = Section("What drives the error", [" ".join(words.drivers(found)), *found.warnings])
    screen = found.screen[["mu_star", "mu", "sigma", "noise_floor", "failure_effect", "coverage_effect"]].reset_index()
    screen.insert(1, "tried", [in_words((found._plan.parameters or {})[key]) for key in screen["key"]])
    section.tables.append(_titled(screen.assign(kept=found.screen["kept"].map({True: "yes", False: "no"}).values)))
    if found.screen["mu_star"].notna().any():
        caption = "The mean size of the change in the bias when a key crosses its range, with 95% intervals."
        section.add("feedback-screen", "Morris screen", caption, index_bars(found.screen))
    if len(found.indices):
        table = found.all_indices
        section.tables.append(_titled(table.drop(columns="warnings")))
        doubted = table.loc[table["warnings"] != "", ["estimator", "estimand", "warnings"]].drop_duplicates()
        section.tables += [_titled(doubted)] if len(doubted) else []
    if len(found.indices) > 1 and found.indices["total_order"].notna().any():
        caption = "The part of the bias's variance due to a key alone, and with its interactions; 95% intervals."
        section.add("feedback-indices", "Sobol indices", caption, index_bars(found.indices))
    return section


def _region(found: "Feedback") -> Section:
    section = Section("Where the estimator can be trusted", [" ".join(words.region(found))])
    if aside := [key for key in found.screen.index if key not in found._kept and found._kept]:
        section.paragraphs.append(f"On the map, these keys stay at the rung's values: {', '.join(aside)}.")
    if len(found.indices) > 1:
        figure = figures.heat_maps(found._axes(MAP_CELLS)[:2], found.map, found.region, found._limits)
        caption = (
            "Each cell pools its runs over any other kept key, with its Monte Carlo error in brackets. A frame marks "
            "the trusted region, if there is one."
        )
        section.add("feedback-map", "Map of bias and coverage", caption, figure)
    if len(found.indices):
        figure = figures.profiles(found._axes(PROFILE_CELLS), found.profiles, found.region, found._limits)
        caption = (
            "Means over the other kept keys' whole ranges, with 95% Monte Carlo intervals. Dashed lines are the "
            "limits, and shading is the trusted region, if there is one."
        )
        section.add("feedback-profiles", "Along each key", caption, figure)
    return section


def _check(found: "Feedback") -> Section:
    rule = (
        f"A point passes if its {found._plan.replicates:,} replicates show {words.limits(found)}. With few replicates "
        "a sound point can miss by luck, so one “surely fails” only if a test at the 1% level says so."
    )
    section = Section("The check on fresh draws", [" ".join(words.check(found)), rule], [_titled(found.check)])
    if found.check_points["bias"].notna().any():
        caption = "Each mark is a new point with its own draws. Dashed lines are the limits."
        section.add("feedback-check", "The check's points", caption, figures.points(found.check_points, found._limits))
    return section
