"""Probits for whether there is any amount and of which kind, and a regression of its log (Duan and others 1983)."""

from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy import special

from analysis.estimation.choice.outcomes import zero_one
from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.fit import Fit, chi_squared
from analysis.estimation.core.formula.expressions import parse_column
from analysis.estimation.core.likelihood import LikelihoodOptions, information_criteria
from analysis.estimation.core.table import Floats, Mask, Table
from analysis.estimation.limited.data import Data, participation
from analysis.estimation.limited.indices import Index, Indexed, log_likelihood, scalar, stacked
from evoind_errors import InputError


class TwoPartOptions(LikelihoodOptions):
    cov: Literal["classical", "robust", "cluster", "hac"] | None = Field(
        None, description="Standard errors: classical, unless --cluster or --bandwidth is given"
    )
    participation: str | None = Field(None, description="The terms of the probits [default: the formula's]")


class FourPartOptions(TwoPartOptions):
    large: str = Field(description='Which positive amounts are of the large kind, as in "stays > 0"')


def two_part(table: Table, formula: str, options: TwoPartOptions) -> Fit:
    data, z, first = _first_part(table, formula, options, [])
    second, indices = _amounts(data, data.chosen, "", "positive amounts")

    def means(index: Floats, smearing: float, lead: Floats) -> dict[str, Floats]:
        given, chance = smearing * np.exp(index), special.ndtr(lead)
        return {"mean": chance * given, "conditional": given, "probability": chance}

    return _finish(data, "Two-part model", [second, first], [*indices, z], means)


def four_part(table: Table, formula: str, options: FourPartOptions) -> Fit:
    node = parse_column(options.large, table)
    data, z, first = _first_part(zero_one(table, node), formula, options, [node])
    large = data.binary(node)
    data.refuse(large & ~data.chosen, f"0 although {node.text} holds", "A large amount is positive: mend --large.")
    if large[data.chosen].all():
        raise InputError(f"{node.text} holds for every positive amount. Mend --large, or use two-part.")
    among, errors = data.among(
        z._replace(names=[f"kind:{each.name}" for each in z.columns]), data.chosen, "positive amounts"
    )
    second = data.choose(among, large[data.chosen], errors)
    third, of_small = _amounts(data, data.chosen & ~large, "small:", "small amounts")
    fourth, of_large = _amounts(data, large, "large:", "large amounts")

    def means(low: Floats, low_smearing: float, high: Floats, smearing: float, kind: Floats, lead: Floats) -> Any:
        given = special.ndtr(-kind) * low_smearing * np.exp(low) + special.ndtr(kind) * smearing * np.exp(high)
        chance = special.ndtr(lead)
        return {
            "mean": chance * given,
            "conditional": given,
            "probability": chance,
            "large": chance * special.ndtr(kind),
        }

    if node.columns and set(node.columns) <= set(data.formula.outcome.columns):
        data.cautions.append("--large cuts the amount itself, so its errors are bounded and smearing is only rough.")
    return _finish(data, "Four-part model", [third, fourth, second, first], [*of_small, *of_large, z, z], means)


def _first_part(table: Table, formula: str, options: TwoPartOptions, extra: list[Any]) -> tuple[Data, Index, Fit]:
    alone = Data(table, formula, options)
    alone.refuse(alone.y < 0, "negative", "Give the amount itself: its log is taken here.")
    if alone.y.min() > 0:
        raise InputError(f"The outcome {alone.name} is never 0, so there is no first part. Use ols on its log.")
    data = Data(table, formula, options, participation(formula, options.participation), extra=extra)
    z = data.z("participation:")
    return data, z, data.choose(z, data.chosen)


def _amounts(data: Data, rows: Mask, prefix: str, who: str) -> tuple[Fit, list[Index]]:
    """Least squares on the log, and last Duan's (1983) smearing factor: the mean of the exponentiated residuals."""
    x, errors = data.among(data.x.named(prefix), rows, who)
    values, residuals, loadings = data.least_squares(x.cells, np.log(data.y[rows]))
    (count, width), factors = x.cells.shape, np.exp(residuals)
    own = np.zeros((count, width + 1))
    own[:, -1] = 1 / count
    influence = [
        Influence(errors.rows, np.column_stack([loadings, -loadings @ (factors @ x.cells) / count]), residuals, width),
        Influence(errors.rows, own, factors - factors.mean(), width),
    ]
    names, values = [*x.names, f"{prefix}smearing"], np.append(values, factors.mean())
    fit = Fit("", names, values, errors.covariance(influence), count, str(errors), influence=influence)
    # The likelihood of the logs, were they normal.
    total = float(-count * (np.log(2 * np.pi * np.mean(residuals**2)) + 1) / 2)
    fit.add_diagnostics(*information_criteria(total, width + 1, count))
    squares = residuals**2 - np.mean(residuals**2)
    if width > 1:
        statistic = count * (squares @ x.cells) @ (squares @ loadings) / (squares @ squares)
        test = chi_squared(f"{prefix}heteroskedasticity", statistic, width - 1, "Koenker's, of the log's variance")
        fit.add_diagnostics(test)
        if test.p_value < 0.01:
            fit.warnings.append(
                f"The variance of the log {who} moves with the regressors, so one smearing factor biases predictions "
                "and effects in levels."
            )
    return fit, [data.x, scalar(names[-1], len(data.y))]


def _finish(data: Data, title: str, parts: list[Fit], indices: list[Index], means: Any) -> Fit:
    fit = stacked(data.errors, parts)
    fit.add_diagnostics(*information_criteria(sum(map(log_likelihood, parts)), len(fit.names), fit.observations))
    fit.add_diagnostics(*(test for part in parts for test in part.diagnostics[3:]))
    at = Indexed(means, indices).at
    fit.derive = lambda values: {"mean": float(means(*at(values))["mean"].mean())}
    fit.notes.append(f"The amounts' coefficients and likelihood are those of the log of {data.name}; means are levels.")
    return data.finish(fit, title, indices, means)
