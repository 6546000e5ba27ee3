"""Verdicts and sentences, on made-up estimates whose faults are known."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from analysis.presentation.words import percent
from analysis.validation.definition.ladder import STEPS
from analysis.validation.definition.schema import Estimand, Observe
from analysis.validation.definition.study import Rung, Study
from analysis.validation.report.printing import compact_tables
from analysis.validation.report.verdicts import paragraphs
from analysis.validation.scoring import grading, scores


def fits(bias=0.0, sd=0.1, se=0.1, n=1000, truth=1.0, failed=0.0, kind="error", warned=0.0, shape=stats.norm, **cells):
    """Errors lie at even quantiles, so that every score is known without a random draw."""
    estimate = np.nan_to_num(truth) + bias + sd * shape.ppf((np.arange(n) + 0.5) / n)
    fails, warns = (np.diff(np.floor(np.arange(n + 1) * share + 1e-9)) > 0 for share in (failed, warned))
    columns = {"estimand": "theta", "truth": truth, "estimate": estimate, "std_error": se, "p_value": math.nan}
    columns |= {"low": estimate - 1.959964 * se, "high": estimate + 1.959964 * se, "selected": ""}
    columns |= {"warning": np.where(warns, "Weak.", ""), "failure": np.where(fails, kind, "")}
    return pd.DataFrame(columns | {"reason": np.where(fails, "No variation.", "")} | cells)


def rejections(share, n=1000, **cells):
    p_values = np.where(np.arange(n) < share * n, 0.01, 0.5)
    return fits(**{"n": n, "se": math.nan, "truth": math.nan, "estimate": 1.0, "p_value": p_values} | cells)


def menu(**counts):
    kept = [names.replace("_", " + ") for names, count in counts.items() for _ in range(count)]
    return fits(n=len(kept), truth=math.nan, se=math.nan, estimand="choice", selected=kept)


def judge(rungs, tolerance=None):
    def rung(name):
        base, _, step = name.rpartition("+")
        base = base or ("textbook" if step in STEPS else name)
        conduct = "cartel" if base == "cartel" else "kalecki" if step == "rule-of-thumb" else "cournot"
        return Rung(name, "", Observe(), None, base, STEPS.get(step, []), conduct)

    known = {name: rung(name) for name in ["textbook", *rungs]}
    study = Study("s", "", 1000, 1, known, {"theta": Estimand(tolerance=tolerance)}, {})
    estimates = pd.concat([each.assign(rung=name, estimator="mine") for name, each in rungs.items()], ignore_index=True)
    choices = scores.choices(estimates, study)
    table = grading.with_verdicts(scores.scores(estimates, study), choices, estimates, study)
    return table, " ".join(paragraphs(table, choices, study)[0]), choices


@pytest.mark.parametrize(
    ("estimates", "verdict"),
    [
        (fits(), "passes"),
        (fits().assign(low=lambda rows: rows["low"].where(rows.index.isin(range(499, 502)))), grading.UNDECIDED),
        (fits(sd=0, se=0), "passes"),
        (fits(sd=0, se=0, truth=0.0), "passes"),
        (fits(truth=0.0), "passes"),
        (fits(se=math.nan), "passes"),
        (fits(bias=0.02), "slightly biased"),
        (fits(bias=0.2), "biased"),
        (fits(bias=0.5, n=6), "biased"),
        (fits(bias=0.07, truth=0.0), "biased"),
        (fits(bias=0.1, se=math.nan), "too few replicates to tell"),
        (fits(n=20), "too few replicates to tell"),
        (fits(n=60), "too few replicates to tell"),
        (fits(bias=5, n=1), "too few replicates to tell"),
        (fits(se=0.05), "overconfident"),
        (fits(se=50), "uninformative"),
        (fits(sd=0.01, se=0.1), "uninformative"),
        (fits(sd=2, se=2), "erratic"),
        (fits(shape=stats.cauchy, se=math.nan), "erratic"),
        (fits(bias=0.2, shape=stats.cauchy, se=math.nan), "biased"),  # the mean's error is 0.14
        (fits(failed=0.9), "fits fail"),
        (fits(failed=0.2), "fits fail"),
        (fits(failed=1, kind="unidentified"), "unidentified"),
        (rejections(0.3), "no truth to judge by"),
        (rejections(0.3, truth=0.0, estimate=0.0), "overconfident"),
        (menu(cournot=98, cartel=2), "passes"),
        (menu(cournot=70, cartel=30), "misleading"),
        (menu(cournot=70, cartel_competition=30), "misleading"),
        (menu(cournot_cartel=100), "uninformative"),
        (menu(cournot=10), "too few replicates to tell"),
    ],
)
def test_verdict(estimates, verdict):
    assert judge({"textbook": estimates})[0]["verdict"].item() == verdict


def test_the_estimands_tolerance_decides_what_matters():
    rungs = {"textbook": fits(bias=0.02)}
    assert [judge(rungs, each)[0]["verdict"].item() for each in (0.01, 0.05)] == ["biased", "slightly biased"]


@pytest.mark.parametrize(("hits", "count"), [(0, 7), (7, 7), (15, 20), (920, 1000)])
def test_bounds_are_the_exact_binomial_ones(hits, count):
    assert grading.bounds(hits / count, count) == pytest.approx(tuple(stats.binomtest(hits, count).proportion_ci()))


@pytest.mark.slow
def test_a_sound_estimator_is_seldom_faulted_and_one_just_past_the_limits_seldom_passes():
    random = np.random.default_rng(1)

    def verdicts(bias, se, n):
        draws = {f"r{i}": 1 + bias + 0.1 * random.standard_normal(n) for i in range(40)}
        rungs = {r: fits(n=n, se=se, estimate=x, low=x - 1.96 * se, high=x + 1.96 * se) for r, x in draws.items()}
        return judge(rungs)[0]["verdict"]

    assert verdicts(0, 0.1, 20).isin(grading.BROKEN).sum() <= 1
    assert verdicts(0.11, 0.15, 100).isin(grading.SOUND).sum() <= 1
    assert verdicts(0, 0.08, 100).isin(grading.SOUND).sum() <= 1  # covers 88%


def test_the_ladder_in_sentences():
    text = judge(
        {
            "textbook": fits(),
            "technical-change": fits(se=0.05),
            "binding-capacity": fits(),
            "customer-inertia": fits(bias=-0.5, warned=0.8),
            "entry-and-exit": fits(bias=0.2),
            "evolving": fits(bias=0.9),
        }
    )[1]
    assert text.startswith("For theta, mine passes its control: on textbook, the bias is ")
    assert "is biased on customer-inertia, entry-and-exit and evolving" in text
    assert "is overconfident on technical-change (67% coverage); and passes on binding-capacity." in text
    assert "most harm is customer inertia: the bias is -0.5 (50% of the true 1)" in text
    assert "4 features at once (evolving), the bias is +0.9" in text
    assert "a larger bias than with any one of them alone" in text
    assert "gives the trouble away on customer-inertia (80% of fits), but not on technical-change" in text


@pytest.mark.parametrize(
    ("rungs", "phrases"),
    [
        (
            {"textbook": fits(bias=0.5), "technical-change": fits(bias=0.3), "entry-and-exit": fits(bias=0.5)},
            ["fails its control", "No single feature makes it clearly worse.", "no warning"],
        ),
        (
            {"textbook": fits(), "technical-change": fits(bias=0.301), "entry-and-exit": fits(bias=0.3)},
            ["is technical change (though Monte Carlo error leaves room for entry and exit)"],
        ),
        ({"textbook": fits(warned=0.9), "entry-and-exit": fits(bias=1, warned=1)}, ["warnings are no guide"]),
        (
            {"textbook": fits(), "cartel": fits(), "cartel+technical-change": fits(bias=0.3)},
            ["On cartel it passes", "added to cartel, it is biased on technical-change", "technical change on cartel"],
        ),
        ({"design": fits(failed=0.99, kind="unidentified")}, ["has no control", "the 10 left may not be typical"]),
        ({"textbook": fits(failed=1)}, ["no answer in any of its 1,000 fits. The commonest reason: No variation."]),
        ({"textbook": fits(se=math.nan)}, ["passes its control", "no standard errors"]),
        ({"textbook": fits(n=10)}, ["too few replicates to tell whether it passes"]),
        ({"textbook": fits(n=1, bias=0.5)}, ["too few replicates to tell anything: 1 on a rung"]),
        ({"textbook": menu(cartel=2)}, ["too few replicates to tell anything: 2 on a rung"]),
        ({"textbook": fits(n=6, bias=0.1, sd=0.05)}, ["the bias is +0.1 ± 0.02"]),
        (
            {"textbook": fits(), "technical-change": fits(se=0.082), "evolving": fits(bias=0.1, se=0.2)},
            ["too near a limit to call on technical-change (89% coverage) and evolving (a bias of +0.1 ± 0.0032 a"],
        ),
        ({"textbook": fits(), **dict.fromkeys("abc", fits(bias=1))}, ["Elsewhere it is biased on all 3 rungs"]),
        ({"textbook": fits(), "a": fits(bias=1), "b": fits(), "c": fits()}, ["on b and c. On a, the bias is +1 "]),
        (
            {"textbook": fits(), "technical-change": fits(bias=0.5), "evolving": fits(bias=2, truth=10.0)},
            ["(20% of the true 10)", "a larger bias in absolute terms than with technical change alone"],
        ),
        (
            {"textbook": fits(), "a": fits(), "b": fits(warned=1), "evolving": fits(bias=1, warned=1)},
            ["gives the trouble away on evolving", "But it also warns where it does not break, on b (100%)."],
        ),
        (
            {"textbook": fits(), "evolving": fits(bias=1, warned=0.49)},
            ["mostly miss the trouble: where it breaks, 49%"],
        ),
        (
            {"textbook": fits(), "technical-change": fits(bias=0.2), "entry-and-exit": fits(bias=0.5, sd=2, n=8)},
            ["is technical change (though Monte Carlo error leaves room for entry and exit)"],
        ),
        ({"textbook": fits(se=50)}, ["cover 100% but are typically 196 wide"]),
        ({"textbook": fits(bias=0.3, truth=0.0)}, ["+0.3 (the truth is 0)"]),
        (
            {"textbook": rejections(0.05), "cartel": rejections(0.8), "evolving": rejections(0.06)},
            ["in 5% of runs on textbook", "more often on cartel (80%)", "no clear difference on evolving"],
        ),
        (
            {
                "textbook": menu(cournot=90, cournot_cartel=10),
                "technical-change": menu(cournot=60, cartel_cournot=25, cartel=15),
                "rule-of-thumb": menu(cournot=100),
                "cartel": menu(cartel=100),
                "cartel+customer-inertia": menu(cartel=30, cournot_cartel=50, cournot=20),
            },
            [
                "chooses cournot in 100% of runs (alone in 90%)",
                "no cartel for one on technical-change (40%); the cartel is the only model left standing in 15%",
                "misses a true cartel on cartel+customer-inertia (70%); it rejects the cartel outright in 20%",
                "it favours cournot on rule-of-thumb (100%)",
                "chooses the cartel in every run on cartel.",
            ],
        ),
        ({"textbook": menu(cournot=50), "cartel": menu(cournot=50)}, ["misses a true cartel on cartel (100%)"]),
    ],
)
def test_sentences(rungs, phrases):
    text = judge(rungs)[1]
    assert [phrase for phrase in phrases if phrase not in text] == [], text


def test_a_rate_is_not_rounded_to_never_or_always():
    assert [percent(share) for share in (0, 0.0001, 0.004, 0.996, 1)] == ["0%", "<0.1%", "0.4%", "99.6%", "100%"]


_ANY_FITS = st.builds(
    fits,
    bias=st.sampled_from([0, 0.3, -1e9]),
    sd=st.sampled_from([0, 0.1, 1e6]),
    se=st.sampled_from([0, 0.1, math.nan, math.inf]),
    n=st.sampled_from([1, 2, 40]),
    truth=st.sampled_from([0.0, -2.0, math.nan]),
    failed=st.sampled_from([0, 0.5, 1]),
    warned=st.sampled_from([0, 1]),
)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from(["textbook", *STEPS, "cartel+evolving", "x" * 150]), _ANY_FITS, min_size=1))
def test_any_scores_read_as_prose_and_fit_a_terminal(rungs):
    table, text, choices = judge(rungs)
    assert not re.search(r"\bnan\b|–|None|  | \.|\(\)", text), text
    assert max(len(line) for each in compact_tables(table, choices) for line in each.splitlines()) <= 120
    assert not table.loc[table["scored"] < 30, "verdict"].isin(grading.SOUND).any()
