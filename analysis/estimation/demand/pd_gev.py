"""Demand with overlapping nests: Bresnahan, Stern and Trajtenberg's (1997) principles of differentiation.

G = 1 + Σ_d a_d Σ_nests (Σ_j exp(δ_j / (1 − ρ_d)))^(1 − ρ_d), with a_d = ρ_d / Σ ρ. Their ρ is 1 less ours.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field
from scipy.optimize import OptimizeResult, least_squares
from scipy.stats import rankdata

from analysis.estimation.core.demand import MAX_SOLVED
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import Solution, Unidentified, efficient, gmm_solver, solve
from analysis.estimation.core.options import Names
from analysis.estimation.core.slopes import LowRankSlopes, Slopes, nest_log_sums
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.demand.inversion import linearised, mean_utilities
from analysis.estimation.demand.logit import ANY_SIZE, LogitOptions, completed
from analysis.estimation.demand.shares import Shares, read_nests, read_shares
from analysis.estimation.demand.utility import ChoiceDemand, PriceTerms, with_utility
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError

HIGHEST = 0.99
FOR_PRINCIPLES = (
    "Price needs an instrument, and so does each way of nesting, such as others_count(market, period, segment) or "
    "others_sum(x, market, period, segment)."
)


class PdGevOptions(LogitOptions):
    nest: Names = Field(description='The ways in which products are grouped, as in "frontier + branded"')


def odds(utilities: Floats, nests: Indices, rho: Floats) -> tuple[Floats, LowRankSlopes]:
    """s / s0 in each market, and its derivatives with respect to the utilities. `nests` has the ways first."""
    total, direct, left, right = np.zeros_like(utilities), np.zeros_like(utilities), [], []
    weights = rho / rho.sum() if rho.sum() else np.full(len(rho), 1 / len(rho))
    for codes, weight, scale in zip(nests, weights, 1 - rho, strict=True):
        inclusive = nest_log_sums(utilities / scale, codes)
        within = np.exp(utilities / scale - inclusive)
        part = weight * within * np.exp(scale * inclusive)
        total += part
        direct += part / scale
        members = codes[:, None, :] == np.arange(codes.max() + 1)[:, None]
        left.append(members * (1 - 1 / scale) * part[:, None, :])
        right.append(members * within[:, None, :])
    return total, LowRankSlopes(direct, np.hstack(left), np.hstack(right))


def invert(target: Floats, nests: Indices, rho: Floats) -> Floats:
    """The utilities at which ln(s / s0) is the target. The search starts from a mean of the nested logits'."""

    def gaps(utilities: Floats) -> tuple[Floats, Floats]:
        total, slopes = odds(utilities, nests, rho)
        return np.log(total) - target, slopes.matrix / total[:, :, None]

    start = target.copy()
    for codes, each in zip(nests, rho, strict=True):
        start -= each**2 / (rho.sum() or 1) * (target - nest_log_sums(target, codes))
    return mean_utilities(gaps, start, 1 - rho.max())


class PdGevDemand(ChoiceDemand):
    """The ρ are the last coefficients."""

    nests: Indices  # ways × offers
    _last = b"", np.empty(0)  # a merger asks for the same utilities many times

    def _odds(self, block: Indices, change: Floats, values: Floats) -> tuple[Floats, LowRankSlopes]:
        rho, nests, shares = values[-len(self.nests) :], self.nests[:, block], self.observed_shares[block]
        if (last := self._last)[0] != (key := block.tobytes() + rho.tobytes()):
            self._last = last = key, invert(np.log(shares / (1 - shares.sum(axis=1, keepdims=True))), nests, rho)
        return odds(last[1] + change, nests, rho)

    def shares(self, block: Indices, change: Floats, values: Floats) -> Floats:
        total = self._odds(block, change, values)[0]
        return total / (1 + total.sum(axis=1, keepdims=True))

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        change, marginal_utility = self._utility(block, prices, values)
        total, of_odds = self._odds(block, change, values)
        whole = 1 + total.sum(axis=1, keepdims=True)
        scale = self.sizes[block] * marginal_utility / whole
        left, right = np.hstack([of_odds.left, -(total / whole)[:, None]]), np.hstack([of_odds.right, total[:, None]])
        return LowRankSlopes(of_odds.direct * scale, left, right * scale[:, None])


class _Search:
    """GMM over the ρ alone, since the linear coefficients follow from them."""

    def __init__(self, shares: Shares, nests: Indices, logit: Solution) -> None:
        self.nests, self.logit, self.target = nests, logit, np.log(shares.inside / shares.outside)
        offers = shares.sales.offers(shares.sales.sold)
        offers.limit_products(MAX_SOLVED, "pd-gev solves for all their utilities at each step", ANY_SIZE)
        self.blocks = [offers.rows[block] for block in offers.blocks()]
        for rows in self.blocks:  # each market numbers its own nests, which keeps the rank of its slopes low
            nests[:, rows] = rankdata(nests[:, rows], "dense", axis=2) - 1

    def utilities(self, rho: Floats) -> Floats:
        utilities = np.zeros(len(self.target))
        for rows in self.blocks:
            utilities[rows] = invert(self.target[rows], self.nests[:, rows], rho)
        return utilities[self.logit.equation.sample.rows]

    def slopes(self, rho: Floats) -> Floats:
        """By differences on one side, which stay within the bounds."""
        here, steps = self.utilities(rho), 1e-5 * np.eye(len(rho))
        ahead = [4 * self.utilities(rho + step) - self.utilities(rho + 2 * step) - 3 * here for step in steps]
        return np.column_stack(ahead) / 2e-5

    def minimum(self, weight: Floats, starts: list[Floats]) -> OptimizeResult:
        root = np.linalg.cholesky(weight).T
        linear = np.linalg.qr(root @ self.logit.coordinates[:, self.logit.equation.regressor_places()])[0]
        left = (root - linear @ (linear.T @ root)) @ self.logit.basis.T
        ends = [
            least_squares(
                lambda rho: left @ self.utilities(rho), start, bounds=(0, HIGHEST), xtol=1e-10, ftol=1e-13, gtol=1e-13
            )
            for start in starts
            if np.isfinite(self.utilities(start)).all()
        ]
        if not ends:
            raise InputError("No mean utilities give these shares. Check for shares that are nearly 0 or 1.")
        return min(ends, key=lambda result: result.cost)

    def solution(self, rho: Floats, names: list[str], weight: Floats | None = None) -> Solution:
        near = solve(linearised(self.logit.equation, self.utilities(rho), self.slopes(rho), names, rho), FOR_PRINCIPLES)
        places, data = near.equation.regressor_places(), near.equation.data
        moved, count = near.coordinates[:, places], len(places) - len(rho)
        rest = near.coordinates[:, -1] - moved[:, count:] @ rho
        values = np.r_[rest @ gmm_solver(moved[:, :count], weight), rho]
        loadings = near.basis @ gmm_solver(moved, weight)
        residuals = data[:, -1] - data[:, places] @ values
        return replace(near, values=values, residuals=residuals, loadings=loadings, weight=weight)


def pd_gev(table: Table, formula: str, options: PdGevOptions) -> Fit:
    shares = read_shares(table, parse_formula(formula).outcome, options)
    sales, ways = shares.sales, table.split_names(options.nest, "+,")
    if not 1 <= len(ways) <= 6:
        raise InputError('--nest takes one to six ways of grouping products, as in "frontier + branded".')
    groups, names = [read_nests(sales, way) for way in ways], [f"rho_{way.strip('`')}" for way in ways]
    within = [shares.within(each) for each in groups]
    for place, name in enumerate(names):
        if any(np.array_equal(within[place], other) for other in [np.ones(len(table)), *within[:place]]):
            raise Unidentified(f"{name} is not identified: its nests are single products, or repeat another way's.")
    nests = np.array([each.codes for each in groups])
    parsed, wider = with_utility(parse_formula(formula), table, np.log(shares.inside / shares.outside), "rho")
    search = _Search(shares, nests, solve(build(parsed, wider, options, sales.without), FOR_PRINCIPLES))

    middle = np.full(len(ways), 0.4)
    search.solution(middle, names)  # refuses an unidentified model before the search
    starts = [middle, *(0.1 + 0.6 * np.eye(len(ways)))]
    best = search.minimum(np.eye(search.logit.basis.shape[1]), starts)
    solution = search.solution(best.x, names)
    if options.gmm and (weight := efficient(solution, centre=True).weight) is not None:
        best = search.minimum(weight, [best.x, middle])
        solution = search.solution(best.x, names, weight)

    terms = PriceTerms(search.logit.equation.regressors, solution.equation.sample, sales)
    demand = PdGevDemand(sales, shares.sizes, terms, list(range(len(solution.values)))[-len(ways) :])
    demand.nests = nests[:, demand.offers.rows]
    fit = linear_fit(solution, linear=False)
    fit.title = f"PD-GEV demand, by {'one' if solution.weight is None else 'two'}-step GMM"
    fit.converged, fit.equations = best.status > 0, [solution]
    fit.warnings += [
        f"{name} is at its bound of {round(rho, 2):g}, where standard errors do not hold. Try other nests."
        for name, rho in zip(names, best.x, strict=True)
        if not 1e-6 < rho < HIGHEST - 1e-6
    ]
    fit.notes.append("At rho = 0 a way of nesting does not matter. Bresnahan, Stern and Trajtenberg report 1 - rho.")
    return completed(fit, demand, sales, solution)
