"""The data of a proxy estimator, laid out once so that each bootstrap draw only picks rows."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from analysis.estimation.core.linear import Unidentified, independent
from analysis.estimation.core.table import Floats, Indices, Mask
from analysis.estimation.production.markov import Markov, solved
from analysis.estimation.production.survival import probit
from evoind_errors import InputError


def polynomial(variables: Floats, degree: int) -> Floats:
    """All products up to that degree, the constant first. Variables and terms are columns."""
    spread = variables.std(axis=0)
    standard = ((variables - variables.mean(axis=0)) / np.where(spread > 0, spread, 1.0)).T
    terms: dict[tuple[int, ...], Floats] = {(): np.ones(len(variables))}
    for size in range(1, degree + 1):
        for factors in combinations_with_replacement(range(len(standard)), size):
            terms[factors] = terms[factors[:-1]] * standard[factors[-1]]
    return np.array(list(terms.values())).T


@dataclass
class Stages:
    """Rows run by firm and then period, so that the row before is the period before wherever `follows` is true.

    The first stage gives the elasticities of `free`, and the second those of `carried`. Of these, the `flexible`
    ones respond to this period's innovation, so their lags are the instruments.
    """

    output: Floats
    free: Floats
    carried: Floats
    flexible: Mask
    follows: Mask
    shifts: Floats
    control: Floats  # an orthonormal basis of the polynomial and the shifts
    noisy: bool  # whether the second stage's residual keeps the first's
    survival: tuple[Floats, Mask, Mask] | None = None  # the probit's terms, the rows at risk, and those that stay
    _probit: Floats | None = None

    def __post_init__(self) -> None:
        self._apart = self.free - self.control @ (self.control.T @ self.free)
        self._design = np.ascontiguousarray(np.column_stack([self.control, self._apart]))

    def own_variation(self, names: list[str]) -> Floats:
        """The part of each free input's variance that nothing else in the first stage explains."""
        kept = independent(self._apart, 1e-7 * np.linalg.norm(self.free, axis=0))
        if lost := [name for place, name in enumerate(names) if place not in kept]:
            raise Unidentified(
                f"The model is not identified: {lost[0]} is a function of the proxy, the state variables and the other "
                "inputs, so the first stage cannot find its elasticity (Ackerberg, Caves and Frazer 2015). Try acf.",
                lost[0],
            )
        return 1 / np.linalg.inv(self._apart.T @ self._apart).diagonal() / self.free.var(axis=0) / len(self.free)

    def first(self, rows: Indices) -> tuple[Floats, Floats, Markov]:
        """The free inputs' elasticities, φ, and the second stage that follows."""
        design, output = self._design[rows], self.output[rows]
        found = solved(design.T @ design, output @ design)
        fitted, elasticities = design @ found, found[self.control.shape[1] :]
        phi = fitted - self.free[rows] @ elasticities
        now = np.flatnonzero(self.follows[rows])
        if len(now) <= 10 + self.shifts.shape[1] + self.carried.shape[1]:
            raise InputError(
                f"Only {len(now):,} rows have the same firm's previous period, too few for productivity's law of "
                "motion. Check --unit and --time."
            )
        series = np.vstack([phi, self.carried[rows].T])
        current, past = series.take(now, axis=1), series.take(now - 1, axis=1)
        instruments = np.where(self.flexible[:, None], past[1:], current[1:])
        by_moments = self.flexible.any() or not self.noisy
        noise = (output - fitted)[now] if self.noisy else 0.0
        chance = None
        if self.survival is not None:
            terms, at_risk, stays = self.survival
            exposed = rows[at_risk[rows]]
            coefficients = probit(terms[exposed], stays[exposed], self._probit)
            self._probit = coefficients if self._probit is None else self._probit  # every draw starts from the data's
            chance = special.ndtr(terms[rows[now - 1]] @ coefficients)
        shifts = self.shifts[rows[now]].T
        return elasticities, phi, Markov(current, past, noise, instruments if by_moments else None, chance, shifts)
