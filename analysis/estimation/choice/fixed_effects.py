"""Chamberlain's (1980) logit: given a unit's number of successes, their timing is free of its fixed effect."""

import numpy as np
import pandas as pd

from analysis.estimation.choice.frame import Likelihood, RestrictedOptions, add_tests, smaller_span
from analysis.estimation.choice.outcomes import binary_equation, choice_formula, refuse_large, varying
from analysis.estimation.choice.separation import CERTAIN, refuse_separation
from analysis.estimation.choice.sets import Sets
from analysis.estimation.core.covariance import Errors
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.likelihood import likelihood_fit, preconditioner
from analysis.estimation.core.linear import Unidentified
from analysis.estimation.core.table import Floats, Table
from evoind_errors import InputError


def fixed_effects_logit(table: Table, formula: str, options: RestrictedOptions) -> Fit:
    parsed, calendar = choice_formula(formula).with_constant(), table.calendar
    if not calendar.unit:
        raise InputError("Fixed effects need to know the unit of each row. Give --unit COLUMN.")
    if options.covariance == "hac":
        raise InputError("A unit is one term of this likelihood, so it has no Newey-West errors. Use --cov robust.")
    if calendar.time:
        calendar.earlier(1)  # refuses repeated periods
    units, without = calendar.units, {"missing unit": calendar.units < 0}
    equation = binary_equation(parsed, table, options, without)
    rows, y = equation.sample.rows, equation.data[:, -1]
    if not len(movers := np.intersect1d(units[rows[y == 1]], units[rows[y == 0]])):
        raise Unidentified(f"The outcome {parsed.outcome.text} never varies within a unit, so effects explain it all.")
    without["in a unit whose outcome never varies"] = np.isin(units, np.setdiff1d(units[rows], movers))
    equation = binary_equation(parsed, table, options, without)
    sample, who = equation.sample, pd.factorize(units[equation.sample.rows])[0]
    turns = pd.Series(who).groupby(who).cumcount().to_numpy()
    sets = Sets(who, turns, [""] * (turns.max() + 1), np.unique(who, return_index=True)[1])
    if any(sets.varies(way.codes).any() for way in sample.errors.clusters):
        raise InputError(f"The cluster {options.cluster} varies within a unit. Cluster whole units.")

    def centred(cells: Floats) -> Floats:
        return cells - cells[sets.firsts][who]

    x, names = equation.data[:, 1:-1], [each.name for each in equation.exogenous[1:]]
    kept, cautions = varying(centred(x), x, names, "units", "The fixed effects absorb it")
    refuse_large(len(movers), len(sets.labels), len(kept))
    regressors, names = centred(x)[:, kept], [names[place] for place in kept]
    x = regressors @ (basis := preconditioner(regressors))
    cells, present, taken = sets.spread(x), sets.offered, sets.spread(equation.data[:, -1] == 1)
    successes, observed, everyone = taken.sum(axis=1), np.einsum("nt,ntk->nk", taken, cells), np.arange(len(taken))

    def model(values: Floats) -> tuple[Floats, Floats]:
        # For each number of successes so far: the log of the sum over its orderings, and that log's gradient.
        logs = np.full((len(taken), successes.max() + 1), -1e300)
        logs[:, 0], slopes = 0.0, np.zeros((*logs.shape, len(values)))
        for turn, index in enumerate(np.where(present, cells @ values, -np.inf).T):
            success = logs[:, :-1] + index[:, None]
            logs[:, 1:] = np.logaddexp(logs[:, 1:], success)
            weight = np.exp(success - logs[:, 1:])[:, :, None]
            slopes[:, 1:] += weight * (slopes[:, :-1] + cells[:, turn, None] - slopes[:, 1:])
        return observed @ values - logs[everyone, successes], observed - slopes[everyone, successes]

    likelihood = Likelihood(model, np.zeros(len(names)))
    top = likelihood.maximum()
    if top.trouble or np.ptp(cells @ top.values, axis=1).max() > -np.log(CERTAIN):
        unit, yes, no = np.nonzero(taken[:, :, None] & (present & ~taken)[:, None, :])
        places = sets.spread(np.arange(len(x)))
        leads = regressors[places[unit, yes]] - regressors[places[unit, no]]
        certain = leads @ (basis @ top.values) > -np.log(CERTAIN)
        refuse_separation(leads, certain, names, table, sample.rows[places[unit, yes]])
    errors = Errors(table, options, sample.rows[sets.firsts])
    fit = likelihood_fit("Fixed-effects logit", names, top, basis, errors, sample.dropped)
    fit.observations, fit.warnings = len(sample.rows), fit.warnings + cautions
    fit.notes.append(f"The outcome varies in {len(taken):,} units. Their effects cancel, and are not estimated.")
    if any(parsed.outcome.columns & factor.columns for term in parsed.exogenous for factor in term):
        fit.warnings.append("A lag of the outcome is not strictly exogenous, so these estimates are inconsistent.")
    add_tests(fit, likelihood, top, [False] * len(names), smaller_span(x, sample, options.restricted, centred))
    return fit
