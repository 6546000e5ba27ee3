"""The data of a proxy estimator, laid out once so that each bootstrap draw only picks rows, and its probit of exit."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from analysis.estimation.choice.links import LINKS
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.likelihood import maximise
from analysis.estimation.core.linear import Unidentified, independent
from analysis.estimation.core.table import Floats, Indices, Mask, Table
from analysis.estimation.production.markov import Markov, solved
from evoind_errors import InputError

LAST_ROW = "last-row"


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
        first_stage = solved(design.T @ design, output @ design)
        fitted, elasticities = design @ first_stage, first_stage[self.control.shape[1] :]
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
            coefficients = survival_probit(terms[exposed], stays[exposed], self._probit)
            self._probit = coefficients if self._probit is None else self._probit  # every draw starts from the data's
            chance = special.ndtr(terms[rows[now - 1]] @ coefficients)
        shifts = self.shifts[rows[now]].T
        return elasticities, phi, Markov(current, past, noise, instruments if by_moments else None, chance, shifts)


def leaving(table: Table, marker: str) -> Mask:
    """The rows after which a firm exits."""
    calendar = table.calendar
    last = np.full(calendar.units.max() + 2, -1)
    np.maximum.at(last, calendar.units, calendar.steps)
    final = calendar.steps == last[calendar.units]
    if marker == LAST_ROW:
        return final
    if table.find(marker) is not None and table.is_text(marker):
        codes, labels = table.groups(marker)
        marked = np.array([*(bool(label.strip()) for label in labels), False])[codes]
    else:
        marked = np.nan_to_num(numbers(marker, table)) != 0
    if (early := marked & ~final & calendar.dated).any():
        raise InputError(
            f"--exit {marker} marks {table.name_rows(early)}, but the firm has later rows. It must be "
            f"empty or 0 except in the last period before a firm leaves. Give a condition, or --exit {LAST_ROW}."
        )
    return marked


def survival_probit(terms: Floats, stays: Mask, start: Floats | None) -> Floats:
    """The coefficients. `terms` has a row for each observation."""
    if min(stays.sum(), (~stays).sum()) <= terms.shape[1]:
        raise InputError(
            f"There are {(~stays).sum():,} exits among {len(stays):,} rows before the last period, too few of one kind "
            "for a probit of survival. Leave out --exit."
        )
    model, hessian = LINKS["probit"].likelihood(terms, 1.0 * stays)
    top = maximise(model, [np.zeros(terms.shape[1]) if start is None else start], hessian)
    if top.trouble or top.terms.sum() > -1e-6:
        raise InputError("The probit of survival has no maximum, as when exit is predicted exactly. Leave out --exit.")
    return top.values
