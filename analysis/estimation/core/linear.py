"""Least squares, two-stage least squares and linear GMM, from one QR factorisation of the data."""

from dataclasses import dataclass, replace
from functools import cache
from operator import le

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgesdd, dtrtri

from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.table import Floats
from evoind_errors import InputError, listing

COLLINEAR = 1e-9  # of a column's length: what is left of it once the columns before it are taken out
NEARLY = 200  # times that: a variance through such a column keeps under three digits
ANY_INSTRUMENT = (
    "An instrument must move it and have no place in the equation: a cost shifter for a demand curve, a demand "
    "shifter for a supply relation."
)


class Unidentified(InputError):
    """The data cannot answer. `term` is the endogenous column that repeats the other regressors, if that is why."""

    def __init__(self, message: str, term: str | None = None) -> None:
        super().__init__(message)
        self.term = term


@dataclass(slots=True)
class Solution:
    """`equation` has lost its collinear columns. `basis` is an orthonormal one of its exogenous columns and then its
    instruments, and `coordinates` holds all its columns in that basis."""

    equation: Equation
    values: Floats
    residuals: Floats
    loadings: Floats
    basis: Floats
    coordinates: Floats
    weight: Floats | None = None  # of efficient GMM, for the moments basis.T @ residuals

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.equation.regressors]

    @property
    def influence(self) -> Influence:
        return Influence(self.equation.sample.rows, self.loadings, self.residuals, self.equation.spent)

    def covariance(self) -> Floats:
        return self.equation.sample.errors.variance(self.loadings, self.residuals, self.equation.spent)


def solve(equation: Equation, needs: str = ANY_INSTRUMENT) -> Solution:
    """Two-stage least squares, which without endogenous columns is least squares. `needs` says what would identify."""
    count, width = equation.data.shape
    known = len(equation.exogenous) + len(equation.instruments)
    if count <= max(known + equation.absorbed, equation.spent):
        raise InputError(
            f"{count:,} rows are too few for {max(known + equation.absorbed, equation.spent):,} coefficients, "
            "instruments and fixed effects. Use fewer terms or more data."
        )
    # At this size numpy's overhead is the cost, and that of dot is half that of @.
    upper = triangle(equation.data)
    floors = COLLINEAR * (np.hypot.reduce(upper) if equation.sizes is None else equation.sizes)
    limits = floors.tolist()
    if _any_within(upper.diagonal()[:known], [NEARLY * limit for limit in limits]):
        if _any_within(upper.diagonal()[:known], limits):
            return solve(_without_collinear(equation, upper, floors, needs), needs)
        equation = _nearly_collinear(equation, upper, floors)
    if len(equation.instruments) < len(equation.endogenous):
        raise _too_few_instruments(equation, "", needs)

    places = equation.regressor_places()
    coordinates = upper[:known]
    projected, outcome = coordinates.take(places, axis=1), coordinates[:, -1]
    second = triangle(projected)
    if _any_within(second.diagonal(), [limits[place] for place in places]):
        raise _rank_failure(equation, upper[:, places], floors[places], needs)
    half = dtrtri(second)[0]
    solver = projected.dot(half).dot(half.T)  # X̂ (X̂'X̂)⁻¹, in the basis
    values = outcome.dot(solver)
    values += (outcome - projected.dot(values)).dot(solver)  # regains the digits that X̂'X̂ loses
    combination = np.zeros(width)
    combination.put(places, values)
    # Transposed, so that each column of the basis and of the loadings is contiguous.
    basis = dtrtri(upper[:known, :known])[0].T.dot(equation.data.T[:known])
    residuals = equation.data[:, -1] - equation.data.dot(combination)
    return Solution(equation, values, residuals, solver.T.dot(basis).T, basis.T, coordinates)


def _any_within(values: Floats, limits: list[float]) -> bool:
    return any(map(le, map(abs, values.tolist()), limits))


def efficient(first: Solution, centre: bool = False) -> Solution:
    """The second step of GMM, which weights the moments by the inverse of their variance at the first."""
    equation, errors = first.equation, first.equation.sample.errors
    if errors.kind == "classical" or len(equation.instruments) == len(equation.endogenous):
        return first
    scores = first.basis * first.residuals[:, None]
    weight = inverse_variance(errors.meat(scores - scores.mean(axis=0) if centre else scores))
    if weight is None:
        raise InputError(
            "Efficient GMM cannot weight these moments, because their variance is singular: there are too few "
            "clusters, a dummy marks a single row, or the fit is exact. Use two-stage least squares."
        )
    places = equation.regressor_places()
    solver = gmm_solver(first.coordinates[:, places], weight)
    values = first.coordinates[:, -1] @ solver
    residuals = equation.data[:, -1] - equation.data[:, places] @ values
    return Solution(equation, values, residuals, first.basis @ solver, first.basis, first.coordinates, weight)


def gmm_solver(slopes: Floats, weight: Floats | None = None) -> Floats:
    """W G (G'W G)⁻¹ for the moments' slopes G. It never forms G'W G, and so keeps its digits in any units."""
    root = np.eye(len(slopes)) if weight is None else np.linalg.cholesky(weight)
    scale = np.linalg.norm(weighted := root.T @ slopes, axis=0)
    if len(slopes) >= len(scale) and np.isfinite(scale).all() and scale.min() > 0:
        left, roots, right = np.linalg.svd(weighted / scale, full_matrices=False)
        if roots[-1] > 1e-11 * roots[0]:
            return root @ (left / roots) @ right / scale
    raise Unidentified(
        "The model is not identified: some change of its coefficients leaves every moment as it is. "
        "Add instruments, or remove a term."
    )


def inverse_variance(variance: Floats) -> Floats | None:
    """None if it is singular, as judged on the correlations."""
    scale = np.sqrt(abs(variance.diagonal()))
    if not (np.isfinite(variance).all() and scale.min() > 0):
        return None
    vectors, roots, _, _ = dgesdd(variance / scale / scale[:, None])
    if roots[-1] <= 1e-12 * roots[0]:
        return None
    return (vectors / roots) @ vectors.T / scale / scale[:, None]


def triangle(columns: Floats) -> Floats:
    """The R of a QR factorisation, square even if there are fewer rows than columns."""
    width = columns.shape[1]
    packed = dgeqrf(columns, 64 * width or 1)[0][:width]
    if len(packed) < width:
        packed = np.vstack([packed, np.zeros((width - len(packed), width))])
    return packed * _upper_mask(width)


@cache
def _upper_mask(width: int) -> Floats:
    return np.asfortranarray(np.triu(np.ones((width, width))))  # in the order of LAPACK


def independent(columns: Floats, floors: Floats) -> list[int]:
    """The columns that are not combinations of those before them."""
    basis, kept = np.empty((len(columns), 0)), []
    for place, column in enumerate(columns.T):
        left = column - basis @ (basis.T @ column)
        left -= basis @ (basis.T @ left)
        if (size := np.linalg.norm(left)) > floors[place]:
            basis = np.column_stack([basis, left / size])
            kept.append(place)
    return kept


def spanning(columns: Floats) -> list[int]:
    """As `independent`, at the usual tolerance."""
    upper = triangle(columns)
    return independent(upper, COLLINEAR * np.linalg.norm(upper, axis=0))


def orthonormal(columns: Floats) -> Floats:
    return np.ascontiguousarray(np.linalg.qr(columns[:, spanning(columns)])[0])


def _without_collinear(equation: Equation, upper: Floats, floors: Floats, needs: str) -> Equation:
    controls, columns = len(equation.exogenous), equation.exogenous + equation.instruments
    kept = independent(upper[:, : len(columns)], floors)
    if len(kept) == len(columns):  # on the very edge of the tolerance
        kept.remove(int(np.argmin(abs(upper.diagonal()[: len(columns)]) / floors[: len(columns)])))
    smaller = equation.keeping([*kept, *range(len(columns), upper.shape[1] - 1)])
    lost = [place for place in range(len(columns)) if place not in kept]
    others = "the fixed effects and the other terms" if equation.effects else "the other terms"
    why = f"{listing(columns[place].name for place in lost)} {'is' if len(lost) == 1 else 'are'} constant or repeat"
    why += f"{'s' * (len(lost) == 1)} {others}"
    if len(smaller.instruments) < len(smaller.endogenous):
        raise _too_few_instruments(smaller, f", since {why}", needs)
    if not smaller.regressors:
        raise Unidentified(f"Nothing is left to estimate: {why}.")
    smaller.cautions = [*equation.cautions, f"Dropped as collinear: {why}."]
    smaller.lost = (*equation.lost, *(columns[place] for place in lost if place < controls))
    return smaller


def _nearly_collinear(equation: Equation, upper: Floats, floors: Floats) -> Equation:
    close = zip(equation.exogenous, abs(upper.diagonal()) <= NEARLY * floors, strict=False)
    if not (names := [column.name for column, is_close in close if is_close]):
        return equation
    caution = (
        f"{listing(names)} nearly repeats the other terms, so rounding can spoil the errors of predictions, effects "
        "and joint tests. Centre its variable, as in I(year - 2000)."
    )
    return replace(equation, cautions=list(dict.fromkeys([*equation.cautions, caution])))


def _too_few_instruments(equation: Equation, why: str, needs: str) -> Unidentified:
    count, names = len(equation.instruments), [column.name for column in equation.endogenous]
    have = f"only {count} excluded instrument{'s' * (count > 1)}" if count else "no excluded instrument"
    verb = "has" if len(names) == 1 else "have"
    return Unidentified(f"The model is not identified: {listing(names)} {verb} {have}{why}. {needs}")


def _rank_failure(equation: Equation, regressors: Floats, floors: Floats, needs: str) -> Unidentified:
    kept = independent(regressors, floors)
    if repeated := [column.name for place, column in enumerate(equation.regressors) if place not in kept]:
        return Unidentified(
            f"The model is not identified: {repeated[0]} is constant, or a combination of the other regressors"
            f"{' and the fixed effects' * bool(equation.effects)}. Remove it, or find data in which it varies apart.",
            repeated[0],
        )
    names = listing(column.name for column in equation.endogenous)
    return Unidentified(
        f"The model is not identified: the instruments do not move {names} apart from the rest. {needs}"
    )
