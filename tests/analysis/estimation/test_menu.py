import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from scipy import optimize, signal, stats

import evoind

COST = "cost ~ 1 + wage + [quantity ~ shifter + rotator]"
ONE_GOOD = {
    "demand": "quantity ~ 1 + shifter + rotator + [price + price:rotator ~ wage + wage:rotator]",
    "demand_method": "demand",
}


def market(seed, theta, count=400, persistence=0.0, noise=1.0):
    """Q = 40 + 3 shifter − b (P − 12) + u with b = 2 + rotator, and MC = 2 + 2 wage + 0.1 Q + ω."""
    rng = np.random.default_rng(seed)
    draws = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.normal(size=(5, count)))
    wage, shifter, u, omega = draws[:4]
    rotator = 2 * stats.norm.cdf(draws[4]) - 1
    level, slope = 40 + 3 * shifter + noise * u + 12 * (2 + rotator), 2 + rotator
    quantity = (level - slope * (2 + 2 * wage + omega)) / (1 + theta + 0.1 * slope)
    columns = {"price": (level - quantity) / slope, "quantity": quantity, "wage": wage, "shifter": shifter}
    return columns | {"rotator": rotator, "period": np.arange(count), "year": np.arange(count) // 4}


def menu(data, conducts="competition + cartel", formula=COST, **options):
    return evoind.estimate("menu", data, formula, conducts=conducts, **ONE_GOOD | options)


def log_likelihoods(data, theta, slope):
    """Of prices under one θ, in closed form."""
    regressors = np.column_stack([np.ones(len(slope)), data["wage"], data["quantity"]])
    instruments = np.column_stack([regressors[:, :2], data["shifter"], data["rotator"]])
    fitted = instruments @ np.linalg.lstsq(instruments, regressors)[0]
    cost = data["price"] - theta * data["quantity"] / slope
    coefficients = np.linalg.lstsq(fitted, cost)[0]
    shocks = cost - regressors @ coefficients
    return stats.norm.logpdf(shocks, 0, shocks.std()) + np.log(abs(1 + theta + coefficients[2] * slope))


def estimated_slope(result, data):
    return -result.estimates["demand:price"] - result.estimates["demand:price:rotator"] * data["rotator"]


def test_the_likelihood_equals_its_closed_form():
    data = market(0, 0.3)
    result = menu(data, test="vuong")
    expected = [-log_likelihoods(data, theta, estimated_slope(result, data)).mean() for theta in (0, 1)]
    assert result.tables["fit"].lack_of_fit[["competition", "cartel"]].tolist() == pytest.approx(expected)


def test_the_lack_of_fit_is_the_two_stage_objective():
    data = pd.DataFrame(market(0, 0.3))
    result = menu(data)
    data["cost"] = data.price - data.quantity / estimated_slope(result, data)
    peer = IV2SLS.from_formula(COST, data).fit()
    assert result.tables["fit"].lack_of_fit["cartel"] == pytest.approx(peer.sargan.stat * peer.s2 / len(data))


@pytest.mark.parametrize("conduct", ["competition", "cournot", "cartel"])
def test_each_test_finds_the_conduct_of_a_textbook_industry(conduct):
    industry = evoind.run(f"textbook-{conduct}", replicates=1, seed=1, record="industry").industry
    inputs = "wage + materials_price"
    demand = f"quantity ~ 1 + shifter + rotator + [price + price:rotator ~ ({inputs}) * rotator]"
    cost = f"cost ~ 1 + {inputs} + [quantity ~ shifter + rotator]"
    for test in ("rivers-vuong", "vuong", "j"):
        assert menu(industry, "competition + cournot + cartel", cost, demand=demand, test=test).selected == [conduct]


def test_rivers_vuong_finds_bertrand_among_products():
    firms = evoind.read_table(evoind.run("textbook-bertrand", replicates=1, seed=1), table="firms")
    result = evoind.estimate(
        "menu",
        firms.assign(copy=firms.owner),
        "cost ~ 1 + wage + materials_price",
        demand="orders ~ 1 + characteristic_1 + characteristic_2 + shifter + [price ~ wage + materials_price]",
        conducts="competition + single-product + bertrand + copy + 0.5 + cartel",
        instruments="shifter + others_sum(wage, period) + others_count(period, owner)",
        cluster="period",
    )
    assert result.selected == ["bertrand", "copy"]
    assert "bertrand and copy imply the same cost shocks" in result.warnings[-1]


def test_instruments_that_move_nothing_get_a_warning():
    data = market(0, 0.3) | dict(zip("ab", np.random.default_rng(1).normal(size=(2, 400)), strict=True))
    useless = menu(data, formula="cost ~ 1 + wage", instruments="a + b")
    assert len(useless.selected) == 2 and "Weak instruments for competition against cartel" in useless.warnings[-1]
    assert "Weak instruments" not in " ".join(menu(data).warnings)


def test_without_a_rotator_a_rising_cost_hides_conduct():
    data = market(0, 0.3)
    with pytest.raises(evoind.InputError, match="no rotator"):
        menu(data, demand="quantity ~ 1 + shifter + [price ~ wage]")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "cost ~ 1 + wage"}, "no instrument is left"),
        ({"conducts": "cartel + cartel"}, "two or more"),
        ({"conducts": "bertrand + cartel"}, "With one good"),
        ({"conducts": "cournot + cartel"}, "needs --hhi"),
        ({"conducts": "cournot + cartel", "hhi": 2500}, "in points"),
        ({"cov": "classical"}, "no classical"),
        ({"test": "vuong", "instruments": "shifter"}, "takes no --instruments"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(evoind.InputError, match=words):
        menu(market(0, 0.3), **options)


def rate(theta, replicates, design=None, **options):
    """How often one of the two conducts is rejected."""
    fits = (menu(market(seed, theta, **{"count": 1000} | (design or {})), **options) for seed in range(replicates))
    return np.mean([len(fit.selected) == 1 for fit in fits])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "errors"),
    [
        ({}, {}),
        ({"persistence": 0.3}, {"cluster": "year"}),
        ({"persistence": 0.5, "count": 4000}, {"bandwidth": 20}),  # 1,000 periods and 12 lags give a size of 7%
    ],
    ids=["robust", "cluster", "hac"],
)
def test_rivers_vuong_holds_its_size_halfway_between_two_conducts(design, errors):
    assert rate(0.5, 500 if "count" in design else 1000, design, **errors) == pytest.approx(0.05, abs=0.02)


@pytest.mark.slow
def test_rivers_vuong_has_power_and_rejects_too_often_if_demand_is_taken_as_known():
    assert rate(0.3, 100) > 0.9
    assert rate(0.5, 200, count_demand=False) > 0.2


@pytest.mark.slow
def test_vuong_holds_its_size_where_two_conducts_are_equally_likely_and_has_power():
    def gap(theta):
        data = market(10**6, theta, 500_000)
        return (log_likelihoods(data, 0, 2 + data["rotator"]) - log_likelihoods(data, 1, 2 + data["rotator"])).mean()

    tie = optimize.brentq(gap, 0, 0.5, xtol=1e-4)
    assert rate(tie, 1000, test="vuong") == pytest.approx(0.05, abs=0.02)
    assert rate(tie - 0.1, 100, test="vuong") > 0.9


@pytest.mark.slow
def test_the_j_test_keeps_a_true_conduct_and_the_cost_equation_covers():
    kept, covered = [], []
    for seed in range(1000):
        data = market(seed, 1.0, 1000)
        kept.append("cartel" in menu(data, test="j").selected)
        bounds = evoind.estimate("costs", data, COST, conduct="cartel", **ONE_GOOD).intervals().iloc[:3]
        covered.append((bounds.low < [2, 2, 0.1]) & (bounds.high > [2, 2, 0.1]))
    assert np.mean(kept) == pytest.approx(0.95, abs=0.02)
    assert all(0.92 <= share <= 0.98 for share in np.mean(covered, axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("test", ["rivers-vuong", "vuong"])
def test_the_standard_error_of_the_gap_in_fit_equals_the_jackknifes(test):
    def gap(result):
        return result.tables["fit"].lack_of_fit[["competition", "cartel"]] @ [1, -1]

    data = market(0, 0.15)
    result = menu(data, test=test)
    gaps = [gap(menu({name: np.delete(data[name], row) for name in data}, test=test)) for row in range(400)]
    assert gap(result) / result.diagnostics.statistic.iloc[0] == pytest.approx(np.std(gaps) * np.sqrt(399), rel=0.05)
