"""Likelihoods that depend on the coefficients through a few linear indices, and fits that are made of several."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from analysis.estimation.core.columns import Column
from analysis.estimation.core.covariance import Errors, square_root
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.likelihood import likelihood_fit, maximise, preconditioner
from analysis.estimation.core.table import Floats
from evoind_errors import InputError

# From the indices to each row's log likelihood, and its slope in each index.
Terms = Callable[..., tuple[Floats, Sequence[Floats]]]

NEARLY_ONE = 0.998


class Index(NamedTuple):
    """`cells` times coefficients, plus `shift`. With no `columns` it is one number, which `back` puts in its range."""

    names: list[str]
    cells: Floats
    columns: Sequence[Column] = ()  # one more than the names if there is a shift
    shift: Any = 0.0
    unit: float = 1.0  # a change in it that is neither small nor large
    back: Callable[[Floats], Floats] = np.asarray

    def on(self, rows: Any) -> "Index":
        return self._replace(cells=self.cells[rows], shift=self.shift[rows] if np.ndim(self.shift) else self.shift)

    def named(self, prefix: str) -> "Index":
        return self._replace(names=[prefix + name for name in self.names])


def scalar(name: str, length: int, back: Callable[[Floats], Floats] = np.exp) -> Index:
    return Index([name], np.ones((length, 1)), back=back)


def split(values: Floats, indices: Sequence[Index]) -> list[Floats]:
    return np.split(values, np.cumsum([len(index.names) for index in indices[:-1]], dtype=int))


class Indexed(NamedTuple):
    terms: Terms
    indices: Sequence[Index]

    def at(self, values: Floats) -> list[Floats]:
        return [i.cells @ own + i.shift for i, own in zip(self.indices, split(values, self.indices), strict=True)]

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        logs, slopes = self.terms(*self.at(values))
        return logs, np.hstack([i.cells * slope[:, None] for i, slope in zip(self.indices, slopes, strict=True)])

    def hessian(self, values: Floats) -> Floats:
        """The slopes are differenced once for each index, and not for each coefficient."""
        at, rows = self.at(values), []
        for place, index in enumerate(self.indices):
            step = 1e-5 * index.unit
            up, down = (self.terms(*at[:place], at[place] + move, *at[place + 1 :])[1] for move in (step, -step))
            pairs = zip(self.indices, up, down, strict=True)
            rows.append([index.cells.T * ((high - low) / (2 * step)) @ other.cells for other, high, low in pairs])
        hessian: Floats = np.block(rows)
        return (hessian + hessian.T) / 2

    def fit(
        self, errors: Errors, starts: Iterable[Floats], information: Callable[["Indexed", Floats], Floats] | None = None
    ) -> Fit:
        """The highest end of the searches. `information` takes the place of the observed one."""
        bases = [preconditioner(index.cells) for index in self.indices]
        basis, names = block_diag(*bases), [name for index in self.indices for name in index.names]
        model = Indexed(self.terms, [i._replace(cells=i.cells @ b) for i, b in zip(self.indices, bases, strict=True)])

        def natural(values: Floats) -> Floats:
            return np.concatenate([i.back(v) for i, v in zip(self.indices, split(values, self.indices), strict=True)])

        with np.errstate(all="ignore"):
            starts = [np.linalg.solve(basis, start) for start in starts]
            sound = [start for start in starts if np.isfinite(model(start)[1]).all()]
            ends = [maximise(model.__call__, [start], model.hessian) for start in sound or starts]
            top = max(ends, key=lambda end: end.terms.sum() + 1e-6 * (not end.trouble))
            top = top._replace(information=information(model, top.values)) if information else top
            # A complex step gives the slope of each coefficient in what was searched over, such as σ in log σ.
            values = natural(basis @ top.values + 1e-100j)
            fit = likelihood_fit("", names, top, values.imag[:, None] / 1e-100 * basis, errors, {})
            fit.values = values.real
        if lower := [gap for end in ends if not end.trouble and (gap := top.terms.sum() - end.terms.sum()) > 1e-4]:
            fit.warnings.append(f"The log likelihood has another peak, {min(lower):.3g} below this one.")
        return fit


def log_likelihood(fit: Fit) -> float:
    return next(test.statistic for test in fit.diagnose() if test.key == "log_likelihood")


def refuse_perfect_correlation(fit: Fit, mend: str) -> None:
    for name, value in zip(fit.names[::-1], fit.values[::-1], strict=True):
        if name.rpartition(":")[2] == "rho" and abs(value) > NEARLY_ONE:
            raise InputError(
                f"The likelihood is highest on the boundary, with {name} at {value:+.0f}: one error decides both "
                f"equations, and no standard error holds. {mend}"
            )


def stacked(errors: Errors, parts: Sequence[Fit], carried: Floats | None = None) -> Fit:
    """Equations that were fitted apart, each with an error of mean zero whatever the others' errors are.

    If the last is a first step, `carried` has the slopes of all the other estimates in its coefficients.
    """
    names = [name for part in parts for name in part.names]
    chain = np.eye(len(names))
    if carried is not None:
        chain[: len(carried), len(carried) :] = carried
    routes = np.split(chain, np.cumsum([len(part.names) for part in parts[:-1]]), axis=1)
    influence = [each.through(route) for part, route in zip(parts, routes, strict=True) for each in part.influence]
    if errors.kind in ("classical", "outer-product"):
        root = chain @ block_diag(*(square_root(part.covariance) for part in parts))  # rounds less than a sandwich
        covariance = root @ root.T
        words = " and ".join(dict.fromkeys(part.errors for part in parts))
    else:
        covariance, words = errors.covariance(influence), str(errors)
    values = np.concatenate([part.values for part in parts])
    fit = Fit("", names, values, covariance, len(errors.rows), words, influence=influence)
    fit.converged = all(part.converged for part in parts)
    fit.warnings = [warning for part in parts for warning in part.warnings]
    return fit
