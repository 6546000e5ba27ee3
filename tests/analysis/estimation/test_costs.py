import numpy as np
import pandas as pd
import pyblp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import evoind
from analysis.estimation.core.slopes import Ownership, Slopes

NEVO = {
    "demand": f"shares ~ [prices ~ {' + '.join(f'demand_instruments{n}' for n in range(20))}]",
    "demand_absorb": "product_ids",
    "market": "market_ids",
    "product": "product_ids",
    "price": "prices",
    "owner": "firm_ids",
    "small_sample": False,
}
LOGIT = "orders ~ 1 + characteristic_1 + characteristic_2 + shifter + [price ~ wage + materials_price]"
COST = "cost ~ 1 + wage + materials_price"


@pytest.fixture(scope="module")
def cereal():
    return pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION)


@pytest.fixture(scope="module")
def bertrand():
    results = evoind.run("textbook-bertrand", replicates=1, seed=1)
    return evoind.read_table(results, table="firms"), results.firm_truth


def implied(data, formula=COST, **options):
    return evoind.estimate("costs", data, formula, **{"demand": LOGIT} | options)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.integers(0, 10_000), st.integers(2, 5))
def test_markups_leave_no_gain_with_asymmetric_slopes_and_weights(seed, size):
    rng = np.random.default_rng(seed)
    slopes = rng.uniform(0, 1, (size, size)) - size * np.eye(size)
    weights = np.maximum(rng.uniform(0, 1, (size, size)), np.eye(size))
    quantities = rng.uniform(1, 2, size)
    for sets_quantity, by_price, by_quantity in (
        (False, np.eye(size), slopes),
        (True, np.linalg.inv(slopes), np.eye(size)),
    ):
        ownership = Ownership(np.arange(size)[None], matrix=weights)
        markups = Slopes(slopes[None]).markups(quantities[None], ownership, sets_quantity)[0]
        for i in range(size):  # profit is quadratic, so it is the same on both sides of its peak
            up, down = (
                weights[i] @ ((markups + s * by_price[:, i]) * (quantities + s * by_quantity[:, i])) for s in (1, -1)
            )
            assert up == pytest.approx(down)


def test_costs_equal_pyblps_and_negative_ones_are_reported(cereal, monkeypatch):
    monkeypatch.setattr(pyblp.options, "verbose", False)
    peer = pyblp.Problem(pyblp.Formulation("0 + prices", absorb="C(product_ids)"), cereal).solve(method="1s")
    firms = sorted(cereal.firm_ids.unique())
    matrix = pd.DataFrame([[1 if f == g else f / 10 for g in firms] for f in firms], firms, firms)
    for options, weight in (
        ({}, lambda f, g: f == g),
        ({"conduct": 0.5}, lambda f, g: 1 if f == g else 0.5),
        ({"conduct_matrix": matrix.iloc[:, ::-1]}, lambda f, g: 1 if f == g else f / 10),
        ({"conduct": "cartel"}, lambda f, g: 1),
    ):
        result = evoind.estimate("costs", cereal, "cost ~ 1 + sugar", **NEVO, **options)
        expected = peer.compute_costs(ownership=pyblp.build_ownership(cereal, weight)).ravel()
        np.testing.assert_allclose(result.tables["costs"].cost, expected, atol=1e-10)
    assert f"{(expected <= 0).sum()} of 2,256 costs are not positive" in result.warnings[0]
    logged = evoind.estimate("costs", cereal, "log(cost) ~ 1 + sugar", **NEVO, conduct="cartel")
    assert logged.dropped == {"cost not positive": (expected <= 0).sum()}


def test_costs_are_the_simulated_industrys(bertrand):
    firms, truth = bertrand
    result = implied(firms)
    table = result.tables["costs"]
    ratios = table.markup.to_numpy() / (firms.price.to_numpy() - truth.marginal_cost.to_numpy())
    np.testing.assert_allclose(ratios, ratios[0], 1e-8)  # only the price coefficient is in error
    lerner = result.derived.loc["lerner"]
    assert lerner.low < truth.lerner.mean() < lerner.high and lerner.std_error < 0.01
    np.testing.assert_allclose(table.std_error / table.markup, lerner.std_error / lerner.estimate, 1e-6)


def test_a_column_of_owners_and_a_matrix_in_a_file_say_the_same(bertrand, tmp_path):
    firms = bertrand[0]
    nests = firms.groupby("firm").nest.first()
    pd.DataFrame(np.equal.outer(nests.values, nests.values) * 1, nests.index, nests.index).to_csv(tmp_path / "m.csv")
    by_file = implied(firms, conduct_matrix=str(tmp_path / "m.csv"))
    pd.testing.assert_frame_equal(by_file.tables["costs"], implied(firms, conduct="nest").tables["costs"])


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("price ~ 1 + wage", {}, "cost or log"),
        (COST, {"conduct": "bertand"}, "Did you mean bertrand"),
        (COST, {"conduct": "2"}, "from 0 to 1"),
        (COST, {"owner": "nobody"}, "Give --owner"),
        (COST, {"markit": "period"}, "no option --markit"),
        (COST, {"hhi": "0.2"}, "--hhi is for"),
        (COST, {"demand_method": "iv"}, "estimates no demand"),
        (COST, {"conduct_matrix": pd.DataFrame(np.eye(2))}, "lacks"),
    ],
)
def test_bad_input_is_refused(bertrand, formula, options, words):
    with pytest.raises(evoind.InputError, match=words):
        implied(bertrand[0], formula, **options)


def nevo_menu(cereal, **options):
    instruments = "demand_instruments0 + demand_instruments1"
    options |= {"conducts": "bertrand + cartel", "instruments": instruments, "absorb": "firm_ids"}
    return evoind.estimate("menu", cereal, "cost ~ sugar", **NEVO, **options)


def test_rivers_vuong_equals_pyrvtest_on_orthonormal_instruments(cereal):
    """pyRVtest 0.3.2, given the demand weights that were used. Its default takes those of a further GMM step."""
    assert nevo_menu(cereal, count_demand=False).diagnostics.statistic.tolist() == pytest.approx(
        [2.03135112, 5.89341347]
    )
    result = nevo_menu(cereal)
    assert result.diagnostics.statistic.tolist() == pytest.approx([2.01775947, 5.87882624])
    assert result.selected == ["cartel"]


def test_pyrvtests_own_figures_follow_from_our_costs_and_its_two_conventions(cereal):
    """It takes W^(3/4) dΣ W^(3/4) / 2 as the fall in √W, which is exact only if they commute. So its statistic moves
    with the instruments' units, and ours does not."""

    def net(values, controls):
        values, controls = np.asarray(values, float), np.asarray(controls, float)
        return values - controls @ np.linalg.lstsq(controls, values)[0]

    count, controls = len(cereal), pd.get_dummies(cereal.firm_ids).assign(sugar=cereal.sugar)
    z = net(cereal[["demand_instruments0", "demand_instruments1"]], controls)
    weight = np.linalg.inv(z.T @ z / count)
    products = pd.get_dummies(cereal.product_ids)
    utility = np.log(cereal.shares / (1 - cereal.groupby("market_ids").shares.transform("sum")))
    demand_z, price = net(cereal.filter(like="demand_instruments"), products), net(cereal.prices, products)

    fits, scores, by_alpha = [], [], []
    for conduct in ("bertrand", "cartel"):
        result = evoind.estimate("costs", cereal, "cost ~ 1", **NEVO, conduct=conduct)
        alpha, table = result.estimates["demand:prices"], result.tables["costs"]
        shocks = net(table.cost, controls)
        g = z.T @ shocks / count
        left, right = (z @ linalg.fractional_matrix_power(weight, power) @ g for power in (1.25, 0.75))
        fits.append(g @ weight @ g)
        scores.append(2 * (z @ weight @ g) * shocks - left * right)
        by_alpha.append(2 * g @ weight @ z.T @ table.markup / alpha / count)
    moments = demand_z * (net(utility, products) - alpha * price)[:, None]
    updated = np.linalg.solve(np.cov(moments.T), demand_z.T @ price / count)
    adjustment = (by_alpha[0] - by_alpha[1]) * moments @ updated / (updated @ demand_z.T @ price / count)
    found = [np.sqrt(count) * (fits[0] - fits[1]) / (scores[0] - scores[1] + more).std() for more in (0, adjustment)]
    assert found == pytest.approx([2.02873226, 2.01531617], abs=1e-8)

    rescaled = nevo_menu(cereal.assign(demand_instruments1=100 * cereal.demand_instruments1))
    assert rescaled.diagnostics.statistic.iloc[0] == pytest.approx(2.01775947)
