"""Olley and Pakes (1996), Levinsohn and Petrin (2003), and Ackerberg, Caves and Frazer (2015)."""

from itertools import compress

import numpy as np
from scipy.linalg import solve_triangular

from analysis.estimation.core.bootstrap import bootstrap, resampled_clusters
from analysis.estimation.core.covariance import FEW_CLUSTERS
from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.core.weak import WEAK, WEAK_INSTRUMENTS
from analysis.estimation.production.inputs import add_productivity, cobb_douglas
from analysis.estimation.production.markov import Ends, Evaluation, starts
from analysis.estimation.production.proxy_data import InvestmentOptions, ProxyData, ProxyOptions, proxy_data
from evoind_errors import InputError, listing

SLIGHT_RETURNS = 0.25


def olley_pakes(table: Table, formula: str, options: InvestmentOptions) -> Fit:
    return _by_proxy(table, formula, options, "Olley-Pakes", all_carried=False)


def levinsohn_petrin(table: Table, formula: str, options: ProxyOptions) -> Fit:
    return _by_proxy(table, formula, options, "Levinsohn-Petrin", all_carried=False)


def acf(table: Table, formula: str, options: ProxyOptions) -> Fit:
    return _by_proxy(table, formula, options, "Ackerberg-Caves-Frazer", all_carried=True)


def _by_proxy(table: Table, formula: str, options: ProxyOptions, authors: str, all_carried: bool) -> Fit:
    parsed = cobb_douglas(formula)
    data = proxy_data(table, parsed, options, all_carried)
    stages, firms = data.stages, int(data.firms.max()) + 1
    free, phi, markov = stages.first(np.arange(len(data.rows)))
    is_input = np.array([name in data.inputs for name in data.carried])
    places = [data.terms.index(name) for name in data.carried]
    basis = data.basis[np.ix_(places, places)]
    origins = _origins(data, options.start, is_input, markov.instruments is not None)
    ends = Ends.of(markov, [solve_triangular(basis, origins[0])] if options.start else origins, is_input)
    order = [(data.free + data.carried).index(name) for name in data.terms]
    # Given the chance of survival, which moves with it, the slope on last period's productivity means little.
    names = [*data.terms, "persistence"] if options.exit is None else data.terms

    def reported(first: Floats, second: Evaluation) -> Floats:
        return np.append(data.basis @ np.append(first, second.values)[order], second.persistence)[: len(names)]

    def redraw(random: np.random.Generator) -> Floats:
        first, _, second = stages.first(resampled_clusters(data.firms, random)[0])
        return reported(first, ends.followed(second))

    values = reported(free, ends.best)
    draws = bootstrap(redraw, len(names), options.draws if ends.solutions and firms > 1 else 0, options.seed)
    tests = [Diagnostic("pairs", stages.follows.sum(), text="rows that have the firm's previous period")]
    warnings = ends.cautions() + data.warnings + draws.cautions()
    if ends.by_moments:
        tests.append(Diagnostic("roots", len(ends.solutions), text="found from the starts tried"))
    if ends.by_moments and ends.solutions:
        strength = markov.strength(ends.best.values)
        tests.append(Diagnostic("cragg_donald_f", strength, text=f"weak below {WEAK:.0f}"))
        if strength < WEAK:
            warnings.append(
                f"{WEAK_INSTRUMENTS}: the Cragg-Donald F of the second stage is {strength:.2f}, below {WEAK:.0f}. "
                "Estimates may be biased and intervals too narrow."
            )
    tests.append(Diagnostic("failed_draws", draws.failures.total(), text="of the bootstrap"))
    elasticities = {name: values[names.index(name)] for name in data.inputs}
    if odd := [name for name, value in elasticities.items() if not 0 < value < 1]:
        warnings.append(f"The elasticity is not between 0 and 1 for {listing(odd)}, which puts the model in doubt.")
    if (scale := sum(elasticities.values())) < SLIGHT_RETURNS:
        warnings.append(
            f"Returns to scale are only {scale:.2f}. The proxy may move in step with output, as materials do under "
            "fixed coefficients, and so take the inputs' part. Try acf, or another proxy."
        )
    if firms < FEW_CLUSTERS:
        warnings.append(f"There are only {firms} firms to draw from, so standard errors may be far too small.")

    features = compress((authors, "gross output", "corrected for exit"), (True, data.gross, options.exit is not None))
    fit = Fit(
        title=f"Production function ({', '.join(features)})",
        names=names,
        values=values,
        covariance=draws.covariance(),
        observations=len(data.rows),
        errors=f"bootstrap of {firms:,} firms, {len(draws.values):,} draws, seed {options.seed}",
        dropped=data.sample.dropped,
        converged=bool(ends.solutions),
        warnings=warnings,
        notes=["Categories shift both stages, and are not shown."] if stages.shifts.size else [],
        diagnose=lambda: tests,
    )
    if len(ends.solutions + ends.stops) > 1:
        fit.tabulate = lambda: {"searches": ends.frame(data.carried, basis)}
    add_productivity(fit, data.sample, parsed.outcome, data.inputs, data.rows, stages.output - stages.free @ free - phi)
    return fit


def _origins(data: ProxyData, start: str | None, is_input: np.ndarray, thorough: bool) -> list[Floats]:
    stages = data.stages
    if start is None:
        design = np.column_stack([stages.carried, stages.free, stages.shifts, np.ones(len(stages.output))])
        least_squares = np.linalg.lstsq(design, stages.output, rcond=None)[0][: len(data.carried)]
        return starts(least_squares, stages.flexible, is_input, thorough)
    try:
        given = np.array(start.replace(",", " ").split(), np.float64)
    except ValueError:
        given = np.empty(0)
    if len(given) != len(data.carried) or not (abs(given) < 1e6).all():
        raise InputError(f"--start needs a number for each of {listing(data.carried)}, with decimal points.")
    return [given]
