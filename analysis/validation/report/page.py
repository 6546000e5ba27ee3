"""report.html of a study."""

import re
from collections.abc import Iterator

import pandas as pd

from analysis.presentation.documents import records
from analysis.presentation.page import Page, Section
from analysis.presentation.plots.style import house_style
from analysis.presentation.words import counted, listed
from analysis.validation.definition.study import CHOICE
from analysis.validation.feedback.result import FeedbackFindings
from analysis.validation.report import feedback_page, feedback_words, figures, page_tables
from analysis.validation.report.verdicts import paragraphs
from analysis.validation.report.zip_plots import MOST_INTERVALS, zip_plots
from analysis.validation.result import StudyScores
from analysis.validation.scoring.gaps import gaps
from analysis.validation.scoring.scores import KEYS


def page_of(scored: StudyScores, feedback: FeedbackFindings | None) -> Page:
    study, scores, estimates = scored.study, scored.scores, scored.estimates
    texts = paragraphs(scores, scored.choices, study, scored.faults)
    page = Page(study.name, [" ".join(sentences) for sentences in texts])
    if feedback:
        page.lead.append(" ".join(feedback_words.summary(feedback)))
    page.lead.append(_what_was_run(scored))
    page.warnings += gaps(estimates, study)
    fits = dict(iter(estimates[estimates["failure"] == ""].groupby(KEYS, sort=False)))
    with house_style():
        page.sections = [
            _distributions(scores, fits),
            _coverage(scores, fits),
            _rejections(scores),
            _choices(scored.choices),
            page_tables.score_tables(scores, scored.choices),
            page_tables.rule(),
            page_tables.troubles(scores),
            page_tables.rungs(study),
            *(feedback_page.sections(feedback) if feedback else []),
            page_tables.provenance(scored.results, study),
        ]
    return page


def _what_was_run(scored: StudyScores) -> str:
    study = scored.study
    about = f"{study.description.rstrip('.')}. " if study.description else ""
    outside = " The estimates were made elsewhere, from its samples." if scored.external else ""
    counts = scored.scores.groupby("estimator", sort=False)["replicates"].max()
    fewer = listed(f"{count:,} for {name}" for name, count in counts.items() if count < study.replicates)
    replicates = f"{counted(study.replicates, 'replicate')} of each rung" + (f" ({fewer})" if fewer else "")
    return (
        f"{about}The study has {replicates}, from seed {study.seed}.{outside} "
        "A figure after ± is a Monte Carlo error. The findings hold for these simulated data, and may not for others."
    )


def _slug(*parts: str) -> str:
    return "-".join(re.sub(r"[^a-z0-9_]+", "-", part.lower()).strip("-")[:40] for part in parts).strip("-")


def _by_estimand(scores: pd.DataFrame, column: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of the estimators that have this score on some rung."""
    for estimand, rows in scores[scores["estimand"] != CHOICE].groupby("estimand", sort=False):
        if len(kept := rows[rows["estimator"].isin(rows.loc[rows[column].notna(), "estimator"])]):
            yield str(estimand), kept


def _distributions(scores: pd.DataFrame, fits: figures.FitsByAim) -> Section:
    section = Section("Estimates against the truth")
    for estimand, rows in _by_estimand(scores, "truth"):
        figure, outside, count = figures.against_truth(rows, fits)
        caption = "Each shape is the distribution of the estimates over replicates, coloured by its verdict. "
        if (rows["truth_mcse"] > 1e-6 * rows["truth"].abs()).any():
            caption += "The truth differs between runs: the line is its mean, and each run is scored against its own. "
        if rows["coverage"].notna().any():
            caption += "Coverage is that of 95% intervals, in bold where surely under 90%. "
        if outside:
            caption += f"{outside:,} of {count:,} estimates lie off the axis; "
            caption += "arrows give a row's share of them, from 1%."
        else:
            caption += "No estimate lies off the axis."
        section.add(_slug("estimates", estimand), f"Estimates of {estimand}", caption, figure)
    return section


def _coverage(scores: pd.DataFrame, fits: figures.FitsByAim) -> Section:
    section = Section("Coverage")
    for estimand, rows in _by_estimand(scores, "coverage"):
        caption = "How often the 95% interval holds the truth, with a 95% Monte Carlo interval."
        figure = figures.rates(rows, "coverage")
        section.add(_slug("coverage", estimand), f"Coverage for {estimand}", caption, figure)
        for estimator, own in rows[rows["coverage"].notna()].groupby("estimator", sort=False):
            title, figure = f"Intervals of {estimator} for {estimand}", zip_plots(records(own), fits)
            caption = "Each interval less its truth. Red ones miss. Each rung has its own scale, which cuts long ones."
            section.add(_slug("zip", estimand, str(estimator)), title, caption, figure)
    if section.pictures:
        section.paragraphs.append(
            "The zip plots (Morris, White and Crowther 2019) stack the intervals from the nearest hit to the farthest "
            f"miss, up to {MOST_INTERVALS} of them at even ranks. With good coverage the zip opens at the dotted "
            "line. Misses on one side show bias, and misses on both show standard errors that are too small."
        )
    return section


def _rejections(scores: pd.DataFrame) -> Section:
    section = Section("Tests")
    no_intervals = scores.groupby(["estimator", "estimand"])["coverage"].transform("count") == 0
    for estimand, rows in _by_estimand(scores[no_intervals], "rejection_rate"):
        caption = "How often the test rejects at the 5% level, with a 95% Monte Carlo interval."
        figure = figures.rates(rows, "rejection_rate")
        section.add(_slug("rejections", estimand), f"Rejections for {estimand}", caption, figure)
    return section


def _choices(choices: pd.DataFrame) -> Section:
    section = Section("Choice of conduct")
    for estimator, rows in choices.groupby("estimator", sort=False):
        caption = (
            "The chosen model fits best among those not rejected. It stands alone if all others are rejected. "
            "A bar is short by the runs with no such model. Failed fits are left out."
        )
        figure = figures.choice_rates(rows)
        section.add(_slug("choices", str(estimator)), f"What {estimator} chooses", caption, figure)
    return section
