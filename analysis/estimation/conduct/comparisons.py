"""How well each conduct fits, by its moments or its likelihood, and the set of those that cannot be told apart."""

import math
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from analysis.estimation.conduct.implied import Implied
from analysis.estimation.core.covariance import Influence, SeriesErrors
from analysis.estimation.core.demand import MAX_SOLVED
from analysis.estimation.core.fit import two_sided
from analysis.estimation.core.table import Floats, Indices
from evoind_errors import InputError

DRAWS = 20_000
STEP = 1e-5  # of a price


class Losses(NamedTuple):
    """Each conduct's lack of fit, and their covariance."""

    values: Floats
    covariance: Floats

    def statistic(self, first: int, second: int) -> float:
        """Negative if the first fits better."""
        variance = self.covariance[first, first] + self.covariance[second, second] - 2 * self.covariance[first, second]
        return float(self.values[first] - self.values[second]) / math.sqrt(variance) if variance > 0 else math.nan


class Shocks:
    """`residuals` is rows by conducts. `basis` spans what the instruments hold beyond what fitting the cost equation
    takes, and `moments` has the residuals in that basis."""

    def __init__(self, implied: Implied, count_demand: bool) -> None:
        self.implied, self.count_demand = implied, count_demand
        solution = implied.solution
        self.sample = solution.equation.sample
        self.fits = [implied.fitted(model) for model in range(len(implied.names))]
        self.residuals = np.column_stack([fit.residuals for fit in self.fits])
        regressors = solution.coordinates[:, solution.equation.regressor_places()]
        self.basis = solution.basis @ np.linalg.qr(regressors, mode="complete")[0][:, regressors.shape[1] :]
        self.moments = self.basis.T @ self.residuals
        self.explained = self.basis @ self.moments

    def covariance(self, scores: Floats, jacobian: Floats) -> Floats:
        """Of the scores' sums, whose derivatives with respect to the coefficients of demand are `jacobian`."""
        parts = [Influence(self.sample.rows, scores, np.ones(len(scores)), self.implied.solution.equation.spent)]
        parts += self.implied.from_demand(jacobian) if self.count_demand else []
        return self.sample.errors.covering(parts).covariance(parts)

    def rivers_vuong(self) -> Losses:
        """The two-stage least squares objective. Its weights are estimated too, which gives the squared term; the
        cost coefficients minimise it, so their error does not count."""
        count = len(self.residuals)
        values = (self.moments**2).sum(axis=0) / count
        scores = 2 * self.explained * self.residuals - self.explained**2 - values
        jacobian = 2 * np.einsum("im,mik->mk", self.explained, self.implied.outcome_gradients)
        return Losses(values, self.covariance(scores / count, jacobian / count))

    def effective_f(self, first: int, second: int) -> tuple[float, float]:
        """The F of Duarte, Magnolfi, Sølvsten and Sullivan (2024), and their 1 − ρ², with which the F that power
        needs falls about in proportion."""
        pair, size = [first, second], self.basis.shape[1]
        scores = np.hstack([self.basis * (self.residuals - self.explained)[:, [model]] for model in pair])
        jacobian = np.vstack([self.basis.T @ self.implied.outcome_gradients[model] for model in pair])
        (one, both), (_, two) = np.einsum("akbk->ab", self.covariance(scores, jacobian).reshape(2, size, 2, size))
        (first_fit, cross), (_, second_fit) = self.moments[:, pair].T @ self.moments[:, pair]
        noise = (one + two) ** 2 - 4 * both**2
        if not noise > 0:
            return math.nan, 1.0
        return 2 * (two * first_fit + one * second_fit - 2 * both * cross) / noise, 1 - (one - two) ** 2 / noise

    def j_test(self, null: int, rival: int) -> float:
        """The t statistic of the gap between the two costs, instrumented, in the null's equation. Its variance is
        found under the null."""
        gap = self.explained[:, null] - self.explained[:, rival]
        scores = gap * self.residuals[:, null]
        # A long bandwidth would add up the scores' mean too, and leave the test no power.
        spread = scores - scores.mean() if isinstance(self.sample.errors, SeriesErrors) else scores
        variance = self.covariance(spread[:, None], (gap @ self.implied.outcome_gradients[null])[None])[0, 0]
        return float(scores.sum()) / math.sqrt(variance) if variance > 0 else math.nan


def confidence_set(losses: Losses, freedom: float, alike: set[tuple[int, int]]) -> Floats:
    """Each model's p-value in the model confidence set of Hansen, Lunde and Nason (2011).

    The worse model of the most unequal pair leaves, with the chance of so large a maximum among those still there.
    Pairs that are `alike` have no statistic.
    """
    left, p_values, reached = list(range(len(losses.values))), np.ones(len(losses.values)), 0.0
    while pairs := [p for p in combinations(left, 2) if p not in alike and not math.isnan(losses.statistic(*p))]:
        statistics = np.array([losses.statistic(*pair) for pair in pairs])
        largest = int(np.argmax(abs(statistics)))
        chance = float(two_sided(statistics[largest], freedom))
        if len(pairs) > 1 and chance * DRAWS > 10:
            chance = float(np.clip(_chance_of_maximum(losses, pairs, chance), chance, chance * len(pairs)))
        else:
            chance *= len(pairs)  # Bonferroni's bound, where draws are too coarse
        worse = pairs[largest][0 if statistics[largest] > 0 else 1]
        reached = max(reached, chance)
        for model in [m for m in left if m == worse or (min(m, worse), max(m, worse)) in alike]:
            p_values[model] = reached
            left.remove(model)
    return p_values


def _chance_of_maximum(losses: Losses, pairs: list[tuple[int, int]], single: float) -> float:
    roots, vectors = np.linalg.eigh(losses.covariance)
    half = vectors * np.sqrt(roots.clip(0))
    contrasts = np.array([half[first] - half[second] for first, second in pairs])
    contrasts /= np.linalg.norm(contrasts, axis=1, keepdims=True)
    return float((abs(contrasts @ _draws(len(half))).max(axis=0) > -special.ndtri(single / 2)).mean())


@cache
def _draws(models: int) -> Floats:
    """Always the same, so that a result can be repeated."""
    return np.random.default_rng(0).standard_normal((models, DRAWS))


def vuong(shocks: Shocks) -> Losses:
    """Vuong's comparison, by the likelihood of prices given the demand shocks. The loss is minus its mean log.

    Cost shocks are normal. Their density is that of prices only with the Jacobian, which differs between conducts:
    without it the test would favour whichever conduct makes costs vary least.
    """
    implied, residuals = shocks.implied, shocks.residuals
    why = "the likelihood needs the derivative of each cost in every price"
    implied.offers.limit_products(MAX_SOLVED, why, "--test rivers-vuong takes any number.")
    count, loadings = len(residuals), implied.solution.loadings
    by_quantity = _quantity_slopes(implied)
    cost_slopes = np.array([by_quantity @ fit.values for fit in shocks.fits])
    log_jacobians, leverage, signs = _log_jacobians(implied, implied.first.values, cost_slopes)
    if not np.isfinite(log_jacobians).all():
        raise InputError(
            "Under one conduct, costs do not determine prices, so there is no likelihood. Use rivers-vuong."
        )
    implied.warnings += [
        f"Under {name}, a cost shock raises price in some markets and lowers it in others, so its likelihood is in "
        "doubt. Use --test rivers-vuong."
        for name, own in zip(implied.names, signs, strict=True)
        if own.min() < own.max()
    ]

    variances = (residuals**2).mean(axis=0)
    losses = (np.log(2 * np.pi * variances) + residuals**2 / variances) / 2 - log_jacobians.T
    # The cost coefficients do not maximise this likelihood if cost depends on quantity, so their error counts.
    equation, basis = implied.solution.equation, implied.solution.basis
    regressors = equation.data[:, equation.regressor_places()]
    by_coefficient = by_quantity.T @ leverage.T - regressors.T @ residuals / variances
    passed_on = loadings @ by_coefficient
    scores = losses - losses.mean(axis=0) + passed_on * residuals
    # Under a false conduct the instruments are not valid, and the first stage's error counts too (Hall and Inoue 2003).
    scores += (regressors - basis @ (basis.T @ regressors)) @ (loadings.T @ passed_on) * shocks.explained
    jacobian = np.einsum("im,mik->mk", residuals / variances + passed_on, implied.outcome_gradients)
    if shocks.count_demand:
        jacobian -= implied.derivative(lambda values: _log_jacobians(implied, values, cost_slopes)[0].sum(axis=1))
    return Losses(losses.mean(axis=0), shocks.covariance(scores / count, jacobian / count))


def _quantity_slopes(implied: Implied) -> Floats:
    """Offers by regressors: the derivative of each with respect to the product's quantity."""
    equation, offers = implied.solution.equation, implied.offers
    sample, table = equation.sample, equation.sample.table
    named = {table.resolve(name) for term in equation.regressors for factor in term.factors for name in factor.columns}
    quantities = [
        name
        for name in named
        if not table.is_text(name) and np.allclose(table.numbers(name)[offers.rows], offers.quantities, 1e-9, 0)
    ]
    slopes = np.zeros((len(offers.rows), len(equation.regressors)))
    for place, term in enumerate(equation.regressors):
        used = [name for name in quantities if term.uses(table, name)]
        if term in equation.endogenous and not used:
            raise InputError(
                f"The likelihood cannot allow for the endogenous {term.name}, only for the quantity that is the "
                "outcome of demand. Use --test rivers-vuong."
            )
        for name in used:
            slopes[implied.used, place] += sample.within(term.slope(sample, name))
    return slopes


def _log_jacobians(implied: Implied, values: Floats, cost_slopes: Floats) -> tuple[Floats, Floats, Floats]:
    """Conducts by rows: each row's part of its market's log |det ∂shocks/∂prices|. Conducts by offers: how fast that
    log falls with the slope of the offer's cost. Conducts by rows: the determinant's sign."""
    offers, demand = implied.offers, implied.demand.at(values)
    counted = np.zeros(len(offers.rows), bool)
    counted[implied.used] = True
    parts, leverage, signs = np.zeros((3, *cost_slopes.shape))
    for block in implied.blocks:
        kept = counted[block]
        both = kept[:, :, None] & kept[:, None, :]
        slopes = demand.slopes(block, offers.prices[block], values).matrix * both
        jacobians = _cost_responses(implied, block, values)
        if implied.logged:
            jacobians /= np.where(kept, _costs(implied, block, offers.prices[block], values), 1.0)[..., None]
        jacobians = np.where(both, jacobians - cost_slopes[:, block][..., None] * slopes, np.eye(block.shape[1]))
        sign, whole = np.linalg.slogdet(jacobians)
        if not np.isfinite(whole).all():
            return np.full((len(parts), len(implied.used)), np.nan), leverage, signs
        own = np.log(abs(jacobians.diagonal(axis1=2, axis2=3)))
        parts[:, block] = own + ((whole - own.sum(axis=2)) / kept.sum(axis=1).clip(1))[..., None]
        leverage[:, block] = np.einsum("tij,mtji->mti", slopes, np.linalg.inv(jacobians))
        signs[:, block] = sign[..., None]
    return parts[:, implied.used], leverage, signs[:, implied.used]


def _cost_responses(implied: Implied, block: Indices, values: Floats) -> Floats:
    """[conduct, market, i, j] is the derivative of i's implied cost with respect to j's price, along demand."""
    prices, columns = implied.offers.prices[block], []
    for place in range(block.shape[1]):
        step = np.zeros(block.shape)
        step[:, place] = STEP * prices[:, place]
        change = _costs(implied, block, prices + step, values) - _costs(implied, block, prices - step, values)
        columns.append(change / (2 * step[:, [place]]))
    return np.stack(columns, axis=-1)


def _costs(implied: Implied, block: Indices, prices: Floats, values: Floats) -> Floats:
    demand = implied.demand.at(values)
    quantities, slopes = demand.quantities(block, prices, values), demand.slopes(block, prices, values)
    return np.array([prices - conduct.markups(block, quantities, slopes) for conduct in implied.conducts])
