"""The tests of slow customers, persistent shocks, and sticky or cost-plus prices, on data from plain generators."""

import numpy as np
import pytest
from linearmodels import IV2SLS
from slow_customers import one_good, products

import evoind

LINEAR = "quantity ~ 1 + income + [price ~ wage]"
ROTATED = "quantity ~ 1 + income + rotator + [price + price:rotator ~ wage + rotator:(wage + income)]"
LOGIT = "orders ~ 1 + income + [price ~ wage]"
SENTENCES = ("adjust slowly", "too weak to tell", "persist, which", "seem sticky", "cost-plus")


def said(fit):
    return [words for words in SENTENCES if words in " ".join(fit.notes)]


@pytest.mark.parametrize(
    ("market", "options", "expected"),
    [
        ({"inertia": 0.0}, {}, []),
        ({"inertia": 0.5}, {}, ["adjust slowly"]),
        ({"inertia": 0.5}, {"inertia": True}, []),
        ({"inertia": 0.0, "lasting": 0.8}, {}, ["persist, which"]),
        ({"inertia": 0.0, "lasting": 0.8}, {"cov": "hac"}, []),
        ({"inertia": 0.5, "lasting": 0.8}, {}, ["adjust slowly", "persist, which"]),
        ({"inertia": 0.0, "sticky": 0.5}, {}, ["seem sticky"]),
    ],
)
def test_each_cause_gets_its_own_sentence(market, options, expected):
    fit = evoind.estimate("demand", one_good(1, periods=400, **market), ROTATED, **options)
    assert said(fit) == expected
    assert all(" ".join(note.split()) in " ".join(str(fit).split()) for note in fit.to_dict()["notes"])


def test_the_statistics_are_linearmodels_t_of_an_instrumented_lag():
    data = one_good(2, periods=226, sticky=0.3)
    both = data.join(data.shift().add_suffix("_1")).dropna()
    tests = evoind.estimate("demand", data.sample(frac=1, random_state=0), LINEAR).diagnostics["statistic"]
    for key, formula in (
        ("slow_customers", "quantity ~ 1 + income + [price + quantity_1 ~ wage + wage_1 + income_1]"),
        ("sticky_prices", "price ~ 1 + income + wage + period + [price_1 ~ wage_1 + income_1]"),
    ):
        peer = IV2SLS.from_formula(formula, both).fit(cov_type="kernel", bandwidth=29, debiased=True)
        assert tests[key] == pytest.approx(peer.tstats.iloc[-1] * np.sqrt(1 - 30 / 225))


@pytest.mark.parametrize(
    "formula", ["log(quantity) ~ 1 + income + [log(price) ~ wage]", "price ~ 1 + income + [quantity ~ wage]"]
)
def test_the_share_that_carries_over_is_given_in_any_form(formula):
    notes = evoind.estimate("demand", one_good(3, periods=2000, logs=True, inertia=0.45), formula).notes
    share = next(note for note in notes if "adjust slowly" in note).split(": ")[1].split("%")[0]
    assert float(share) == pytest.approx(45, abs=2)


def test_cost_plus_prices_show_where_there_is_a_cost_equation():
    for markup in (None, 1.4):
        data = products(4, periods=200, inertia=0.0, markup=markup)
        fit = evoind.estimate("costs", data, "cost ~ 1 + wage", demand=LOGIT, cluster="period")
        assert ("cost-plus" in said(fit)) == bool(markup)
        assert "cost_plus" not in evoind.estimate("logit", data, LOGIT).diagnostics.index
    supply = "price ~ 1 + wage + [theta + quantity ~ income + rotator]"
    fit = evoind.estimate("conduct", one_good(4, inertia=0.0), supply, demand=ROTATED)
    assert fit.diagnostics["p_value"]["cost_plus"] < 0.001


def test_one_period_or_an_unusable_calendar_gives_no_test_and_no_error():
    data = one_good(5)
    for each in (data.drop(columns="period"), data.assign(period=data["period"] // 2), data.head(15)):
        assert "slow_customers" not in evoind.estimate("demand", each, LINEAR).diagnostics.index


@pytest.mark.parametrize("method", ["demand", "iv", "logit"])
def test_a_plain_lag_is_warned_of_only_with_autocorrelated_residuals(method):
    make, formula = (
        (products, LOGIT + " + lag(log(orders))") if method == "logit" else (one_good, ROTATED + " + lag(quantity)")
    )
    for lasting in (0.0, 0.8):
        fit = evoind.estimate(method, make(6, inertia=0.0, lasting=lasting), formula, cluster="period")
        assert any("residuals are autocorrelated" in warning for warning in fit.warnings) == bool(lasting)


@pytest.mark.parametrize("form", ["{}", "log({})"])
def test_a_lag_that_comes_as_a_column_is_recognised(form):
    data = one_good(6)
    data["before"] = (data["quantity"].shift().bfill() / 1000).round(6)
    formula = f"{form.format('quantity')} ~ 1 + income + {form.format('before')} + [price ~ wage]"
    assert any("is last period's sales" in note for note in evoind.estimate("demand", data, formula).notes)
    with pytest.raises(evoind.InputError, match=r"Take \S*before\S* out of the formula"):
        evoind.estimate("demand", data, formula, inertia=True)


@pytest.mark.parametrize("whole", ["1", "market_size", "total", "market_size - total"])
def test_a_logit_recognises_a_column_of_lagged_quantities_or_shares(whole):
    data = products(6, markets=2)
    data[["orders", "market_size"]] = data[["orders", "market_size"]].mul(1 + 2 * data["market"], axis=0)
    data["total"] = data.groupby(["market", "period"])["orders"].transform("sum")
    data["before"] = np.log(data.eval(f"orders / ({whole})")).groupby([data["market"], data["firm"]]).shift()
    formula = "orders ~ 1 + income + before + [price ~ wage]"
    assert any("before is last period's sales" in note for note in evoind.estimate("logit", data, formula).notes)
    with pytest.raises(evoind.InputError, match="Take before out of the formula"):
        evoind.estimate("logit", data, formula, inertia=True)


def test_buyers_who_stock_up_get_a_sentence_that_a_merger_repeats():
    found = evoind.merger("logit", products(7, inertia=-0.1), LOGIT, draws=0, merging="0 + 1", cluster="period")
    assert any("stock up" in warning for warning in found.warnings)


def test_a_merger_repeats_what_speaks_against_its_demand():
    data = products(7, periods=100)
    data["spoilt"] = data["wage"] + np.log(data["orders"])
    formula, options = "orders ~ 1 + income + [price ~ wage + spoilt]", {"merging": "0 + 1", "cluster": "period"}
    forecast = evoind.estimate("merger", data, formula, **options)
    simulated = evoind.merger("logit", data, formula, draws=0, **options)
    for remarks in (" ".join(forecast.notes), " ".join(simulated.warnings)):
        assert "In demand: The test overidentification rejects that the instruments agree" in remarks
        assert "adjust slowly" in remarks and "first_stage" not in remarks
    assert not evoind.merger("logit", products(7, inertia=0.0), LOGIT, draws=0, **options).warnings


def test_porters_data_cannot_tell(shared_data):
    formula = "log(quantity) ~ 1 + ice + C(season) + [log(price) ~ cartel]"
    assert said(evoind.estimate("demand", shared_data("jec.csv"), formula, time="week")) == ["too weak to tell"]
