"""Targets from an industry's time series or a panel of its firms."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.calibration.inputs import hold, in_season
from analysis.calibration.observation import Observation
from analysis.calibration.rows import Level, known_columns, placed, without_padding
from analysis.calibration.settings import CalibrationOptions
from analysis.calibration.target import Target
from analysis.calibration.timing import read_timing
from analysis.calibration.usual_statistics import INPUTS, MarketPeriods, variables
from analysis.estimation.core.formula.syntax import parse_expression
from analysis.estimation.core.table import Table
from analysis.outcomes.simulated import Columns
from analysis.presentation.words import counted, listed
from analysis.statistics.compute import Calculator
from analysis.statistics.reducer import Statistics
from evoind_errors import InputError, listing, prefixed
from scenarios.definition.schema import Scenario
from scenarios.execution.plugins import UserCode
from scenarios.execution.reducers import MAX_ROWS_PER_RUN
from scenarios.loading import changed
from simulator.fields import MAX_MARKETS, MAX_PERIODS

FEWEST_PERIODS = {"industry": 8, "firms": 3}


def data_target(table: Table, scenario: Scenario, settings: CalibrationOptions, code: UserCode) -> Target:
    if table.find("run") and len(table.groups("run").labels) > 1:
        raise InputError(
            "The data hold several runs, and a calibration is to one industry. Choose one, as with --run 0."
        )
    level: Level = "firms" if settings.unit or table.find("firm") else "industry"
    per_year = scenario.run.periods_per_year
    timing, groups = read_timing(table, settings, scenario.run), list(scenario.firms)
    values = known_columns(table, level, groups, settings.columns, timing.annual)
    periods, notes = in_season(timing, scenario, settings)
    rows, dropped = placed(table, level, settings, periods, values, scenario.product_table.market)
    rows, padding = without_padding(rows) if level == "firms" else (rows, 0)
    if padding:
        notes.append(f"Left out {counted(padding, 'empty row')} from before a firm's entry or after its exit.")
    steps = per_year if timing.annual else 1
    first, seen = _extent(rows, steps)
    if (count := int(seen.any(axis=0).sum())) < FEWEST_PERIODS[level] and not scenario.statistics:
        raise InputError(f"The usual statistics take {FEWEST_PERIODS[level]} periods, not {count}. Give [statistics].")

    draft = Observation(
        level, list(values), timing.annual, first, seen, {}, groups, [], [], scenario.statistics, code, per_year
    )
    grid = draft.grid(rows, 1)
    with np.errstate(all="ignore"):
        inputs = {name: grid.means(rows[name])[0] for name in INPUTS if name in rows}
    changes, held, of_inputs = hold(inputs, scenario, settings, first, steps)
    changes |= {"run.periods": int(rows["period"].max()) * steps, "run.record_every": 1, "market.count": len(seen)}
    with prefixed("Set up for the data: "):
        scenario = changed(scenario, changes)
    if scenario.statistics:
        Statistics(scenario, code)  # checks them
        _try_own(draft, grid)
    moving = [name for name, series in inputs.items() if np.nanstd(series) > 1e-9 * np.nanmax(abs(series))]
    observation = _completed(draft, grid, rows, [name for name in inputs if name not in held], moving)
    if not (observation.own or observation.variables):
        raise InputError(
            "The data have no column to fit, such as price, quantity or a firm's sales. They have "
            f"{listed(table.columns, 12)}. Say which is which, as in --column price=NAME."
        )

    target = _measured(scenario, observation, grid, held)
    target.notes += timing.notes + notes + of_inputs + table.notes
    if flat := [name for name in held if name in moving and timing.annual]:
        target.warnings.append(
            f"{listed(flat)} cannot move within a year in the simulations. If they did in the industry, the intervals "
            "are too narrow, and may be biased."
        )
    target.warnings += table.warnings + _cautions(rows, observation, grid, scenario, settings, dropped)
    return target


def _extent(rows: Columns, steps: int) -> tuple[int, Any]:
    """The first period, and which markets are seen in each period from then on."""
    first, last, markets = int(rows["period"].min()), int(rows["period"].max()), int(rows["market"].max())
    periods = last * steps
    if periods > MAX_PERIODS or markets > MAX_MARKETS or markets * periods > MAX_ROWS_PER_RUN:
        raise InputError(f"The data span {periods:,} periods in {markets:,} markets, too many. Check --time.")
    seen = np.zeros((markets, last - first + 1), bool)
    seen[rows["market"] - 1, rows["period"] - first] = True
    return first, seen


def _completed(
    draft: Observation, grid: MarketPeriods, rows: Columns, simulated: list[str], moving: list[str]
) -> Observation:
    """With the series to fit, only the columns that they need, and the values that those lack."""
    chosen = variables(draft.columns, draft.table, simulated)
    regressors = moving if draft.seen.sum() >= 3 * (len(moving) + 3) else []
    used = {name for each in chosen for name in parse_expression(each.expression).columns} | {*regressors}
    columns = [name for name in draft.columns if draft.own or name in used]
    gaps = {name: grid.total(np.isnan(rows[name]) * 1.0)[0] > 0 for name in columns if draft.table == "industry"}
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    return replace(draft, columns=columns, gaps=gaps, variables=chosen, regressors=regressors)


def _measured(scenario: Scenario, observation: Observation, grid: MarketPeriods, held: list[str]) -> Target:
    measured = pd.DataFrame(observation.statistics(grid), columns=["name", "meaning", "data"]).set_index("name")
    statistics = measured.assign(data=[float(value[0]) for value in measured["data"]], error=0.0)
    if (statistics := statistics[np.isfinite(statistics["data"])]).empty:
        raise InputError("The data give none of the usual statistics. Give columns in levels, and not in logs.")
    seen, first = observation.seen, observation.first_period
    unit = "year" if observation.annual else scenario.run.period_name
    size = f"{counted(int(seen.any(axis=0).sum()), unit)} in {counted(len(seen), 'market')}"
    if observation.table == "firms":
        size = f"{counted(len(np.unique(grid.panel.table.columns['firm'])), 'firm')} over {size}"
    drawn = {name: series[0] for name, series in observation.series(grid).items()}
    series = pd.DataFrame(drawn, pd.RangeIndex(first, first + seen.shape[1], name="period"))
    start = (
        f"after a burn-in of {counted(first - 1, unit)}" if first > 1 else "at the industry's birth, with no burn-in"
    )
    used = listing(dict.fromkeys([*observation.columns, *held]), 50)
    return Target(
        scenario, statistics, size, observation, series, [f"The data are taken to start {start}. Columns used: {used}."]
    )


def _try_own(observation: Observation, grid: MarketPeriods) -> None:
    calculator = Calculator(grid.panel, observation.code, observation.per_year)
    for name, statistic in observation.own.items():
        if statistic.level != observation.table:
            raise InputError(
                f"statistics.{name} is of the {statistic.level}, and the data are of the {observation.table}. "
                "Remove it, or change its table."
            )
        if (last := max(statistic.first or 0, statistic.last or 0)) > grid.panel.period.max():
            raise InputError(
                f"statistics.{name} reaches period {last}, past the data's end. It counts the data's periods."
            )
        if reasons := calculator.outcome(statistic, {}).reasons:
            raise InputError(f"The data give no statistics.{name}. {reasons[0]}")


def _cautions(
    rows: Columns,
    observation: Observation,
    grid: MarketPeriods,
    scenario: Scenario,
    settings: CalibrationOptions,
    dropped: int,
) -> list[str]:
    cautions = [f"{counted(dropped, 'row')} with no period, market or firm are left out."] if dropped else []
    for _, expression in observation.variables if not observation.own else ():
        inputs = parse_expression(expression).columns
        complete = np.logical_and.reduce([~np.isnan(rows[name]) for name in inputs])
        negative = any((rows[name] < 0).any() for name in inputs)
        if (
            expression.startswith("log")
            and negative
            and (faulty := (complete & np.isnan(grid.values(expression))).mean()) > 0.02
        ):
            cautions.append(
                f"{expression} has no value in {faulty:.0%} of the rows. If the column holds logs already, give its "
                f'levels, as in --column "{min(inputs)}=exp(NAME)".'
            )
    founders, present = sum(group.count for group in scenario.firms.values()), grid.rows[0, :, 0].max()
    fixed = not any(key.endswith(".count") or key == "entry.candidates" for key in settings.free)
    if observation.table == "firms" and fixed and not scenario.entry.candidates and present > founders:
        cautions.append(
            f"The data start with {present:,} firms in a market, and the scenario has {founders:,} with no entry. Set "
            "or free the groups' counts."
        )
    return cautions
