"""Poisson counts with mean exp(x′β + σe), where the normal e may be correlated with a choice (Terza 1998)."""

from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy import special

from analysis.estimation.core.fit import Fit
from analysis.estimation.core.table import Floats, Mask, Table
from analysis.estimation.limited.censored import log_density
from analysis.estimation.limited.counts import CountOptions, check_counts, poisson_fit, refuse_no_overdispersion
from analysis.estimation.limited.data import Data, parsed
from analysis.estimation.limited.indices import Indexed, log_likelihood, refuse_perfect_correlation, scalar
from analysis.estimation.limited.selection import STARTS, ExclusionOptions, add_independence, choice_given, probit
from evoind_errors import InputError


class LognormalOptions(CountOptions, ExclusionOptions):
    selection: str | None = Field(None, description='Whose count is seen, as in "insured ~ 1 + age + job"')
    treatment: str | None = Field(None, description='An endogenous dummy of the formula, as in "insured ~ 1 + job"')
    nodes: Annotated[int, Field(ge=4, le=150)] = Field(24, description="Of the adaptive Gauss-Hermite rule")


def lognormal_terms(
    y: Floats, chosen: Floats, nodes: int, index: Floats, log_sigma: Floats, *choice: Floats
) -> tuple[Floats, list[Floats]]:
    """`choice` is artanh ρ and z′γ, if there is one. Arrays are nodes by rows."""
    points, weights = (each[:, None] for each in special.roots_hermitenorm(nodes))
    # Each row's nodes sit on the peak of its own integrand, which for a large count is narrow.
    sigma = np.exp(log_sigma)
    sharpness = special.wrightomega(2 * log_sigma + index + sigma**2 * y)  # σ² times the rate at the peak
    peak, width = sigma * y - sharpness / sigma, (1 + sharpness) ** -0.5
    e = peak + width * points
    rate = np.exp(index + sigma * e)
    given: Any = choice_given(e, chosen, choice[1], choice[0]) if choice else (0.0, 0.0)
    logs = y * (index + sigma * e) - rate + log_density(e) + given[0] + np.log(weights) + points**2 / 2
    shares = np.exp(logs - (top := logs.max(axis=0)))
    shares /= (total := shares.sum(axis=0))

    def mean(values: Any) -> Any:
        return (shares * values).sum(axis=0)

    # The nodes move with the parameters. Counting that makes these the exact slopes of the sum.
    by_error = sigma * (y - rate) - e + given[1]
    by_peak, by_sharpness = mean(by_error), -(mean(by_error * points) * width + 1) * width**2 / 2
    of_sharpness = sharpness * width**2  # its slope in the index
    moved = (by_sharpness - by_peak / sigma) * of_sharpness
    by_sigma = sigma * mean((y - rate) * e) + 2 * moved * (1 + sigma**2 * y) + by_peak * (sigma * y + sharpness / sigma)
    slopes = [mean(y - rate) + moved, by_sigma, *(mean(each) for each in given[:1:-1])]
    return top + np.log(total * width) - special.gammaln(y + 1), slopes


def joint_terms(y: Floats, chosen: Floats, seen: Mask, nodes: int, *at: Floats) -> tuple[Floats, list[Floats]]:
    slopes = np.zeros((4, len(y)))
    logs, slopes[3], _ = probit(at[3], chosen)
    logs[seen], slopes[:, seen] = lognormal_terms(y[seen], chosen[seen], nodes, *(each[seen] for each in at))
    return logs, list(slopes)


def poisson_lognormal(table: Table, formula: str, options: LognormalOptions) -> Fit:
    text, hidden = options.selection or options.treatment, bool(options.selection)
    if (hidden and options.treatment) or (options.functional_form and not text):
        raise InputError("Give one of --selection and --treatment, or neither of them and no --functional-form.")
    if options.treatment and "~" not in options.treatment:
        raise InputError('--treatment needs the terms of the choice, as in "insured ~ 1 + age + job".')
    data = check_counts(Data(table, formula, options, parsed(text, formula) if text else None, hidden))
    seen, count, chosen = data.chosen | (not hidden), len(data.y), data.chosen.astype(float)
    (x, errors), y = data.among(data.x, seen, "selected rows" if hidden else "rows"), data.y[seen]
    if options.treatment and abs(x.cells @ np.linalg.lstsq(x.cells, chosen)[0] - chosen).max() > 1e-6:
        raise InputError(f"The treatment {options.treatment.partition('~')[0].strip()} is not in the formula. Add it.")
    plain = poisson_fit(data, x, y, errors)
    model = Indexed(partial(lognormal_terms, y, chosen, options.nodes), [x, scalar("sigma", len(y))])
    fit = model.fit(errors, [np.append(plain.values, -0.5)])
    overdispersion = refuse_no_overdispersion(fit, plain, "sigma", "Use poisson.")
    finer, title = partial(lognormal_terms, y, chosen, 2 * options.nodes), "Poisson-lognormal regression"
    if text:
        first = data.choose(z := data.z("selection:" if hidden else "treatment:"), data.chosen)
        strength, apart = data.exclusion(z, first, options.functional_form), log_likelihood(fit) + log_likelihood(first)
        indices = [data.x, scalar("sigma", count), scalar("rho", count, np.tanh), z]
        model = Indexed(partial(joint_terms, data.y, chosen, seen, options.nodes), indices)
        starts = [np.r_[fit.values[:-1], np.log(fit.values[-1]), np.arctanh(rho), first.values] for rho in STARTS]
        fit = model.fit(data.errors, starts)
        refuse_perfect_correlation(fit, "Find a stronger exclusion restriction, or try more --nodes.")
        fit.add_diagnostics(*strength)
        add_independence(fit, apart, errors.kind, ["rho"])
        finer = partial(joint_terms, data.y, chosen, seen, 2 * options.nodes)
        title += " with selection" if hidden else " with an endogenous treatment"
    else:
        fit.add_diagnostics(overdispersion)
    searched, place = fit.values.copy(), len(x.names)
    searched[place] = np.log(searched[place])
    searched[place + 1 : place + 2] = np.arctanh(searched[place + 1 : place + 2])
    if not (gap := abs(finer(*model.at(searched))[0].sum() - log_likelihood(fit))) < 0.01:
        fit.warnings.append(f"Twice the nodes move the log likelihood by {gap:.2g}. Raise --nodes.")

    def means(index: Floats, sigma: float, rho: float = 0.0, lead: Any = None) -> dict[str, Floats]:
        mean = np.exp(index + sigma**2 / 2)
        if lead is None:
            return {"mean": mean}
        tilt = np.exp(special.log_ndtr(lead + rho * sigma) - special.log_ndtr(lead))
        return {"latent": mean} | ({"conditional": mean * tilt} if hidden else {}) | {"probability": special.ndtr(lead)}

    return data.finish(fit, title, model.indices, means)
