"""Vuong's comparison of conducts, by the likelihood of prices given the demand shocks.

Cost shocks are normal. Their density is that of prices only with the Jacobian, which differs between conducts:
without it the test would favour whichever conduct makes costs vary least.
"""

import numpy as np

from analysis.estimation.conduct.comparisons import Losses, Shocks
from analysis.estimation.conduct.implied import Implied
from analysis.estimation.core.demand import MAX_SOLVED
from analysis.estimation.core.table import Floats, Indices
from evoind_errors import InputError

STEP = 1e-5  # of a price


def vuong(shocks: Shocks) -> Losses:
    """The loss is minus the mean log likelihood."""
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
    found = np.zeros((len(offers.rows), len(equation.regressors)))
    for place, term in enumerate(equation.regressors):
        used = [name for name in quantities if term.uses(table, name)]
        if term in equation.endogenous and not used:
            raise InputError(
                f"The likelihood cannot allow for the endogenous {term.name}, only for the quantity that is the "
                "outcome of demand. Use --test rivers-vuong."
            )
        for name in used:
            found[implied.used, place] += sample.within(term.slope(sample, name))
    return found


def _log_jacobians(implied: Implied, values: Floats, cost_slopes: Floats) -> tuple[Floats, Floats, Floats]:
    """Conducts by rows: each row's part of its market's log |det ∂shocks/∂prices|. Conducts by offers: how fast that
    log falls with the slope of the offer's cost. Conducts by rows: the determinant's sign."""
    offers, demand = implied.offers, implied.demand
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
    quantities, slopes = implied.demand.quantities(block, prices, values), implied.demand.slopes(block, prices, values)
    return np.array([prices - conduct.markups(block, quantities, slopes) for conduct in implied.conducts])
