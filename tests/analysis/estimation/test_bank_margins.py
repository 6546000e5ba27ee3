import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

import evoind

BANKS, CITIES = 3, 6
EFFECTS = np.array([[-2.0, -0.4], [-0.3, 1.5]])  # of the fee and the rate, on accounts and on time deposits
SIZE = 1.7  # of a time deposit, in accounts
ACCOUNTS = "accounts ~ 1 + fee + rate + branches"
BOTH = {"deposits": "deposits ~ 1 + fee + rate + branches", "deposit_rate": "rate", "deposit_size": SIZE}


def year(rng, cartel, products):
    """Each bank, or the cartel, searches for its most profitable prices until none moves. No condition is used."""
    people, branches = rng.uniform(500, 5000, (CITIES, 1)), rng.normal(size=(CITIES, BANKS))
    present = np.ones((CITIES, BANKS))
    present[0, rng.integers(BANKS)] = 0
    cost, worth = rng.uniform(0.2, 0.8, BANKS), rng.uniform(1, 2, BANKS)
    prices = np.full((2, BANKS), 0.5)

    def customers(prices):
        weights = present * np.exp(0.5 * branches + (EFFECTS @ prices + [[1], [-2]])[:, None, :])
        return people * weights / (1 + weights.sum(axis=2, keepdims=True))

    def loss(chosen, banks):
        tried = prices.copy()
        tried[:products, banks] = chosen.reshape(products, -1)
        margins = np.array([tried[0] - cost, SIZE * (worth - tried[1])])
        return -(margins * customers(tried).sum(axis=1))[:products, banks].sum() / people.sum()

    for _ in range(1 if cartel else 12):
        for banks in [[0, 1, 2]] if cartel else [[0], [1], [2]]:
            best = optimize.minimize(loss, prices[:products, banks].ravel(), (banks,), jac="3-point", tol=1e-9)
            prices[:products, banks] = best.x.reshape(products, -1)
    columns = dict(zip(("accounts", "deposits", "fee", "rate"), (*customers(prices), *prices), strict=True))
    columns |= {"cost": cost, "worth": worth, "branches": branches, "market_size": people}
    columns |= {"firm": np.arange(BANKS), "market": np.arange(CITIES)[:, None]}
    return pd.DataFrame({name: np.broadcast_to(each, present.shape)[present > 0] for name, each in columns.items()})


def banks(cartel, products=2):
    rng = np.random.default_rng(0)
    return pd.concat([year(rng, cartel, products).assign(period=t) for t in range(2)]).sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def colluding():
    return banks(cartel=True)


def margins(data, formula=ACCOUNTS, **options):
    return evoind.estimate("bank-margins", data, formula, price="fee", margin="fee - cost", **options)


@pytest.mark.parametrize("products", [1, 2])
@pytest.mark.parametrize(("true", "false"), [("bertrand", "cartel"), ("cartel", "bertrand")])
def test_margins_equal_those_of_banks_that_search_for_profit(true, false, products):
    data = banks(true == "cartel", products)
    if products == 1:
        table = margins(data, "accounts ~ 1 + fee + branches").tables["margins"]
    else:
        table = margins(data, deposit_margin="worth - rate", **BOTH).tables["margins"]
    for kind in ("margin", "deposit_margin")[:products]:
        np.testing.assert_allclose(table[f"{true}_{kind}"], table[f"observed_{kind}"], 1e-4)
        assert (abs(table[f"{false}_{kind}"] / table[f"observed_{kind}"] - 1) > 0.02).all()


def test_one_owner_of_all_banks_is_a_cartel(colluding):
    found = margins(colluding.assign(owner="x"), **BOTH).derived.estimate
    assert found["bertrand_deposit_margin"] == pytest.approx(found["cartel_deposit_margin"])


def test_errors_count_demand_and_the_scatter_of_observed_margins(colluding):
    noise = np.random.default_rng(1).normal(size=len(colluding))
    data = colluding.assign(accounts=colluding.accounts * np.exp(0.02 * noise))
    result = margins(data, cov="classical")
    table, relative = result.tables["margins"], result.std_errors["fee"] / -result.estimates["fee"]
    np.testing.assert_allclose(table.cartel_margin_std_error, table.cartel_margin * relative, 1e-6)  # both are 1 / α
    gaps = table.observed_margin - table.bertrand_margin
    apart = gaps.mean() / np.hypot(gaps.sem(), table.bertrand_margin.mean() * relative)
    assert result.diagnostics.statistic["bertrand_margin"] == pytest.approx(apart, rel=0.05)


def test_what_breaks_the_model_is_refused(colluding):
    for data, formula, options, words in (
        (colluding.eval("fee = fee + 0.01 * market"), ACCOUNTS, {}, "differs between a firm's markets"),
        (colluding, "accounts ~ 1 + log(fee)", {}, "linear in price"),
        (colluding, ACCOUNTS, {"deposit_rate": "rate"}, "need all of"),
        (colluding, ACCOUNTS, {"across": "firm"}, "--across must be"),
    ):
        with pytest.raises(evoind.InputError, match=words):
            margins(data, formula, **options)


def test_clusters_that_split_a_bank_do_not_hide_the_scatter_of_its_margins(colluding):
    bank = colluding.groupby(["period", "firm"]).ngroup()
    noise = np.random.default_rng(1).normal(size=bank.max() + 1)[bank]
    found = margins(colluding.assign(cost=colluding.cost + noise), "accounts ~ 1 + fee + branches", cluster="market")
    table = found.tables["margins"]
    gaps = table.observed_margin - table.cartel_margin
    peer = sm.OLS(gaps, np.ones(len(gaps))).fit(cov_type="cluster", cov_kwds={"groups": table.firm.factorize()[0]})
    of_demand = table.cartel_margin.mean() * found.std_errors["fee"] / found.estimates["fee"]
    expected = gaps.mean() / np.hypot(peer.bse.item(), of_demand)
    assert found.diagnostics.statistic["cartel_margin"] == pytest.approx(expected)
