"""Small differences in how a study is written or run must not change its scores unseen."""

import pytest
from numpy.testing import assert_allclose

import evoind

STUDY = {
    "scenario": "textbook-cournot",
    "replicates": 4,
    "ladder": False,
    "changes": {"run.periods": 30},
    "observe": {"columns": ["price"]},
    "estimands": {"e": 2.0},
}


def test_a_function_may_use_the_names_of_r_and_is_told_of_others():
    functions = {
        "r": lambda _: {"estimate": 2.1, "se": 0.01, "conf.low": 1.8, "conf.high": 2.2},
        "slip": lambda _: {"estimate": 2.1, "stderr": 0.01},
    }
    fits = evoind.validate(STUDY, functions=functions, workers=1).estimates.groupby("estimator").first()
    assert list(fits.loc["r", ["std_error", "low", "high", "warning"]]) == [0.01, 1.8, 2.2, ""]
    assert fits.loc["slip", "warning"].startswith("stderr is not used")


def test_scoring_says_which_truth_an_unknown_name_gets(said):
    late = {"method": "ols", "formula": "price ~ 1", "aims": {"e": "Intercept"}, "observe": {"first": 20}}
    found = evoind.validate(STUDY | {"estimators": {"late": late}}, workers=1)
    given = found.estimates[["rung", "replicate", "estimand", "estimate"]]
    for name, warned in {"late": False, "late_in_r": True}.items():
        found.score(given.assign(estimator=name))
        assert any("the study's window" in message for message in said) == warned


def test_a_truth_may_name_a_label_that_a_batch_lacks():
    def truths(label, batch_size):
        study = STUDY | {"scenario": "evolving-cournot", "replicates": 12}
        study["changes"] = {"demand.growth": -0.04, "run.periods": 80}
        study["estimands"] = {"e": {"truth": f"exit == '{label}'", "table": "firms"}}
        return evoind.validate(
            study, functions={"zero": lambda _: 0.0}, workers=1, batch_size=batch_size
        ).estimates.truth

    together = truths("small_share", 12)
    assert together.min() == 0 < together.max()
    assert_allclose(truths("small_share", 1), together)
    with pytest.raises(evoind.InputError, match="Did you mean small_share"):
        truths("small_shar", 12)
