"""Shocks, the user's paths, and many markets."""

import numpy as np
import pytest
from pytest import approx
from sim_scenarios import (
    AT_REST,
    BERTRAND,
    COURNOT,
    EXTINCTION,
    TEXTBOOK,
    assert_same_bits,
    group,
    run,
    run_batch,
    scenario,
)

STEADY = BERTRAND | TEXTBOOK  # nobody leaves, so the rows make a full array
MARKETS, QUARTERS, FIRMS = 3, 3000, 3


def panel(changes, quarters=QUARTERS):
    """The firms' rows by market, quarter and firm, with the market's rows beside them."""
    result = run(scenario(STEADY | {"run.periods": quarters, "market.count": MARKETS} | changes, {"a": group(FIRMS)}))
    return result.firms.reshape(MARKETS, quarters, FIRMS), result.industry.reshape(MARKETS, quarters, 1)


SERIES = {
    "wage": lambda f, i: np.log(f.wage / 40),
    "materials": lambda f, i: np.log(f.materials_price / 40),
    "shifter": lambda f, i: i.shifter.repeat(FIRMS, axis=2),
    "rotator": lambda f, i: i.rotator.repeat(FIRMS, axis=2),
    "demand_shock": lambda f, i: i.demand_shock.repeat(FIRMS, axis=2),
    "cost_shock": lambda f, i: f.cost_shock,
    "quality_shock": lambda f, i: f.quality_shock,
}
KEYS = [f"{name}.{part}" for name in list(SERIES)[:6] for part in ("common", "local")]
KEYS += ["wage.firm", "materials.firm", "cost_shock.firm", "cost_shock.firm_local"]
KEYS += ["quality_shock.firm", "quality_shock.firm_local"]


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


@pytest.mark.parametrize("key", KEYS)
def test_each_part_has_its_spread_and_persistence_and_is_shared_by_whom_it_should_be(key):
    name, part = key.split(".")
    rows = panel({key: 0.1, f"{name}.persistence": 0.6})
    series = SERIES[name](*rows)
    one, error = series[0, :, 0], 4 / np.sqrt(QUARTERS)
    assert abs(one.mean()) < 0.1 * error * 2  # persistence doubles the standard error of a mean
    assert one.std() == approx(0.1, rel=error * 1.1)
    assert correlation(one[1:], one[:-1]) == approx(0.6, abs=error * 0.8)
    for other, shared in [(series[1, :, 0], ("common", "firm")), (series[0, :, 1], ("common", "local"))]:
        assert (one == other).all() if part in shared else abs(correlation(one, other)) < error * 1.5
    assert all((still(*rows) == 0).all() for other, still in SERIES.items() if other != name)


def test_different_variables_are_independent():
    rows = panel(dict.fromkeys(KEYS, 0.05))
    matrix = np.corrcoef([series(*rows)[0, :, 0] for series in SERIES.values()])
    assert np.abs(matrix - np.eye(len(SERIES))).max() < 4 / np.sqrt(QUARTERS)


def test_a_series_starts_from_its_long_run_distribution():
    changes = {"wage.common": 0.1, "wage.persistence": 0.95, "run.periods": 1}
    wages = run_batch(scenario(changes), range(4000), record="summary").final.wage
    assert np.log(wages / 40).std() == approx(0.1, rel=4 / np.sqrt(2 * 4000))


@pytest.mark.parametrize(
    ("cost", "partner", "key"),
    [
        ("common", "demand_shock", "demand_correlation"),
        ("local", "demand_shock", "demand_correlation"),
        ("firm", "quality_shock", "quality_correlation"),
        ("firm_local", "quality_shock", "quality_correlation"),
    ],
)
def test_correlated_shocks(cost, partner, key):
    rows = panel({f"cost_shock.{cost}": 0.05, f"{partner}.{cost}": 0.2, f"cost_shock.{key}": -0.7})
    costs, others = rows[0].cost_shock[1, :, 1], SERIES[partner](*rows)[1, :, 1]
    assert correlation(costs, others) == approx(-0.7, abs=4 * (1 - 0.49) / np.sqrt(QUARTERS))
    assert costs.std() == approx(0.05, rel=4 / np.sqrt(2 * QUARTERS))


@pytest.mark.parametrize("name", ["wage", "materials", "shifter", "rotator"])
def test_trend_and_season(name):
    series = SERIES[name](*panel({f"{name}.trend": 0.01, f"{name}.season": 0.1, f"{name}.peak_quarter": 2}, 5))
    assert series[0, :, 0] == approx([0.01, 0.12, 0.03, -0.06, 0.05])


def test_paths_replace_input_prices_and_add_to_the_rest():
    paths = {"wage": [50, 60, 55], "materials": [10, 0, 30], "shifter": [1, 2, 3], "rotator": [0.1, 0.2, 0.3]}
    paths |= {"demand_shock": [-1, 0, 1], "cost_shock": [0.1, 0, -0.1]}
    firms, industry = panel({"paths": paths, "wage.trend": 0.01, "shifter.trend": 0.25}, 3)
    assert firms.wage[2, :, 1] == approx([50, 60, 55] * np.exp([0.01, 0.02, 0.03]))
    assert firms.materials_price[2, :, 1].tolist() == paths["materials"]
    assert firms.cost_shock[2, :, 1].tolist() == paths["cost_shock"]
    assert industry.shifter[2].ravel().tolist() == [1.25, 2.5, 3.75]
    assert industry.rotator[2].ravel().tolist() == paths["rotator"]
    assert industry.demand_shock[2].ravel().tolist() == paths["demand_shock"]


def test_a_constant_path_is_that_wage_from_the_start():
    by_path, by_key = (run(scenario(changes)) for changes in ({"paths.wage": [70] * 100}, {"production.wage": 70}))
    assert_same_bits(by_path.firms, by_key.firms)


@pytest.mark.parametrize("shape", ["merit_order", "constant", "linear"])
def test_the_census_columns_add_up_to_variable_cost(shape):
    changes = dict.fromkeys(KEYS, 0.05) | {"production.marginal_cost": shape, "firms.imitator.relative_cost": 0.9}
    f = run(scenario(changes | {"rotator.effect": 0.0})).firms
    relative = np.where(f.group == 2, 0.9, 1)
    congestion = relative * 0.2 * f.output**2 / 2 if shape == "linear" else 0
    assert f.wage * f.labour + f.materials_price * f.materials + congestion == approx(f.unit_cost * f.output)
    assert f.materials == approx(f.output * relative * np.exp(f.cost_shock))
    assert f.labour * f.productivity == approx(f.output)


def test_shifter_and_rotator_move_the_papers_demand():
    changes = {"demand.size": 600, "demand.reference_price": 100, "shifter.effect": 0.5, "rotator.effect": 2.0}
    i = run(scenario(changes | {"shifter.common": 0.1, "rotator.common": 0.05})).industry
    log_demand = np.log(600) + 0.01 * i.period + 0.5 * i.shifter + i.demand_shock
    assert np.log(i.demand) == approx(log_demand - (1 + 2 * i.rotator) * np.log(i.price / 100))


def test_quality_wins_share_in_the_replicator_market():
    f = run(scenario(AT_REST | {"quality_shock.firm": 0.1, "run.periods": 1})).firms
    assert f.share == approx(np.exp(f.quality_shock) / np.exp(f.quality_shock).sum())


def test_more_markets_leave_the_first_as_it_was_and_each_has_its_own_luck():
    one, three = (run(scenario({"market.count": count, "wage.local": 0.02})) for count in (1, 3))
    assert_same_bits(one.firms, three.firms[three.firms.market == 1])
    assert len({tuple(three.industry.innovations[three.industry.market == market]) for market in (1, 2, 3)}) == 3


def test_a_product_is_the_same_in_every_market():
    firms, _ = panel({"firms.a.characteristic_2": 5.0}, 2)
    assert (firms.characteristic_1 == firms.characteristic_1[0, 0]).all()
    assert len(set(firms.characteristic_1[0, 0])) == FIRMS
    many = run(scenario(STEADY | {"firms.a.characteristic_2": 5.0, "run.periods": 1}, {"a": group(2000)})).firms
    assert (many.characteristic_2.mean(), many.characteristic_2.std()) == approx((5, 0.5), abs=4 * 0.5 / np.sqrt(2000))
    assert abs(correlation(many.characteristic_1, many.characteristic_2)) < 4 / np.sqrt(2000)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_runs_outcome_sums_up_the_markets_that_are_left(engine):
    ruin = {"kind": "change", "period": 1, "markets": [2], "key": "production.overhead", "value": 25.0}
    result = run(scenario({"market.count": 3, "events.ruin": ruin, "run.periods": 60}), engine=engine)
    rows, final = result.industry, result.final[0]
    last = rows[rows.period == 60]
    assert (result.status, last.market.tolist(), final.period) == (["ok"], [1, 3], 60)
    assert (final.price, final.quantity, final.firms) == approx((last.price.mean(), last.quantity.sum(), 16))
    assert final.bankruptcies == 8
    assert result.final_groups.share[0] == approx(result.groups.share[rows.period == 60].mean(axis=0))


def test_a_run_is_extinct_only_with_all_its_markets():
    assert run(scenario(EXTINCTION | {"market.count": 2})).status == ["extinct"]


def test_a_failure_in_one_market_fails_the_run_and_names_the_place():
    inelastic = {"kind": "change", "period": 7, "markets": [2], "key": "demand.elasticity", "value": 0.5}
    changes = {"pricing.rule": "cartel", "demand.form": "log_linear", "market.count": 3, "events.inelastic": inelastic}
    result = run(scenario(COURNOT | changes))
    assert result.status == ["failed"]
    assert result.reasons[0].startswith("In quarter 7 of market 2: There is no equilibrium")


def test_runs_with_different_numbers_of_markets_share_a_batch():
    together = run_batch(scenario(), [0, 0], [0, 1], {"market.count": [1, 4]}, record="summary")
    for place, count in enumerate([1, 4]):
        alone = run(scenario({"market.count": count}), record="summary")
        assert_same_bits(together.final[place : place + 1], alone.final, ignore=["run"])
