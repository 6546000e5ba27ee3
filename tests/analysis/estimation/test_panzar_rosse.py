import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import evoind

FORMULA = "log(revenue) ~ 1 + log(wage) + log(rent)"


def input_prices(spread=0.2, count=300):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(np.exp(spread * rng.normal(size=(count, 3))), columns=["wage", "rent", "noise"])
    return data.assign(unit_cost=data.wage**0.6 * data.rent**0.4)


def fit(data, formula=FORMULA, **options):
    return evoind.estimate("panzar-rosse", data, formula, **{"input_prices": "wage + rent"} | options)


def h(result):
    return result.derived.estimate["h"]


@pytest.mark.parametrize(("elasticity", "expected"), [(1.5, -0.5), (2, -1), (3, -2)])
def test_a_monopolist_shows_one_less_the_inverse_of_its_lerner_index(elasticity, expected):
    data = input_prices()
    price = data.unit_cost * elasticity / (elasticity - 1)
    assert h(fit(data.assign(revenue=price * price**-elasticity))) == pytest.approx(expected)


def test_competitive_firms_at_least_average_cost_show_one():
    data = input_prices()  # cost is unit_cost × (4 + q²), so q = 2 and the price is 4 × unit_cost
    assert h(fit(data.assign(revenue=8 * data.unit_cost))) == pytest.approx(1)


@pytest.mark.parametrize(("firms", "expected"), [(2, 0.0555556), (5, 0.222222)])
def test_cournot_firms_on_inelastic_demand_show_a_positive_h(firms, expected):
    data = input_prices(1e-5)
    quantity = (10 - data.unit_cost) / (firms + 1)
    result = fit(data.assign(revenue=quantity * (10 - firms * quantity)))
    assert h(result) == pytest.approx(expected, abs=2e-6)
    assert "only where market demand is elastic" in " ".join(result.notes)


def test_the_error_and_the_tests_equal_statsmodels():
    data = input_prices().eval("revenue = unit_cost ** 0.9 * noise").eval("roa = 0.1 * noise - 0.1 * wage")
    result = fit(data, returns="roa")
    peer, returns = (
        smf.ols(f"{y} ~ np.log(wage) + np.log(rent)", data).fit(cov_type="HC1", use_t=True)
        for y in ("np.log(revenue)", "roa")
    )
    assert result.derived.std_error["h"] == pytest.approx(peer.t_test([0, 1, 1]).sd.item())
    for key, model, value in (("h_zero", peer, 0), ("h_one", peer, 1), ("equilibrium", returns, 0)):
        expected = model.f_test(([[0, 1, 1]], [value]))
        assert result.diagnostics.statistic[key] == pytest.approx(expected.fvalue)
        assert result.diagnostics.p_value[key] == pytest.approx(expected.pvalue)
    assert "not in long-run equilibrium" in result.warnings[0]
    assert not fit(data, returns="noise").warnings


def test_a_translog_gives_the_mean_elasticity_and_logged_columns_the_same_h():
    data = input_prices()
    logs = np.log(data)
    data["revenue"] = np.exp(0.3 * logs.wage + 0.2 * logs.rent + 0.5 * logs.wage * logs.rent)
    expected = 0.5 + 0.5 * (logs.wage + logs.rent).mean()
    assert h(fit(data, "log(revenue) ~ 1 + log(wage) * log(rent)")) == pytest.approx(expected)
    assert h(fit(np.log(data), "revenue ~ 1 + wage * rent", logged=True)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (f"{FORMULA} + log(assets)", "control for scale"),
        ("log(revenue / assets) ~ 1 + log(wage) + log(rent)", "seems to be a price"),
        ("log(price) ~ 1 + log(wage) + log(rent)", "seems to be a price"),
    ],
)
def test_scale_and_price_equations_get_a_warning(formula, words):
    data = input_prices().eval("revenue = unit_cost * noise").eval("assets = noise + 1").eval("price = revenue")
    assert words in " ".join(fit(data, formula).warnings)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("revenue ~ 1 + log(wage) + log(rent)", "log of revenue"),
        ("log(revenue) ~ 1 + log(wage)", "not in the formula"),
        ("log(revenue) ~ 1 + log(wage) + rent", "does not give an elasticity"),
        ("log(revenue) ~ 1 + log(unit_cost) + log(wage) + log(rent)", "H is not identified"),
    ],
)
def test_an_equation_that_gives_no_h_is_refused(formula, words):
    with pytest.raises(evoind.InputError, match=words):
        fit(input_prices().eval("revenue = noise"), formula)
