"""What an estimator returns. Whatever a Monte Carlo may not need is a function, to be called when it does."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from analysis.estimation.core.adjustment import Adjustment
from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.linear import Solution, inverse_variance
from analysis.estimation.core.margins import Margins
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.table import Floats, Table

NO_ERRORS = "none"  # as `Fit.errors`, where nothing is sampled


class Diagnostic(NamedTuple):
    """`key` is its name in JSON and in studies. `text` says what is tested, or gives a set that is no one number."""

    key: str
    statistic: float
    p_value: float = math.nan
    distribution: str = ""
    text: str = ""
    bounds: list[tuple[float, float]] | None = None


class Finding(NamedTuple):
    """A test of the model's assumptions, and what its outcome means for the user, if anything."""

    test: Diagnostic | None
    sentence: str


@dataclass
class Fit:
    """`derive` maps the coefficients to further quantities, whose errors then come by the delta method."""

    title: str
    names: list[str]
    values: Floats
    covariance: Floats
    observations: int
    errors: str  # how the covariance was found
    freedom: float = math.inf  # of Student's t
    dropped: dict[str, int] = field(default_factory=dict)
    converged: bool = True
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    derive: Callable[[Floats], Mapping[str, float]] | None = None
    diagnose: Callable[[], Sequence[Diagnostic]] = list
    examine: Callable[..., Sequence[Finding]] = lambda *_: ()  # a demand's takes a second step's cost equation
    tabulate: Callable[[], Mapping[str, Any]] | None = None  # DataFrames, by name
    selected: list[str] | None = None  # the models that a menu could not reject
    demand: Demand | None = None
    adjustment: Adjustment | None = None  # of a demand whose last coefficient is inertia
    margins: Margins | None = None  # for marginal effects and predictions
    influence: Sequence[Influence] = ()  # for two-step standard errors
    equations: Sequence[Solution] = ()  # linear ones whose values, in a row, are these; a bootstrap refits them
    table: Table | None = None  # that a demand was fitted to, where a merger finds its owners

    @classmethod
    def of(
        cls, title: str, names: list[str], values: Floats, parts: Sequence[Influence], sample: Sample, spent: int
    ) -> "Fit":
        """From the influence functions of one equation or several. `spent` sets the degrees of freedom."""
        errors = sample.errors.covering(parts)
        fit = cls(title, names, values, errors.covariance(parts), len(sample.rows), str(errors), influence=parts)
        fit.freedom, fit.dropped = errors.freedom(spent), sample.dropped
        return fit

    def add_diagnostics(self, *tests: Diagnostic) -> None:
        earlier = self.diagnose
        self.diagnose = lambda: [*earlier(), *tests]

    @cached_property
    def std_errors(self) -> Floats:
        """A variance that is negative by more than rounding, as Windmeijer's can be, gives none."""
        variances = self.covariance.diagonal()
        if not any(variance < 0 for variance in variances.tolist()):
            return np.sqrt(variances)
        rounding = 1e-12 * np.maximum(np.nanmax(variances), self.values**2)
        return np.sqrt(np.where(variances < -rounding, np.nan, variances.clip(0)))

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        return [*self.diagnose(), *(finding.test for finding in self.findings if finding.test)]

    @cached_property
    def findings(self) -> list[Finding]:
        return list(self.examine())

    @property
    def verdicts(self) -> list[str]:
        return [finding.sentence for finding in self.findings if finding.sentence]

    @cached_property
    def derived(self) -> tuple[list[str], Floats, Floats]:
        """Names, values and standard errors."""
        if (derive := self.derive) is None:
            return [], np.empty(0), np.empty(0)
        return list(derive(self.values)), *self.delta(lambda values: np.array(list(derive(values).values()), float))

    def jacobian(self, function: Callable[[Floats], Floats], places: Sequence[int] | None = None) -> Floats:
        """Central differences, with a last axis for the coefficients at `places`; the others are taken not to count."""
        moved = list(range(len(self.values)) if places is None else places)
        errors = np.nan_to_num(self.std_errors)
        slopes = self._joint_slopes(function, [place for place in moved if errors[place] > 0])
        for place in (place for place in moved if place not in slopes):
            # Small against the standard error, within which the delta method takes the function to be straight.
            size, error = abs(self.values[place]), errors[place]
            step = np.zeros(len(self.values))
            step[place] = max(min(1e-4 * error, 1e-4 * size or np.inf), 1e-7 * size, 1e-7 * error) or 1e-7
            slopes[place] = (function(self.values + step) - function(self.values - step)) / (2 * step[place])
        return np.stack([slopes[place] for place in moved], axis=-1)

    def _joint_slopes(self, function: Callable[[Floats], Floats], moved: list[int]) -> dict[int, Floats]:
        """As for a year and its square: slopes taken one at a time would cancel to noise, so move all together.

        There are none unless the estimates are that closely tied.
        """
        errors, block = self.std_errors[moved], self.covariance[np.ix_(moved, moved)]
        if len(moved) < 2 or not np.isfinite(block).all():
            return {}
        roots, vectors = np.linalg.eigh(block / errors / errors[:, None])
        # Restrictions leave directions with no variance, along which a step must still outlast rounding.
        spreads = np.sqrt(abs(roots).clip(1e-11))
        if roots[0] > 1e-7 or (1e-4 * spreads.min() * errors < 1e-14 * abs(self.values[moved])).any():
            return {}
        moves = np.zeros((len(moved), len(self.values)))
        moves[:, moved] = 1e-4 * (vectors * spreads).T * errors
        rises = np.stack([function(self.values + move) - function(self.values - move) for move in moves], -1)
        return dict(zip(moved, np.moveaxis(rises @ ((vectors / spreads).T / errors) / 2e-4, -1, 0), strict=True))

    def delta(self, function: Callable[[Floats], Floats], places: Sequence[int] | None = None) -> tuple[Floats, Floats]:
        """A function of the coefficients, with the standard error of each of its values."""
        slopes = self.jacobian(function, places)
        covariance = self.covariance if places is None else self.covariance[np.ix_(places, places)]
        return function(self.values), np.sqrt(((slopes @ covariance) * slopes).sum(axis=-1).clip(0))


def critical_value(freedom: float, level: float = 0.95) -> float:
    tail = (1 + level) / 2
    return float(special.ndtri(tail) if freedom == math.inf else special.stdtrit(freedom, tail))


def two_sided(statistic: Any, freedom: float) -> Any:
    return 2 * (special.ndtr(-abs(statistic)) if freedom == math.inf else special.stdtr(freedom, -abs(statistic)))


def t_test(key: str, statistic: float, freedom: float, text: str) -> Diagnostic:
    law = "N(0, 1)" if freedom == math.inf else f"t({int(freedom)})"
    return Diagnostic(key, float(statistic), float(two_sided(statistic, freedom)), law, text)


def chi_squared(key: str, statistic: float, degrees: int, text: str = "") -> Diagnostic:
    return Diagnostic(key, float(statistic), float(special.chdtrc(degrees, statistic)), f"chi2({degrees})", text)


def f_test(key: str, statistic: float, degrees: int, freedom: float, text: str = "") -> Diagnostic:
    """With unlimited degrees of freedom, it is a chi-squared over its degrees."""
    unlimited = freedom == math.inf
    tail = special.chdtrc(degrees, statistic * degrees) if unlimited else special.fdtrc(degrees, freedom, statistic)
    return Diagnostic(key, float(statistic), float(tail), f"F({degrees}, {'inf' if unlimited else int(freedom)})", text)


def wald(key: str, gaps: Floats, covariance: Floats, freedom: float, text: str = "") -> Diagnostic:
    """The F form of the test that all the gaps are zero. It is missing if their covariance is singular."""
    weight = inverse_variance(covariance)
    statistic = math.nan if weight is None else float(gaps @ weight @ gaps) / len(gaps)
    return f_test(key, statistic, len(gaps), freedom, text)
