"""Calibrated mergers against Fiuza and Seroa da Motta (2006), R's antitrust, and hand calculations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import evoind
from analysis.estimation.mergers.forms import NO_VALUES, LogLinear
from analysis.estimation.mergers.outcome import simulate
from analysis.estimation.mergers.verification import Verdict

NAMES = ["AT&T", "MCI", "Sprint", "Others"]
CALLS = {
    "product": NAMES,
    "owner_pre": NAMES,
    "owner_post": ["AT&T", "MCI", "MCI", "Others"],
    "price": [0.07] * 4,
    "share": [0.634, 0.164, 0.050, 0.152],
}
E = np.array(
    [[-1.12, 0.09, 0.03, 0.16], [0.50, -1.33, 0.06, 0.23], [0.61, 0.22, -1.81, 0.30], [0.47, 0.12, 0.04, -1.33]]
)
THREE = {"product": list("ABC"), "owner_pre": list("ABC"), "owner_post": list("AAC"), "revenue_share": [0.2, 0.3, 0.5]}
PAIR = {"product": list("AB"), "owner_pre": list("AB"), "owner_post": list("AA"), "revenue_share": [0.2, 0.1]}


@pytest.mark.parametrize(
    ("own", "saving", "frozen", "solved"),
    [
        ((-2, -3), 0.0, [1.041958, 1.116105], [1.032968, 1.159268]),
        ((-2, -3), 0.04, [1.000280, 1.071461], [0.993358, 1.102284]),
        ((-4, -6), 0.0, [1.00615901, 1.02079073], [1.005622, 1.022998]),
    ],
)
def test_the_frozen_share_merger_is_an_approximation(own, saving, frozen, solved):
    options = {"elasticities": [[own[0], 0.2], [0.2, own[1]]], "cost_saving": saving}
    found = evoind.merger("frozen-shares", PAIR, **options)
    assert_allclose(found.products.price_after, frozen, atol=1e-6)
    assert found.equilibrium == "approximation"
    assert "not an equilibrium" in str(found)
    assert found.market.hhi_change == pytest.approx(2 * 20 * 10)
    assert_allclose(evoind.merger("log-linear", PAIR, **options).products.price_after, solved, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "prices", "equilibrium"),
    [
        ("log-linear", [0.07, 0.0789984, 0.0897654, 0.07], "local"),
        ("aids", [0.0710304, 0.0789268, 0.0821176, 0.0711682], "maximum"),
        ("linear", [0.0700947, 0.0711470, 0.0730188, 0.0701139], "maximum"),
    ],
)
def test_tables_2_3_and_2_5_from_elasticities(model, prices, equilibrium):
    found = evoind.merger(model, CALLS, elasticities=E)
    assert_allclose(found.products.price_after, prices, atol=6e-8)
    assert_allclose(found.products.cost_before, [0.0075, 0.0173684, 0.0313260, 0.0173684], atol=6e-8)
    assert_allclose(found.products.cmcr, [0, 0.129621, 0.190493, 0], atol=6e-7)
    assert_allclose([found.diversion.MCI.Sprint, found.diversion.Sprint.MCI], [0.108729, 0.0504310], atol=6e-7)
    assert found.equilibrium == equilibrium
    assert any("local optimum only" in text and "(MCI)" in text for text in found.warnings) == (equilibrium == "local")


@pytest.mark.parametrize("model", ["alm", "logit"])
def test_tables_2_3_2_5_and_2_6_under_logit(model):
    found = evoind.merger(model, CALLS, market_elasticity=-0.763, price_coefficient=25)
    assert found.parameters["outside_share"] == pytest.approx(0.436)
    assert_allclose(found.products.cost_before, [0.00773583, 0.0259231, 0.0288393, 0.0262493], atol=6e-8)
    assert_allclose(found.products.price_after, [0.0701225, 0.0711740, 0.0740902, 0.0700246], atol=6e-8)
    assert_allclose(found.products.cmcr, [0, 0.0545300, 0.150135, 0], atol=6e-7)
    assert_allclose(found.products.own_elasticity, [-1.124242, -1.588132, -1.700650, -1.599976], atol=6e-7)
    assert_allclose(found.elasticities.loc["Others"].iloc[:3], [0.625758, 0.161868, 0.04935], atol=6e-7)
    weights = 0.564 * np.array(CALLS["share"]) * np.exp(-25 * (found.products.price_after - 0.07))
    assert found.market.consumer_surplus_change == pytest.approx(np.log(0.436 + weights.sum()) / 25 / 0.564)
    again = evoind.merger(model, CALLS, market_elasticity=-0.763, own_elasticity=-1.588132, elasticity_of="mci")
    assert again.parameters["price_coefficient"] == pytest.approx(25, abs=1e-4)


def test_shares_may_be_of_all_potential_sales():
    table = CALLS | {"share": 0.564 * np.array(CALLS["share"])}
    found = evoind.merger("logit", table, outside_share=0.436, price_coefficient=25)
    assert found.products.price_after["Sprint"] == pytest.approx(0.0740902, abs=6e-8)
    assert found.market.hhi_change == pytest.approx(2 * 16.4 * 5)


def test_table_2_4_has_costs_but_no_equilibrium():
    demand = LogLinear(np.array([CALLS["price"]]), np.array([CALLS["share"]]), E)
    outcome = simulate(demand, NO_VALUES, np.arange(4), np.array([0, 1, 1, 3]), sets_quantity=True)
    assert_allclose(outcome.offers["cost_before"], [-0.000101405, 0.0134032, 0.0301311, 0.0121682], atol=6e-8)
    assert outcome.before.tolist() == [Verdict.SADDLE, 0, 0, 0]
    assert (outcome.after[1:3] > Verdict.LOCAL).all()
    assert np.isnan(outcome.offers["price_after"]).all()
    with pytest.raises(evoind.InputError, match=r"no equilibrium.*saddle.*negative for AT&T"):
        evoind.merger("log-linear", CALLS, elasticities=E, conduct="cournot")


def test_pcaids_equals_antitrust():
    found = evoind.merger("pcaids", THREE, own_elasticity=-3, market_elasticity=-1)
    assert_allclose(100 * found.products.price_change, [13.76386, 10.75390, 4.05959], atol=6e-6)
    assert_allclose(100 * found.products.cmcr, [16.66667, 12.69841, 0], atol=6e-6)
    assert_allclose(found.products.guppi, [0.25 / 2.75, 0.75 * 0.2 / (2.75 * 0.3) / 3, 0])
    assert_allclose(found.market[["hhi_before", "hhi_after", "hhi_change"]], [3800, 5000, 1200])
    steeper = evoind.merger("pcaids", THREE, own_elasticity=-3, market_elasticity=-2)
    assert_allclose(steeper.elasticities, [[-3, 0.375, 0.625], [0.25, -2.875, 0.625], [0.25, 0.375, -2.625]])
    by_margin = evoind.merger("pcaids", THREE | {"margin": [np.nan, 1 / 2.875, np.nan]}, market_elasticity=-2)
    assert_allclose(by_margin.products.price_change, steeper.products.price_change, rtol=1e-7)


def test_the_grid_of_compensating_reductions_equals_antitrust():
    grid = {
        0.05: [3.508772, 5.263158, 7.894737, 12.28070],
        0.10: [7.407407, 11.111111, 16.666667, 25.92593],
        0.15: [11.764706, 17.647059, 26.470588, 41.17647],
        0.20: [16.666667, 25.0, 37.5, 58.33333],
        0.25: [22.222222, 33.333333, 50.0, 77.77778],
    }
    for diversion, row in grid.items():
        for margin, expected in zip((0.4, 0.5, 0.6, 0.7), row, strict=True):
            matrix = np.array([[-1, diversion], [diversion, -1]]) / margin
            found = evoind.merger("linear", PAIR | {"revenue_share": [0.5, 0.5]}, elasticities=matrix)
            assert_allclose(100 * found.products.cmcr, expected, atol=6e-6)


def test_cournot_equals_antitrust_and_the_closed_forms():
    table = THREE | {"revenue_share": [0.05, 0.65, 0.3]}
    found = evoind.merger("cournot", table, market_elasticity=-1.9)
    costs = 1 - np.array(table["revenue_share"]) / 1.9
    assert 100 * found.market.cmcr == pytest.approx(7.18232, abs=6e-6)
    assert 100 * found.market.cmcr * np.average(costs[:2], weights=[0.05, 0.65]) == pytest.approx(4.887218, abs=6e-7)
    price = (1 + 1 / 1.9 + costs[1] + costs[2]) / 3
    assert_allclose(found.products.price_after, price)
    assert found.market.consumer_surplus_change == pytest.approx(-(price - 1) * (1 - 1.9 * (price - 1) / 2))
    curved = evoind.merger("cournot", table, market_elasticity=-1.9, curve="log-linear")
    assert_allclose(curved.products.price_after, costs[1:].sum() / (2 - 1 / 1.9))
    entered = evoind.merger("cournot", table, market_elasticity=-1.9, entrant_cost=0.8)
    assert_allclose(entered.products.price_after, (3 * price + 0.8) / 4)
    with pytest.raises(evoind.InputError, match="no equilibrium"):
        evoind.merger("cournot", THREE | {"owner_post": list("AAA")}, market_elasticity=-0.8, curve="log-linear")


@pytest.mark.parametrize(
    ("model", "alpha", "rises", "cmcr"),
    [
        ("logit", 73.14831, [6.60975, 3.17407, 0.76223, 0.78726, 0.15151, 0.29202], [11.21357, 8.77914]),
        ("alm", 61.70094, [4.28583, 2.08023, 0.12940, 0.13364, 0.02627, 0.04921], [7.53550, 5.73270]),
    ],
)
def test_beer_is_near_antitrust(shared_data, model, alpha, rises, cmcr):
    found = evoind.merger(model, shared_data("merger_beer.csv"))
    assert found.parameters["price_coefficient"] == pytest.approx(alpha, rel=0.01)
    assert_allclose(100 * found.products.price_change, rises, rtol=0.01)
    assert_allclose(100 * found.products.cmcr.iloc[:2], cmcr, rtol=0.01)


def test_a_transposed_matrix_would_show():
    prices, sold, slopes = np.array([2.0, 5.0]), np.array([30.0, 4.0]), np.array([[-40.0, 3.0], [0.5, -2.0]])
    costs = prices + sold / slopes.diagonal()
    expected = np.linalg.solve(slopes + slopes.T, slopes.T @ costs - sold + slopes @ prices)
    table = {"product": list("AB"), "owner_pre": list("AB"), "owner_post": list("AA")}
    table |= {"price": prices, "quantity": sold}
    matrix = pd.DataFrame(slopes * prices / sold[:, None], list("AB"), list("AB"))
    found = evoind.merger("linear", table, elasticities=matrix.iloc[::-1], cost_saving=0.0)
    assert_allclose(found.products.price_after, expected)
    assert_allclose(found.products.guppi, [0.5 / 40 * 2 / 2, 3 / 2 * 0.75 / 5])
    assert not np.allclose(evoind.merger("linear", table, elasticities=matrix.T).products.price_after, expected, 0.01)


def test_the_monopolist_test_by_hand():
    table = THREE | {"revenue_share": [0.25, 0.25, 0.5]}
    matrix = [[-2.5, 0.2, 1.0], [0.2, -2.5, 1.0], [0.5, 0.5, -2.0]]
    tests = evoind.merger("linear", table, elasticities=matrix, ssnip=0.1).monopolist_test
    assert_allclose(tests.iloc[0, 1:4].astype(float), [0.1 / 0.5, 0.23, 0.5 * 0.77 - 0.4])
    assert tests.profitable.tolist() == [False, True]
    assert (tests.profitable == (tests.actual_loss < tests.critical_loss)).all()


def test_a_monopolist_needs_elastic_demand():
    monopoly = THREE | {"owner_post": list("AAA")}
    for market in (-1, -0.8):
        with pytest.raises(evoind.InputError, match="no equilibrium"):
            evoind.merger("pcaids", monopoly, own_elasticity=-3, market_elasticity=market)
    found = evoind.merger("pcaids", monopoly, own_elasticity=-3, market_elasticity=-1.01)
    assert_allclose(found.products.margin_after, 1 / 1.01)
    assert any("more than doubles" in text for text in found.warnings)


def test_negative_costs_are_reported_and_the_work_goes_on():
    found = evoind.merger("linear", PAIR, elasticities=[[-0.8, 0.1], [0.1, -3]])
    assert any("negative for A (-0.25)" in text for text in found.warnings)
    assert np.isnan(found.products.cmcr["A"])
    assert (found.products.price_change > 0).all()
