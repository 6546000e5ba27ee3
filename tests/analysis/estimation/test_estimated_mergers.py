import json

import numpy as np
import pandas as pd
import pyblp
import pytest

import evoind
from evoind_errors import InputError

FORMULA = "orders ~ 1 + [price ~ wage]"
OWNERS = np.array(["A", "A", "B", "C"])
MERGED = np.array(["A", "A", "A", "C"])
SHIPPED = " + ".join(f"demand_instruments{i}" for i in range(20))
NEVO = {"market": "market_ids", "product": "product_ids", "price": "prices", "owner": "firm_ids", "merging": "1 + 2"}


def bertrand(quality, costs, owners):
    """Logit with a price coefficient of 1: a markup is 1 plus its owner's profit for each buyer."""
    prices = costs + 1
    for _ in range(80):
        shares = np.exp(quality - prices) / (1 + np.exp(quality - prices).sum(axis=1, keepdims=True))
        prices = costs + 1 + (shares * (prices - costs)) @ (owners[:, None] == owners)
    return prices, shares


def industry(seed=1, periods=40):
    random = np.random.default_rng(seed)
    wage, shock = random.uniform(0, 1, (periods, 4)), random.normal(0, 0.15, (periods, 4))
    costs = 2 + wage + 0.3 * shock
    prices, shares = bertrand(3 + shock, costs, OWNERS)
    columns = {"price": prices, "orders": 100 * shares, "wage": wage, "cost": costs}
    columns["true_after"] = bertrand(3 + shock, costs, MERGED)[0]
    period, firm = np.indices(prices.shape).reshape(2, -1)
    data = pd.DataFrame({name: cells.ravel() for name, cells in columns.items()})
    return data.assign(period=period, firm=firm, owner=OWNERS[firm], market_size=100.0, nest=firm // 2, x=firm**2)


@pytest.fixture(scope="module")
def data():
    return industry()


@pytest.fixture(scope="module")
def logit(data):
    return evoind.estimate("logit", data, FORMULA)


def test_prices_are_those_of_an_independent_solver_with_savings_and_a_divestiture(data, logit):
    found = evoind.merger(logit, merging="A + B", divest="0 = D", cost_saving=0.1, draws=0)
    alpha, shares = -logit.estimates["price"], data.orders.to_numpy().reshape(-1, 4) / 100
    prices = alpha * data.price.to_numpy().reshape(-1, 4)
    costs = (prices - 1 / (1 - shares @ (OWNERS[:, None] == OWNERS))) * [1, 0.9, 0.9, 1]
    quality = np.log(shares / (1 - shares.sum(axis=1, keepdims=True))) + prices
    expected = bertrand(quality, costs, np.array(["D", "A", "A", "C"]))[0]
    assert found.by_market.price_after.to_numpy() == pytest.approx(expected.ravel() / alpha)
    assert found.products.price_change.to_numpy() == pytest.approx((expected / prices - 1).mean(axis=0))
    assert list(found.products.owner_after) == ["D", "A", "A", "C"]


@pytest.mark.parametrize("more", [{}, {"entrant_share": 0.1}, {"conduct": "cournot", "candidate": "0 + 3"}])
def test_one_market_has_the_outputs_of_the_calibrated_logit(data, logit, more):
    rows = data[data.period == 7]
    sheet = {"product": rows.firm, "owner_pre": OWNERS, "owner_post": MERGED, "quantity": rows.orders}
    given = {"price_coefficient": logit.estimates["price"], "outside_share": 1 - rows.orders.sum() / 100}
    expected = evoind.merger("logit", pd.DataFrame(sheet | {"price": rows.price}), **given, **more)
    found = evoind.merger(logit, merging=["A", "B"], in_market=7, draws=0, **more)
    for name in ("products", "elasticities", "diversion", "monopolist_test"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), check_like=True, check_dtype=False)
    assert found.market.to_dict() == pytest.approx(expected.market.to_dict())


def test_only_the_markets_that_change_count(data):
    after = data.assign(later=np.where(data.period < 3, MERGED[data.firm], data.owner))
    found = evoind.merger("logit", after, FORMULA, owner_after="later", draws=0)
    assert list(found.by_market.index.unique("market")) == ["0", "1", "2"]
    assert any("3 of 40 markets" in note for note in found.notes)


def test_intervals_follow_the_seed(logit):
    first, again, other = (evoind.merger(logit, merging="A + B", in_market=0, draws=39, seed=s) for s in (1, 1, 2))
    assert first.intervals.equals(again.intervals)
    assert not first.warnings
    assert not first.intervals.equals(other.intervals)
    # A logit's price changes are in proportion to 1 / alpha.
    row = first.intervals.loc["2", "price_change"]
    assert row.std_error / row.estimate == pytest.approx(
        -logit.std_errors["price"] / logit.estimates["price"], rel=0.35
    )


def test_failed_draws_are_counted():
    weak = industry(periods=10).assign(wage=lambda data: data.wage + 0.9 * np.cos(np.arange(40) ** 2))
    found = evoind.merger("logit", weak.assign(orders=weak.orders * np.exp(np.sin(np.arange(40)) - 1)), FORMULA,
                          merging="A + B", in_market=0, draws=39)  # fmt: skip
    assert 0 < (failed := 39 - found.intervals.draws.iloc[0]) < 39
    assert any(f"{failed} of 39 bootstrap draws failed" in warning for warning in found.warnings)
    assert found.intervals.low.isna().all()
    assert "Too few draws" in str(found)


@pytest.mark.parametrize("logged", [False, True])
def test_systems_against_single_equations_and_closed_forms(logged):
    random = np.random.default_rng(1)
    slopes, prices = np.array([[-3.0, 0.2], [0.2, -3.0]]), random.uniform(0.9, 1.1, (60, 2))
    moves = (np.log(prices) if logged else prices - 1) @ slopes.T + random.normal(0, 0.01, (60, 2))
    wide = pd.DataFrame(np.hstack([np.exp(moves) if logged else 1 + moves, prices]), columns=["a", "b", "p", "r"])
    fit = evoind.estimate("log-" * logged + "linear-system", wide, "a + b ~ 1", price="p + r")
    alone = evoind.estimate("ols", np.log(wide) if logged else wide, "b ~ 1 + p + r")
    assert [*fit.estimates[3:], *fit.std_errors[3:]] == pytest.approx([*alone.estimates, *alone.std_errors])
    found = evoind.merger(fit, merging="a + b", in_market=0, bootstrap="residual", draws=39).products
    b, (q, p), new = (
        fit.estimates.to_numpy().reshape(2, 3)[:, 1:],
        wide.iloc[0].to_numpy().reshape(2, 2),
        found.price_after,
    )
    if logged:
        revenues = new * q * np.exp(b @ np.log(new / p))
        margins = 1 - p * (1 + 1 / b.diagonal()) / new
        assert revenues.to_numpy() == pytest.approx(-b.T @ (revenues * margins))
    else:
        assert new.to_numpy() == pytest.approx(np.linalg.solve(b + b.T, b @ p - q + b.T @ (p + q / b.diagonal())))


@pytest.mark.parametrize(
    ("method", "formula", "options"),
    [
        ("aids", "I(price * orders) ~ 1", {"bootstrap": "markets"}),
        ("linear", FORMULA, {"bootstrap": "iv"}),
        ("distance-metric", FORMULA, {"characteristics": "x", "absorb": "period", "bootstrap": "block"}),
        (
            "nested-logit",
            "orders ~ 1 + [price ~ wage + others_mean(wage, period, nest)]",
            {"entrant_share": 0.1, "entrant_nest": 1},
        ),
    ],
)
@pytest.mark.slow
def test_other_demands_rest_on_the_markets_own_slopes(method, formula, options):
    data, own = industry(periods=150), {name: options[name] for name in options.keys() & {"characteristics", "absorb"}}
    found = evoind.merger(method, data, formula, merging="B + C", in_market=5, draws=59, **options)
    fit = evoind.estimate(method.replace("linear", "linear-system"), data, formula, **own)
    elasticity = fit.elasticities(5).estimate["3", "3"]
    assert found.products.margin_before["3"] == pytest.approx(-1 / elasticity)
    low, high = found.intervals.loc[("3", "margin_before"), ["low", "high"]]
    assert low < -1 / elasticity < high


@pytest.mark.slow
def test_the_command_hands_on_flags_and_reports_forms_side_by_side(data, cli, tmp_path):
    data.rename(columns={"market_size": "buyers"}).to_csv(file := tmp_path / "data.csv", index=False)
    flags = ["--merging", "A + B", "--market-size", "buyers", "--in-market", "3", "--compare", "--draws", "39"]
    done = cli("merger", "logit", str(file), "--formula", FORMULA, *flags, "--json", "--out", str(tmp_path / "out"))
    forms = json.loads(done.out)["forms"]
    assert forms["calibrated alm"]["market"] == pytest.approx(forms["logit"]["market"])
    assert forms["calibrated linear"]["market"]["cmcr"] == pytest.approx(forms["logit"]["market"]["cmcr"])
    assert set(pd.read_csv(tmp_path / "out" / "intervals.csv").model) == set(forms)
    assert "95% intervals of price changes" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"merging": None}, "Say who merges"),
        ({"merging": "A + Z"}, "no owner Z"),
        ({"merging": "A"}, "two owners"),
        ({"owner_after": "owner"}, "Give one"),
        ({"divest": "0"}, "pairs each product"),
        ({"in_market": "x"}, "no market x"),
        ({"compare": True}, "needs one market"),
        ({"own_elasticity": -3}, "for a calibrated model"),
        ({"block_length": 3}, "for --bootstrap block"),
        ({"draws": 5}, "at least 39"),
        ({"cluster": "period"}, "no option --cluster"),
    ],
)
def test_bad_requests_are_refused(logit, options, words):
    with pytest.raises(InputError, match=words):
        evoind.merger(logit, **{"merging": "A + B"} | options)


def test_the_method_forecasts_from_the_last_period(data, logit):
    def forecast(formula=FORMULA, **options):
        return evoind.estimate("merger", data, formula, merging="A + B", **options)

    last = data[data.period == 39]
    rise, sold, margins = (
        each.to_numpy() for each in (last.true_after / last.price - 1, last.orders, last.price - last.cost)
    )
    truth = np.array([np.average(rise[:3], weights=sold[:3]), rise[3], np.average(rise, weights=sold)])
    assert list(forecast("orders ~ 1", model="alm", cost="cost").estimates[:3]) == pytest.approx(truth)
    found, alpha = forecast(), -logit.estimates["price"]
    assert list(found.estimates[:3]) == pytest.approx(truth / alpha)
    assert list(found.std_errors[:3]) == pytest.approx(truth * logit.std_errors["price"] / alpha**2, rel=1e-3)
    assert list(forecast(model="alm").estimates) == pytest.approx(list(found.estimates))

    profits = margins * sold
    pressure = np.array([profits[2], profits[2], profits[:2].sum()]) / (100 - sold[:3]) / last.price[:3]
    screen = forecast("orders ~ 1", model="guppi", cost="cost", pass_through=0.5).estimates
    assert [screen.guppi, 2 * screen.parties_price] == pytest.approx([np.average(pressure, weights=sold[:3])] * 2)
    assert forecast(model="guppi", pass_through=1).estimates.guppi == pytest.approx(screen.guppi / alpha)

    sheet = {"product": range(4), "owner_pre": OWNERS, "owner_post": MERGED, "quantity": sold}
    pcaids = evoind.merger(
        "pcaids", sheet | {"price": last.price.values, "cost": last.cost.values}, market_elasticity=-1.5
    )
    found = forecast("orders ~ 1", model="pcaids", cost="cost", market_elasticity=-1.5)
    assert found.estimates.rivals_price == pytest.approx(pcaids.products.price_change["3"])
    for options, words in (({"model": "guppi"}, "go together"), ({"model": "alm", "cost": "cost"}, "nothing is est")):
        with pytest.raises(InputError, match=words):
            forecast(**options)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["markets", "iv"])
def test_intervals_cover_the_true_price(scheme):
    covered = []
    for seed in range(60):
        data = industry(seed)
        found = evoind.merger(
            "logit", data, FORMULA, merging="A + B", in_market=0, bootstrap=scheme, draws=39, seed=seed
        )
        row = found.intervals.loc["2", "price_after"]
        covered.append(row.low < data.true_after[2] < row.high)
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)


@pytest.mark.slow
@pytest.mark.parametrize("nested", [False, True])
def test_nevos_logits_have_pyblps_prices(nested, monkeypatch):
    monkeypatch.setattr(pyblp.options, "verbose", False)
    nevo = pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION).sort_values(["market_ids", "product_ids"])
    options = {"nest": "mushy"} if nested else {"absorb": "product_ids"}
    form, theirs = pyblp.Formulation("0 + prices", absorb=None if nested else "C(product_ids)"), nevo
    if nested:
        nevo["demand_instruments20"] = nevo.groupby(["market_ids", "mushy"]).shares.transform("size")
        theirs = nevo.assign(nesting_ids=nevo.mushy)
    solved = pyblp.Problem(form, theirs).solve(rho=0.7 if nested else None)
    expected = solved.compute_prices(firm_ids=nevo.firm_ids.replace(2, 1), costs=solved.compute_costs())
    formula = f"shares ~ 0 + [prices ~ {SHIPPED}{' + demand_instruments20' * nested}]"
    found = evoind.merger("nested-" * nested + "logit", nevo, formula, gmm=True, draws=0, **NEVO, **options)
    assert found.by_market.price_after.to_numpy() == pytest.approx(expected.ravel(), rel=1e-6)


@pytest.mark.slow
def test_nevos_merger_with_random_coefficients():
    optimum = (
        "sigma_Intercept = 0.558094, sigma_prices = 3.312489, sigma_sugar = -0.005784, sigma_mushy = 0.093414, "
        "pi_Intercept_income = 2.291971, pi_Intercept_age = 1.284432, pi_prices_income = 588.325089, "
        "pi_prices_income_squared = -30.192013, pi_prices_child = 11.054628, pi_sugar_income = -0.384954, "
        "pi_sugar_age = 0.052234, pi_mushy_income = 0.748372, pi_mushy_age = -1.353393"
    )
    fit = evoind.estimate(
        "blp",
        pyblp.data.NEVO_PRODUCTS_LOCATION,
        f"shares ~ [prices ~ {SHIPPED}]",
        absorb="product_ids",
        random="1 + prices + sugar + mushy",
        demographics="income + age + prices:(income + income_squared + child) + (sugar + mushy):(income + age)",
        agents=pyblp.data.NEVO_AGENTS_LOCATION,
        start=optimum,
        starts=1,
        **{name: NEVO[name] for name in ("market", "product", "price")},
    )
    found = evoind.merger(fit, owner="firm_ids", merging="1 + 2", draws=0)
    assert 100 * found.products.price_change.mean() == pytest.approx(10.15516874, abs=1e-4)
    assert any("negative in 4 of 2,256" in warning for warning in found.warnings)
    one = evoind.merger(fit, owner="firm_ids", merging="1 + 2", in_market="C01Q1", draws=59)
    assert "asymptotic" in one.notes[-1]
    row = one.intervals.loc["(market)", "price_change"]
    assert row.low < row.estimate < row.high
    assert any("lopsided" in warning for warning in one.warnings)


def test_a_rival_that_buys_what_is_divested_saves_nothing(logit):
    found = evoind.merger(logit, merging="A + B", divest="0 = C", cost_saving=0.1, draws=0).products
    assert list(found.cost_after / found.cost_before) == pytest.approx([1, 0.9, 0.9, 1])
    sheet = {"product": list("wxyz"), "owner_pre": OWNERS, "owner_post": list("CAAC"), "share": [0.25] * 4}
    found = evoind.merger("pcaids", sheet, own_elasticity=-3, market_elasticity=-1, cost_saving=0.1)
    assert found.warnings[0].startswith("A, C each gain products")


def test_accounts_have_no_errors_and_that_is_no_cause_for_a_warning(data):
    found = evoind.estimate("merger", data, "orders ~ 1", cost="cost", model="alm", merging="A + B")
    assert found.std_errors.isna().all() and not found.warnings


def test_means_over_markets_and_net_pressure_follow_from_each_offer(data, logit):
    found = evoind.merger(logit, merging="A + B", cost_saving=0.1, draws=0)
    offers, revenue, parties = found.by_market, (data.price * data.orders).to_numpy(), (data.owner != "C").to_numpy()
    for name, weights in (("price_change", revenue), ("merging_price_change", revenue * parties)):
        assert found.market[name] == pytest.approx(np.average(offers.price_change, weights=weights))
    assert list(offers.upp) == pytest.approx(list(offers.guppi - 0.1 * (1 - offers.margin_before) * parties))


@pytest.mark.parametrize("model", ["pcaids", "alm"])
def test_sales_may_be_given_in_units_or_in_money(data, model):
    sheet = data[:4][["price"]].assign(product=list("wxyz"), owner_pre=OWNERS, owner_post=MERGED)
    units, money = (
        evoind.merger(model, sheet.assign(**sales), own_elasticity=-3, market_elasticity=-1).products
        for sales in ({"quantity": data.orders}, {"revenue": data.orders * data.price})
    )
    pd.testing.assert_frame_equal(money, units, rtol=1e-8)


def test_the_merged_firm_also_saves_in_a_market_where_it_only_sells(data):
    fit = evoind.estimate("logit", data[(data.period > 9) | (data.owner != "B")], FORMULA)
    found = evoind.merger(fit, merging="A + B", divest="0 = C", cost_saving=0.1, draws=0)
    offers = found.by_market
    assert list(offers.cost_after / offers.cost_before) == pytest.approx(np.where(offers.owner_after == "A", 0.9, 1))
    assert len(offers) == 150 and any("The parties include C" in note for note in found.notes)


def test_a_column_of_new_owners_warns_if_several_would_save(data):
    fit = evoind.estimate("logit", data.assign(after=np.array(list("CAAC"))[data.firm]), FORMULA)
    assert "A, C each gain" in evoind.merger(fit, owner_after="after", cost_saving=0.1, draws=0).warnings[0]
    assert not evoind.merger(fit, owner_after="after", draws=0).warnings


def test_the_base_of_a_price_index_changes_neither_the_hhi_nor_pcaids(data):
    def merged(base):
        rebased = data.assign(revenue=data.price * data.orders, price=data.price * np.where(data.firm == 0, base, 1))
        fit = evoind.estimate("la-aids", rebased, "revenue ~ 1", index="mean")
        return evoind.merger(fit, merging="A + B", in_market="7", compare=True, draws=0).forms

    plain, rebased = merged(1), merged(2)
    revenue = (data.price * data.orders)[data.period == 7].groupby(data.owner).sum()
    for name in ("la-aids", "calibrated pcaids"):
        assert rebased[name].market.hhi_change == pytest.approx(2e4 * revenue.A * revenue.B / revenue.sum() ** 2)
        assert rebased[name].market.price_change == pytest.approx(plain[name].market.price_change)
    assert any("prices are indices" in warning for warning in plain["calibrated alm"].warnings)


def test_a_dear_niche_product_hardly_raises_an_entrants_cost():
    sheet = {"product": list("wxyz"), "owner_pre": list("ABCD"), "owner_post": list("AACD")}
    sheet |= {"price": [10, 10, 10, 60], "share": [0.33, 0.33, 0.33, 0.01]}
    found = evoind.merger("alm", sheet, own_elasticity=-4, market_elasticity=-1, entrant_share=0.1).products
    assert found.cost_after.iloc[-1] == pytest.approx(found.cost_before.iloc[:4] @ sheet["share"])
