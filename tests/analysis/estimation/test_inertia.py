"""--inertia, on data from plain generators."""

import numpy as np
import pandas as pd
import pyblp
import pytest
from linearmodels import IV2SLS
from numpy.testing import assert_allclose
from slow_customers import adjusted, one_good, products

import evoind
from evoind import InputError

LINEAR = "quantity ~ 1 + income + [price ~ wage]"
IN_LOGS = "log(quantity) ~ 1 + income + [log(price) ~ wage]"
ROTATED = "quantity ~ 1 + income + rotator + [price + price:rotator ~ wage + rotator:(wage + income)]"
SUPPLY = "price ~ 1 + wage + [theta + quantity ~ income + rotator]"
LOGIT = "orders ~ 1 + income + [price ~ wage]"
NESTED = "orders ~ 1 + income + [price ~ wage + others_sum(wage, market, period, nest)]"
OF_ONE_GOOD = {"demand_method": "demand", "demand": ROTATED, "hhi": "0.3"}
RISING = "cost ~ 1 + wage + [quantity ~ income + rotator]"

# The method, its formula, its options, and the data with so much noise.
CASES = {
    "levels": ("demand", ROTATED, {}, one_good),
    "logs": ("demand", IN_LOGS, {"absorb": "market"}, lambda *a, **k: one_good(*a, **k, markets=3, logs=True)),
    "inverse": (
        "demand",
        "log(price) ~ 1 + income + [log(quantity) ~ wage]",
        {},
        lambda *a, **k: one_good(*a, **k, logs=True),
    ),
    "conduct": ("conduct", SUPPLY, {"demand": ROTATED, "but_for": "theta = 0", "purchases": "1"}, one_good),
    "lerner": ("lerner", "theta ~ 1", {"demand": ROTATED, "cost": "15 + 2 * wage + 0.1 * target"}, one_good),
    "costs of one good": ("costs", RISING, OF_ONE_GOOD, one_good),
    "logit": ("logit", LOGIT, {"absorb": "firm"}, products),
    "nested": ("nested-logit", NESTED, {}, lambda *a, **k: products(*a, **k, rho=0.4, markets=2)),
    "costs": ("costs", "log(cost) ~ 1 + wage", {"demand": LOGIT}, products),
    "merger": ("merger", LOGIT, {"merging": "0 + 1"}, products),
    "nested merger": (
        "merger",
        NESTED,
        {"merging": "0 + 1", "demand_method": "nested-logit"},
        lambda *a, **k: products(*a, **k, rho=0.4),
    ),
}


def fitted(case, data=None, **more):
    method, formula, options, make = CASES[case]
    return evoind.estimate(method, make(1) if data is None else data, formula, **options | {"inertia": True} | more)


def table(fit):
    return pd.concat([fit.to_frame(), fit.derived])


def outcome(data):
    return "quantity" if "quantity" in data else "orders"


@pytest.mark.parametrize("case", CASES)
def test_without_noise_it_is_the_static_method_on_the_true_long_run_quantities(case):
    data = CASES[case][3](1, noise=1e-7)
    first = data["period"] == data["period"].min()
    slow = table(fitted(case, data, subset=f"period > {data['period'].min()}"))["estimate"]
    static = table(fitted(case, data.assign(**{outcome(data): data["target"]})[~first], inertia=False))["estimate"]
    assert slow["inertia"] == pytest.approx(0.5, abs=1e-6)
    assert_allclose(slow[static.index], static, rtol=1e-4, atol=1e-4)


def test_in_levels_it_is_linearmodels_regression_on_an_instrumented_lag():
    data = one_good(2, lasting=0.7, markets=3).query("period % 17 != 0")
    before = data[["market", "period", "quantity", "income", "wage"]].assign(period=data["period"] + 1)
    both = data.merge(before, on=["market", "period"], suffixes=("", "_1"))
    formula = "quantity ~ 1 + income + [price + quantity_1 ~ wage + wage_1 + income_1]"
    peer = IV2SLS.from_formula(formula, both).fit(cov_type="robust", debiased=True)
    ours = evoind.estimate("demand", data.sample(frac=1, random_state=0), LINEAR, inertia=True, cov="robust")
    short_run = ours.derive("Intercept * (1 - inertia)", "income * (1 - inertia)", "price * (1 - inertia)", "inertia")
    assert ours.observations == len(both) and ours.dropped == {"no previous period": len(data) - len(both)}
    assert_allclose(short_run["estimate"], peer.params, rtol=1e-7)
    assert_allclose(short_run["std_error"], peer.std_errors, rtol=1e-5)
    target = (both["quantity"] - peer.params["quantity_1"] * both["quantity_1"]) / (1 - peer.params["quantity_1"])
    elasticity = (ours.estimates["price"] * both["price"] / target).mean()
    assert ours.derived["estimate"]["elasticity"] == pytest.approx(elasticity)


def test_its_default_errors_are_linearmodels_newey_west_with_a_long_bandwidth():
    data = one_good(3, periods=226, lasting=0.7)
    both = data.join(data.shift().add_suffix("_1")).dropna()
    formula = "quantity ~ 1 + income + [price + quantity_1 ~ wage + wage_1 + income_1]"
    peer = IV2SLS.from_formula(formula, both).fit(cov_type="kernel", bandwidth=29, debiased=True)
    row = evoind.estimate("demand", data, LINEAR, inertia=True).to_frame().loc["inertia"]
    assert row["std_error"] == pytest.approx(peer.std_errors["quantity_1"] / np.sqrt(1 - 30 / 225), rel=1e-5)
    assert (row["high"] - row["estimate"]) / row["std_error"] == pytest.approx(2.201, abs=1e-3)  # t(11)


def test_short_series_are_clusters():
    data = products(4, periods=5, markets=40)
    default, by_hand = (fitted("logit", data, **more) for more in ({}, {"cluster": "market"}))
    assert_allclose(default.to_frame(), by_hand.to_frame(), rtol=0.02)  # absorbed effects aside
    assert_allclose(fitted("logit", data, cluster="market:period").to_frame(), default.to_frame())


def as_copies(datasets):
    return pd.concat([each.assign(market=place) for place, each in enumerate(datasets)], ignore_index=True)


def true_rise(data):
    """Of the prices of products 0 and 1 when they merge in the last period, weighted by long-run quantity."""
    last = data[data["period"] == data["period"].max()]
    before, cost, sold = (last[name].to_numpy() for name in ("price", "true_cost", "target"))
    appeal, prices, joint = sold / (1000 - sold.sum()) * np.exp(before), before, np.eye(6)
    joint[0, 1] = joint[1, 0] = 1
    for _ in range(200):
        shares = appeal * np.exp(-prices) / (1 + appeal @ np.exp(-prices))
        prices = (prices + cost + 1 / (1 - joint @ shares)) / 2
    return np.average((prices / before - 1)[:2], weights=sold[:2])


def later(data):
    return data[data["period"] > data["period"].min()]


TRUTHS = {
    "levels": ("elasticity", lambda data: later(data).eval("-(2 + 0.3 * rotator) * price / target").mean()),
    "inverse": ("elasticity", lambda _: -1.5),
    "conduct": ("theta", lambda _: 0.3),
    "costs of one good": ("quantity", lambda _: 0.1),
    "nested": ("rho", lambda _: 0.4),
    "costs": ("lerner", lambda data: later(data).eval("1 - true_cost / price").mean()),
    "merger": ("parties_price", true_rise),
}


@pytest.mark.parametrize("case", TRUTHS)
def test_errors_equal_the_miss_that_small_shocks_cause(case):
    """Two markets differ only in the sign of their small shocks. Clustered by market, an error is then one market's
    own miss of its truth, over √2. That checks every derivative, those with respect to inertia too."""
    up, down = (CASES[case][3](5, noise=noise).query("market == 0") for noise in (1e-3, -1e-3))
    (name, truth), options = TRUTHS[case], {"subset": f"period > {up['period'].min()}"}
    both = fitted(case, pd.concat([up, down.assign(market=1)]), cluster="market", small_sample=False, **options)
    misses = table(fitted(case, up, **options))["estimate"][[name, "inertia"]] - [truth(up), 0.5]
    assert_allclose(table(both)["std_error"][misses.index], abs(misses) / np.sqrt(2), rtol=0.02)


@pytest.mark.parametrize("case", ["logs", "conduct", "nested merger"])
def test_row_order_and_units_do_not_matter(case):
    data = CASES[case][3](6)
    other = data.sample(frac=1, random_state=0).assign(period=lambda rows: 7 * rows["period"])
    for name in {"price", outcome(data), "market_size"} & set(data):
        other[name] *= 1000
    same = ["inertia", {"logs": "elasticity", "conduct": "overcharge"}.get(case, "parties_price")]
    assert_allclose(table(fitted(case, other)).loc[same], table(fitted(case, data)).loc[same], rtol=1e-4, atol=1e-9)


def test_columns_of_logs_and_quadratic_demand():
    data = one_good(7, logs=True).assign(q=lambda rows: np.log(rows["quantity"]), p=lambda rows: np.log(rows["price"]))
    logged = evoind.estimate(
        "demand", data, "q ~ 1 + income + [p ~ wage]", price="exp(p)", quantity="exp(q)", inertia=True
    )
    assert_allclose(table(logged), table(evoind.estimate("demand", data, IN_LOGS, inertia=True)), rtol=1e-5, atol=1e-9)
    target = (np.exp(0.1 * data["income"]) * (1 - data["price"] / 50) ** 2).to_numpy()
    formula = "log(quantity) ~ 1 + income + [price ~ wage]"
    curved = evoind.estimate(
        "demand", data.assign(quantity=adjusted(target, 0.4)), formula, quadratic=True, inertia=True
    )
    assert_allclose(curved.estimates, [0, 0.1, -0.02, 0.4], atol=1e-7)


@pytest.mark.parametrize("inertia", [-0.3, 0.0, 0.95])
def test_it_finds_any_inertia(inertia):
    fit = fitted("logs", one_good(7, markets=3, logs=True, inertia=inertia, noise=1e-7))
    assert_allclose(fit.estimates, [0.1, -1.5, inertia], atol=1e-5)


def test_products_come_and_go_and_periods_are_missing():
    data = products(8, noise=1e-7, markets=2)
    gone = data.eval("(firm == 5 and period % 10 < 3) or (market == 1 and period == 50)")
    # Their buyers join the outside good, which leaves the others' ratios, but not the level of utility.
    fit = evoind.estimate("logit", data[~gone], LOGIT.replace(" + income", ""), inertia=True, absorb="market:period")
    assert_allclose(fit.estimates[["price", "inertia"]], [-1, 0.5], atol=1e-5)
    new = 2 * 5 + 5 + 2 * 6  # in the first period, after the gap, and each time that the last product comes back
    assert fit.dropped == {"no previous period": new}
    assert any(note.startswith(f"In {new} of {(~gone).sum()} rows the product is new") for note in fit.notes)


def test_a_forecast_after_a_gap_says_so():
    data = products(8)
    fit = fitted("merger", data[data["period"] != data["period"].max() - 1])
    assert any("lack the period before the last" in warning for warning in fit.warnings)
    assert not fitted("merger", data).warnings


@pytest.mark.parametrize("test", ["rivers-vuong", "vuong", "j"])
def test_a_menu_ranks_the_true_conduct_first_and_gives_its_long_run_margin(test):
    options = OF_ONE_GOOD | {"conducts": "competition + cournot + cartel", "test": test}
    fit = evoind.estimate("menu", data := one_good(9, periods=400), RISING, inertia=True, **options)
    assert fit.selected[0] == "cournot" and "competition" not in fit.selected
    assert fit.estimates["inertia"] == pytest.approx(0.5, abs=0.03)
    lerner = later(data).eval("0.3 * target / (2 + 0.3 * rotator) / price").mean()
    assert fit.tables["fit"]["lerner"]["cournot"] == pytest.approx(lerner, rel=0.05)
    assert evoind.estimate("menu", data, RISING, **options).tables["fit"]["lerner"]["cournot"] > 1.3 * lerner


def test_a_simulated_merger_draws_inertia_too():
    data = products(10, periods=200)
    market = f"0:{data['period'].max()}"
    effects = evoind.merger("logit", data, LOGIT, inertia=True, merging="0 + 1", in_market=market, draws=199)
    demand = evoind.estimate("logit", data, LOGIT, inertia=True)
    assert effects.products["price_change"][:2].mean() == pytest.approx(true_rise(data), rel=0.1)
    # A margin is 1 / (α p (1 − s)), where the long-run share s depends on inertia.
    now, past = (data[data["firm"] == 0].iloc[-place] for place in (1, 2))
    share = f"({now['orders']} - inertia * {past['orders']}) / (1 - inertia) / 1000"
    margin = demand.derive(f"-1 / (price * {now['price']} * (1 - {share}))").iloc[0]
    drawn = effects.intervals.loc[("0", "margin_before")]
    assert drawn["estimate"] == pytest.approx(margin["estimate"])
    assert drawn["std_error"] == pytest.approx(margin["std_error"] * np.sqrt(10 / 8), rel=0.15)  # from t(10)


def walk(data):
    return data.assign(quantity=1000 + (data["target"] - data["target"].mean()).cumsum())


def collapse(data):
    return data.assign(quantity=data["quantity"].where(data["period"] != 100, data["quantity"] / 4))


@pytest.mark.parametrize(
    ("change", "formula", "options", "words"),
    [
        (lambda data: data.drop(columns="period"), LINEAR, {}, "Give --time"),
        (lambda data: data.assign(market=data["period"], period=1), LINEAR, {}, "One period cannot show inertia"),
        (walk, LINEAR, {}, "there is no long run"),
        (collapse, LINEAR, {}, "Sales change faster in row 71 than an inertia of 0.[45]"),
        (lambda data: data, LINEAR + " + lag(quantity)", {}, "Take lag.quantity. out"),
        (lambda data: data, "price ~ 1 + quantity", {}, "quantity cannot be exogenous"),
        (lambda data: data.assign(inertia=data["rotator"]), LINEAR + " + inertia", {}, "Rename the column"),
        (lambda data: data, "quantity ~ 1 + [price ~ period]", {}, "the lag has no instrument"),
        (lambda data: data, LINEAR, {"gmm": True}, "--gmm does not go with --inertia"),
        (lambda data: pd.concat([data.assign(firm=1), data.assign(firm=2)]), LINEAR, {}, "--table industry"),
    ],
)
def test_it_says_where_it_cannot_work(change, formula, options, words):
    with pytest.raises(InputError, match=words):
        evoind.estimate("demand", change(one_good(11)), formula, inertia=True, **options)


def test_in_logs_one_collapse_of_sales_cannot_decide_the_estimate_unseen():
    with pytest.raises(InputError, match="Habit may be in logs"):
        evoind.estimate("demand", collapse(one_good(11, logs=True)), IN_LOGS, inertia=True)


def test_habit_in_logs_with_large_shocks_is_not_taken_for_little_inertia_unseen():
    said = []
    for seed in range(4):
        data = one_good(seed, periods=1000, logs=True)
        shocks = np.random.default_rng([seed, 1]).standard_normal(len(data))
        data["quantity"] = np.exp(adjusted(4 * np.log(data["target"].to_numpy()) + shocks, 0.5))
        try:
            said += evoind.estimate("demand", data, IN_LOGS, inertia=True).warnings[:1] or [""]
        except InputError as refusal:
            said.append(str(refusal))
    assert all("Habit may be in logs" in each for each in said)
    assert not fitted("logs").warnings


def test_nevos_steep_changes_hold_the_estimate_down_and_it_says_so():
    formula = f"shares ~ [prices ~ {' + '.join(f'demand_instruments{place}' for place in range(20))}]"
    options = {"market": "market_ids", "product": "product_ids", "price": "prices", "absorb": "product_ids"}
    options |= {"time": "quarter", "unit": "city_ids + product_ids", "inertia": True}
    fit = evoind.estimate("logit", pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION), formula, **options)
    assert fit.warnings[0].startswith("Inertia is held down") and "(47 clusters)" in " ".join(str(fit).split())


def test_other_methods_refuse_it():
    with pytest.raises(InputError, match="blp has no option --inertia"):
        fitted("merger", demand_method="blp")
    with pytest.raises(InputError, match="--cost takes its place"):
        evoind.estimate("merger", products(1), "orders ~ 1", cost="true_cost", model="alm", inertia=True)
    with pytest.raises(InputError, match="--joint does not go with --inertia"):
        fitted("conduct", joint=True)


def test_real_markets_cannot_tell(shared_data):
    formula = "log(quantity) ~ 1 + ice + C(season) + [log(price) ~ cartel]"
    rail = evoind.estimate("demand", shared_data("jec.csv"), formula, time="week", inertia=True)
    with pytest.raises(InputError, match="cannot tell slow customers from persistent shocks"):
        evoind.estimate("demand", shared_data("jec.csv"), formula.replace("log", "I"), time="week", inertia=True)
    options = {"time": "consecutive(Date)", "price": "exp(p)", "quantity": "exp(q)", "inertia": True}
    fish = evoind.estimate(
        "demand", shared_data("fulton.csv"), "q ~ 1 + Mon + Tue + Wed + Thu + [p ~ Stormy]", **options
    )
    for warnings in (" ".join(rail.warnings), " ".join(fish.warnings)):
        assert "Weak instruments for inertia" in warnings and "reaches 1" in warnings


@pytest.mark.slow
@pytest.mark.parametrize("case", ["levels", "conduct", "costs"])
def test_intervals_cover_under_persistent_shocks(case):
    """Three standard errors of a count of 200 leave 89% of a true 94%."""
    (name, truth), rows = TRUTHS[case], []
    for seed in range(200):
        data = CASES[case][3](seed, lasting=0.7)
        plain = {"but_for": None, "purchases": None} if case == "conduct" else {}
        row = table(fitted(case, data, subset=f"period > {data['period'].min()}", **plain)).loc[name]
        rows.append(row[["estimate", "low", "high"]] - truth(data))
    misses = pd.DataFrame(rows)
    assert 0.89 <= ((misses["low"] < 0) & (misses["high"] > 0)).mean() <= 0.995
    assert abs(misses["estimate"].mean()) < 0.3 * misses["estimate"].std()
