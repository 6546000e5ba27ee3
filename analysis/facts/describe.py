"""All the facts of a panel as one result, with standard errors from one bootstrap."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.estimation.core.bootstrap import bootstrap, resampled_clusters
from analysis.estimation.core.covariance import FEW_CLUSTERS
from analysis.estimation.core.fit import Diagnostic, Fit, wald
from analysis.estimation.core.table import Floats
from analysis.facts import measures, turnover
from analysis.facts.census import Census, Rows
from analysis.facts.measures import Facts
from analysis.facts.options import DescribeOptions
from evoind_errors import InputError, listing, suggest

FEW_RUNS = 10  # below it firms are redrawn, though those of a market are not independent
SMALL_MARKET = 30


class Topic(NamedTuple):
    measure: Callable[[Rows], Facts]
    needs: str  # of size, productivity, investment and capital
    facts: str


TOPICS = {
    "size distribution": Topic(measures.size_distribution, "size", "size_sd size_skewness size_excess_kurtosis"),
    "size tail": Topic(measures.size_tail, "size", "size_tail_index"),
    "growth against size": Topic(measures.gibrat, "size", "gibrat_slope"),
    "volatility against size": Topic(measures.volatility, "size", "volatility_slope"),
    "tails of growth": Topic(
        measures.growth_tails, "size", "growth_sd growth_skewness growth_excess_kurtosis laplace_advantage"
    ),
    "productivity dispersion": Topic(measures.dispersion, "productivity", "productivity_90_10"),
    "productivity persistence": Topic(measures.persistence, "productivity", "productivity_persistence"),
    "exit rate": Topic(turnover.exit_rate, "", "exit_rate"),
    "incumbents' survival": Topic(partial(turnover.survival, kind="incumbent"), "", "incumbent_survival"),
    "entrants' survival": Topic(partial(turnover.survival, kind="entrant"), "", "entrant_survival"),
    "lumpy investment": Topic(
        measures.lumpiness, "investment capital", "investment_rate inaction_rate spike_rate investment_in_spikes"
    ),
    "sources of productivity growth": Topic(
        turnover.decomposition, "size productivity", "productivity_growth within between cross entry exit"
    ),
}
FACTS = {name: topic for topic in TOPICS.values() for name in topic.facts.split()}


def check_fact_name(name: str) -> None:
    if name not in FACTS:
        raise InputError(f"{name[:100]} is not a fact of `evoind describe`. {suggest(name, FACTS)}")


def fact_named(name: str, census: Census) -> float:
    """One fact, with no standard error."""
    value = FACTS[name].measure(census.rows).get(name, math.nan)
    if not math.isfinite(value):
        raise InputError(f"these firms have no {name}")
    return float(value)


def facts_of(census: Census, options: DescribeOptions) -> Fit:
    by_title, skipped = _measure(census)
    facts = {name: value for fact in by_title.values() for name, value in fact.items()}
    if not facts:
        raise InputError(f"No fact can be found. {' '.join(skipped)}")
    by_run = census.runs.max() + 1 >= FEW_RUNS
    clusters, word = (census.runs, "runs") if by_run else (census.rows["firm"], "firms")
    count, names = int(clusters.max()) + 1, list(facts)
    cells = census.rows["cell"]
    # A run that is drawn twice is two sets of markets.
    local = cells - pd.Series(cells).groupby(census.runs).transform("min").to_numpy()
    span = int(local.max()) + 2

    draws: list[list[float]] = []  # kept here, since a fact that fails in a draw should not cost the others theirs

    def redraw(random: np.random.Generator) -> Floats:
        places, anew = resampled_clusters(clusters, random)
        rows = {name: column[places] for name, column in census.rows.items()}
        if by_run:
            rows["cell"] = local[places] + anew * span
        again: Facts = {}
        for title in by_title:
            with suppress(InputError):
                again |= TOPICS[title].measure(rows)
        draws.append([again.get(name, math.nan) for name in names])
        return np.empty(0)

    bootstrap(redraw, 0, options.draws if count > 1 else 0, options.seed)
    drawn = pd.DataFrame(draws, columns=names, dtype=float)
    errors = f"bootstrap, {len(drawn):,} draws of {count:,} {word}" if len(drawn) > 1 else "none"
    covariance = drawn.cov().to_numpy() if len(drawn) > 1 else np.full((len(names),) * 2, np.nan)
    fit = Fit(
        "Stylised facts", names, np.array(list(facts.values())), covariance, len(cells), errors, max(count - 1, 1)
    )
    fit.dropped, fit.notes, fit.warnings = census.dropped, census.notes + skipped, list(census.warnings)
    if len(drawn) > 1 and (still := (drawn.max() - drawn.min() < 1e-12).to_numpy()).any():
        # That no firm left does not make it certain that none would.
        fit.covariance = np.where(still | still[:, None], np.nan, covariance)
        fit.notes.append(f"No standard error for {listing(drawn.columns[still])}: every draw gives the same.")
    if lost := [name for name in names if drawn[name].isna().any()]:
        fit.warnings.append(f"Some draws give no {listing(lost)}, so the standard error may be too small.")
    if not by_run and count < FEW_CLUSTERS:
        fit.warnings.append(f"There are only {count} firms, so standard errors may be far too small.")
    if not by_run and census.runs.any():
        fit.warnings.append(
            f"With under {FEW_RUNS} runs, standard errors treat rivals as independent. Simulate more replicates."
        )
    if "size distribution" in by_title and (usual := np.median(np.bincount(cells)[cells])) < SMALL_MARKET:
        fit.notes.append(f"A market has about {usual:.0f} firms. Gaps from the mean of so few understate the tails.")
    fit.diagnose = lambda: _log_normality(fit)
    tables = {"survival": turnover.survival_table(census.rows)}
    if "sources of productivity growth" in by_title:
        tables["productivity_growth"] = turnover.decomposition_table(census.rows, census.periods)
    fit.tabulate = lambda: {name: table for name, table in tables.items() if len(table)}
    return fit


def _measure(census: Census) -> tuple[dict[str, Facts], list[str]]:
    """The facts that the data give, and why the others were skipped."""
    by_title, skipped = {}, dict[str, list[str]]()
    for title, topic in TOPICS.items():
        try:
            if lacking := [f"--{name}" for name in topic.needs.split() if name not in census.columns]:
                raise InputError(f"give {listing(lacking)}")
            by_title[title] = topic.measure(census.rows)
        except InputError as why:
            skipped.setdefault(str(why), []).append(title)
    return by_title, [f"Skipped {listing(titles)}: {why}." for why, titles in skipped.items()]


def _log_normality(fit: Fit) -> list[Diagnostic]:
    if "size_skewness" not in fit.names:
        return []
    places = [fit.names.index(name) for name in ("size_skewness", "size_excess_kurtosis")]
    text = "log size has no skewness and no excess kurtosis"
    return [wald("log_normal", fit.values[places], fit.covariance[np.ix_(places, places)], fit.freedom, text)]
