"""The feedback's part of a study's report."""

import pandas as pd

from analysis.presentation.page import Section
from analysis.presentation.plots.indices import index_bars
from analysis.validation.feedback.axes import in_words
from analysis.validation.feedback.result import MAP_CELLS, PROFILE_CELLS, FeedbackFindings
from analysis.validation.report import feedback_figures as figures
from analysis.validation.report import feedback_words as words


def sections(feedback: FeedbackFindings) -> list[Section]:
    return [_drivers(feedback), _region(feedback), _check(feedback)]


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.replace("_mcse", " MCSE").replace("_", " "))


def _drivers(feedback: FeedbackFindings) -> Section:
    section = Section("What drives the error", [" ".join(words.drivers(feedback)), *feedback.warnings])
    columns = ["mu_star", "mu", "sigma", "noise_floor", "failure_effect", "coverage_effect"]
    screen = feedback.screen[columns].reset_index()
    screen.insert(1, "tried", [in_words((feedback.plan.parameters or {})[key]) for key in screen["key"]])
    section.tables.append(_titled(screen.assign(kept=feedback.screen["kept"].map({True: "yes", False: "no"}).values)))
    if feedback.screen["mu_star"].notna().any():
        caption = "The mean size of the change in the bias when a key crosses its range, with 95% intervals."
        section.add("feedback-screen", "Morris screen", caption, index_bars(feedback.screen))
    if len(feedback.indices):
        table = feedback.all_indices
        section.tables.append(_titled(table.drop(columns="warnings")))
        warned = table.loc[table["warnings"] != "", ["estimator", "estimand", "warnings"]].drop_duplicates()
        section.tables += [_titled(warned)] if len(warned) else []
    if len(feedback.indices) > 1 and feedback.indices["total_order"].notna().any():
        caption = "The part of the bias's variance due to a key alone, and with its interactions; 95% intervals."
        section.add("feedback-indices", "Sobol indices", caption, index_bars(feedback.indices))
    return section


def _region(feedback: FeedbackFindings) -> Section:
    section = Section("Where the estimator can be trusted", [" ".join(words.region(feedback))])
    if aside := [key for key in feedback.screen.index if key not in feedback.kept and feedback.kept]:
        section.paragraphs.append(f"On the map, these keys stay at the rung's values: {', '.join(aside)}.")
    if len(feedback.indices) > 1:
        figure = figures.heat_maps(feedback.axes(MAP_CELLS)[:2], feedback.map, feedback.region, feedback.limits)
        caption = (
            "Each cell pools its runs over any other kept key, with its Monte Carlo error in brackets. A frame marks "
            "the trusted region, if there is one."
        )
        section.add("feedback-map", "Map of bias and coverage", caption, figure)
    if len(feedback.indices):
        figure = figures.profiles(feedback.axes(PROFILE_CELLS), feedback.profiles, feedback.region, feedback.limits)
        caption = (
            "Means over the other kept keys' whole ranges, with 95% Monte Carlo intervals. Dashed lines are the "
            "limits, and shading is the trusted region, if there is one."
        )
        section.add("feedback-profiles", "Along each key", caption, figure)
    return section


def _check(feedback: FeedbackFindings) -> Section:
    rule = (
        f"A point passes if its {feedback.plan.replicates:,} replicates show {words.limits(feedback)}. With few "
        "replicates a sound point can miss by luck, so one “surely fails” only if a test at the 1% level says so."
    )
    section = Section("The check on fresh draws", [" ".join(words.check(feedback)), rule], [_titled(feedback.check)])
    if feedback.check_points["bias"].notna().any():
        caption = "Each mark is a new point with its own draws. Dashed lines are the limits."
        figure = figures.points(feedback.check_points, feedback.limits)
        section.add("feedback-check", "The check's points", caption, figure)
    return section
