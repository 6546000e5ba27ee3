"""Demand for one good, against published figures and each form's closed form."""

import numpy as np
import pytest
from one_good import assert_recovers, draws
from scipy.optimize import fsolve

import evoind

# For each form: the formula; true coefficients; the quantity from the slope b, the price and the rest; the elasticity.
FORMS = {
    "linear": ("quantity", "price", 60, -2, lambda b, p, a: a + b * p, lambda b, p, q: b * p / q),
    "log-linear": ("log(quantity)", "log(price)", 6, -2, lambda b, p, a: np.exp(a) * p**b, lambda b, p, q: b + 0 * p),
    "exponential": ("log(quantity)", "price", 6, -0.2, lambda b, p, a: np.exp(a + b * p), lambda b, p, q: b * p),
    "root": ("sqrt(quantity)", "price", 20, -0.8, lambda b, p, a: (a + b * p) ** 2, lambda b, p, q: 2 * b * p / q**0.5),
    "inverse": ("price", "quantity", 30, -0.5, lambda b, p, a: (p - a) / b, lambda b, p, q: p / q / b),
    "quadratic": (
        "log(quantity)",
        "price",
        6,
        -0.04,
        lambda b, p, a: np.exp(a) * (1 + b * p) ** 2,
        lambda b, p, q: 2 * b * p / (1 + b * p),
    ),
}


def rest_of(form, slope, price, quantity):
    """All that is not price's term, with the shock."""
    return {
        "linear": lambda: quantity - slope * price,
        "log-linear": lambda: np.log(quantity / price**slope),
        "exponential": lambda: np.log(quantity) - slope * price,
        "root": lambda: quantity**0.5 - slope * price,
        "inverse": lambda: price - slope * quantity,
        "quadratic": lambda: np.log(quantity / (1 + slope * price) ** 2),
    }[form]()


def fitted(form, extra):
    outcome, term, level, slope, quantity_at, _ = FORMS[form]
    data = draws(3, 600)
    data["price"] = data.wage + 1 + 0.7 * data.u + 0.3 * data.v
    rotation, lagged = 0.2 * slope * (extra != "plain"), 0.01 * level * (extra == "lag")
    rest = level * (1 + 0.05 * data.income + 0.01 * data.u + 0.05 * np.sin(data.region) * (extra == "absorbed"))
    rest += lagged * data.price.shift(fill_value=0.0)
    data["quantity"] = quantity_at(slope + rotation * data.z, data.price, rest)
    formula, truth = f"{outcome} ~ 1 + income + [{term} ~ wage]", {term: slope, "income": 0.05 * level}
    if extra != "plain":
        formula = f"{outcome} ~ 1 + income + z + {'lag(price) + ' * bool(lagged)}[{term} + {term}:z ~ wage + wage:z]"
        truth |= {f"{term}:z": rotation} | ({"lag(price)": lagged} if lagged else {})
    options = {"absorb": "region"} if extra == "absorbed" else {}
    found = evoind.estimate("demand", data, formula, quadratic=form == "quadratic", **options)
    return found, data[1:] if lagged else data, truth


@pytest.mark.parametrize("extra", ["plain", "rotator", "lag", "absorbed"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_recovered_and_answers_as_its_closed_form(form, extra):
    _, term, _, true_slope, quantity_at, elasticity_at = FORMS[form]
    found, data, truth = fitted(form, extra)
    assert_recovers(found, {name: value for name, value in truth.items() if term in name}, abs(true_slope) / 10)
    assert_recovers(found, truth, 0.3)
    assert not found.warnings
    assert any("one period" in note for note in found.notes) == (extra == "lag")

    prices, sold = data.price.to_numpy(), data.quantity.to_numpy()

    def slopes(estimates):
        return estimates[term] + estimates.get(f"{term}:z", 0) * data.z.to_numpy()

    def elasticity(estimates):
        return elasticity_at(slopes(estimates), prices, sold).mean()

    estimates, units = found.estimates, np.eye(len(found.estimates))
    gradient = np.array([elasticity(estimates + 1e-7 * e) - elasticity(estimates - 1e-7 * e) for e in units]) / 2e-7
    expected = [elasticity(estimates), np.sqrt(gradient @ found.covariance @ gradient)]
    for row in (found.derived.loc["elasticity"], found.elasticities().iloc[0]):
        assert [row.estimate, row.std_error] == pytest.approx(expected, rel=1e-5)

    # Other coefficients, too, must pass through the observed point.
    demand, others = found._fit.demand, estimates * 1.02
    (block,) = demand.offers.blocks()
    dearer, values = 1.1 * prices[:, None], others.to_numpy()
    expected = quantity_at(slopes(others), 1.1 * prices, rest_of(form, slopes(others), prices, sold))
    assert demand.quantities(block, dearer, values)[:, 0] == pytest.approx(expected, rel=1e-9)
    change = demand.quantities(block, dearer + 1e-4, values) - demand.quantities(block, dearer - 1e-4, values)
    assert demand.slopes(block, dearer, values).matrix[:, :, 0] == pytest.approx(change / 2e-4, rel=1e-6)


def test_quadratic_demand_solves_its_moments_and_has_their_sandwich():
    found, data, _ = fitted("quadratic", "plain")
    instruments = np.column_stack([np.ones(len(data)), data.income, data.wage])

    def scores(b):
        gap = np.log(data.quantity) - b[0] - b[1] * data.income - 2 * np.log(1 + b[2] * data.price)
        return instruments * gap.to_numpy()[:, None]

    root = fsolve(lambda b: scores(b).mean(axis=0), [6, 0, -0.03], xtol=1e-12)
    bread = np.linalg.inv(np.array([(scores(root + e) - scores(root - e)).sum(0) / 2e-7 for e in 1e-7 * np.eye(3)]).T)
    assert found.estimates.to_numpy() == pytest.approx(root, rel=1e-7)
    sandwich = bread @ scores(root).T @ scores(root) @ bread.T * 600 / 597
    assert found.covariance.to_numpy() == pytest.approx(sandwich, rel=1e-5)


def test_linear_demand_has_no_quantity_past_its_choke_price():
    fit = fitted("linear", "plain")[0]._fit
    (block,) = fit.demand.offers.blocks()
    assert np.isnan(fit.demand.quantities(block, np.full(block.shape, 100.0), fit.values)).all()


def test_fulton_fish_market(shared_data):
    path, logs = shared_data("fulton.csv"), {"price": "exp(p)", "quantity": "exp(q)"}
    for formula, cov, expected in [
        ("q ~ 1 + p", "classical", [-0.5408731, 0.1786382]),
        ("q ~ 1 + [p ~ Stormy]", "classical", [-1.0824090, 0.4657196]),
        ("q ~ 1 + Mon + Tue + Wed + Thu + [p ~ Stormy]", "robust", [-1.1194170, 0.4431933]),
    ]:
        found = evoind.estimate("demand", path, formula, cov=cov, **logs)
        for row in (found.to_frame().loc["p"], found.derived.loc["elasticity"]):
            assert [row.estimate, row.std_error] == pytest.approx(expected, abs=6e-7)
    with pytest.raises(evoind.InputError, match=r"exp\(p\)"):
        evoind.estimate("demand", path, "q ~ 1 + [p ~ Stormy]", price="p", quantity="q")


@pytest.mark.parametrize(
    ("formula", "warning"),
    [
        ("quantity ~ 1 + income + z + [price + ready_made ~ wage + wage:z]", "hold ready_made fixed"),
        ("quantity ~ 1 + income + z + price:z + [price ~ wage]", "price:z moves with demand's shocks"),
    ],
)
def test_doubtful_demand_is_warned_of(formula, warning):
    data = fitted("linear", "rotator")[1]
    found = evoind.estimate("demand", data.assign(ready_made=data.price * data.z), formula)
    assert any(warning in each for each in found.warnings)


def test_demand_that_slopes_up_is_warned_of():
    data = fitted("linear", "plain")[1]
    found = evoind.estimate("demand", data.assign(quantity=100 - data.quantity), "quantity ~ 1 + [price ~ wage]")
    assert any("does not slope down" in each for each in found.warnings)
