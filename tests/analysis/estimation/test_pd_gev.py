import numpy as np
import pandas as pd
import pytest

import evoind
from evoind import InputError

SUMS = " + ".join(f"others_sum(x, period, {way}) + others_count(period, {way})" for way in ("frontier", "brand"))
FORMULA = f"share ~ 1 + x + [price ~ z + {SUMS}]"


def shares(data, utility, rho):
    """McFadden's theorem itself: the derivatives of ln G, by a complex step."""
    moved = utility.reshape(-1, 1, 8) + 1e-30j * np.eye(8)
    whole = 1.0
    for way, each in zip(("frontier", "brand"), rho, strict=True):
        for nest in (0, 1):
            inside = (data[way].to_numpy() == nest).reshape(-1, 1, 8)
            whole = whole + each / sum(rho) * (inside * np.exp(moved / (1 - each))).sum(axis=2) ** (1 - each)
    return np.log(whole).imag.ravel() / 1e-30


def computers(rho, noise=0.0, seed=0, periods=40):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"period": np.repeat(range(periods), 8), "firm": list(range(8)) * periods})
    data["frontier"], data["brand"] = rng.integers(2, size=(2, len(data)))
    data["x"], data["z"], quality = rng.normal(size=(3, len(data)))
    data["price"] = 3 + 0.4 * data.z + noise * quality
    data["utility"] = 0.5 + 0.7 * data.x - data.price + noise * quality
    return data.assign(share=shares(data, data.utility.to_numpy(), rho))


@pytest.mark.parametrize("rho", [(0.6, 0.3), (0.15, 0.85)])
def test_known_values_and_demand_are_recovered(rho):
    data = computers(rho, periods=15)
    found = evoind.estimate("pd-gev", data, FORMULA, nest="frontier + brand")
    assert found.converged
    assert found.estimates.to_dict() == pytest.approx(
        {"Intercept": 0.5, "x": 0.7, "price": -1, "rho_frontier": rho[0], "rho_brand": rho[1]}, abs=1e-6
    )
    demand, values = found._fit.demand, found._fit.values
    block, rise = next(demand.offers.blocks()), 0.5 * (data.firm == 2).to_numpy()
    prices, step = demand.offers.prices[block] + rise[block], 1e-5 * np.eye(8)[2]
    expected = shares(data, data.utility.to_numpy() - rise, rho)
    assert demand.quantities(block, prices, values).ravel() == pytest.approx(expected, rel=1e-5)
    other = 0.9 * values
    assert demand.quantities(block, demand.offers.prices[block], other).ravel() == pytest.approx(data.share.to_numpy())
    change = demand.quantities(block, prices + step, other) - demand.quantities(block, prices - step, other)
    assert demand.slopes(block, prices, other).matrix[:, :, 2] == pytest.approx(change / 2e-5, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"gmm": True, "absorb": "firm", "cluster": "period"}])
def test_one_way_of_nesting_is_the_nested_logit(options):
    data = computers((0.5, 0), noise=0.2)
    ours, nested = (evoind.estimate(m, data, FORMULA, nest="frontier", **options) for m in ("pd-gev", "nested-logit"))
    assert ours.to_frame().to_numpy() == pytest.approx(nested.to_frame().to_numpy(), rel=1e-5)
    assert ours.derived.to_numpy() == pytest.approx(nested.derived.to_numpy(), rel=1e-5)


def test_a_way_that_does_not_matter_ends_near_zero():
    found = evoind.estimate("pd-gev", computers((0.5, 0), periods=15), FORMULA, nest="frontier + brand")
    assert list(found.estimates) == pytest.approx([0.5, 0.7, -1, 0.5, 0], abs=1e-5)
    assert any("rho_brand is at its bound of 0" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("formula", "nest", "message"),
    [
        ("share ~ 1 + [price ~ z + x]", "frontier + brand", "only 2 excluded instruments"),
        (FORMULA, "frontier + frontier", "repeat another"),
        (FORMULA, "frontier + firm", "rho_firm is not identified"),
    ],
)
def test_an_unidentified_model_is_refused(formula, nest, message):
    with pytest.raises(InputError, match=message):
        evoind.estimate("pd-gev", computers((0.5, 0.3), periods=10), formula, nest=nest)


@pytest.mark.slow
def test_intervals_cover():
    covered = []
    for seed in range(60):
        found = evoind.estimate("pd-gev", computers((0.6, 0.4), 0.05, seed), FORMULA, nest="frontier + brand")
        covered.append(abs(found.estimates - [0.5, 0.7, -1, 0.6, 0.4]) < 1.96 * found.std_errors)
    assert np.mean(covered, axis=0).min() > 0.85
