"""The model as pyblp takes it, and its answer in our order of coefficients.

pyblp gets every product of a market, with instruments of 0 in the rows that an equation drops. Fixed effects are
already out of the instruments, so the moments are right without pyblp's knowing of either. Residuals, weights and
standard errors are therefore ours. Its formulas are made here, from names of our own.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from analysis.estimation.core.likelihood import preconditioner
from analysis.estimation.core.linear import Solution
from analysis.estimation.core.table import Floats, Indices
from analysis.estimation.demand.tastes import BlpDemand
from evoind_errors import log

MAX_ITERATIONS = 500
SETTLED = 1e-6  # the most that a Newton step may still gain, over the objective's noise: about 0.001 standard errors
Objective = Callable[[Floats], tuple[float, Floats]]


class SupplySide(NamedTuple):
    costs: Solution  # for its columns and instruments; the outcome is a stand-in
    owners: Indices
    logs: bool


class GmmStep(NamedTuple):
    """For demand and then any supply: the residuals, and their derivatives with respect to all the coefficients."""

    values: Floats
    residuals: list[Floats]
    slopes: list[Floats]
    objective: float
    costs: Floats  # of each offer, with a supply side
    clipped: int


@contextmanager
def quiet_pyblp() -> Iterator[Any]:
    import pyblp

    # Collinear columns are already gone, and its own check would take rows of zeros amiss.
    wanted = {"verbose": False, "collinear_atol": 0, "collinear_rtol": 0, "dtype": np.float64}
    before = {name: getattr(pyblp.options, name) for name in wanted}
    try:
        vars(pyblp.options).update(wanted)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield pyblp
    finally:
        vars(pyblp.options).update(before)


@dataclass(eq=False)
class Search:
    """An optimiser as pyblp calls one. It works in units of `scales`, so that the data's units do not slow it.

    Each call makes the next start. Within a call pyblp keeps its last mean utilities, which a wild start spoils.
    """

    scales: Floats
    starts: int
    noise: float  # the objective's expected size for each spare moment
    objectives: list[float] = field(default_factory=list)  # at which the starts ended
    improved: bool = False  # whether the last start ended lowest; what follows is of the lowest
    faults: list[str] = field(default_factory=list)
    gradient: float = np.nan
    curvature: float = np.nan

    def __call__(self, first: Floats, bounds: Any, function: Callable[..., Any], callback: Any) -> tuple[Floats, bool]:
        def objective(point: Floats) -> tuple[float, Floats]:
            value, gradient = function(point * self.scales)[:2]
            return float(np.squeeze(value)) / self.noise, np.ravel(gradient) * self.scales / self.noise

        done, start = len(self.objectives), np.ravel(first) / self.scales
        if done:
            factor = np.exp(np.random.default_rng(0).uniform(-1.5, 1.5, (self.starts, len(self.scales))))[done]
            start = start + (factor - 1) * np.sign(start) * np.minimum(abs(start), 1)
        end = self._descend(objective, start, done + 1)
        self.objectives.append(end.fun * self.noise)
        self.improved = np.argmin(np.nan_to_num(self.objectives, nan=np.inf)).item() == done
        if self.improved:
            self.faults = []
            self._check(objective, end)
        return end.x * self.scales, not self.faults

    def _descend(self, objective: Objective, start: Floats, number: int) -> OptimizeResult:
        steps = count(1)

        def report(intermediate_result: OptimizeResult) -> None:
            if (step := next(steps)) % 10 == 0:
                value = intermediate_result.fun * self.noise
                log.info(f"BLP, start {number} of {self.starts}: the objective is {value:.6g} after {step} steps.")

        options = {"gtol": 1e-6, "maxiter": MAX_ITERATIONS, "xrtol": 1e-10}
        return minimize(objective, start, jac=True, method="BFGS", callback=report, options=options)

    def _check(self, objective: Objective, end: OptimizeResult) -> None:
        """BFGS often stops for want of precision at a true minimum, so the gradient and Hessian judge that case."""
        steps = 1e-5 * np.eye(len(end.x))
        hessian = np.array([objective(end.x + step)[1] - objective(end.x - step)[1] for step in steps]) / 2e-5
        gradient = objective(end.x)[1]
        self.gradient = float(abs(gradient * self.noise / self.scales).max())
        if end.status not in (0, 2):
            self.faults.append(f"the optimiser gave up after {end.nit} steps")
        if not np.isfinite(hessian).all():
            self.faults.append("the objective cannot be computed around the last point")
            return
        roots, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        self.curvature = float(roots[0])
        if roots[0] <= 1e-10 * abs(roots[-1]):
            self.faults.append(
                "the Hessian is not positive definite, so the point is a saddle or the objective is flat"
            )
        elif ((gradient @ vectors) ** 2 / roots).sum() / 2 > SETTLED:
            self.faults.append("the gradient is not zero")


class Problem:
    """`searched` are the places of the coefficients that pyblp searches over, in its order. The others are linear."""

    def __init__(self, pyblp: Any, demand: BlpDemand, logit: Solution, supply: SupplySide | None) -> None:
        self.pyblp, self.demand, self.supply = pyblp, demand, supply
        self.sides = [logit, supply.costs] if supply else [logit]
        offers, tastes, lognormal = demand.offers, demand.tastes, demand.lognormal
        used = np.isin(offers.markets.codes, offers.markets.codes[np.isin(offers.rows, self._rows())])
        self.offers, self.rows = np.flatnonzero(used), offers.rows[used]
        self.places = [np.searchsorted(self.rows, side.equation.sample.rows) for side in self.sides]
        self.data: dict[str, Any] = {"market_ids": offers.markets.codes[used], "shares": demand.shares[used]}
        self.data["prices"] = offers.prices[used]

        # A log-normal price coefficient is, to pyblp, one more demographic's: a constant's, on minus the price.
        self.pairs = sorted(tastes.pairs + ([] if lognormal is None else [(lognormal, len(tastes.traits))]))
        first = demand.first + tastes.spreads
        self.searched = list(range(demand.first, first))
        self.searched += [
            first + tastes.pairs.index(p) if p in tastes.pairs else demand.mean.places[0] for p in self.pairs
        ]
        self.linear = [place for place in range(demand.first) if place not in self.searched]
        self.priced = [place for place in demand.mean.places if supply and lognormal is None]
        self.searched += self.priced

        # pyblp solves normal equations for the linear coefficients, so it gets their columns orthonormal.
        free = [place for place in self.linear if place not in self.priced]
        self.bases = [np.eye(demand.first), *([preconditioner(self._regressors(1))] if supply else [])]
        self.bases[0][np.ix_(free, free)] = preconditioner(self._regressors(0)[:, free])
        means, *costs = (self._spread(side, self._regressors(side) @ basis).T for side, basis in enumerate(self.bases))
        signs = np.where(np.arange(len(tastes.terms)) == lognormal, -1.0, 1.0)
        mean_slopes, own_slopes = (
            dict(zip(terms.places, terms.moved(self.rows, self.data["prices"])[1].T, strict=True)) if supply else {}
            for terms in (demand.mean, demand.random)
        )
        formulas = [
            self._formula("x", {place: means[place] for place in self.linear}, mean_slopes, "prices"),
            self._formula(
                "r",
                dict(enumerate((demand.terms[used] * signs).T)),
                {place: slope * signs[place] for place, slope in own_slopes.items()},
            ),
        ]
        for side, name in zip(range(len(self.sides)), ("demand_instruments", "supply_instruments"), strict=False):
            self.data[name] = self._spread(side, self.sides[side].basis) * np.sqrt(len(self.rows))
        if supply:
            self.data["firm_ids"] = supply.owners[self.rows]
            formulas.append(self._formula("w", dict(enumerate(costs[0])), {}))
        self.problem = pyblp.Problem(
            formulas,
            self.data,
            *self._agents(),
            rc_types=["log" if place == lognormal else "linear" for place in range(len(tastes.terms))],
            costs_type="log" if supply and supply.logs else "linear",
            add_exogenous=False,
        )

    def _rows(self) -> Indices:
        return np.concatenate([side.equation.sample.rows for side in self.sides])

    def _regressors(self, side: int) -> Floats:
        equation = self.sides[side].equation
        return equation.data[:, equation.regressor_places()]

    def _spread(self, side: int, columns: Floats) -> Floats:
        cells = np.zeros((len(self.rows), columns.shape[1]))
        cells[self.places[side]] = columns
        return cells

    def _formula(self, letter: str, columns: dict[int, Any], slopes: dict[int, Floats], *last: str) -> Any:
        terms = []
        for place, column in columns.items():
            self.data[f"{letter}{place}"] = slopes.get(place, column) * np.ones(len(self.rows))
            terms.append(f"I(prices * {letter}{place})" if place in slopes else f"{letter}{place}")
        return self.pyblp.Formulation(" + ".join(["0", *terms, *last]))

    def _agents(self) -> tuple[Any, dict[str, Any]]:
        buyers = self.demand.buyers
        markets, firsts = np.unique(self.data["market_ids"], return_index=True)
        home = buyers.home[self.rows[firsts]]
        real = buyers.weights[home] > 0
        data = {"market_ids": markets.repeat(real.sum(axis=1)), "weights": buyers.weights[home][real]}
        data["nodes"] = buyers.draws[home][real] if self.demand.tastes.spreads else np.zeros((real.sum(), 1))
        traits = [*buyers.demographics[home][real].T, np.ones(real.sum())]
        data |= {f"d{place}": trait for place, trait in enumerate(traits)}
        return self.pyblp.Formulation(" + ".join(["0", *(f"d{place}" for place in range(len(traits)))])), data

    def solve(self, start: Floats, weight: Floats, search: Search) -> GmmStep:
        demand, tastes = self.demand, self.demand.tastes
        theta = start.copy()
        if demand.lognormal is not None:
            theta[demand.mean.places] = np.log(-start[demand.mean.places])
        theta[theta == 0] = 1e-8  # pyblp would hold a 0 fixed
        sigma, pi = np.zeros(len(tastes.terms)), np.zeros((len(tastes.terms), len(tastes.traits) + 1))
        sigma[: tastes.spreads] = theta[self.searched[: tastes.spreads]]
        for pair, place in zip(self.pairs, self.searched[tastes.spreads :], strict=False):
            pi[pair] = theta[place]
        # The last linear column is the price, held at 0, since pyblp insists on having it.
        beta = [theta[place] if place in self.priced else np.nan for place in self.linear] + [0.0]
        floor = 1e-3 * self.data["prices"].min() if self.supply and self.supply.logs else None
        for _ in range(search.starts):
            end = self.problem.solve(
                np.diag(sigma),
                pi,
                beta=beta,
                W=weight,
                method="1s",
                optimization=self.pyblp.Optimization(search),
                delta_behavior="last",
                check_optimality="gradient",
                costs_bounds=(floor, None),
            )
            if search.improved:
                best = end
        return self._point(best, len(start))

    def _point(self, result: Any, count: int) -> GmmStep:
        demand, values = self.demand, np.zeros(count)
        values[self.linear], values[self.searched] = result.beta[:-1, 0], result.theta.ravel()
        values[: demand.first] = self.bases[0] @ values[: demand.first]
        slopes = [np.zeros((len(places), count)) for places in self.places]
        slopes[0][:, self.searched] = result.xi_by_theta_jacobian[self.places[0]]
        slopes[0][:, self.linear] = -self._regressors(0)[:, self.linear]
        utilities = result.delta[:, 0]
        residuals = [self.sides[0].equation.within(utilities[self.places[0]])]
        residuals[0] = residuals[0] + slopes[0][:, self.linear] @ values[self.linear]
        costs = np.empty(0)
        if self.supply:
            last = slice(count - len(result.gamma), count)
            values[last], slopes[1][:, last] = self.bases[1] @ result.gamma[:, 0], -self._regressors(1)
            slopes[1][:, self.searched] = result.omega_by_theta_jacobian[self.places[1]]
            residuals.append(result.omega[self.places[1], 0])
            costs = np.exp(result.tilde_costs[:, 0]) if self.supply.logs else result.tilde_costs[:, 0]
        if demand.lognormal is not None:
            price = demand.mean.places[0]
            values[price] = -np.exp(values[price])
            utilities = utilities + values[price] * demand.mean.levels[self.rows, 0]
            for side in slopes:
                side[:, price] /= values[price]
        demand.start[self.offers] = utilities
        return GmmStep(values, residuals, slopes, result.objective.item(), costs, int(result.clipped_costs.sum()))
