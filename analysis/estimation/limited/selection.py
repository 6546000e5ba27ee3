"""y = x′β + σe in a regime that is chosen if z′γ + u > 0, where e and u are normal with correlation ρ."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field
from scipy import special

from analysis.estimation.choice.links import LINKS
from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.fit import Diagnostic, Fit, chi_squared, wald
from analysis.estimation.core.likelihood import LikelihoodOptions
from analysis.estimation.core.linear import Unidentified, triangle
from analysis.estimation.core.table import Floats, Mask, Table
from analysis.estimation.limited.censored import log_density
from analysis.estimation.limited.data import Data, parsed
from analysis.estimation.limited.indices import (
    Index,
    Indexed,
    log_likelihood,
    refuse_perfect_correlation,
    scalar,
    split,
    stacked,
)
from evoind_errors import InputError

STARTS = (0.0, -0.8, 0.8)  # of ρ. With no exclusion restriction the likelihood is often flat at 0.
probit = LINKS["probit"].terms


class ExclusionOptions(LikelihoodOptions):
    functional_form: bool = Field(False, description="Go on with no exclusion restriction, on normality alone")


class StepOptions(ExclusionOptions):
    two_step: bool = Field(False, description="Heckman's two steps, in place of maximum likelihood")


class HeckmanOptions(StepOptions):
    selection: str = Field(description='Who is seen, and why, as in "survives ~ 1 + size + debt"')


class RoyOptions(StepOptions):
    treatment: str = Field(description='Who is treated, and why, as in "exports ~ 1 + size + distance"')


class Regime(NamedTuple):
    prefix: str
    rows: Mask
    who: str


def choice_given(e: Any, chosen: Any, lead: Any, angle: Any) -> tuple[Any, Any, Any, Any]:
    """The log chance of the choice given the outcome's error, and its slopes in e, z′γ and artanh ρ."""
    cosh, sinh = np.cosh(angle), np.sinh(angle)
    logs, slope, _ = probit(lead * cosh + e * sinh, chosen)
    return logs, slope * sinh, slope * cosh, slope * (lead * sinh + e * cosh)


def selection_terms(y: Floats, chosen: Floats, regimes: Sequence[Mask], *at: Floats) -> tuple[Floats, list[Floats]]:
    """`at` has the mean, log σ and artanh ρ of each regime, and last the choice's index."""
    logs, by_lead, _ = probit(at[-1], chosen)
    slopes = np.zeros((len(at) - 1, len(y)))
    for place, rows in enumerate(regimes):
        mean, log_sigma, angle = (each[rows] for each in at[3 * place : 3 * place + 3])
        e = (y[rows] - mean) / (sigma := np.exp(log_sigma))
        given, by_error, by_lead[rows], by_angle = choice_given(e, chosen[rows], at[-1][rows], angle)
        logs[rows] = given + log_density(e) - log_sigma
        slopes[3 * place : 3 * place + 3, rows] = (e - by_error) / sigma, (e - by_error) * e - 1, by_angle
    return logs, [*slopes, by_lead]


def heckman(table: Table, formula: str, options: HeckmanOptions) -> Fit:
    data = Data(table, formula, options, parsed(options.selection, formula), hidden=True)
    fit, indices = _fit(data, [Regime("", data.chosen, "selected rows")], data.z("selection:"), options)

    def means(mean: Floats, *rest: Any) -> dict[str, Floats]:
        conditional = mean + np.prod(rest[:-1]) * probit(rest[-1], 1)[1]
        return {"latent": mean, "conditional": conditional, "probability": special.ndtr(rest[-1])}

    width = len(data.x.names)
    centre = data.x.cells.sum(axis=0) / len(data.complete.rows)

    def derive(values: Floats) -> dict[str, float]:
        derived = {} if options.two_step else {"inverse_mills": values[width] * values[width + 1]}
        # With regressors missing, the rows that have them are a selected sample again.
        return derived | ({"latent_mean": centre @ values[:width]} if len(data.complete.rows) == len(data.y) else {})

    fit.derive = derive
    fit.notes.append(f"{data.chosen.sum():,} rows are selected.")
    return data.finish(fit, f"Heckman's selection model, by {fit.title}", indices, means)


def roy(table: Table, formula: str, options: RoyOptions) -> Fit:
    data = Data(table, formula, options, parsed(options.treatment, formula))
    regimes = [Regime("treated:", data.chosen, "treated rows"), Regime("untreated:", ~data.chosen, "untreated rows")]
    fit, indices = _fit(data, regimes, z := data.z("treatment:"), options)
    half = len(indices) // 2

    def derive(values: Floats) -> dict[str, float]:
        parts = split(values, indices)
        gain = data.x.cells @ (parts[0] - parts[half])
        sorting = np.prod(parts[1:half]) - np.prod(parts[half + 1 : -1])
        own = gain + sorting * probit(z.cells @ parts[-1], 1.0 * data.chosen)[1]
        effects = {"average_effect": gain, "effect_on_treated": own[data.chosen]}
        return {key: float(each.mean()) for key, each in (effects | {"effect_on_untreated": own[~data.chosen]}).items()}

    def means(*at: Any) -> dict[str, Floats]:
        return {"treated": at[0], "untreated": at[half], "probability": special.ndtr(at[-1])}

    fit.derive = derive
    fit.notes.append("Treatment effects are means over these rows, whose regressors are taken as given.")
    return data.finish(fit, f"Roy's switching regression, by {fit.title}", indices, means)


def _fit(data: Data, regimes: list[Regime], z: Index, options: StepOptions) -> tuple[Fit, list[Index]]:
    first = data.choose(z, data.chosen)
    strength = data.exclusion(z, first, options.functional_form)
    fit, indices = (_two_steps if options.two_step else _likelihood)(data, regimes, z, first)
    fit.add_diagnostics(*strength)
    fit.title = "two steps" if options.two_step else "maximum likelihood"
    return fit, [*indices, z]


def _two_steps(data: Data, regimes: list[Regime], z: Index, first: Fit) -> tuple[Fit, list[Index]]:
    if data.errors.kind == "outer-product":
        raise InputError("--cov outer-product is for maximum likelihood. Leave it out, or leave out --two-step.")
    _, mills, curvature = probit(z.cells @ first.values, 1.0 * data.chosen)
    parts, carried, indices, measures = [], [], [], []
    for prefix, rows, who in regimes:
        x, errors = data.among(data.x.named(prefix), rows, who)
        cells = np.column_stack([x.cells, mills[rows]])
        if abs(triangle(cells)[-1, -1]) <= 1e-6 * np.linalg.norm(mills[rows]):
            raise Unidentified(f"Among the {who}, the inverse Mills ratio repeats the terms. Add a term to the choice.")
        values, residuals, loadings = data.least_squares(cells, data.y[rows])
        lost = -curvature[rows] * values[-1] ** 2  # the variance that selection takes from each row
        variance = np.mean(residuals**2 + lost)
        names, covariance = [*x.names, f"{prefix}inverse_mills"], loadings.T * (variance - lost) @ loadings
        part = Fit("", names, values, covariance, len(residuals), "Heckman's correction for the first step")
        part.influence = [Influence(errors.rows, loadings, residuals, len(names))]
        if abs(rho := values[-1] / np.sqrt(variance)) >= 1:
            why = f"The two steps put {prefix}rho at {rho:.2f}, outside −1 to 1"
            if errors.kind == "classical":
                raise InputError(f"{why}, so Heckman's errors do not hold. Give --cov robust, or change the model.")
            part.warnings.append(f"{why}: the errors are not normal, or the sample says little about selection.")
        parts.append(part)
        carried.append(-values[-1] * loadings.T * curvature[rows] @ z.cells[rows])
        indices += [x, scalar(names[-1], 0)]
        measures += [Diagnostic(f"{prefix}sigma", float(np.sqrt(variance))), Diagnostic(f"{prefix}rho", float(rho))]
    fit = stacked(data.errors, [*parts, first], np.vstack(carried))
    at = np.cumsum([len(part.names) for part in parts]) - 1
    test = wald("no_selection", fit.values[at], fit.covariance[np.ix_(at, at)], np.inf, "Wald, of rho = 0")
    fit.add_diagnostics(*measures, test)
    return fit, indices


def _likelihood(data: Data, regimes: list[Regime], z: Index, first: Fit) -> tuple[Fit, list[Index]]:
    mills, count = probit(z.cells @ first.values, 1.0 * data.chosen)[1], len(data.y)
    indices, starts = [], []
    for prefix, rows, who in regimes:
        values, residuals, loadings = data.least_squares(data.among(data.x, rows, who)[0].cells, data.y[rows])
        spread = float(np.sqrt(np.mean(residuals**2)))
        indices += [data.x.named(prefix)._replace(unit=spread), scalar(f"{prefix}sigma", count)]
        indices.append(scalar(f"{prefix}rho", count, np.tanh))
        bias = spread * mills[rows] @ loadings  # of least squares, for each unit of ρ
        starts.append([np.append(values - rho * bias, [np.log(spread), np.arctanh(rho)]) for rho in STARTS])
    model = Indexed(
        partial(selection_terms, data.y, data.chosen.astype(float), [r.rows for r in regimes]), [*indices, z]
    )
    picks = [(0,), (1,), (2,)] if len(regimes) == 1 else [(0, 0), (1, 1), (1, 2), (2, 1), (2, 2)]
    points = [np.concatenate([*(own[i] for own, i in zip(starts, pick, strict=True)), first.values]) for pick in picks]
    fit = model.fit(data.errors, points)
    refuse_perfect_correlation(fit, "Try --two-step, or tobit if the outcome itself decides the choice.")
    add_independence(fit, model(points[0])[0].sum(), data.errors.kind, [f"{r.prefix}rho" for r in regimes])
    return fit, indices


def add_independence(fit: Fit, apart: float, kind: str, names: list[str]) -> None:
    """The test that these correlations are 0, where the log likelihood is at best `apart`."""
    if not fit.converged:
        return
    if kind in ("classical", "outer-product"):
        fit.add_diagnostics(
            chi_squared("no_selection", max(2 * (log_likelihood(fit) - apart), 0), len(names), "LR, of rho = 0")
        )
        return
    at = [fit.names.index(name) for name in names]
    slopes = 1 / (1 - fit.values[at] ** 2)  # artanh ρ is nearer to normal
    covariance = fit.covariance[np.ix_(at, at)] * slopes * slopes[:, None]
    fit.add_diagnostics(wald("no_selection", np.arctanh(fit.values[at]), covariance, np.inf, "Wald, of rho = 0"))
