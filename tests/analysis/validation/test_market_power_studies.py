"""The shipped studies of menus, H, residual demand and logit margins: their controls, and why they break."""

import math

import pytest

import evoind


def validate(study, rungs, estimators, replicates, changes=None):
    return evoind.validate(study, rungs=rungs, estimators=estimators, replicates=replicates, changes=changes, workers=1)


def choices(rung, estimator, replicates, changes=None):
    return validate("conduct-menu", [rung], [estimator], replicates, changes).choices.set_index("model")


def assert_unbiased(scores):
    assert (scores["bias"].abs() < 3 * scores["bias_mcse"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "rung", "estimators"),
    [
        ("panzar-rosse", "textbook", ["revenue"]),
        ("residual-demand", "textbook", ["logs", "levels"]),
        ("logit-markups", "textbook", ["logit"]),
        ("logit-markups", "nests", ["nested-logit"]),
    ],
)
def test_consistent_estimators_pass_the_control(study, rung, estimators):
    found = validate(study, [rung], estimators, 1000).scores
    assert set(found["scored"]) == {1000}
    assert_unbiased(found)
    assert found["coverage"].between(0.92, 0.98).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rung", "true"), [("textbook", "cournot"), ("competition", "competition"), ("cartel", "cartel")]
)
def test_the_menu_keeps_the_true_conduct_and_rejects_the_others(rung, true):
    found = choices(rung, "rivers-vuong", 1000)
    assert set(found["scored"]) == {1000}
    assert found.loc[true, "not_rejected"] > 0.95 - 2 * math.sqrt(0.95 * 0.05 / 1000)
    assert (found["not_rejected"].drop(true) < 0.2).all()


@pytest.mark.slow
def test_only_blp_finds_the_margins_of_unlike_buyers():
    found = validate("logit-markups", ["random-coefficients"], ["logit", "blp"], 8).scores.set_index("estimator")
    assert set(found["scored"]) == {8}
    assert_unbiased(found.loc["blp"])
    assert (found.loc["logit", "bias"] > 3 * found.loc["logit", "bias_mcse"]).all()


def test_a_cartel_by_rule_of_thumb_is_missed():
    """Its mark-up does not answer to the slope of demand, and so passes for cost."""
    found = choices("cartel+rule-of-thumb", "rivers-vuong", 10)
    assert set(found["true_conduct"]) == {"cartel"}
    assert found["chosen"].idxmax() == "competition"
    assert found.loc["cartel", "alone"] == 0


def test_the_slope_within_the_quarter_shrinks_conduct_by_the_inertia():
    """A cartel then shows θ = 1 − inertia. Cournot's is 0.25, so the verdict turns at an inertia of 0.375."""
    for inertia, verdict in ((0.2, "cartel"), (0.6, "cournot")):
        changes = {"market.inertia": inertia}
        assert choices("cartel+customer-inertia", "with-lag", 6, changes).loc[verdict, "chosen"] == 1


def test_h_tells_the_elasticity_of_demand_and_not_conduct():
    expected = {"textbook": -0.5, "near-competition": -0.5, "cartel": -0.5, "inelastic-demand": 0.5}
    found = validate("panzar-rosse", list(expected), ["revenue", "scale-controlled"], 4).scores
    plain, scaled = (found[found["estimator"] == name].set_index("rung") for name in ("revenue", "scale-controlled"))
    assert plain["truth"].to_dict() == pytest.approx(expected)
    assert plain["mean_estimate"].to_dict() == pytest.approx(expected, abs=0.1)
    assert scaled["mean_estimate"].between(0.8, 1.05).all()


def test_residual_demand_gives_only_a_part_of_a_cournot_margin():
    """With inverse demand of slope b and cost of slope c, three rivals make up 3b / (4b + c) of a cut in output."""
    b, c = 100 / (600 * 1.5), 0.1
    found = validate("residual-demand", ["cournot"], ["levels"], 20).scores.iloc[0]
    assert found["bias"] == pytest.approx(-3 * b / (4 * b + c) * found["truth"], abs=3 * found["bias_mcse"])
    assert found["bias_mcse"] < 0.003


@pytest.mark.parametrize(
    ("study", "plain", "mended"),
    [("panzar-rosse", "revenue", "with-lags"), ("residual-demand", "logs", "logs-with-lag")],
)
def test_lags_mend_what_inertia_breaks(study, plain, mended):
    found = validate(study, ["customer-inertia"], [plain, mended], 12).scores.set_index("estimator")
    assert abs(found.loc[plain, "bias"]) > 0.4 * abs(found.loc[plain, "truth"])
    assert_unbiased(found.loc[[mended]])


def test_right_demand_does_not_give_the_margins_of_a_rule_of_thumb():
    found = validate("logit-markups", ["low-markup"], ["logit"], 10).scores.set_index("estimand")
    assert_unbiased(found.loc[["price_coefficient"]])
    assert found.loc["lerner", "bias"] > 0.05
