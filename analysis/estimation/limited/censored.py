"""y* = x′β + σe, which is seen as it is only between two limits."""

from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy import special

from analysis.estimation.choice.links import LINKS
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.likelihood import LikelihoodOptions
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.limited.data import Data
from analysis.estimation.limited.indices import Indexed, Terms, scalar
from evoind_errors import InputError

FAR = 1e5  # standard deviations, for a limit that is not there


class LimitOptions(LikelihoodOptions):
    lower: float | Literal["none"] = Field(0.0, description='The lower limit, or "none"')
    upper: float | None = Field(None, description="The upper limit, if there is one")

    @property
    def limits(self) -> tuple[float, float]:
        lower, upper = -np.inf if self.lower == "none" else self.lower, np.inf if self.upper is None else self.upper
        if lower >= upper or (lower, upper) == (-np.inf, np.inf):
            raise InputError("Give at least one limit, with --lower below --upper. The lower is 0 unless given.")
        return lower, upper


def log_density(e: Any) -> Any:
    return -(e * e + np.log(2 * np.pi)) / 2


def _between(limits: tuple[float, float], mean: Floats, sigma: Any) -> tuple[Floats, Floats, Floats]:
    """The log chance of an outcome between the limits, and there the means of e and of e² − 1."""
    low, high = (((limit - mean) / sigma).clip(-FAR, FAR) for limit in limits)
    # In the lower tail, where small chances keep their digits.
    near, far = special.log_ndtr(np.minimum(high, -low)), special.log_ndtr(np.minimum(low, -high))
    logs = near + np.log(-np.expm1(far - near))
    below, above = np.exp(log_density(low) - logs), np.exp(log_density(high) - logs)
    return logs, below - above, low * below - high * above


def tobit_terms(y: Floats, sides: Floats, mean: Floats, log_sigma: Floats) -> tuple[Floats, list[Floats]]:
    """`sides` is −1 at the lower limit, 1 at the upper, and otherwise 0."""
    e = (y - mean) / (sigma := np.exp(log_sigma))
    logs, slope, _ = LINKS["probit"].terms(-e, 1.0 * (sides > 0))
    slope = np.where(seen := sides == 0, e, slope)
    return np.where(seen, log_density(e) - log_sigma, logs), [slope / sigma, slope * e - seen]


def truncated_terms(
    y: Floats, limits: tuple[float, float], mean: Floats, log_sigma: Floats
) -> tuple[Floats, list[Floats]]:
    e = (y - mean) / (sigma := np.exp(log_sigma))
    logs, first, second = _between(limits, mean, sigma)
    return log_density(e) - log_sigma - logs, [(e - first) / sigma, e * e - 1 - second]


def tobit(table: Table, formula: str, options: LimitOptions) -> Fit:
    data, (lower, upper) = Data(table, formula, options), options.limits
    # A limit such as log(100) is typed, or was stored, with fewer digits than it has.
    at = [
        np.isclose(data.y, limit, rtol=1e-7, atol=0) & (abs(data.y - limit) < 1e-5 * np.ptp(data.y))
        for limit in (lower, upper)
    ]
    sides = 1.0 * at[1] - at[0]
    beyond = ((data.y < lower) | (data.y > upper)) & (sides == 0)
    data.refuse(beyond, f"outside the limits {lower:g} and {upper:g}", "Give --lower and --upper, or mend the values.")
    if not sides.any():
        raise InputError(f"The outcome {data.name} is never censored. Give --lower or --upper its limit, or use ols.")
    if sides.all():
        raise InputError(f"The outcome {data.name} is always censored: it is at a limit in every row. Use probit.")
    data.refuse_escape(data.x, sides, data.errors)
    fit = _fit(data, "Tobit", partial(tobit_terms, data.y, sides), (lower, upper))
    counts = [
        f"{at[side].sum():,} rows at {limit:g}" for side, limit in enumerate((lower, upper)) if np.isfinite(limit)
    ]
    fit.notes.append(f"Censored: {' and '.join(counts)}. Coefficients are effects on the latent outcome.")
    fit.warnings += _other_piles(data, sides)
    return fit


def _other_piles(data: Data, sides: Floats) -> list[str]:
    """Many rows at the least or the greatest value, which no limit explains. Rounding gives its neighbour as many."""
    values, counts = np.unique(data.y[sides == 0], return_counts=True)
    return [
        f"{counts[end]:,} rows are at {values[end]:.10g}, the {word} {data.name}, and are taken as exact. If they are "
        f"censored there, the estimates are biased: give --{flag} that value."
        for end, beside, side, word, flag in ((0, 1, -1, "least", "lower"), (-1, -2, 1, "greatest", "upper"))
        if len(values) > 1 and side not in sides and counts[end] >= 5 + 2 * counts[beside]
    ]


def truncated(table: Table, formula: str, options: LimitOptions) -> Fit:
    data, (lower, upper) = Data(table, formula, options), options.limits
    beyond = (data.y <= lower) | (data.y >= upper)
    mend = "Leave those rows out with --where, give --lower and --upper, or use tobit."
    data.refuse(beyond, f"not strictly between {lower:g} and {upper:g}", mend)
    fit = _fit(data, "Truncated regression", partial(truncated_terms, data.y, (lower, upper)), (lower, upper))
    if fit.values[-1] > 30 * data.y.std():
        raise InputError(
            f"sigma runs to infinity: between the limits, {data.name} is not shaped like part of a normal curve. "
            "Try its logarithm."
        )
    fit.notes.append(
        f"Truncated to {lower:g} < {data.name} < {upper:g}. Coefficients are effects on the latent outcome."
    )
    mean, sigma, least, most = data.x.cells @ fit.values[:-1], fit.values[-1], data.y.min(), data.y.max()
    inside = _between((lower, upper), mean, sigma)[0].sum()
    for reach, edge, flag in (
        ((least, upper), f"below {least:g}", "lower"),
        ((lower, most), f"above {most:g}", "upper"),
    ):
        if _between(reach, mean, sigma)[0].sum() - inside < np.log(1e-3):  # the chance of no row beyond that edge
            fit.warnings.append(
                f"No {data.name} is {edge}, though the fit expects several. If the sample stops there, the estimates "
                f"are biased: give --{flag} its limit."
            )
    return fit


def _fit(data: Data, title: str, terms: Terms, limits: tuple[float, float]) -> Fit:
    values, residuals, _ = data.least_squares(data.x.cells, data.y)
    spread = float(np.sqrt(np.mean(residuals**2)))
    indices = [data.x._replace(unit=spread), scalar("sigma", len(data.y))]
    fit = Indexed(terms, indices).fit(data.errors, [np.append(values, np.log(spread))])
    if fit.values[-1] < 1e-6 * spread:
        raise InputError(f"sigma runs to 0: the terms fit {data.name} exactly between the limits. Check the formula.")

    def means(mean: Floats, sigma: float) -> dict[str, Floats]:
        logs, first, _ = _between(limits, mean, sigma)
        inside, chance = mean + sigma * first, np.exp(logs)
        if title != "Tobit":
            return {"latent": mean, "conditional": inside}
        sided = [(limit, sign) for limit, sign in zip(limits, (1, -1), strict=True) if np.isfinite(limit)]
        piles = sum(limit * special.ndtr(sign * (limit - mean) / sigma) for limit, sign in sided)
        return {"latent": mean, "mean": chance * inside + piles, "conditional": inside, "probability": chance}

    return data.finish(fit, title, indices, means)
