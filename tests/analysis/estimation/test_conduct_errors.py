"""Conduct's covariance and joint estimate, against moments written out by hand."""

import numpy as np
import pytest
from one_good import LINEAR, QUADRATIC, ROTATED, SLOPED, conduct, draws, isoelastic, linear, quadratic
from scipy.linalg import block_diag
from scipy.optimize import least_squares

import evoind

COVARIANCES = {"classical": {"cov": "classical"}, "robust": {}, "cluster": {"cluster": "region"}}
COVARIANCES["hac"] = {"bandwidth": 3}


def in_levels(d, b):
    supply = d.price - b[0] - b[1] * d.wage + b[2] * d.quantity / (b[7] + b[8] * d.z) - b[3] * d.quantity
    return supply, d.quantity - b[4] - b[5] * d.income - b[6] * d.z - (b[7] + b[8] * d.z) * d.price


def in_logs(d, b):
    p, q, elasticity = np.log(d.price), np.log(d.quantity), b[7] + b[8] * d.z
    supply = p - b[0] - b[1] * np.log(d.wage) + np.log(1 + b[2] / elasticity) - b[3] * q
    return supply, q - b[4] - b[5] * d.income - b[6] * d.z - elasticity * p


def bent(d, b):
    supply = d.price - d.wage - b[0] + b[1] * (1 + b[4] * d.price) / (2 * b[4])
    return supply, np.log(d.quantity) - b[2] - b[3] * d.income - 2 * np.log(1 + b[4] * d.price)


def adjusted_lerner(d, b):
    theta = -(b[5] + b[6] * d.z) * d.price / d.quantity * (d.price - d.cost) / d.price
    demand = d.quantity - b[2] - b[3] * d.income - b[4] * d.z - (b[5] + b[6] * d.z) * d.price
    return theta - b[0] - b[1] * d.cartel, demand


OF_LINEAR = ["income", "z", "wage", "wage * z", "income * z"]
# The market, the method with its options, the residuals, and each equation's instruments.
MODELS = {
    "levels": (linear, "conduct", SLOPED, {"demand": LINEAR}, in_levels, [["wage", "income", "z", "hhi"], OF_LINEAR]),
    "logs": (
        lambda data: isoelastic(data, rotation=0.6, slope=0.3),
        "conduct",
        "log(price) ~ 1 + log(wage) + [theta + log(quantity) ~ income + z]",
        {"demand": ROTATED},
        in_logs,
        [["log(wage)", "income", "z", "hhi"], ["income", "z", "log(wage)", "log(wage) * z"]],
    ),
    "quadratic": (
        quadratic,
        "conduct",
        "I(price - wage) ~ 1 + [theta ~ wage]",
        {"demand": QUADRATIC, "quadratic": True},
        bent,
        [["wage", "hhi"], ["income", "wage"]],
    ),
    "lerner": (
        lambda data: linear(data, 0.2 + 0.5 * data.cartel + 0.1 * data.v),
        "lerner",
        "theta ~ 1 + cartel",
        {"demand": LINEAR, "cost": "cost"},
        adjusted_lerner,
        [["cartel"], OF_LINEAR],
    ),
}


class ByHand:
    """With gaps, the second equation lacks a third of the rows."""

    def __init__(self, model, gaps, kind):
        market, self.method, formula, self.options, self.model, instruments = MODELS[model]
        self.data, self.kind, self.formula = market(draws(4, 240)), kind, formula.replace("]", " + hhi]")
        self.used = [(self.data.period % 3 > 0).to_numpy() | (not gaps), np.ones(240, bool)]
        self.instruments = [
            np.column_stack([np.ones(240), *map(self.data.eval, texts)]) * used[:, None]
            for texts, used in zip(instruments, self.used, strict=True)
        ]
        self.shown = self.data.copy()
        self.shown.loc[~self.used[0], ["hhi", "cost"]] = np.nan

    def estimate(self, **options):
        options |= self.options | COVARIANCES[self.kind]
        return evoind.estimate(self.method, self.shown, self.formula, small_sample=False, **options)

    def residuals(self, b):
        return [np.asarray(each) for each in self.model(self.data, b)]

    def moments(self, b):
        return np.concatenate([u @ z for u, z in zip(self.residuals(b), self.instruments, strict=True)])

    def slopes(self, b):
        return np.array([self.moments(b + e) - self.moments(b - e) for e in 1e-6 * np.eye(len(b))]).T / 2e-6

    def variance(self, b):
        (u, v), (z, w), both = self.residuals(b), self.instruments, self.used[0]
        if self.kind == "classical":
            # The residuals' correlation comes from the rows that have both.
            own, other = np.mean(u[both] ** 2), np.mean(v**2)
            cross = np.mean((u * v)[both]) * np.sqrt(other / np.mean(v[both] ** 2)) * z.T @ w
            return np.block([[own * z.T @ z, cross], [cross.T, other * w.T @ w]])
        period, region = self.data.period.to_numpy(), self.data.region.to_numpy()
        apart = abs(period - period[:, None])
        kernel = {"robust": apart == 0, "cluster": region == region[:, None], "hac": (1 - apart / 4).clip(0)}
        scores = np.hstack([z * u[:, None], w * v[:, None]])
        return scores.T @ kernel[self.kind] @ scores


def assert_same_covariance(found, expected):
    scale = np.outer(*[np.sqrt(expected.diagonal())] * 2)
    assert found.covariance.to_numpy() / scale == pytest.approx(expected / scale, abs=1e-5)


@pytest.mark.parametrize("gaps", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.parametrize("kind", COVARIANCES)
@pytest.mark.parametrize("model", MODELS)
def test_two_steps_have_the_stacked_sandwich(model, kind, gaps):
    hand = ByHand(model, gaps, kind)
    found = hand.estimate()
    assert found.observations == (160 if gaps else 240)
    b, (z, w) = found.estimates.to_numpy(), hand.instruments
    slopes, own = hand.slopes(b), sum(not name.startswith("demand:") for name in found.estimates.index)
    choice = block_diag(
        np.linalg.solve(z.T @ z, slopes[: z.shape[1], :own]).T, np.linalg.solve(w.T @ w, slopes[z.shape[1] :, own:]).T
    )
    bread = np.linalg.solve(choice @ slopes, choice)
    assert abs(bread @ hand.moments(b) / found.std_errors).max() < 1e-5
    assert_same_covariance(found, bread @ hand.variance(b) @ bread.T)


@pytest.mark.parametrize(("kind", "gaps"), [("classical", True), ("robust", False), ("cluster", True), ("hac", False)])
@pytest.mark.parametrize("model", ["levels", *(pytest.param(m, marks=pytest.mark.slow) for m in ("logs", "quadratic"))])
def test_the_joint_estimate_minimises_the_efficient_objective(model, kind, gaps):
    hand = ByHand(model, gaps, kind)
    first, found = hand.estimate().estimates.to_numpy(), hand.estimate(joint=True)
    weight = np.linalg.inv(hand.variance(first))
    root = np.linalg.cholesky(weight)
    best = least_squares(lambda b: hand.moments(b) @ root, first, "3-point", x_scale="jac", xtol=1e-13, ftol=1e-13)
    assert found.converged
    assert abs((found.estimates - best.x) / found.std_errors).max() < 1e-4
    assert found.diagnostics.statistic["overidentification"] == pytest.approx(2 * best.cost, rel=1e-6)
    slopes = hand.slopes(best.x)
    bread = np.linalg.solve(slopes.T @ weight @ slopes, slopes.T @ weight)
    assert_same_covariance(found, bread @ hand.variance(best.x) @ bread.T)


def test_lerner_is_the_mean_of_margin_times_elasticity():
    data = isoelastic(draws(5, 300))
    demand = "log(quantity) ~ 1 + income + [log(price) ~ log(wage)]"
    found = evoind.estimate("lerner", data, "theta ~ 1", demand=demand, cost="0.8 * price")
    slope = evoind.estimate("iv", data, demand).to_frame().loc["log(price)"]
    # The margin is the same in every row, so all the error is demand's.
    assert found.estimates["Intercept"] == pytest.approx(-0.2 * slope.estimate)
    assert found.std_errors["Intercept"] == pytest.approx(0.2 * slope.std_error)


@pytest.mark.slow
def test_intervals_cover_where_taking_demand_as_known_does_not():
    formula, demand = "price ~ 1 + wage + [theta ~ income]", "quantity ~ 1 + income + [price ~ wage]"
    rows = []
    for seed in range(600):
        data = linear(draws(seed, 300), rotation=0, slope=0, demand_noise=6, cost_noise=0.2)
        found, joint = conduct(data, formula, demand), conduct(data, formula.replace("]", " + z]"), demand, joint=True)
        known = data.assign(theta=-data.quantity / found.estimates["demand:price"])
        index = evoind.estimate("lerner", data, "theta ~ 1", demand=demand, cost="cost").intervals().loc["Intercept"]
        intervals = [each.intervals().loc["theta"] for each in (found, joint, evoind.estimate("iv", known, formula))]
        rows.append([low < 0.4 < high for low, high in (index, *intervals)])
    *counted, naive = np.mean(rows, axis=0)
    assert counted == pytest.approx([0.95] * 3, abs=0.027)
    assert naive < 0.7
