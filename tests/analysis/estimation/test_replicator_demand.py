import numpy as np
import pytest

import evoind
from evoind import InputError

FORMULA = "share ~ log(price) + lag(log(delay))"
VARIED = {"wage.firm": 0.3, "materials.firm": 0.3, "entry.candidates": 2}


def industry(speed, replicates=1, **changes):
    changes = (
        VARIED | {"market.selection_speed": speed, "market.price_weight": 1.5, "market.delay_weight": 0.7} | changes
    )
    results = evoind.run("standard", replicates=replicates, seed=1, changes=changes, workers=1)
    return evoind.read_table(results, table="firms")


@pytest.mark.parametrize("speed", [1, 0.6, 0.2])
def test_the_simulators_values_are_recovered_exactly_through_exit_and_entry(speed):
    data = industry(speed, **{"market.exit_share": 0.03}).sample(frac=1, random_state=0)
    lives = data.groupby("firm").period
    assert lives.min().max() > 1 and lives.max().min() < data.period.max()
    found = evoind.estimate("replicator", data, FORMULA)
    assert found.converged and found.dropped["an entrant in the market"] > 0
    assert found.estimates["selection_speed"] == pytest.approx(speed, rel=1e-8)
    known = evoind.estimate("replicator", data, FORMULA, selection_speed=speed)
    assert ("an entrant in the market" in known.dropped) == (speed < 1)
    for each in (found, known):
        assert list(each.derived.estimate[["price_weight", "delay_weight"]]) == pytest.approx([1.5, 0.7], rel=1e-8)


def test_demand_is_the_replicator_equation_at_a_fixed_total():
    data = industry(0.5, **{"entry.candidates": 0, "run.periods": 6}).sort_values(["period", "firm"])
    found = evoind.estimate("replicator", data, FORMULA.replace("share", "orders"))
    before, now = data.query("period == 3"), data.query("period == 4")

    def orders(prices):
        fitness = prices**-1.5 * before.delay.to_numpy() ** -0.7
        return now.orders.sum() * before.share.to_numpy() * (0.5 + 0.5 * fitness / (before.share.to_numpy() @ fitness))

    demand, values = found._fit.demand, found._fit.values
    block = next(demand.offers.blocks(demand.offers.markets.labels.index("0:1:4")))
    prices, step = now.price.to_numpy() * np.linspace(0.8, 1.3, len(now)), 1e-4 * np.eye(len(now))[1]
    assert demand.quantities(block, prices[None], values)[0] == pytest.approx(orders(prices))
    slopes = demand.slopes(block, prices[None], values).matrix[0]
    assert slopes[:, 1] == pytest.approx((orders(prices + step) - orders(prices - step)) / 2e-4, rel=1e-5)
    assert any("fixed market total" in note for note in found.notes)


def test_instruments_remove_the_bias_of_a_price_that_knows_quality():
    rng = np.random.default_rng(0)
    cost, quality = rng.normal(0, [[[0.3]], [[0.1]]], (2, 2000, 6))
    price, share = np.exp(cost + quality), np.full((2000, 6), 1 / 6)
    for period, fitness in enumerate(np.exp(quality[1:]) / price[1:] ** 2, 1):
        start = share[period - 1] if period % 10 != 1 else share[0]
        share[period] = start * (0.5 + 0.5 * fitness / (start @ fitness))
    period, firm = np.indices(share.shape)
    columns = {"period": period, "firm": firm, "share": 100 * share, "price": price, "cost": cost}
    data = {name: column[1:].ravel() for name, column in (columns | {"run": (period - 1) // 10}).items()}
    plain = evoind.estimate("replicator", data, "share ~ log(price)")
    found = evoind.estimate("replicator", data, "share ~ [log(price) ~ cost]")
    assert (abs(found.estimates - [-2, 0.5]) < 3 * found.std_errors).all() and found.std_errors.max() < 0.05
    assert abs(plain.estimates["log(price)"] + 2) > 3 * plain.std_errors["log(price)"]


def test_a_speed_that_the_data_cannot_tell_is_refused():
    changes = {"market.selection_speed": 0.4, "quality_shock.firm_local": 0.05}
    data = evoind.read_table(evoind.run("standard", replicates=1, seed=1, changes=changes), table="firms")
    with pytest.raises(InputError, match="do not tell the selection speed"):
        evoind.estimate("replicator", data, FORMULA)


def test_bad_input():
    data = industry(1, **{"run.periods": 20})
    with pytest.raises(InputError, match=r"selection speed of 0\.01 does not allow"):
        evoind.estimate("replicator", data, FORMULA, selection_speed=0.01)
    with pytest.raises(InputError, match="--time"):
        evoind.estimate("replicator", data.rename(columns={"period": "t"}), FORMULA, market="t")
    now = evoind.estimate("replicator", data, "share ~ log(price) + log(delay)", selection_speed=1)
    assert any("lag(log(delay))" in warning for warning in now.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1, 0.4])
def test_with_quality_shocks_estimates_centre_on_the_truth_and_intervals_cover(speed):
    data = industry(speed, 150, **{"quality_shock.firm_local": 0.05})
    fits = [evoind.estimate("replicator", run, FORMULA) for _, run in data.groupby("run")]
    errors = np.array([fit.estimates - [-1.5, -0.7, speed] for fit in fits])
    covered = (abs(errors) < 1.96 * np.array([fit.std_errors for fit in fits])).mean(axis=0)
    assert (abs(errors.mean(axis=0)) < 3 * errors.std(axis=0) / np.sqrt(len(fits))).all()
    assert covered.min() > 0.89
