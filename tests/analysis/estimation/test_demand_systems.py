"""AIDS, LA-AIDS, Rotterdam and multi-stage budgeting: against published results, linearmodels and known values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.system import IV3SLS
from numpy.testing import assert_allclose

import evoind
from evoind import InputError

FOOD = "wFood1 + wFood2 + wFood3 + wFood4 ~ 1"
FOOD_OPTIONS = {"price": "pFood1 + pFood2 + pFood3 + pFood4", "expenditure": "xFood", "cov": "classical"}
GOODS = ["rye", "barley", "oats"]  # not in alphabetical order
ALPHA, BETA, SHIFT = np.array([0.4, 0.25, 0.35]), np.array([0.06, -0.02, -0.04]), np.array([0.01, -0.015, 0.005])
GAMMA = np.array([[-0.2, 0.12, 0.08], [0.12, -0.15, 0.03], [0.08, 0.03, -0.11]])
WITH_COSTS = "revenue ~ 1 + heat + [price ~ wage]"


def long_table(goods, **columns):
    count = len(columns["price"])
    cells = {name: np.broadcast_to(cell, (count, len(goods))).ravel() for name, cell in columns.items()}
    return pd.DataFrame({"period": np.repeat(np.arange(count), len(goods)), "firm": goods * count, **cells})


def draws(rng, count, size, feedback):
    """Shocks that add up, cost shifters, and log prices that answer both."""
    shocks = rng.normal(0, 0.012, (count, size))
    shocks -= shocks.mean(axis=1, keepdims=True)
    wage = rng.normal(size=(count, size))
    return shocks, wage, 0.08 * wage + feedback * shocks + rng.normal(0, 0.02, (count, size))


def aids_shares(logs, spending, heat, shocks):
    levels = ALPHA + heat * SHIFT
    index = (levels * logs).sum(axis=-1) + np.einsum("...i,ij,...j", logs, GAMMA, logs) / 2
    return levels + logs @ GAMMA + BETA * (spending - index[..., None]) + shocks


def aids_data(seed, count=200, feedback=0.0, level=0.0):
    rng = np.random.default_rng(seed)
    shocks, wage, logs = draws(rng, count, 3, feedback)
    heat, spending = rng.normal(size=(count, 1)), level + rng.normal(0.5, 0.3, (count, 1))
    revenue = aids_shares(logs + level, spending, heat, shocks) * np.exp(spending)
    return long_table(GOODS, price=np.exp(logs + level), revenue=revenue, wage=wage, heat=heat)


def known(beta=BETA, gamma=GAMMA, goods=GOODS):
    values = {f"beta[{good}]": beta[i] for i, good in enumerate(goods)}
    return pd.Series(
        values | {f"gamma[{a},{b}]": gamma[i, j] for i, a in enumerate(goods) for j, b in enumerate(goods)}
    )


def rotterdam_data(seed, count=200, feedback=0.0):
    """Each period's quantities solve the model, whose weights have that period's shares in them."""
    rng = np.random.default_rng(seed)
    shocks, wage, logs = draws(rng, count, 3, 0.0)
    changes = shocks / 8  # they accumulate, and must leave every share positive
    logs += feedback * np.cumsum(changes, axis=0)
    volume = np.diff(rng.normal(0, 0.1, count), prepend=0)
    wanted = ALPHA * volume[:, None] + np.diff(logs, axis=0, prepend=0) @ GAMMA + changes
    shares = np.tile(ALPHA, (count + 1, 1))
    for _ in range(30):
        quantities = ALPHA * np.exp(np.cumsum(wanted / ((shares[1:] + shares[:-1]) / 2), axis=0))
        spending = quantities * np.exp(logs)
        shares[1:] = spending / spending.sum(axis=1, keepdims=True)
    return long_table(GOODS, price=np.exp(logs), revenue=50 * spending, wage=wage)


BRANDS, NESTS = ["z", "y", "x", "b", "a"], ["pale", "pale", "pale", "dark", "dark"]
WITHIN, SIZES = np.array([0.4, 0.25, 0.35, 0.55, 0.45]), np.array([0.6, 0.4])
MIDDLE, MIDDLE_BETA, TOP = np.array([[-0.6, 0.6], [0.9, -0.9]]), np.array([1.1, 0.85]), -1.4
DARK_BETA, DARK_GAMMA = np.array([0.05, -0.05]), np.array([[-0.3, 0.3], [0.3, -0.3]])


def staged_revenue(logs, income=0.0, top_shock=0.0, middle_shock=0.0, shocks=0.0):
    indices = np.column_stack([logs[:, :3] @ WITHIN[:3], logs[:, 3:] @ WITHIN[3:]])
    whole = 0.8 * income + TOP * (indices @ SIZES)[:, None] + top_shock
    volumes = MIDDLE_BETA * whole + indices @ MIDDLE.T + middle_shock * np.array([0.4, -0.6])
    pale, dark = logs[:, :3] @ GAMMA + BETA * volumes[:, :1], logs[:, 3:] @ DARK_GAMMA + DARK_BETA * volumes[:, 1:]
    return 40 * (WITHIN + np.hstack([pale, dark]) + shocks) * (SIZES * np.exp(volumes + indices))[:, [0, 0, 0, 1, 1]]


def staged_data(seed, count=300, feedback=0.0):
    rng = np.random.default_rng(seed)
    shocks, wage, logs = (
        np.hstack(pair) for pair in zip(*(draws(rng, count, n, feedback) for n in (3, 2)), strict=True)
    )
    income, top, middle = (rng.normal(0, spread, (count, 1)) for spread in (0.15, 0.02, 0.04))
    top += 3 * shocks[:, :1]  # the stages' errors are correlated
    revenue = staged_revenue(logs + 0.1 * feedback * top, income, top, middle, shocks)
    prices = np.exp(logs + 0.1 * feedback * top)
    return long_table(BRANDS, price=prices, revenue=revenue, wage=wage, income=np.exp(income), nest=np.array(NESTS))


def staged_truth():
    steps = 1e-6 * np.eye(5)
    slopes = np.log(staged_revenue(steps) / staged_revenue(-steps)).T / 2e-6 - np.eye(5)
    return pd.Series(slopes.ravel(), pd.MultiIndex.from_product([BRANDS, BRANDS]))


def near(frame, truth, errors=3.5):
    rows = frame.loc[truth.index]
    return bool((abs(rows.estimate - truth) < errors * rows.std_error).all())


def published(result, column):
    """Alphas, betas, and the gammas on and above the diagonal."""
    cells = result.to_frame()[column].to_numpy()
    return np.concatenate([cells[:8], cells[8:].reshape(4, 4)[np.triu_indices(4)]])


def figures(text):
    return np.array(text.split(), float)


@pytest.fixture
def food(shared_data):
    return pd.read_csv(shared_data("blanciforti86.csv"))


def test_blanciforti_linear_approximation(food):
    result = evoind.estimate("la-aids", food, FOOD, **FOOD_OPTIONS)
    values = "-.24730 .10925 .26824 .86981 .32399 .05586 -.07863 -.30123 .10415 -.13988 -.01156 .04729 .15691 .00347"
    errors = ".07008 .05787 .03441 .09058 .04104 .03360 .02003 .05299 .02080 .01530 .00982 .02398 .02863 .01755"
    assert_allclose(published(result, "estimate"), figures(values + " -.02050 .01249 -.00440 -.02239"), atol=5.01e-6)
    assert_allclose(published(result, "std_error"), figures(errors + " .02363 .01624 .01354 .03829"), atol=5.01e-6)
    marshallian = "-.991 -.657 -.1752 -.213 -.7767 -.281 -.0196 -.198 .0977 .145 -.8278 .174 .4029 .115 .1019 -.763"
    hicksian = "-.354 -.2447 .0965 .502 -.378 -.0229 .1506 .25 .226 .2286 -.773 .318 .447 .1442 .1209 -.713"
    assert (abs(result.elasticities().estimate - figures(marshallian)) < np.tile([5e-5, 5e-4], 8)).all()
    assert (abs(result.tables["hicksian"].estimate - figures(hicksian)) < np.tile([5e-4, 5e-5, 5e-5, 5e-4], 4)).all()
    assert_allclose(result.derived.estimate.iloc[2:], [2.036, 1.276, 0.411, 0.142], atol=5e-4)
    assert_allclose(result.tables["marshallian"].std_error, result.elasticities().std_error, rtol=1e-5)
    assert (result.observations, sum(result.dropped.values())) == (32, 3)
    assert any("Slutsky" in warning for warning in result.warnings)


def test_blanciforti_aids(food):
    result = evoind.estimate("aids", food, FOOD, **FOOD_OPTIONS)
    values = "-.25917 .12447 .27264 .86207 .33056 .04695 -.08111 -.29641 -.08547 -.16994 .03469 .22072 .15613 .01104"
    assert result.converged
    assert_allclose(published(result, "estimate"), figures(values + " .00277 .00134 -.04707 -.17643"), atol=5.01e-6)


def test_published_aids_errors_are_those_of_unweighted_equations(food):
    """micEconAids weights the equations for its estimates, and not for their variance. Ours weights them for both."""
    food = food.dropna(subset="xFood")
    result = evoind.estimate("aids", food, FOOD, **FOOD_OPTIONS)
    logs, shares = np.log(food.filter(regex=r"pFood\d").to_numpy()), food.filter(regex=r"wFood\d").to_numpy()[:, :3]

    def coefficients(free):
        gamma = np.zeros((4, 4))
        gamma[np.triu_indices(3)] = free[6:]
        gamma += np.triu(gamma, 1).T
        gamma[3] = -gamma.sum(axis=0)
        gamma[:, 3] = -gamma.sum(axis=1)
        return np.append(free[:3], 1 - free[:3].sum()), np.append(free[3:6], -free[3:6].sum()), gamma

    def fitted(free, in_index):
        (alpha, beta, gamma), (a, _, g) = coefficients(free), coefficients(in_index)
        real = np.log(food.xFood.to_numpy()) - logs @ a - (logs @ g * logs).sum(axis=1) / 2
        return (alpha + logs @ gamma + np.outer(real, beta))[:, :3].T.ravel()

    def slopes(function):
        return np.column_stack([(function(free + step) - function(free - step)) / 2e-6 for step in 1e-6 * np.eye(12)])

    places = [0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 15]
    free = published(result, "estimate")[places]
    linear, whole = slopes(lambda at: fitted(at, free)), slopes(lambda at: fitted(at, at))
    residuals = shares.T - fitted(free, free).reshape(3, -1)
    noise = np.kron(residuals @ residuals.T / (32 - 5), np.eye(32))

    def errors(weight):
        solver = np.linalg.solve(linear.T @ weight @ whole, linear.T @ weight)
        return np.sqrt((solver @ noise @ solver.T).diagonal())

    printed = figures(".07044 .08302 .05387 .04118 .04806 .03113 .04334 .02480 .02104 .04110 .02562 .02182")
    assert_allclose(errors(np.eye(96)), printed, atol=5.01e-6)
    # Ours has the first step's residuals where this has the last's.
    assert_allclose(errors(np.linalg.inv(noise)), published(result, "std_error")[places], rtol=0.06)


@pytest.mark.parametrize("cov", ["classical", "robust", "hac"])
@pytest.mark.parametrize("instrumented", [False, True])
def test_the_system_equals_linearmodels(cov, instrumented):
    data = aids_data(1, 80, feedback=2.0)
    wide = {name: data.pivot(index="period", columns="firm", values=name) for name in data.columns[2:]}
    total, logs = wide["revenue"].sum(axis=1), np.log(wide["price"])
    given_ = pd.DataFrame({"one": 1.0, "heat": wide["heat"].rye})
    moved = logs[["barley", "oats"]].sub(logs.rye, axis=0)
    moved["real"] = np.log(total) - logs @ (wide["revenue"].sum() / total.sum())
    parts = {"exog": given_, "endog": moved, "instruments": wide["wage"].add_prefix("z").assign(x=np.log(total))}
    parts = parts if instrumented else {"exog": given_.join(moved)}
    model = IV3SLS({good: {"dependent": wide["revenue"][good] / total, **parts} for good in ("barley", "oats")})
    model.add_constraints(pd.DataFrame([{"barley_oats": 1, "oats_barley": -1}], columns=model.param_names).fillna(0))
    kinds = {"classical": "unadjusted", "robust": "robust", "hac": "kernel"}
    lags = {"bandwidth": 3} if cov == "hac" else {}
    peer = model.fit(method="gls", cov_type=kinds[cov], **lags)
    formula = WITH_COSTS if instrumented else "revenue ~ 1 + heat"
    ours = evoind.estimate("la-aids", data, formula, index="mean", cov=cov, small_sample=False, **lags)
    names = [
        name
        for good in ("barley", "oats")
        for name in (f"alpha[{good}]", f"heat[{good}]", f"gamma[{good},barley]", f"gamma[{good},oats]", f"beta[{good}]")
    ]
    assert_allclose(ours.estimates[names], peer.params, rtol=1e-8)
    assert_allclose(ours.covariance.loc[names, names], peer.cov, rtol=1e-7, atol=1e-16)


def test_instruments_mend_endogenous_prices():
    data = aids_data(2, 1000, feedback=3.0)
    assert not near(evoind.estimate("aids", data, "revenue ~ 1 + heat").to_frame(), known())
    result = evoind.estimate("aids", data, WITH_COSTS)
    assert near(result.to_frame(), known())
    assert not result.warnings


def test_weak_and_missing_instruments():
    data = aids_data(3)
    data["noise"] = np.random.default_rng(0).normal(size=len(data))
    assert any("Weak" in doubt for doubt in evoind.estimate("aids", data, "revenue ~ 1 + [price ~ noise]").warnings)
    for formula in ("revenue ~ 1 + [price ~ heat]", "revenue ~ 1 + [price ~ ]"):
        with pytest.raises(InputError, match="not identified"):
            evoind.estimate("aids", data, formula)
    with pytest.raises(InputError, match="not identified"):
        evoind.estimate("la-aids", data.assign(price=np.exp(data.heat)), "revenue ~ 1")
    with pytest.raises(InputError, match="--income"):
        evoind.estimate("multi-stage", staged_data(0), "revenue ~ 1 + [price ~ wage]")


def test_wide_and_long_tables_agree_and_one_price_can_be_endogenous():
    data = aids_data(4, feedback=2.0)
    wide = data.pivot(index="period", columns="firm", values=["revenue", "price", "wage"])
    wide.columns = [good if name == "revenue" else f"{name}_{good}" for name, good in wide.columns]
    wide["heat"] = data.groupby("period").heat.first()
    prices, wages = (" + ".join(f"{name}_{good}" for good in sorted(GOODS)) for name in ("price", "wage"))
    result = evoind.estimate("aids", wide, f"barley + oats + rye ~ 1 + heat + [{prices} ~ {wages}]", price=prices)
    shuffled = evoind.estimate("aids", data.sample(frac=1, random_state=0), WITH_COSTS)
    pd.testing.assert_frame_equal(result.to_frame(), shuffled.to_frame(), rtol=1e-6)
    for good in ("oats", "rye"):
        formula = f"barley + oats + rye ~ 1 + heat + [price_{good} ~ wage_{good}]"
        assert not evoind.estimate("aids", wide, formula, price=prices).warnings


def test_iterated_weights_make_the_order_of_goods_irrelevant():
    data = aids_data(5, 40)
    first = evoind.estimate("aids", data, "revenue ~ 1 + heat", iterate=True)
    second = evoind.estimate("aids", data.replace({"rye": "a"}), "revenue ~ 1 + heat", iterate=True)
    second = second.to_frame().rename(lambda name: name.replace("[a", "[rye").replace(",a]", ",rye]"))
    pd.testing.assert_frame_equal(first.to_frame(), second.loc[list(first.estimates.index)], rtol=1e-5)


def test_the_tests_find_broken_restrictions():
    data = aids_data(6)
    logs = np.log(data.price.to_numpy().reshape(-1, 3))
    total = data.groupby("period").revenue.transform("sum")
    for key, pull in (("homogeneity", logs[:, 0]), ("symmetry", logs[:, 1] - logs[:, 2])):
        broken = data.assign(revenue=data.revenue + total * np.outer(pull, [0.1, -0.1, 0]).ravel())
        assert evoind.estimate("aids", broken, "revenue ~ 1 + heat").diagnostics.p_value[key] < 1e-6
    free = evoind.estimate("aids", broken, "revenue ~ 1 + heat", impose="homogeneity")
    by_hand = free.wald("`gamma[barley,oats]` = `gamma[oats,barley]`")
    assert by_hand.statistic == pytest.approx(free.diagnostics.statistic["symmetry"])


def test_aids_predicts_the_true_quantities_at_other_prices():
    data = aids_data(7, 30).sort_values(["period", "firm"])
    order = np.argsort(GOODS)
    fit = evoind.estimate("aids", data, "revenue ~ 1 + heat")._fit
    truth = np.concatenate([ALPHA[order], SHIFT[order], BETA[order], GAMMA[np.ix_(order, order)].ravel()])
    prices, revenue, heat = (data[name].to_numpy().reshape(-1, 3) for name in ("price", "revenue", "heat"))
    total, moved = revenue.sum(axis=1, keepdims=True), prices * [1.3, 0.9, 1.1]
    old, new = (aids_shares(np.log(p)[:, np.argsort(order)], np.log(total), heat, 0)[:, order] for p in (prices, moved))
    found = fit.demand.quantities(next(fit.demand.offers.blocks()), moved, truth)
    assert_allclose(found, (revenue + (new - old) * total) / moved)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(
    st.sampled_from(["aids", "la-aids", "rotterdam", "multi-stage"]),
    st.sampled_from(["symmetry", "homogeneity", "none"]),
    st.integers(0, 1000),
)
def test_slopes_are_the_derivative_of_quantities(method, impose, seed):
    data = staged_data(seed, 40)
    result = evoind.estimate(method, data, "revenue ~ 1", impose=impose)
    demand, values = result._fit.demand, result._fit.values
    block = next(demand.offers.blocks())
    prices = demand.offers.prices[block]
    sold = (data.revenue / data.price).to_numpy()[demand.offers.rows[block]]
    assert_allclose(demand.quantities(block, prices, values), sold)
    prices = prices * np.random.default_rng(seed).uniform(0.8, 1.25, prices.shape)
    for good, step in enumerate(1e-6 * np.eye(5)):
        rise = demand.quantities(block, prices + step, values) - demand.quantities(block, prices - step, values)
        assert_allclose(demand.slopes(block, prices, values).matrix[:, :, good], rise / 2e-6, atol=1e-6)
    assert not np.allclose(result.elasticities(3).estimate, result.elasticities(4).estimate)


def test_rotterdam_follows_time_and_has_theils_elasticities():
    data = rotterdam_data(8)
    result = evoind.estimate("rotterdam", data, "revenue ~ 0")
    assert near(result.to_frame(), known(ALPHA))
    shuffled = data.sample(frac=1, random_state=1).rename(columns={"firm": "brand", "period": "week"})
    again = evoind.estimate("rotterdam", shuffled, "revenue ~ 0", product="brand", time="week")
    assert_allclose(again.estimates, result.estimates)
    gappy = evoind.estimate("rotterdam", data[data.period != 50], "revenue ~ 1")
    assert gappy.dropped == {"no earlier period": 6}
    shares = (data.revenue / data.groupby("period").revenue.transform("sum"))[data.period > 0].groupby(data.firm).mean()
    by_hand = (result.estimates["gamma[rye,oats]"] - shares.oats * result.estimates["beta[rye]"]) / shares.rye
    assert result.elasticities().estimate["rye", "oats"] == pytest.approx(by_hand)
    with pytest.raises(InputError, match="--time"):
        evoind.estimate("rotterdam", shuffled, "revenue ~ 1", product="brand", market="week")


def test_two_stages_give_the_unconditional_elasticity():
    data = staged_data(9).drop(columns="nest")
    result = evoind.estimate("multi-stage", data, "revenue ~ 1", income="income")
    share = (data.revenue / data.groupby("period").revenue.transform("sum")).groupby(data.firm).mean()
    weight, b = data.groupby("firm").revenue.sum() / data.revenue.sum(), result.estimates
    for (i, j), found in result.elasticities().estimate.items():
        within = (b[f"gamma[{i},{j}]"] - b[f"beta[{i}]"] * weight[j]) / share[i] - (i == j)
        assert found == pytest.approx(within + (1 + b[f"beta[{i}]"] / share[i]) * (1 + b["top_gamma"]) * weight[j])


def test_three_stages_recover_unconditional_elasticities():
    data = staged_data(10, feedback=2.0)
    result = evoind.estimate("multi-stage", data, "revenue ~ 1 + [price ~ wage]", income="income")
    assert near(result.elasticities(), staged_truth())
    assert near(result.to_frame(), pd.Series({"top_gamma": TOP, "top_beta": 0.8, "segment_gamma[dark,pale]": 0.9}))
    assert len(result.tables["hicksian"]) == 9 + 4
    assert {"homogeneity:dark", "symmetry:pale"} <= set(result.diagnostics.index)
    alone = data.assign(nest=data.nest.where(data.firm != "a", "own"))
    assert len(evoind.estimate("multi-stage", alone, "revenue ~ 1").elasticities()) == 25
    with pytest.raises(InputError, match="one segment throughout"):
        evoind.estimate("multi-stage", data.assign(nest=data.nest.where(data.index != 7, "dark")), "revenue ~ 1")


def test_markets_that_lack_a_good_are_counted():
    data = aids_data(11, 50)
    holed = data.drop(index=4)
    holed.loc[9, ["price", "revenue"]] = np.nan, 0.0  # not offered
    result = evoind.estimate("aids", holed, "revenue ~ 1")
    assert result.dropped == {"missing price": 1, "in a market that lacks a good": 4}
    assert any("2 of 50 markets" in warning for warning in result.warnings)
    assert_allclose(
        result.estimates, evoind.estimate("aids", data.query("period not in (1, 3)"), "revenue ~ 1").estimates
    )


@pytest.mark.parametrize(
    ("change", "formula", "options", "message"),
    [
        (lambda d: d.assign(revenue=d.revenue.where(d.index != 4, 0)), "revenue ~ 1", {}, "sold nothing in row 5"),
        (lambda d: d.assign(price=np.log(d.price)), "revenue ~ 1", {}, "price is not positive"),
        (lambda d: d, "w ~ 1", {}, "--expenditure"),
        (lambda d: d.assign(w=100 * d.w), "w ~ 1", {"expenditure": "total"}, "percent in rows 1, 2"),
        (lambda d: d.assign(w=d.w.where(d.index != 4, 0.9)), "w ~ 1", {"expenditure": "total"}, "rows 4, 5"),
        (lambda d: d, "w ~ 1", {"expenditure": "price"}, "one value in a market"),
        (lambda d: pd.concat([d, d.head(1)]), "revenue ~ 1", {}, "Rows 1, 91"),
        (lambda d: d.assign(firm=d.firm + (d.period > 9).astype(str)), "revenue ~ 1", {}, "every good"),
        (lambda d: d.head(12), "revenue ~ 1", {}, "too few"),
        (lambda d: d, "revenue ~ 1", {"cluster": "firm"}, "splits a market"),
        (lambda d: d, "log(revenue) ~ 1", {}, "in levels"),
        (lambda d: d, "revenue ~ heat", {}, "constants"),
        (lambda d: d, "revenue ~ 1 + log(price)", {}, "already"),
        (lambda d: d, "revenue ~ 1 + [heat ~ wage]", {}, "Only prices"),
        (lambda d: d, "revenue + w ~ 1", {}, "2 outcome columns"),
    ],
)
def test_bad_input_is_refused(change, formula, options, message):
    data = aids_data(12, 30)
    data["total"] = data.groupby("period").revenue.transform("sum")
    with pytest.raises(InputError, match=message):
        evoind.estimate("aids", change(data.assign(w=data.revenue / data.total)), formula, **options)


def summaries(method, seed):
    if method == "multi-stage":
        data, formula = staged_data(seed, feedback=2.0), "revenue ~ 1 + [price ~ wage]"
        return evoind.estimate(method, data, formula, income="income").elasticities(), staged_truth()
    if method == "rotterdam":
        formula = "revenue ~ 1 + [price ~ diff(wage)]"
        return evoind.estimate(method, rotterdam_data(seed, 300, 2.0), formula).to_frame(), known(ALPHA)
    # Prices far from one make the index's error count.
    return evoind.estimate(method, aids_data(seed, feedback=3.0, level=4.0), WITH_COSTS).to_frame(), known()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["aids", "rotterdam", "multi-stage"])
def test_intervals_cover(method):
    hits = []
    for seed in range(400):
        frame, truth = summaries(method, seed)
        hits.append(((frame.low[truth.index] < truth) & (truth < frame.high[truth.index])).to_numpy())
    coverage = np.mean(hits, axis=0)
    assert 0.93 < coverage.mean() < 0.97, coverage
    assert coverage.min() > 0.91, coverage


@pytest.mark.slow
def test_the_tests_hold_their_size():
    tests = [evoind.estimate("aids", aids_data(seed), "revenue ~ 1 + heat").diagnostics.p_value for seed in range(600)]
    rejected = (pd.DataFrame(tests) < 0.05).mean()
    assert rejected.between(0.025, 0.08).all(), rejected
