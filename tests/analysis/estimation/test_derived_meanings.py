"""A derived quantity reads the formula in one way. A formula that means something else is refused, or doubted."""

import re

import numpy as np
import pandas as pd
import pytest

from evoind import InputError, estimate

PLAIN = "log(output) ~ log(labour) + log(capital)"
COSTS = {"input_prices": "wage + rent", "controls": "period"}
RESIDUAL = "log(price) ~ 1 + [log(output) ~ log(wage)]"
GOODS = {"nest": "nest"}


@pytest.fixture(scope="module")
def data():
    random, (period, firm) = np.random.default_rng(0), np.indices((60, 4)).reshape(2, -1)
    names = ["output", "labour", "capital", "wage", "rent", "cost", "price", "revenue"]
    frame = pd.DataFrame(random.lognormal(1, 0.2, (240, len(names))), columns=names)
    frame = frame.assign(period=period, firm=firm, nest=firm // 2, income=random.lognormal(3, 0.2, 60)[period])
    logs = {f"log_{name}": np.log(frame[name]) for name in ("price", "output", "income")}
    return frame.assign(exporter=random.integers(2, size=240), **logs)


@pytest.mark.parametrize(
    ("method", "formula", "options", "words"),
    [
        ("production", "log(output) ~ log(capital / labour) + log(labour)", {}, "the same input"),
        ("production", "I(log(output) - log(labour)) ~ log(labour) + log(capital)", {}, "made from the input"),
        ("production", "log(output) ~ log10(labour) + log10(capital)", {}, "different bases"),
        ("cost-function", "cost ~ output + period + period:log(output)", COSTS, "crosses a control"),
        ("cost-function", "cost ~ output + period + period:log(wage / rent)", COSTS, "crosses a control"),
        ("residual-demand", RESIDUAL.replace("log(price)", "I(log(price) - log(rent))"), {}, "no elasticity"),
        ("residual-demand", RESIDUAL.replace("1 +", "1 + log(output):exporter +"), {}, "is no control"),
        ("panzar-rosse", "log(revenue / wage) ~ 1 + log(wage)", {"input_prices": "wage"}, "revenue itself"),
        ("distance-metric", "I(log(output)) ~ 1 + price", GOODS, "in levels"),
        ("multi-stage", "revenue ~ 1 + log(income)", GOODS | {"income": "income"}, "top stage"),
        ("heckman", "wage ~ 1 + labour", {"selection": "exporter ~ 1 + labour + I(labour > 3)"}, "no exclusion"),
    ],
)
def test_refused(data, method, formula, options, words):
    with pytest.raises(InputError, match=words):
        estimate(method, data, formula, **options)


@pytest.mark.parametrize(
    ("method", "formula", "options", "words"),
    [
        ("production", "log(output / labour) ~ log(capital / labour)", {}, "per worker"),
        ("production", f"{PLAIN} + exporter", {}, "log of an input: exporter"),
        ("production", "diff(log(output)) ~ diff(log(labour))", {}, "in differences"),
        (
            "cost-function",
            "cost ~ output + I(output / capital)",
            COSTS | {"controls": "I(output / capital)"},
            "hold I.* fixed",
        ),
        ("residual-demand", RESIDUAL.replace("log(output)", "log_output"), {}, "log_output is taken as a level"),
        ("distance-metric", "log_output ~ 1 + price", GOODS, "log_output is taken as a level"),
        ("rotterdam", "revenue ~ 1", {"price": "log_price"}, "log_price is taken as a level"),
        ("multi-stage", "revenue ~ 1", GOODS | {"income": "log_income"}, "log_income is taken as a level"),
    ],
)
def test_doubted(data, method, formula, options, words):
    assert re.search(words, " ".join(estimate(method, data, formula, **options).warnings))


def test_a_plain_production_function_with_a_named_control_raises_no_doubt(data):
    found = estimate("production", data, f"{PLAIN} + exporter", controls="exporter", cov="robust")
    assert not found.warnings and found.derived.estimate.item() == pytest.approx(found.estimates[1:3].sum())


def test_an_input_may_be_what_is_left_of_another(data):
    parts = data.assign(skilled=data.labour * data.wage / 10, unskilled=data.labour * (1 - data.wage / 10))
    written, made = (
        estimate("production", parts, f"log(output) ~ log(skilled) + log({rest})").derived
        for rest in ("labour - skilled", "unskilled")
    )
    assert written.estimate.item() == pytest.approx(made.estimate.item())


def test_the_correction_for_exit_says_that_it_has_no_categories():
    random, (firm, period) = np.random.default_rng(0), np.indices((300, 6)).reshape(2, -1)
    labour, capital, ability, noise = random.normal(size=(4, 1800))
    data = pd.DataFrame({"firm": firm, "period": period, "l": labour, "k": capital, "i": capital + ability})
    data = data.assign(y=0.6 * labour + 0.4 * capital + ability + noise / 10, sector=firm % 2)[period <= 2 + firm % 5]
    for terms, warned in {"": False, " + C(sector)": True}.items():
        found = estimate("olley-pakes", data, "y ~ l + k" + terms, state="k", proxy="i", exit="last-row", draws=0)
        assert any("leaves out C(sector)" in warning for warning in found.warnings) == warned


def test_cohort_means_that_hardly_move_get_a_warning():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"cohort": random.integers(30, size=24_000), "period": random.integers(5, size=24_000)})
    ability, noise = random.normal(size=(2, 24_000))
    for movement, warned in {0: True, 1: False}.items():
        x = ability + noise + 0.2 * data.period + movement * random.normal(size=(30, 5))[data.cohort, data.period]
        survey = data.assign(x=x, y=x + 2 * ability)
        found = estimate("pseudo-panel", survey, "y ~ x + C(period)", cohort="cohort", deaton=False)
        assert any("little more than sampling" in warning for warning in found.warnings) == warned
        assert (abs(found.estimates["x"] - 1) > 0.5) == warned


def test_corrected_cohort_means_warn_while_sampling_is_most_of_their_variance():
    random = np.random.default_rng(0)
    cohort, period, _ = np.indices((60, 10, 100)).reshape(3, -1)
    for movement, warned in {0.07: True, 0.2: False}.items():  # F is 1 + 100 times its square: 1.5 and 5
        x = random.normal(size=len(cohort)) + movement * random.normal(size=(60, 10))[cohort, period]
        survey = {"cohort": cohort, "period": period, "x": x, "y": x + random.normal(size=len(x))}
        found = estimate("pseudo-panel", survey, "y ~ x", cohort="cohort")
        assert any("little more than sampling" in warning for warning in found.warnings) == warned


def test_a_slope_that_was_never_estimated_gives_no_elasticity(data):
    kind = np.where((data.period == 0) & (data.firm == 0), "new", np.where(data.firm < 2, "a", "b"))
    rare = data.assign(kind=kind, wage=data.wage.mask(kind == "new"))
    found = estimate("distance-metric", rare, "output ~ 1 + wage + price + price:kind", **GOODS)
    assert any("leave out the markets" in warning and "row 1." in warning for warning in found.warnings)


def test_a_lagged_regime_cannot_be_set_as_if_it_were_current():
    income, wage, taste, shock = np.random.default_rng(0).normal(size=(4, 200))
    data = pd.DataFrame({"period": range(200), "income": 5 * income, "wage": 20 + 3 * wage, "cartel": [0, 1] * 100})
    top, theta = 100 + data.income + taste, 0.8 - 0.6 * data.cartel
    data["quantity"] = (top - data.wage - shock) / (1 + theta)
    supply = "price ~ 1 + wage + [theta + theta:lag(cartel) ~ income + lag(cartel)]"
    options = {"demand": "quantity ~ 1 + income + [price ~ wage]", "but_for": "cartel = 0"}
    with pytest.raises(InputError, match=r"misses lag\(cartel\)"):
        estimate("conduct", data.assign(price=top - data.quantity), supply, **options)
