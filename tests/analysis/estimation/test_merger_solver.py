"""The solver against brute force, and against what must hold under any demand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import fsolve, minimize

import evoind
from analysis.estimation.core.slopes import Ownership, Slopes
from analysis.estimation.core.table import Table
from analysis.estimation.estimator import Estimator
from analysis.estimation.mergers import entry
from analysis.estimation.mergers.forms import NO_VALUES, Aids, Form, Linear, Logit, LogLinear, Pcaids
from analysis.estimation.mergers.game import Game
from analysis.estimation.mergers.outcome import simulate
from analysis.estimation.mergers.verification import Verdict, verify

PRICES, SOLD = np.array([[1.0, 1.4, 0.8, 1.1, 2.0]]), np.array([[0.3, 0.15, 0.25, 0.2, 0.1]])
BEFORE, AFTER, NESTS = np.array([0, 0, 1, 2, 3]), np.array([0, 2, 0, 2, 3]), np.array([[0, 1, 0, 1, 1]])
E = np.random.default_rng(0).uniform(0.05, 0.4, (5, 5)) - 3.5 * np.eye(5)
FORMS = {
    "linear": Linear(PRICES, SOLD, E),
    "aids": Aids(PRICES, SOLD, E),
    "pcaids": Pcaids(PRICES, SOLD, 3.0, -1.5),
    "logit": Logit(PRICES, SOLD, 4.0, np.array([[0.8]])),
    "nested": Logit(PRICES, SOLD, 3.0, np.array([[0.8]]), NESTS, 0.4),
}
TABLE = {"product": list("abcde"), "owner_pre": BEFORE, "owner_post": AFTER, "price": PRICES[0], "share": SOLD[0]}


def margins_of(demand, sets_quantity=False):
    slopes = demand.slopes(demand.block, PRICES, NO_VALUES)
    return (slopes.markups(SOLD, Ownership(BEFORE[None]), sets_quantity) / PRICES)[0]


@pytest.mark.parametrize("sets_quantity", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_no_owner_gains_by_deviating(form, sets_quantity):
    """With a divestiture and cost savings. The search uses quantities alone, so it checks the slopes too."""
    demand = FORMS[form]
    outcome = simulate(demand, NO_VALUES, BEFORE, AFTER, np.array([0.05, 0, 0.02, 0, 0]), sets_quantity)
    assert outcome.solved.all()
    prices, costs = outcome.offers["price_after"], outcome.offers["cost_after"]

    def sold(prices):
        return demand.quantities(demand.block, prices[None], NO_VALUES)[0]

    def loss(logs, own):
        tried = prices.copy()
        tried[own] *= np.exp(logs)

        def moved(rivals):
            tried[~own] = rivals
            return (sold(tried) - sold(prices))[~own]

        if sets_quantity:
            moved(fsolve(moved, prices[~own], xtol=1e-11, full_output=True)[0])
        return -((tried - costs) * sold(tried))[own].sum()

    for owner in set(AFTER):
        own = owner == AFTER
        best = minimize(loss, np.full(own.sum(), 0.05), (own,), method="SLSQP", bounds=[(-0.15, 0.15)], tol=1e-13)
        assert abs(best.x).max() < 1e-4
        assert best.fun > loss(np.zeros(own.sum()), own) - 1e-10


@pytest.mark.parametrize("model", ["pcaids", "alm", "nested-logit", "linear", "log-linear", "aids", "cournot"])
def test_prices_stay_put_when_costs_fall_by_the_cmcr(model):
    table = TABLE | {"nest": NESTS[0]}
    options = {"own_elasticity": -3, "market_elasticity": -1.5} | ({"rho": 0.4} if model == "nested-logit" else {})
    options = {"elasticities": E} if model in ("linear", "log-linear", "aids") else options
    both = [options | {"conduct": conduct} for conduct in ("bertrand", "cournot")]
    for options in [{"market_elasticity": -1.5}] if model == "cournot" else both:
        first = evoind.merger(model, table, cost_saving=0.01, **options).products
        assert first.price_change.abs().max() > 1e-3
        again = evoind.merger(model, table | {"cost_saving": first.cmcr.to_numpy()}, **options)
        assert_allclose(again.products.price_change, 0, atol=1e-9)


@pytest.mark.parametrize("conduct", ["bertrand", "cournot"])
def test_margins_give_back_the_demand_that_made_them(conduct):
    table = TABLE | {"margin": margins_of(FORMS["nested"], conduct == "cournot"), "nest": NESTS[0]}
    market = -3 * 0.8 / 1.8 * (PRICES * SOLD).sum()
    found = evoind.merger("nested-logit", table, market_elasticity=market, conduct=conduct).parameters
    assert_allclose([found["price_coefficient"], found["outside_share"], found["rho"]], [3, 0.8 / 1.8, 0.4], 1e-6)
    table = TABLE | {"margin": margins_of(FORMS["logit"], conduct == "cournot")}
    logit = evoind.merger("alm", table, conduct=conduct)
    linear = evoind.merger("linear", table, market_elasticity=market * 4 / 3, conduct=conduct)
    assert logit.parameters["price_coefficient"] == pytest.approx(4)
    assert_allclose(linear.elasticities, logit.elasticities, 1e-6)


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(0, 10**6), st.floats(1e-4, 1e4))
def test_many_logit_markets_have_the_closed_form_markup_in_any_units(seed, unit):
    random = np.random.default_rng(seed)
    prices, shares = unit * random.uniform(1, 2, (20, 4)), random.dirichlet([2, 2, 2, 2, 6], 20)
    demand = Logit(prices, shares[:, :4] / unit, 5 / unit, shares[:, 4:] / unit)
    outcome = simulate(demand, NO_VALUES, np.tile([0, 1, 2, 3], 20), np.tile([0, 0, 0, 3], 20))
    raised, costs = (outcome.offers[name].reshape(20, 4) for name in ("price_after", "cost_after"))
    weights = shares[:, :4] * np.exp(-5 / unit * (raised - prices))
    merged = weights[:, :3].sum(axis=1) / (shares[:, 4] + weights.sum(axis=1))
    assert not outcome.verdicts.any()
    assert_allclose((raised - costs)[:, 1], unit / 5 / (1 - merged))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.floats(0.5, 20))
def test_the_search_that_a_plain_logit_is_spared_would_find_nothing(seed, alpha):
    class Searched(Logit):
        single_peaked = Form.single_peaked

    random = np.random.default_rng(seed)
    prices, shares = random.uniform(1, 2, (10, 5)), random.dirichlet([1] * 6, 10)
    demand = Searched(prices, shares[:, :5], alpha, shares[:, 5:])
    outcome = simulate(demand, NO_VALUES, np.tile(np.arange(5), 10), random.integers(2, size=50))
    assert not outcome.verdicts.any()


def test_only_a_plain_logit_that_falls_in_a_straight_line_with_price_is_spared_the_search():
    assert [name for name, form in FORMS.items() if form.single_peaked(form.block, NO_VALUES)] == ["logit"]
    random = np.random.default_rng(1)
    data = pd.DataFrame({"market": np.repeat(range(40), 4), "firm": list("abcd") * 40, "nest": list("xxyy") * 40})
    data["price"], data["z"] = random.uniform(1, 2, (2, 160))
    data["share"] = 0.2 * np.exp(1 - data.price + 0.1 * random.normal(size=160))
    data["rising"] = 0.01 * data.price

    def spared(method, formula, **options):
        found = Estimator(method, formula, options)(Table.of(data))
        return found.demand.single_peaked(next(found.demand.offers.blocks()), found.values)

    assert spared("logit", "share ~ 1 + price")
    assert not spared("logit", "share ~ 1 + log(price)")
    assert not spared("logit", "rising ~ 1 + price")
    assert not spared("nested-logit", "share ~ 1 + [price ~ z + z**2]", nest="nest")


def test_the_root_of_the_published_cournot_example_is_a_saddle():
    matrix = [[-1.12, 0.09, 0.03, 0.16], [0.5, -1.33, 0.06, 0.23], [0.61, 0.22, -1.81, 0.3], [0.47, 0.12, 0.04, -1.33]]
    demand = LogLinear(np.full((1, 4), 0.07), np.array([[0.634, 0.164, 0.05, 0.152]]), np.array(matrix))
    costs = 0.07 * (1 + np.linalg.inv(matrix).diagonal())
    game = Game(demand, NO_VALUES, demand.block, np.array([[0, 1, 1, 3]]), costs[None], True)
    root = fsolve(lambda prices: game.gaps(prices[None])[0], [0.07, 1.0034, 0.07556, 0.07], xtol=1e-12)
    assert_allclose(root, [0.07, 1.003402, 0.0755621, 0.07], rtol=1e-6)
    assert (verify(game, root[None])[0, :3] == Verdict.SADDLE).all()


@pytest.mark.parametrize("markets", [1, 400])
def test_a_second_peak_of_profit_is_found(markets):
    class Loyal(Form):
        """Many buyers who mind the price, and a few who hardly do."""

        def quantities(self, block, prices, values):
            return np.exp(-prices) + 0.05 * np.exp(-prices / 30)

        def slopes(self, block, prices, values):
            return Slopes(-(np.exp(-prices) + 0.05 / 30 * np.exp(-prices / 30))[:, :, None])

    prices = np.full((markets, 1), 1.3)
    demand, owners = Loyal(prices, np.exp(-prices) + 0.05 * np.exp(-prices / 30)), np.zeros(markets, int)
    assert (simulate(demand, NO_VALUES, owners, owners).verdicts == Verdict.LOCAL).all()
    assert not simulate(demand, NO_VALUES, owners, owners, far=False).verdicts.any()


def test_a_market_without_an_equilibrium_spoils_no_other():
    demand = Linear(np.ones((2, 2)), np.array([[1.0, 1.0], [1.0, 0.01]]), np.array([[-2.0, 0.5], [1.5, -2.0]]))
    outcome = simulate(demand, NO_VALUES, np.array([0, 1, 0, 1]), np.zeros(4, int))
    assert outcome.solved.tolist() == [True, False]
    assert np.isfinite(outcome.markets["price_change"]).tolist() == [True, False]


@pytest.mark.parametrize("form", ["pcaids", "logit", "nested"])
def test_demand_without_the_entrant_is_what_it_was(form):
    demand, nests = FORMS[form], entry.plus(NESTS, 0) if form == "nested" else None
    if form == "pcaids":
        wider, gain = entry._wider_pcaids(demand, 1.2, 0.1)
        choke, sales = 1.2 * np.exp(1 / 3), wider.sold * wider.prices
    else:
        wider, gain = entry._wider_logit(demand, 1.2, 0.1, nests)
        choke, sales = 12.0, wider.sold
    assert sales[0, -1] / sales.sum() == pytest.approx(0.1)

    def sold(price):
        return wider.quantities(wider.block, entry.plus(PRICES, price), NO_VALUES)[0]

    assert_allclose(sold(choke), entry.plus(SOLD, 0)[0], atol=1e-10)
    grid = np.linspace(1.2, choke, 2001)
    assert gain == pytest.approx(np.trapezoid([sold(price)[-1] for price in grid], grid), rel=1e-3)


def test_an_entrant_by_hand():
    table = pd.DataFrame({"product": list("ABC"), "owner_pre": list("ABC"), "owner_post": list("AAC")})
    table = table.assign(price=1.0, share=[0.3, 0.3, 0.4])
    found = evoind.merger("alm", table, own_elasticity=-4, market_elasticity=-1, entrant_share=0.2)
    alone = evoind.merger("alm", table, own_elasticity=-4, market_elasticity=-1)
    products, alpha, outside = found.products, *(found.parameters[n] for n in ("price_coefficient", "outside_share"))
    weights = (1 - outside) * np.array([0.3, 0.3, 0.4, 0.25]) * np.exp(-alpha * (products.price_after.to_numpy() - 1))
    owned = np.array([weights[:2].sum(), weights[:2].sum(), *weights[2:]]) / (outside + weights.sum())
    assert_allclose(products.price_after - products.cost_after, 1 / alpha / (1 - owned))
    assert products.cost_after["entrant"] == pytest.approx(alone.products.cost_before @ [0.3, 0.3, 0.4])
    assert found.market.consumer_surplus_change == pytest.approx(
        np.log(outside + weights.sum()) / alpha / (1 - outside)
    )
    assert_allclose(products.price_change_without_entry.iloc[:3], alone.products.price_change)
    assert (products.price_change.iloc[:3] < alone.products.price_change).all()
