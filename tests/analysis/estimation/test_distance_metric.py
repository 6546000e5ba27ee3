"""Distance-metric demand, against known values and against linearmodels on columns made by hand."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from numpy.testing import assert_allclose

import evoind
from evoind import InputError

FORMULA = "sales ~ 1 + alcohol + [price + price:alcohol ~ wage + wage:alcohol]"
OPTIONS = {"characteristics": "alcohol + bitter", "nest": "style", "closeness": "distance + nearest + nest"}
TRUTH = pd.Series(
    {"price": -4.0, "price:alcohol": 0.5, "price[distance]": 0.6, "price[nearest]": 0.4, "price[nest]": 0.2}
)


def beers(seed, markets=60):
    """Markets of unequal size, with each one's true matrix of slopes. Prices answer all the market's shocks."""
    rng = np.random.default_rng(seed)
    parts, slopes = [], []
    for market in range(markets):
        size = rng.integers(3, 8)
        alcohol, bitter = rng.uniform(0, 2, (2, size))
        style, wage, shock = rng.integers(0, 2, size), rng.normal(size=size), rng.normal(size=size)
        price = 5 + 0.7 * wage + 0.3 * shock + 0.3 * shock.mean()
        weights = np.zeros((3, size, size))
        for i in range(size):
            gaps = {j: np.hypot(alcohol[i] - alcohol[j], bitter[i] - bitter[j]) for j in range(size) if j != i}
            for j, gap in gaps.items():
                weights[:, i, j] = 1 / (1 + gap), gap == min(gaps.values()), style[i] == style[j]
        slopes.append(np.diag(-4 + 0.5 * alcohol) + 0.6 * weights[0] + 0.4 * weights[1] + 0.2 * weights[2])
        part = {"market": np.full(size, market), "firm": np.arange(size), "alcohol": alcohol, "bitter": bitter}
        part |= {"style": style, "wage": wage, "price": price, "sales": 45 + alcohol + slopes[-1] @ price + shock}
        for name, values in (("p", price), ("z", wage), ("y", wage * alcohol), ("n", np.ones(size))):
            part |= {f"{name}{kind}": weights[kind] @ values for kind in range(3)}
        parts.append(part)
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]}), slopes


@pytest.mark.parametrize("absorb", [None, "firm"])
def test_equals_linearmodels_on_columns_made_by_hand(absorb):
    data, _ = beers(0)
    ours = evoind.estimate("distance-metric", data.sample(frac=1, random_state=0), FORMULA, absorb=absorb, **OPTIONS)
    bracket = "[price + price:alcohol + p0 + p1 + p2 ~ wage + wage:alcohol + z0 + z1 + z2 + y0 + y1 + y2 + n0 + n2]"
    peer = IV2SLS.from_formula(f"sales ~ 1 + alcohol {'+ C(firm)' * bool(absorb)} + {bracket}", data).fit(debiased=True)
    names = ["price", "price:alcohol", "p0", "p1", "p2"]
    assert_allclose(ours.estimates[TRUTH.index], peer.params[names], rtol=1e-8)
    assert_allclose(ours.std_errors[TRUTH.index], peer.std_errors[names], rtol=1e-8)


def test_demand_has_the_true_slopes_even_without_a_rivals_equation():
    data, slopes = beers(1)
    data.loc[0, "wage"] = np.nan
    result = evoind.estimate("distance-metric", data, FORMULA, **OPTIONS)
    assert result.dropped == {"missing wage": 1}
    demand, truth = result._fit.demand, TRUTH.reindex(result.estimates.index, fill_value=0).to_numpy()
    for market, true in enumerate(slopes[:5]):
        block = next(demand.offers.blocks(market))
        prices = demand.offers.prices[block]
        assert_allclose(demand.slopes(block, prices, truth).matrix[0], true)
        sales = data.sales.to_numpy()[demand.offers.rows[block[0]]]
        assert_allclose(demand.quantities(block, 1.1 * prices, truth)[0], sales + true @ (0.1 * prices[0]))


def test_a_missing_quantity_takes_its_whole_market_out_of_the_elasticities():
    data, _ = beers(1)
    data.loc[0, "sales"] = np.nan
    result = evoind.estimate("distance-metric", data, FORMULA, **OPTIONS)
    assert len(result._fit.demand.offers.rows) == (data.market != 0).sum()
    assert any("leave out the markets" in warning for warning in result.warnings)


def test_a_missing_price_spoils_its_market_unless_nothing_was_sold():
    data, _ = beers(2)
    data.loc[0, "price"] = np.nan
    assert (
        sum(evoind.estimate("distance-metric", data, FORMULA, **OPTIONS).dropped.values()) == (data.market == 0).sum()
    )
    data.loc[0, "sales"] = 0
    assert evoind.estimate("distance-metric", data, FORMULA, **OPTIONS).dropped == {"not offered": 1}


@pytest.mark.parametrize(
    ("change", "formula", "options", "message"),
    [
        ({}, "log(sales) ~ 1 + price", OPTIONS, "in levels"),
        ({}, "sales ~ 1 + log(price)", OPTIONS, "linear in price"),
        ({}, "sales ~ 1 + alcohol", OPTIONS, "needs price"),
        ({}, "sales ~ 1 + price:alcohol + [price ~ wage]", OPTIONS, "all its terms"),
        ({}, "sales ~ 1 + [price ~ ]", OPTIONS, "not identified"),
        ({}, FORMULA, {}, "--characteristics"),
        ({}, FORMULA, OPTIONS | {"closeness": "distance"}, "uses --nest"),
        ({}, FORMULA, OPTIONS | {"closeness": "neerest"}, "nearest"),
        ({}, "sales ~ 1 + price", {"nest": "firm"}, "not identified"),
        ({"sales": lambda d: d.sales.where(d.index != 2, 0)}, FORMULA, OPTIONS, "not positive in row 3"),
        ({"firm": 1}, FORMULA, OPTIONS, "one product in one market"),
    ],
)
def test_bad_input_is_refused(change, formula, options, message):
    with pytest.raises(InputError, match=message):
        evoind.estimate("distance-metric", beers(3, 15)[0].assign(**change), formula, **options)


@pytest.mark.slow
def test_intervals_cover():
    hits = []
    for seed in range(400):
        bounds = (
            evoind.estimate("distance-metric", beers(seed, 100)[0], FORMULA, **OPTIONS).intervals().loc[TRUTH.index]
        )
        hits.append((bounds.low < TRUTH) & (bounds.high > TRUTH))
    coverage = pd.DataFrame(hits).mean()
    assert coverage.between(0.915, 0.98).all(), coverage
