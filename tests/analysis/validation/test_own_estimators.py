"""Users' functions: what they may return, and how their failures are counted."""

import warnings
from itertools import count
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from commands import ROOT, write
from scipy import stats
from small_studies import TEXT, runs_of, spied, study

import evoind
from analysis.validation.definition.schema import EstimatorSpec
from analysis.validation.scoring.answers import Answerer
from scenarios.execution.plugins import UserCode

X, Y = np.arange(6.0), np.array([1.0, 3, 2, 6, 7, 9])


def answerer(function, aims):
    return Answerer(EstimatorSpec(function="f", aims=aims), UserCode(given_functions={"f": function}))


def answer(function, name="x"):
    return answerer(function, {"aim": name})({"x": X, "y": Y})["aim"]


@pytest.mark.parametrize(
    ("returned", "std_error"),
    [
        (2, np.nan),
        (np.float32(2), np.nan),
        ((2, 0.5), 0.5),
        ([2, None], np.nan),
        ({"x": 2, "y": 9}, np.nan),
        ({"x": np.array([2, 0.5])}, 0.5),
        ({"estimate": 2, "std_error": 0.5}, 0.5),
        ({"x": {"estimate": 2, "std_error": 0.5}}, 0.5),
        (pd.Series({"y": 9, "x": 2}), np.nan),
        (pd.DataFrame({"estimate": [9, 2], "std_error": [1, 0.5]}, ["y", "x"]), 0.5),
    ],
)
def test_each_form_of_answer(returned, std_error):
    found = answer(lambda sample: returned)
    assert (found.failure, found.estimate, found.std_error) == ("", 2, pytest.approx(std_error, nan_ok=True))


@pytest.mark.parametrize(
    "library",
    ["evoind", pytest.param("statsmodels", marks=pytest.mark.slow), pytest.param("iv", marks=pytest.mark.slow)],
)
def test_a_librarys_result(library):
    def fit(sample):
        if library == "evoind":
            return evoind.estimate("ols", sample, "y ~ 1 + x", cov="classical")
        if library == "statsmodels":
            return pytest.importorskip("statsmodels.formula.api").ols("y ~ x", sample).fit()
        model = pytest.importorskip("linearmodels").IV2SLS.from_formula("y ~ 1 + x", sample)
        return model.fit(cov_type="unadjusted", debiased=True)

    (slope, _), covariance = np.polyfit(X, Y, 1, cov=True)
    assert answer(fit)[:2] == pytest.approx((slope, covariance[0, 0] ** 0.5))


@pytest.mark.parametrize(
    ("returned", "kind"),
    [
        (None, "refused"),
        (np.array([1.0, 2.0]), "refused"),  # an intercept and a slope, most likely
        (np.nan, "no estimate"),
        (np.inf, "no estimate"),
        ((1, 2, 3), "no estimate"),
        ((1, -1), "no estimate"),
        ({"y": 1}, "no estimate"),
        ({"x": {"coef": 1}}, "no estimate"),
        ({"estimate": 1, "low": 2, "high": 0}, "no estimate"),
        ({"estimate": 1, "p_value": 5}, "no estimate"),
        ("much", "error"),
        (SimpleNamespace(converged=False), "not converged"),
    ],
)
def test_what_is_no_answer_is_a_failure(returned, kind):
    found = answer(lambda sample: returned)
    assert (found.failure, np.isnan(found.estimate), bool(found.reason)) == (kind, True, True)


def test_failures_warnings_and_missing_intervals_are_counted(caplog):
    calls = count()

    def moody(sample):
        call = next(calls)
        if call == 1:
            warnings.warn("weak", stacklevel=1)
        if call == 3:
            raise SystemExit
        return 1 / call, None if call == 2 else 1.0

    found = evoind.validate(study(replicates=5, estimands={"x": 0}), functions={"moody": moody}, workers=1)
    row = found.scores.iloc[0]
    assert [row.replicates, row.scored, row.failure_rate, row.warning_rate] == pytest.approx([5, 3, 0.4, 1 / 3])
    assert row.bias == pytest.approx((1 + 1 / 2 + 1 / 4) / 3)
    assert "failed in 2 of 5 runs" in caplog.text
    assert "no interval in 1 of 3" in caplog.text


def test_an_industry_that_dies_before_the_window_is_counted(caplog):
    ols = {"method": "ols", "formula": "price ~ 1", "aims": {"x": "Intercept"}}
    tree = study(changes={"run.periods": 40, "production.overhead": 1e5}, observe={"first": 37})
    assert set(runs_of(tree).runs.status) == {"extinct"}
    seen, found = spied(tree)
    assert ([len(sample) for sample in seen], found.scores.bias.isna().all()) == ([0] * 3, True)
    assert "died out in 3 runs" in caplog.text
    assert "no true value in 3 of 3" in caplog.text
    tree |= {"changes": {"run.periods": 40}, "estimators": {"ols": ols}}
    tree["rungs"] = {"dead": {"changes": {"production.overhead": 1e5}}}
    assert evoind.validate(tree, workers=1).scores.failure_rate.tolist() == [0, 1]


def test_how_often_a_menu_chooses_each_model():
    picks = iter([["cournot"], ["cartel", "cournot"], [], "cournot", None])
    tree = study(replicates=5, estimators={"menu": {"function": "menu", "aims": {}}})
    found = evoind.validate(tree, functions={"menu": lambda sample: next(picks)}, workers=1).choices.set_index("model")
    assert found.loc["cournot", ["scored", "chosen", "alone", "not_rejected"]].tolist() == [4, 0.5, 0.5, 0.75]
    assert found.loc["cartel", ["true_conduct", "chosen", "alone"]].tolist() == ["cournot", 0.25, 0]


@pytest.mark.slow
def test_a_function_that_kills_its_worker_costs_only_its_run(cli):
    first = runs_of(study(changes={"run.periods": 24})).industry.quantity[0]
    write("deadly.py", f"import os\ndef f(s):\n    return os._exit(1) if s.quantity[0] == {float(first)!r} else 1.0\n")
    write("s.toml", TEXT + '[estimators.f]\nfunction = "f"\n')
    command = ["validate", "s.toml", "--out", "out", "--plugin", "deadly.py", "--rung", "textbook", "--no-report"]
    scores = cli(*command, "--workers", 1, "--batch-size", 3, "--json").json["scores"]
    assert [(row["failure_rate"], row["scored"]) for row in scores] == [(pytest.approx(1 / 6), 5)] * 2
    cli("samples", "out")
    assert set(pd.read_csv("out/samples/textbook.csv").replicate) == {1, 2, 3, 4, 5}
    write("deadly.py", "def f(s):\n    return 2.0\n")
    assert "a plugin has changed" in cli(*command, status=2).err


@pytest.mark.slow
def test_the_example_is_unbiased_on_its_textbook_rung():
    example = ROOT / "examples/own_estimator"
    found = evoind.validate(f"{example}.toml", plugins=[f"{example}.py"], rungs=["textbook"], workers=1).scores
    assert (found.median_bias.abs() < 3 * found.median_bias_mcse).all()
    assert (found.coverage > 0.9).all()


def test_a_file_in_the_words_of_r_keeps_its_intervals_and_is_not_said_to_give_no_warning():
    own = evoind.validate("conduct", rungs=["textbook"], replicates=6, workers=1)
    rows = {"rung": "textbook", "replicate": range(6), "estimand": "theta", "estimate": 2.0}
    found = own.score(pd.DataFrame(rows | {"se": 0.5, "conf.low": 1.5, "conf.high": 4.5}))
    (row,) = found.scores.to_dict("records")
    assert (row["verdict"], row["reported_se"], row["median_width"]) == ("biased", 0.5, 3)
    assert pd.isna(row["warning_rate"])
    assert "warning" not in " ".join(found.summary)


def test_an_estimator_has_no_more_replicates_than_its_study():
    changes = {"estimators.bresnahan-lau.replicates": 50}
    found = evoind.validate("conduct", changes=changes, rungs=["textbook"], replicates=2, workers=1)
    assert found.scores["replicates"].max() == found._data.study.estimators["bresnahan-lau"].replicates == 2


@pytest.mark.parametrize(("tested", "warned"), [(0.0, True), (0.5, False)])
def test_p_values_of_a_regression_table_are_not_taken_in_silence_for_tests_of_another_null(caplog, tested, warned):
    def mean(sample):
        estimate, error = 0.5 + sample["Y"].mean(), sample["Y"].sem()
        return {"estimate": estimate, "std_error": error, "p_value": 2 * stats.t.sf(abs(estimate - tested) / error, 49)}

    rungs = {"textbook": {"data": "matsumura-otani", "settings": {"periods": 50}}}
    tree = {"rungs": rungs, "estimands": {"theta": {"truth": 0.5, "null": 0.5}}, "replicates": 20}
    evoind.validate(tree, functions={"mean": mean})
    assert ("seem to test theta = 0, and not its null of 0.5" in caplog.text) == warned


def test_a_menu_must_say_which_model_is_best():
    menu = answerer(lambda sample: {"cournot", "cartel"}, {})
    assert "no order" in menu({"x": X})["choice"].reason


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"functions": len}, "by name"),
        ({"functions": [len]}, "by name"),
        ({"functions": {"a/b": len}}, "cannot be used"),
        ({"changes": "seed=2"}, "maps keys to values"),
    ],
)
def test_arguments_of_the_wrong_shape_are_shown_the_right_one(given, words):
    with pytest.raises(evoind.InputError, match=words):
        evoind.validate(study(), **given)
