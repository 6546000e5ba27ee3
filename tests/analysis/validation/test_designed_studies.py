"""Matsumura and Otani's tables, and Corts's critique."""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evoind
from analysis.validation.designed.designs import DESIGNED
from analysis.validation.shipped import shipped_studies

# By the paper's names: the true value, and the estimate.
PARAMETERS = {
    "alpha0": (10.0, "demand:Intercept"),
    "alpha1": (1.0, "-`demand:quantity`"),
    "alpha2": (1.0, "-`demand:quantity:Z`"),
    "alpha3": (1.0, "demand:Y"),
    "gamma0": (1.0, "Intercept"),
    "gamma1": (1.0, "quantity"),
    "gamma2": (1.0, "W"),
    "gamma3": (1.0, "R"),
    "theta": (0.5, "theta"),
}


def shipped(name):
    return tomllib.loads(shipped_studies()[name].read_text(encoding="utf-8"))


def draw(name, **chosen):
    design = DESIGNED[name]
    return design.draw(np.random.default_rng(1), design.settings(**chosen))


@pytest.mark.slow
@pytest.mark.parametrize(("rung", "sigma"), [("sigma-tiny", 0.001), ("textbook", 0.5), ("sigma-1", 1), ("sigma-2", 2)])
def test_matsumura_and_otanis_tables(shared_data, rung, sigma):
    tables = pd.read_csv(shared_data("matsumura_otani_tables.csv"))
    theirs = tables[(tables["design"] == "with_Y") & (tables["T"] == 1000) & (tables["sigma"] == sigma)]
    study = shipped("matsumura-otani")
    study["estimands"] = {name: {"truth": truth} for name, (truth, _) in PARAMETERS.items()}
    study["estimators"]["two-stage"]["aims"] = {name: estimate for name, (_, estimate) in PARAMETERS.items()}
    ours = evoind.validate(study, rungs=[rung], workers=1).scores.merge(
        theirs, left_on="estimand", right_on="parameter"
    )
    assert list(ours["scored"]) == [1000] * 9
    # Both have 1,000 replicates, and theirs are rounded. 3.4 is the 5% bound for the 72 comparisons together.
    for own, printed in (("mean_estimate", "mean"), ("empirical_se", "sd")):
        gaps = ((ours[own] - ours[printed]).abs() - 0.0005) / (math.sqrt(2) * ours[f"{own}_mcse"])
        assert gaps.max() < 3.4, ours[["estimand", own, printed]]


def test_their_design_without_a_shifter_is_unidentified():
    found = evoind.validate("matsumura-otani", rungs=["no-shifter"], replicates=10, workers=1).scores.iloc[0]
    assert found["unidentified_rate"] == 1
    assert "demand shifter" in found["commonest_failure"]


def test_negative_quantities_are_fitted_only_on_request():
    data = pd.DataFrame(draw("matsumura-otani", sigma=2.0)[0])
    formula = shipped("matsumura-otani")["estimators"]["two-stage"]["demand"]
    with pytest.raises(evoind.InputError, match="not above zero"):
        evoind.estimate("demand", data, formula)
    found = evoind.estimate("demand", data, formula, negative=True)
    plain = evoind.estimate("iv", data, formula).estimates
    assert list(found.estimates[plain.index]) == pytest.approx(list(plain))
    assert not any("slope down" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("rung", "deterrent", "conduct", "estimate"),
    [
        ("example-51", 12.54, 0.514, -0.358),
        ("example-55", 18.69, 0.829, -0.101),
        ("example-57", 21.15, 0.917, 0.207),
        ("example-61", 25.0, 1.0, 1.0),  # K is 25.55, past the highest profit
    ],
)
def test_the_corts_example_gives_its_printed_numbers(rung, deterrent, conduct, estimate):
    study = shipped("corts")
    design = study["rungs"][rung]["settings"]
    columns, _ = draw("corts", periods=100_000, **design)
    assert (columns["price"] * columns["quantity"]).max() == pytest.approx(deterrent, abs=0.005)
    design["periods"] = 50_000
    found = evoind.validate(study, rungs=[rung], replicates=10, workers=1).scores.iloc[0]
    assert found["truth"] == pytest.approx(conduct, abs=0.0005 + 3 * found["truth_mcse"])
    assert found["mean_estimate"] == pytest.approx(estimate, abs=0.0005 + 3 * found["mean_estimate_mcse"])


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.floats(0.501, 0.6))
def test_in_the_corts_example_cheating_just_fails_to_pay(discount_factor):
    columns, _ = draw("corts", periods=20_000, discount_factor=discount_factor)
    profit = columns["price"] * columns["quantity"]
    gain, loss = profit.max() / 2, discount_factor / (1 - discount_factor) * profit.mean() / 2
    assert gain == pytest.approx(loss, rel=0.01)


def test_the_simulator_fails_the_estimator_as_theory_says():
    """With cost fixed at 80, Q = A − 9 m for a margin m. This is the example again, with A normal."""
    shocks = np.linspace(-6, 6, 4001)
    chances = np.exp(-(shocks**2) / 2) / np.exp(-(shocks**2) / 2).sum()
    size, deterrent = 780 + 600 * 0.15 * shocks, np.inf
    for _ in range(1000):
        deterrent = 0.55 / 0.45 * chances @ np.minimum(size**2 / 4, deterrent)
    quantity = size / 2 + np.sqrt(np.maximum(size**2 / 4 - deterrent, 0))
    conduct = chances @ ((size - quantity) / quantity)
    limit = (chances * shocks) @ (size - quantity) / ((chances * shocks) @ quantity)
    assert conduct - limit > 0.8

    study = shipped("corts")
    study["estimators"] = {"known": {"method": "iv", "formula": "I(9 * price) ~ 1 + [quantity ~ shifter]"}}
    study["estimators"]["known"]["aims"] = {"theta": "quantity"}
    fixed = dict.fromkeys(["wage.common", "materials.common", "cost_shock.common", "demand.noise"], 0.0)
    changes = fixed | {"pricing.discount_factor": 0.55}
    found = evoind.validate(study, changes=changes, rungs=["simulated-57"], replicates=12, workers=1).scores.iloc[0]
    assert found["truth"] == pytest.approx(conduct, abs=3 * found["truth_mcse"])
    assert found["mean_estimate"] == pytest.approx(limit, abs=3 * found["mean_estimate_mcse"])
