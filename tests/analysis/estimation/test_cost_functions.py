import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

import evoind

AS_R = {"cov": "classical", "small_sample": False}
INPUTS = {"input_prices": "w1 + w2 + w3", "shares": "s1 + s2 + s3"}


def fitted(data, formula="cost ~ y1 + y2", **options):
    return evoind.estimate("cost-function", data, formula, **options)


def translog(y1, y2, w1, w2, w3):
    a, b, p, q = np.log([y1, y2, w1 / w3, w2 / w3])
    outputs = 0.5 * a + 0.3 * b + 0.03 * a * a + 0.02 * b * b - 0.08 * a * b
    return w3 * np.exp(1 + outputs + 0.3 * p + 0.4 * q + 0.04 * p * p + 0.03 * q * q - 0.05 * p * q + 0.02 * a * p)


def quadratic(y1, y2, w1, w2, w3):
    p, q = w1 / w3, w2 / w3
    outputs = 2 * y1 + 3 * y2 + 0.05 * y1**2 + 0.04 * y2**2 - 0.1 * y1 * y2
    return w3 * (5 + outputs + 4 * p + 3 * q - 0.3 * p * p - 0.2 * q * q + 0.1 * p * q + 0.2 * y1 * p)


def log_linear(y1, y2, w1, w2, w3):
    return 2 * y1**0.5 * y2**0.3 * w1**0.2 * w2**0.3 * w3**0.5


def moved(function, point, *places, step=1e-4):
    """A derivative by central differences, in each of these arguments in turn."""
    if not places:
        return function(*point)
    up, down = ([x + sign * step * (i == places[0]) for i, x in enumerate(point)] for sign in (1, -1))
    return (moved(function, up, *places[1:]) - moved(function, down, *places[1:])) / (2 * step)


def firms(function, noise=0.0, seed=0, count=120, quality=0.0):
    random = np.random.default_rng(seed)
    point = list(np.exp(np.array([[0.6], [0.6], [0.2], [0.2], [0.2]]) * random.standard_normal((5, count))))
    data = pd.DataFrame(dict(zip(["y1", "y2", "w1", "w2", "w3"], point, strict=True)))
    data["haul"], data["name"] = np.exp(0.4 * random.standard_normal(count)), [f"f{n}" for n in range(count)]
    point[0] = point[0] * np.exp(quality * (np.log(data.haul) - np.log(data.haul).mean())).to_numpy()
    cost, errors = function(*point), noise * random.standard_normal((3, count))
    for k in (1, 2):
        data[f"s{k}"] = moved(function, point, k + 1) * point[k + 1] / cost + 0.2 * (errors[k] + errors[0] / 2)
    return data.assign(cost=cost * np.exp(errors[0]), s3=1 - data.s1 - data.s2)


def test_christensen_and_greene_as_systemfit(shared_data):
    data = pd.read_csv(shared_data("electricity1970.csv")).head(123)
    inputs = {"input_prices": "capital + labor + fuel", "shares": "capitalshare + laborshare + fuelshare"}
    found = fitted(data, "cost ~ output", **inputs, **AS_R)
    values = [-6.712225, 0.5824266, 0.2296591, -0.1356466, 0.0501519, -0.004726813, -0.01791565, 0.1160262]
    errors = [0.2159332, 0.02736523, 0.06756553, 0.07947996, 0.003707676, 0.002499662, 0.002113379, 0.01817351]
    assert list(found.estimates) == pytest.approx([*values, -0.01200359, 0.07800913], rel=2e-6)
    assert list(found.std_errors) == pytest.approx([*errors, 0.01342632, 0.01562821], rel=2e-6)
    assert "do not add up to 1 in rows 21, 62" in found.warnings[0]


def test_berndt_and_wood_as_systemfit(shared_data):
    inputs = ["capital", "labor", "energy", "materials"]
    names = {"input_prices": [f"{each}price" for each in inputs], "shares": [f"{each}cost" for each in inputs]}
    found = fitted(shared_data("manufactcosts.csv"), "shares ~ 1", **names, **AS_R)
    values = [0.05689248, 0.253438, 0.04440999, 0.02948327, -4.709089e-5, -0.01067541, 0.07543287, -0.004756336]
    errors = [0.001345398, 0.002094503, 0.0008533455, 0.005795642, 0.003847865, 0.003388311, 0.006757244, 0.002344098]
    assert list(found.estimates) == pytest.approx([*values, 0.0183387], abs=1e-7)
    assert list(found.std_errors) == pytest.approx([*errors, 0.004985855], rel=2e-6)
    assert found.derived.estimate["allen[capitalprice,energyprice]"] < 0  # their finding: the two are complements


@pytest.mark.parametrize("function", [translog, quadratic, log_linear])
def test_derived_values_are_derivatives_of_the_true_cost(function):
    data = firms(function)
    found = fitted(data, form=function.__name__.replace("_", "-"), input_prices=INPUTS["input_prices"])
    columns = data[["y1", "y2", "w1", "w2", "w3"]]
    point = list(columns.mean() if function is quadratic else np.exp(np.log(columns).mean()))
    cost, derived = function(*point), found.derived.estimate
    slopes = [moved(function, point, place) for place in range(5)]
    assert derived["returns_to_scale"] == pytest.approx(cost / np.dot(slopes[:2], point[:2]))
    expected = [moved(function, point, i, j) * point[j] / slopes[i] for i in (2, 3, 4) for j in (2, 3, 4)]
    assert list(found.tables["price_elasticities"].estimate) == pytest.approx(expected, abs=1e-5)
    rows = list(columns.to_numpy().T)
    by_row = function(*rows) / sum(moved(function, rows, k) * rows[k] for k in (0, 1))
    assert list(found.tables["returns_to_scale"].estimate) == pytest.approx(list(by_row), rel=1e-6)
    if function is not log_linear:
        allen = cost * moved(function, point, 2, 4) / slopes[2] / slopes[4]
        assert derived["allen[w1,w3]"] == pytest.approx(allen, abs=1e-4)
    if function is quadratic:
        apart = function(point[0], 0, *point[2:]) + function(0, *point[1:])
        assert derived["scope_economies"] == pytest.approx(apart / cost - 1)
        assert derived["scope_economies"] > 0
        assert any("No row makes one output alone" in warning for warning in found.warnings)
    else:
        assert any("cannot reach zero" in note for note in found.notes)
    if function is translog:
        cross = moved(function, point, 0, 1) * point[0] * point[1] / cost
        assert derived["complementarity[y1,y2]"] == pytest.approx(-cross, abs=1e-6)
    assert any("fits exactly" in warning for warning in found.warnings)


def test_log_linear_shares_are_the_price_elasticities():
    data = firms(log_linear, 0.05)
    alone = fitted(data, "shares ~ 1", form="log-linear", **INPUTS)
    assert list(alone.estimates) == pytest.approx([data.s1.mean(), data.s2.mean()])
    joint = fitted(data, form="log-linear", hedonic="haul", **INPUTS)
    assert (abs(joint.estimates - [np.log(2), 0.5, 0.3, 0.2, 0.3, 0]) < 3 * joint.std_errors).all()


def test_one_equation_and_its_tests_are_statsmodels():
    data = firms(log_linear, 0.1).assign(trend=np.arange(120), region=list("abc") * 40)
    found = fitted(data, "cost ~ y1 + y2 + trend + region", form="log-linear", input_prices="w1 + w3", controls="trend")
    terms = np.log(data[["y1", "y2"]]).assign(w=np.log(data.w1 / data.w3), trend=data.trend, one=1.0)
    terms = terms.join(pd.get_dummies(data.region, drop_first=True, dtype=float))
    peer, free = (
        sm.OLS(np.log(data.cost / data.w3), x).fit(cov_type="HC1", use_t=True)
        for x in (terms, terms.assign(last=np.log(data.w3)))
    )
    assert found.estimates["log(y1)"] == pytest.approx(peer.params["y1"])
    assert found.std_errors["log(w1/w3)"] == pytest.approx(peer.bse["w"])
    assert found.diagnostics.p_value["constant_returns"] == pytest.approx(peer.f_test("y1 + y2 = 1").pvalue, rel=1e-5)
    assert found.diagnostics.p_value["homogeneity"] == pytest.approx(free.pvalues["last"])


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.permutations([1, 2, 3]), st.floats(0.01, 100), st.sampled_from(["cost ~ y1 + y2", "shares ~ y1"]))
def test_neither_the_dropped_share_nor_units_count(order, unit, formula):
    data = firms(translog, 0.05)
    first = fitted(data, formula, **INPUTS)
    names = {"input_prices": [f"w{k}" for k in order], "shares": [f"s{k}" for k in order]}
    second = fitted(data.assign(y1=data.y1 * unit, w2=data.w2 / unit), formula, **names)
    one, other = (each.tables["price_elasticities"].sort_index().to_numpy() for each in (first, second))
    assert other == pytest.approx(one, rel=1e-5)
    assert list(second.diagnostics.statistic) == pytest.approx(list(first.diagnostics.statistic), rel=1e-5)


@pytest.mark.parametrize(
    ("function", "inputs"), [(translog, INPUTS), (quadratic, {"input_prices": INPUTS["input_prices"]})]
)
def test_the_hedonic_index_is_recovered(function, inputs):
    found = fitted(firms(function, 1e-3, quality=-0.4), form=function.__name__, hedonic="haul", **inputs)
    assert found.converged
    assert abs(found.estimates["hedonic[log(haul)]"] + 0.4) < 3 * found.std_errors["hedonic[log(haul)]"] < 0.01


def test_the_hedonic_fit_is_scipys_least_squares():
    data = firms(translog, 0.05, quality=-0.4)
    found, q = fitted(data, "cost ~ y1", hedonic="haul", **AS_R), np.log(data.haul) - np.log(data.haul).mean()

    def residuals(b):
        output = np.log(data.y1) + b[3] * q + b[4] * q * q / 2
        return np.log(data.cost) - b[0] - b[1] * output - b[2] * output**2 / 2

    peer = least_squares(residuals, [0, 1, 0, 0, 0], xtol=1e-14, ftol=1e-14, jac="3-point")
    assert list(found.estimates) == pytest.approx(list(peer.x), abs=1e-6)
    variances = np.linalg.inv(peer.jac.T @ peer.jac).diagonal() * np.mean(peer.fun**2)
    assert list(found.std_errors) == pytest.approx(list(variances**0.5), rel=1e-5)


@pytest.mark.parametrize("power", [0.8, 1.2])
def test_subadditivity_of_a_power(power):
    data = firms(lambda y1, *_: y1**power, 0.01)
    found = fitted(data, "cost ~ y1", form="log-linear")
    slope, table = found.estimates["log(y1)"], found.tables["subadditivity"]
    made = data.y1[data.y1 >= 2 * data.y1.min()]
    part = data.y1.min() / made if power < 1 else 0.5 + 0 * made  # the cheapest split is the least or the most even
    assert list(table.estimate) == pytest.approx(list(1 - part**slope - (1 - part) ** slope))
    assert (found.diagnostics.p_value["subadditivity"] < 0.05) == (power < 1)


def test_splits_keep_to_the_mixes_that_are_seen():
    # Specialising would pay, but the data's mixes are too narrow to allow it, and a fixed cost then decides.
    def cost(y1, y2, *_):
        return 3 + y1 + y2 + 0.5 * y1 * y2 - 0.25 * (y1**2 + y2**2) * 0.9

    random = np.random.default_rng(0)
    y1 = random.uniform(1, 10, 80)
    narrow = pd.DataFrame({"y1": y1, "y2": y1 * random.uniform(0.95, 1.05, 80)})
    wide = pd.concat([narrow, pd.DataFrame({"y1": [0, 2, 3], "y2": [2, 0, 0]})])
    found = [fitted(d.assign(cost=cost(d.y1, d.y2)), form="quadratic").diagnostics.statistic for d in (narrow, wide)]
    assert found[0]["subadditivity"] < 0 < found[1]["subadditivity"]


def test_irregular_costs_are_named():
    data = firms(lambda y1, y2, w1, w2, w3: w3 * y1**-0.2 * (w1 / w3) ** (0.5 + 0.3 * np.log(w1 / w3)), 0.001)
    warnings = " ".join(fitted(data, "cost ~ y1", input_prices="w1 + w3").warnings)
    assert "not concave in prices in 120 of 120" in warnings
    assert "falls as an output rises in 120" in warnings
    assert not fitted(firms(translog, 0.01), **INPUTS).warnings


def test_a_mergers_savings_by_hand():
    data = firms(quadratic)
    data.loc[0, "y2"] = 0
    data["cost"] = quadratic(*data[["y1", "y2", "w1", "w2", "w3"]].to_numpy().T)
    found = fitted(
        data, form="quadratic", input_prices=INPUTS["input_prices"], unit="name", merging="f0 + f1"
    ).derived.estimate
    prices = list(np.average(data[["w1", "w2", "w3"]][:2], axis=0, weights=data.cost[:2]))
    a, b, both = ([*outputs, *prices] for outputs in (*data[["y1", "y2"]][:2].values, data[["y1", "y2"]][:2].sum()))
    assert found["total_cost_saving"] == pytest.approx(1 - quadratic(*both) / (quadratic(*a) + quadratic(*b)))
    saving = 1 - moved(quadratic, both, 1) / moved(quadratic, b, 1)
    assert found["marginal_cost_saving[f1,y2]"] == pytest.approx(saving)
    outlays = [sum(moved(quadratic, each, k) * each[k] for k in (0, 1)) for each in (a, b, both)]
    assert found["marginal_cost_saving"] == pytest.approx(1 - outlays[2] / (outlays[0] + outlays[1]))
    assert "marginal_cost_saving[f0,y2]" not in found


@pytest.mark.parametrize(("claimed", "verdict"), [(0.05, "is above"), (0.13, "cannot be told"), (0.2, "is below")])
def test_a_claim_is_tested_in_the_last_shared_period(claimed, verdict):
    data = firms(lambda y1, *_: y1**0.8, 0.05).assign(firm=np.arange(120) // 3, period=np.arange(120) % 3).drop(5)
    data.loc[[1, 4], ["y1", "cost"]] = 1.0
    found = fitted(data, "cost ~ y1", form="log-linear", merging="0 + 1", claimed=claimed)
    slope, error = found.estimates["log(y1)"], found.std_errors["log(y1)"]
    saving = found.derived.loc["marginal_cost_saving"]
    assert [saving.estimate, saving.std_error] == pytest.approx(
        [1 - 2 ** (slope - 1), np.log(2) * 2 ** (slope - 1) * error]
    )
    assert verdict in found.diagnostics.text["claimed"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("log(cost) ~ y1", {}, "in levels"),
        ("cost ~ I(y1 * (y1 > 0.5))", {}, "Only --form quadratic"),
        ("cost ~ 1", {}, "no output"),
        ("cost ~ y1 * y2", {}, "adds the squares"),
        ("cost ~ y1 + I(2 * y1)", {}, "not identified"),
        ("cost ~ y1", {"input_prices": "w1 + I(3 * w1)"}, "not identified"),
        ("cost ~ [y1 ~ y2]", {}, "as given"),
        ("shares ~ 1", {}, "needs --shares"),
        ("shares ~ y1", {**INPUTS, "form": "log-linear"}, "do not depend on output"),
        ("cost ~ y1", {"input_prices": "w1 + w2", "shares": "s1 + s2"}, "in the median row"),
        ("cost ~ y1", {"input_prices": "w1 + w2", "shares": "s1"}, "a price for each"),
        ("cost ~ y1", {**INPUTS, "form": "quadratic"}, "no share equations"),
        ("cost ~ y1", {"claimed": 0.05}, "Name them with --merging"),
        ("cost ~ y1", {"merging": "f0 + f1"}, "Give --unit"),
        ("cost ~ y1", {"merging": "f0 + g1", "unit": "name"}, "no value of name"),
        ("cost ~ y1", {"merging": "f0 + f0", "unit": "name"}, "two or more"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(evoind.InputError, match=message):
        fitted(firms(translog, 0.05), formula, **options)


@pytest.mark.slow
def test_errors_and_tests_of_a_hedonic_system_have_their_size():
    errors, tails = [], []
    for seed in range(150):
        data = firms(lambda y1, y2, *w: log_linear(y1**2, 1, *w), 0.05, seed, 400, quality=-0.4)
        found = fitted(data, "cost ~ y1", hedonic="haul", **INPUTS)
        frame = pd.concat([found.to_frame(), found.derived]).loc[
            ["hedonic[log(haul)]", "returns_to_scale", "allen[w1,w3]"]
        ]
        errors.append((frame.estimate - [-0.4, 1, 1]) / frame.std_error)
        tails.append(found.diagnostics.p_value[["homogeneity", "cobb_douglas", "constant_returns"]])
    print(np.std(errors, axis=0), np.mean(errors, axis=0), np.mean(np.array(tails) < 0.05, axis=0))
    assert np.std(errors, axis=0) == pytest.approx(1, abs=0.18)
    assert abs(np.mean(errors, axis=0)).max() < 3 / 150**0.5
    assert np.mean(np.array(tails) < 0.05, axis=0) == pytest.approx(0.05, abs=0.054)
