"""Equations with the same regressors, by seemingly unrelated regressions or three-stage least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Diagnostic, wald
from analysis.estimation.core.linear import Solution, Unidentified, inverse_variance, solve
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.specification import score_test
from analysis.estimation.core.table import Floats, Mask
from analysis.estimation.demand.budgets import Budgets, Columns
from evoind_errors import InputError, listing

MAX_ROUNDS = 500
REAL_SPENDING = "real expenditure"
NEEDS = (
    "Each price needs an instrument that moves it apart from the other prices, such as a cost shifter that differs "
    "among the goods; endogenous expenditure needs one too, such as income."
)


@dataclass
class System:
    """Coefficients with each equation's part in their error. `first` is the first equation alone, for its tests.

    `spare` spans what the instruments have beyond the regressors. Where a price index is estimated too, `drift` holds
    each equation's slope in that index, and the index's slopes in the coefficients.
    """

    values: Floats
    influence: list[Influence]
    first: Solution
    spare: Floats
    converged: bool = True
    drift: tuple[Floats, Floats] | None = None


def regress(
    sample: Sample,
    outcomes: Floats,
    regressors: Columns,
    endogenous: Sequence[str],
    instruments: Columns,
    symmetric: int = 0,
    iterate: bool = False,
) -> System:
    """The values are equations by regressors, flat. Those of the last `symmetric` regressors are symmetric."""
    markets, count = outcomes.shape
    exogenous = [name for name in regressors if name not in endogenous]
    if markets <= (needed := max(len(regressors), len(exogenous) + len(instruments))):
        raise InputError(
            f"{markets:,} markets are too few for {needed:,} coefficients or instruments in each equation. Use fewer "
            "goods or terms, or more data."
        )
    known, moved = ({name: regressors[name] for name in names} for names in (exogenous, endogenous))
    first = solve(Equation.of(sample, outcomes[:, 0]).adding(known, instruments, moved), NEEDS)
    if lost := [name for name in regressors if name not in first.names]:
        raise Unidentified(
            f"The model is not identified: {listing(lost)} does not vary apart from the other prices, expenditure and "
            "shifters. Join goods whose prices move together, or find data in which they move apart."
        )
    columns = np.column_stack(list(regressors.values()))
    turn, upper = np.linalg.qr(first.basis.T @ columns)
    basis, width = first.basis @ turn, len(regressors)
    targets = (outcomes.T @ basis).ravel()

    # Each coefficient is one of the free ones, and a symmetric pair is the same one.
    free = np.arange(count * width).reshape(count, width)
    if symmetric:
        free[:, -symmetric:] = np.minimum(free[:, -symmetric:], free[:, -symmetric:].T)
    spread = (free.reshape(-1, 1) == np.unique(free)).astype(float)

    def weighted(root: Floats) -> tuple[Floats, Floats, Floats]:
        orthonormal, triangle = np.linalg.qr(np.kron(root, upper) @ spread)
        solver = spread @ solve_triangular(triangle, orthonormal.T) @ np.kron(root, np.eye(width))
        values = solver @ targets
        return solver, values, outcomes - columns @ values.reshape(count, width).T

    solver, values, residuals = weighted(np.eye(count))
    weighing, converged = residuals, True
    # With the same regressors and no restriction across equations, weights change nothing.
    for _ in range(0 if symmetric < 2 else MAX_ROUNDS if iterate else 1):
        if (weight := inverse_variance(residuals.T @ residuals)) is None:
            first.equation.cautions.append("The equations' residuals are collinear, so they could not be weighted.")
            break
        weighing = residuals
        solver, values, residuals = weighted(cholesky(weight))
        if converged := not iterate or bool(
            abs(residuals - weighing).max() <= 1e-11 * (abs(columns) @ abs(values.reshape(count, width)).T).max()
        ):
            break
    if sample.errors.kind == "classical":  # the textbook's variance has the residuals that gave the weights
        residuals = weighing
    blocks = solver.reshape(-1, count, width)
    parts = [Influence(sample.rows, basis @ blocks[:, i].T, residuals[:, i], width) for i in range(count)]
    spare = first.basis @ np.linalg.qr(turn, mode="complete")[0][:, width:]
    return System(values, parts, first, spare, converged)


@dataclass
class ShareEquations:
    """outcome[i] = shifters · a[i] + beta[i] real + Σ gamma[i, j] prices[j], where the outcomes add up.

    `instruments` are the excluded ones. With any, `real` is endogenous, as are the prices marked `instrumented`.
    """

    budgets: Budgets
    goods: list[str]
    outcomes: Floats
    prices: Floats
    instrumented: Mask
    instruments: Columns
    marginal: bool = False  # whether the betas sum to one, rather than the constants

    def names(self) -> list[str]:
        terms = ["alpha" if name == "Intercept" else name for name in self.budgets.shifters]
        singles = [f"{term}[{good}]" for term in [*terms, "beta"] for good in self.goods]
        return singles + [f"gamma[{i},{j}]" for i in self.goods for j in self.goods]

    def solve(self, real: Floats, impose: str) -> System:
        """The coefficients of all goods, in the order of `names`. The last good's follow from adding up."""
        size, shifters = len(self.goods), self.budgets.shifters
        relative = impose != "none"
        moved = self.instrumented | (self.instrumented[-1] and relative)
        over = f" over {self.goods[-1]}" if relative else ""
        labels = [f"price of {good}{over}" for good in self.goods[: size - relative]]
        prices = self.prices - self.prices[:, -1:] * relative
        regressors = {**shifters, REAL_SPENDING: real, **dict(zip(labels, prices.T, strict=False))}
        endogenous, instruments = [], dict(self.instruments)
        if self.budgets.layout.formula.endogenous:
            endogenous = [REAL_SPENDING, *(label for label, marked in zip(labels, moved, strict=False) if marked)]
            spare = moved | (np.arange(size) >= len(labels))  # exogenous prices that are no regressors
            instruments |= {
                f"price of {self.goods[j]}": self.prices[:, j] for j in np.flatnonzero(spare & ~self.instrumented)
            }
        symmetric, iterate = (size - 1) * (impose == "symmetry"), self.budgets.layout.options.iterate
        system = regress(
            self.budgets.sample, self.outcomes[:, :-1], regressors, endogenous, instruments, symmetric, iterate
        )

        adding_up = np.vstack([np.eye(size - 1), -np.ones(size - 1)])
        singles, width = len(shifters) + 1, len(regressors)
        others = np.einsum("ie,sk->siek", adding_up, np.eye(singles, width))
        gammas = (adding_up if relative else np.eye(size)) @ np.eye(width)[singles:]
        widen = np.vstack([others.reshape(singles * size, -1), np.kron(adding_up, gammas)])
        values = widen @ system.values
        values[(singles if self.marginal else 1) * size - 1] += 1
        return replace(system, values=values, influence=[part.through(widen) for part in system.influence])


def unpack(values: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """The shifters' coefficients, as shifters by goods; the betas; and the gammas."""
    singles = values[: -size * size].reshape(-1, size)
    return singles[:-1], singles[-1], values[-size * size :].reshape(size, size)


def overidentification(system: System) -> list[Diagnostic]:
    """That the residuals of all equations are unrelated to the spare instruments: Sargan's test, or Hansen's J.

    Restrictions across equations leave those sums as they are, and enter only through the residuals' variance.
    """
    spare, parts, errors = system.spare, system.influence, system.first.equation.sample.errors
    # A variance from markets' scores cannot give a statistic above the number of markets.
    if not spare.size or (errors.kind != "classical" and len(spare) <= 2 * len(parts) * spare.shape[1] + 2):
        return []
    sums, moments = np.concatenate([spare.T @ part.residuals for part in parts]), []
    for own, part in zip(np.eye(len(parts)), parts, strict=True):
        loadings = np.kron(own, spare).astype(np.float64)
        if system.drift is not None:
            loadings += part.loadings @ np.kron(system.drift[0], system.drift[1].T @ spare)
        moments.append(Influence(part.rows, loadings, part.residuals, 0))
    variance = errors.covariance(moments) / errors.correction(0)
    text = f"the instruments agree in all equations ({'Sargan' if errors.kind == 'classical' else 'Hansen'})"
    test = score_test("overidentification", system.first, sums, variance, text)
    return [test] if test and system.converged else []


def theory_tests(estimate: Callable[[str], System], size: int, of: str = "") -> list[Diagnostic]:
    """Wald tests, each on the system that leaves its restriction out."""

    def gaps(values: Floats, key: str) -> Floats:
        gamma = unpack(values, size)[2][:-1]
        return gamma.sum(axis=1) if key == "homogeneity" else (gamma[:, :-1] - gamma[:, :-1].T)[upper]

    upper, results = np.triu_indices(size - 1, 1), []
    tests = [("homogeneity", "none", "only relative prices and real expenditure count")]
    if size > 2:
        tests.append(("symmetry", "homogeneity", "the gammas are symmetric, given homogeneity"))
    for key, impose, text in tests:
        try:
            system = estimate(impose)
        except InputError:
            system = None
        if system is None or not system.converged:
            results.append(Diagnostic(key + of, np.nan, text="untested: the system cannot be estimated without it"))
            continue
        restriction = np.apply_along_axis(partial(gaps, key=key), 0, np.eye(len(system.values)))
        errors = system.first.equation.sample.errors
        variance = errors.covariance([part.through(restriction) for part in system.influence])
        freedom = errors.freedom(system.influence[0].spent)
        results.append(wald(key + of, restriction @ system.values, variance, freedom, text))
    return results
