"""Ways to draw a fit's coefficients anew, for `bootstrap`. They serve any linear equation, or system of them.

With the regressors held, new residuals move the estimate by loadings.T @ residuals. For a linear equation that is the
refit itself. For an estimator that is not linear it is the refit's first step.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from analysis.estimation.core.absorb import FixedEffects
from analysis.estimation.core.bootstrap import resampled_clusters
from analysis.estimation.core.covariance import square_root
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.linear import Solution
from analysis.estimation.core.options import Resampling
from analysis.estimation.core.table import Floats, Indices, Table, compact
from evoind_errors import InputError

Random = np.random.Generator

FEWEST = 8  # markets or periods to draw from
MOST_PERSISTENT = 0.97


class Scheme(NamedTuple):
    draw: Callable[[Random], Floats]  # the coefficients; NaN for one that the draw does not identify
    words: str


def scheme(name: Resampling, fit: Fit, table: Table, markets: Indices, products: Indices, length: int | None) -> Scheme:
    """`markets` and `products` have a code for each row of the table. `length` is that of a block."""
    if name == "asymptotic":
        return Scheme(_asymptotic(fit), f"coefficients from their asymptotic distribution (errors {fit.errors})")
    if fit.equations and not np.array_equal(np.hstack([each.values for each in fit.equations]), fit.values):
        fit = replace(fit, equations=())  # they were only a step on the way
    rows = fit.influence[0].rows
    if any(not np.array_equal(part.rows, rows) for part in fit.influence):
        raise InputError("The equations use different rows, so they cannot be resampled. Use --bootstrap asymptotic.")
    codes = np.unique(markets[rows], return_inverse=True)[1]
    _require_enough(int(codes.max()) + 1, "markets")
    manner = "" if fit.equations else "; each draw is one linear step from the estimate"
    if name == "markets":
        return Scheme(lambda random: _of_markets(fit, codes, random), "whole markets" + manner)
    if name in ("autoregressive", "block"):
        grid = _by_period(table, rows, products[rows], name)
        draw, words = _autoregressive(fit, grid) if name == "autoregressive" else _in_blocks(fit, grid, length)
        return Scheme(draw, words + manner)
    whole = _grid(codes, products[rows])
    grid = np.arange(len(rows))[:, None] if whole is None else whole
    words = "one by one, since markets differ in their products" if whole is None else "a market's together"
    if name == "iv":
        return Scheme(_with_first_stage(fit, grid), f"residuals of demand and of its first stage, {words}")
    residuals, moved = _residuals(fit, grid), _one_step(fit, grid)
    return Scheme(lambda random: moved(residuals[_drawn_rows(grid, random)]), f"residuals, {words}{manner}")


def _require_enough(count: int, what: str) -> None:
    if count < FEWEST:
        raise InputError(f"Too few {what} to resample: there are {count}. Use --bootstrap asymptotic.")


def _asymptotic(fit: Fit) -> Callable[[Random], Floats]:
    if not np.isfinite(fit.covariance).all():
        raise InputError("The estimates have no covariance, and so no intervals. Give --draws 0.")
    root = square_root(fit.covariance)

    def draw(random: Random) -> Floats:
        tails = 1.0 if fit.freedom == math.inf else math.sqrt(fit.freedom / random.chisquare(fit.freedom))
        return fit.values + tails * root @ random.standard_normal(len(root))

    return draw


def _of_markets(fit: Fit, codes: Indices, random: Random) -> Floats:
    rows = resampled_clusters(codes, random)[0]
    if fit.equations:
        return np.concatenate([_refitted(solution, rows) for solution in fit.equations])
    surplus = np.bincount(rows, minlength=len(codes)) - 1
    return fit.values + sum((surplus * part.residuals) @ part.loadings for part in fit.influence)


def _refitted(solution: Solution, rows: Indices) -> Floats:
    equation, known = solution.equation, solution.basis.shape[1]
    columns = np.column_stack([solution.basis, equation.data[:, equation.regressor_places()], solution.residuals])[rows]
    if equation.effects is not None:
        effects = FixedEffects({name: compact(groups, rows) for name, groups in equation.effects.effects.items()})
        columns = effects.remove(np.asfortranarray(columns))
    moments = columns[:, :known].T @ columns
    if solution.weight is None:
        roots, vectors = np.linalg.eigh(moments[:, :known])
        moments = (vectors[:, roots > 1e-9] / np.sqrt(roots[roots > 1e-9])).T @ moments
    return _solved(solution, moments[:, known:])


def _solved(solution: Solution, moments: Floats) -> Floats:
    """`moments` are the instruments' products with each regressor, and last with the errors. GMM keeps its weights."""
    if solution.weight is not None:
        moments = np.linalg.cholesky(solution.weight).T @ moments
    scale = np.linalg.norm(solution.coordinates[:, solution.equation.regressor_places()], axis=0)
    regressors = moments[:, :-1] / scale
    inverse = np.linalg.pinv(regressors, 1e-10)
    identified = (
        abs(np.einsum("ij,ji->i", inverse, regressors) - 1) < 1e-4
    )  # not the dummy of a market that was not drawn
    return np.where(identified, solution.values + inverse @ moments[:, -1] / scale, np.nan)


def _grid(down: Indices, across: Indices) -> Indices | None:
    """The rows' places in a full rectangle, if they fill one."""
    across = np.unique(across, return_inverse=True)[1]
    down = down - down.min()
    if (shape := (int(down.max()) + 1, int(across.max()) + 1))[0] * shape[1] != len(down):
        return None
    grid = np.full(shape, -1)
    grid[down, across] = np.arange(len(down))
    return None if (grid < 0).any() else grid


def _by_period(table: Table, rows: Indices, products: Indices, name: str) -> Indices:
    calendar = table.calendar
    if calendar.time is None or not calendar.dated[rows].all():
        raise InputError(f"--bootstrap {name} needs the time of each row. Give demand --time COLUMN.")
    if (grid := _grid(calendar.steps[rows], calendar.units[rows] * (products.max() + 1) + products)) is None:
        raise InputError(
            f"--bootstrap {name} needs every series once in every period. Give --unit the columns that tell series "
            "apart. If there are gaps, give --bandwidth or --cluster, with --bootstrap asymptotic."
        )
    _require_enough(len(grid), "periods")
    return grid


def _drawn_rows(grid: Indices, random: Random) -> Indices:
    return random.integers(len(grid), size=len(grid))


def _centred(cells: Floats, spent: int) -> Floats:
    """Around each series' own mean, and widened for what fitting took out."""
    count = cells.shape[0] * cells.shape[1]
    return (cells - cells.mean(axis=0)) * math.sqrt(count / (count - spent))


def _residuals(fit: Fit, grid: Indices) -> Floats:
    """Markets or periods × series × equations. Drawing along the first axis keeps the correlation along the others."""
    return np.stack([_centred(part.residuals[grid], part.spent) for part in fit.influence], axis=2)


def _one_step(fit: Fit, grid: Indices) -> Callable[[Floats], Floats]:
    loadings = np.stack([part.loadings[grid] for part in fit.influence], axis=2).reshape(-1, len(fit.values))
    return lambda residuals: fit.values + residuals.ravel() @ loadings


def _autoregressive(fit: Fit, grid: Indices) -> Scheme:
    """After Freedman and Peters (1984), with one coefficient for each equation."""
    residuals, moved, periods = _residuals(fit, grid), _one_step(fit, grid), len(grid)
    now, before = residuals[1:], residuals[:-1]
    rho = (now * before).sum(axis=(0, 1)) / np.square(before).sum(axis=(0, 1)).clip(1e-300)
    rho = (rho + (1 + rho + 2 * rho / grid.shape[1]) / periods).clip(-MOST_PERSISTENT, MOST_PERSISTENT)  # its bias
    innovations = _centred(now - rho * before, 0)

    def draw(random: Random) -> Floats:
        shocks = innovations[random.integers(periods - 1, size=periods)]
        shocks[0] /= np.sqrt(1 - rho**2)  # the start has the long-run variance
        return moved(np.stack([lfilter([1], [1, -r], shocks[:, :, at], axis=0) for at, r in enumerate(rho)], axis=2))

    span = " to ".join(dict.fromkeys(f"{each:.2f}" for each in (rho.min(), rho.max())))
    return Scheme(draw, f"the innovations of residuals that follow an AR(1), with a coefficient of {span}")


def _in_blocks(fit: Fit, grid: Indices, length: int | None) -> Scheme:
    """Blocks wrap around, so that every period is as likely to be drawn (Politis and Romano 1992)."""
    residuals, moved, periods = _residuals(fit, grid), _one_step(fit, grid), len(grid)
    size = length or math.ceil(2 * periods ** (1 / 3))
    if 2 * size > periods:
        raise InputError(f"Blocks of {size} are too long for {periods} periods. Give a shorter --block-length.")

    def draw(random: Random) -> Floats:
        starts = random.integers(periods, size=math.ceil(periods / size))
        return moved(residuals[(starts[:, None] + np.arange(size)).ravel()[:periods] % periods])

    return Scheme(draw, f"residuals in blocks of {size} periods")


def _with_first_stage(fit: Fit, grid: Indices) -> Callable[[Random], Floats]:
    """The reduced form makes new endogenous columns, the equation makes new outcomes, and both stages are refitted."""
    if not fit.equations or not fit.equations[0].equation.endogenous:
        raise InputError(
            "--bootstrap iv is for linear equations with instruments, as in a logit or a linear system with "
            "[price ~ wage] and no --inertia. Use markets, residual or asymptotic."
        )
    parts = []
    for solution in fit.equations:
        equation, known = solution.equation, solution.basis.shape[1]
        places = equation.regressor_places()
        errors = np.zeros((grid.size, len(places) + 1))
        errors[:, len(equation.exogenous) : -1] = (equation.data - solution.basis @ solution.coordinates)[:, known:-1]
        errors[:, -1] = solution.residuals
        explained = np.column_stack([solution.coordinates[:, places], np.zeros(known)])
        parts.append((solution, explained, solution.basis[grid.ravel()].T, _centred(errors[grid], equation.spent)))

    def draw(random: Random) -> Floats:
        drawn = _drawn_rows(grid, random)
        return np.concatenate(
            [_solved(each, base + basis @ errors[drawn].reshape(grid.size, -1)) for each, base, basis, errors in parts]
        )

    return draw
