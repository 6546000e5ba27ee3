import numpy as np
import pandas as pd
import pytest

import evoind
from analysis.validation.designed.designs import DESIGNED


def scores(rung, estimators, replicates):
    found = evoind.validate("productivity", rungs=[rung], estimators=estimators, replicates=replicates, workers=1)
    return found.scores.set_index(["estimator", "estimand"])


def test_measured_productivity_by_hand():
    design = DESIGNED["production-panel"]
    columns, truths = design.draw(np.random.default_rng(0), design.settings(firms=200, timing="blind", exit=True))
    data = pd.DataFrame(columns).sample(frac=0.8, random_state=0)
    found = evoind.estimate("production", data, "log(output) ~ log(labour) + log(fixed_capital)")
    wide = found.tables["productivity"].pivot(index="period", columns="firm", values="productivity")
    measured = found.diagnostics.statistic
    assert measured["productivity_variance"] == pytest.approx(np.average(wide.var(axis=1), weights=wide.count(axis=1)))
    assert measured["productivity_growth"] == pytest.approx(np.nanmean(wide.diff()))

    true = np.log(columns["output"] / columns["labour"] ** 0.6 / columns["fixed_capital"] ** 0.4)
    wide = pd.DataFrame(columns).assign(true=true).pivot(index="period", columns="firm", values="true")
    assert truths["productivity_variance"] == pytest.approx(wide.var(axis=1).mean())
    assert truths["productivity_growth"] == pytest.approx(np.nanmean(wide.diff()))


def test_materials_are_no_proxy_under_fixed_coefficients():
    found = scores("simulated", ["levinsohn-petrin", "acf"], 2)
    assert (found["unidentified_rate"] == 1).all()
    found = scores("simulated+evolving", ["levinsohn-petrin"], 2).loc["levinsohn-petrin", "returns_to_scale"]
    assert found["mean_estimate"] < 0.25
    assert found["warning_rate"] == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rung", "estimators", "replicates"),
    [
        ("textbook", ["olley-pakes", "levinsohn-petrin", "acf"], 50),
        ("blind", ["least-squares"], 150),
        ("sluggish", ["blundell-bond"], 25),
        ("to-order", ["translog-system"], 150),
    ],
)
def test_consistent_estimators_pass_their_controls(rung, estimators, replicates):
    found = scores(rung, estimators, replicates).dropna(subset="coverage")
    assert set(found.index.get_level_values("estimator")) == set(estimators)
    assert (found["scored"] == replicates).all()
    assert (found["bias"].abs() < 3 * found["bias_mcse"]).all(), found[["bias", "bias_mcse"]]
    assert (found["coverage"] > 0.95 - 3 * (0.95 * 0.05 / replicates) ** 0.5).all(), found["coverage"]


@pytest.mark.slow
def test_least_squares_overstates_labour_and_scale_economies():
    labour = scores("textbook", ["least-squares"], 30).loc["least-squares", "labour_elasticity"]
    assert labour["bias"] > 0.1
    assert labour["coverage"] == 0
    found = scores("simulated", ["translog", "instrumented-cost"], 30).xs("scale_economies", level="estimand")
    assert found["truth"].to_numpy() == pytest.approx(1)
    assert found["bias"]["translog"] > 5 * found["bias_mcse"]["translog"]
    assert abs(found["bias"]["instrumented-cost"]) < 3 * found["bias_mcse"]["instrumented-cost"]
