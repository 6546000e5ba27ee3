"""The model as pyblp takes it, and its answer in our order of coefficients.

pyblp gets every product of a market, with instruments of 0 in the rows that an equation drops. Fixed effects are
already out of the instruments, so the moments are right without pyblp's knowing of either. Residuals, weights and
standard errors are therefore ours. Its formulas are made here, from names of our own.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from analysis.estimation.core.likelihood import preconditioner
from analysis.estimation.core.linear import Solution
from analysis.estimation.core.table import Floats, Indices
from analysis.estimation.demand.blp_search import Search
from analysis.estimation.demand.tastes import BlpDemand


class Supply(NamedTuple):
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


class Problem:
    """`searched` are the places of the coefficients that pyblp searches over, in its order. The others are linear."""

    def __init__(self, pyblp: Any, demand: BlpDemand, logit: Solution, supply: Supply | None) -> None:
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
        found = np.zeros((len(self.rows), columns.shape[1]))
        found[self.places[side]] = columns
        return found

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
                found = end
        return self._point(found, len(start))

    def _point(self, found: Any, count: int) -> GmmStep:
        demand, values = self.demand, np.zeros(count)
        values[self.linear], values[self.searched] = found.beta[:-1, 0], found.theta.ravel()
        values[: demand.first] = self.bases[0] @ values[: demand.first]
        slopes = [np.zeros((len(places), count)) for places in self.places]
        slopes[0][:, self.searched] = found.xi_by_theta_jacobian[self.places[0]]
        slopes[0][:, self.linear] = -self._regressors(0)[:, self.linear]
        utilities = found.delta[:, 0]
        residuals = [self.sides[0].equation.within(utilities[self.places[0]])]
        residuals[0] = residuals[0] + slopes[0][:, self.linear] @ values[self.linear]
        costs = np.empty(0)
        if self.supply:
            last = slice(count - len(found.gamma), count)
            values[last], slopes[1][:, last] = self.bases[1] @ found.gamma[:, 0], -self._regressors(1)
            slopes[1][:, self.searched] = found.omega_by_theta_jacobian[self.places[1]]
            residuals.append(found.omega[self.places[1], 0])
            costs = np.exp(found.tilde_costs[:, 0]) if self.supply.logs else found.tilde_costs[:, 0]
        if demand.lognormal is not None:
            price = demand.mean.places[0]
            values[price] = -np.exp(values[price])
            utilities = utilities + values[price] * demand.mean.levels[self.rows, 0]
            for side in slopes:
                side[:, price] /= values[price]
        demand.start[self.offers] = utilities
        return GmmStep(values, residuals, slopes, found.objective.item(), costs, int(found.clipped_costs.sum()))
