"""Targets from an industry's time series or a panel of its firms."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from analysis.calibration.observation import Observation
from analysis.calibration.settings import CalibrationOptions
from analysis.calibration.target import Target
from analysis.calibration.timing import Timing, read_timing
from analysis.calibration.usual_statistics import INPUTS, MarketPeriods, variables
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.formula.syntax import parse_expression
from analysis.estimation.core.table import Table
from analysis.outcomes.simulated import PLACE, Columns
from analysis.presentation.words import counted, listed
from analysis.statistics.compute import Calculator
from analysis.statistics.reducer import Statistics
from evoind_errors import InputError, listing, prefixed, suggest
from scenarios.definition.schema import Scenario
from scenarios.definition.values import base_value
from scenarios.execution.plugins import UserCode
from scenarios.loading import changed
from scenarios.storage.tables import column_meanings
from simulator.fields import MAX_MARKETS, MAX_PERIODS
from simulator.state import EXITS

FEWEST_PERIODS = {"industry": 8, "firms": 3}
# Each input's path and process, and the key that its path replaces.
_HELD = {"wage": ("wage", "production.wage"), "materials_price": ("materials", "production.materials_cost")}
_HELD |= {"shifter": ("shifter", ""), "rotator": ("rotator", "")}
_PROCESS = ("common", "local", "trend", "season")

Level = Literal["industry", "firms"]


def data_target(table: Table, scenario: Scenario, settings: CalibrationOptions, code: UserCode) -> Target:
    if table.find("run") and len(table.groups("run").labels) > 1:
        raise InputError(
            "The data hold several runs, and a calibration is to one industry. Choose one, as with --run 0."
        )
    level: Level = "firms" if settings.unit or table.find("firm") else "industry"
    timing, groups = read_timing(table, settings), list(scenario.firms)
    values = _values(table, level, groups, settings.columns, timing.annual)
    periods_of_rows, of_season = _in_season(timing, scenario, settings)
    rows, dropped = _placed(table, level, settings, periods_of_rows, values)
    if level == "firms":
        rows, padding = _without_padding(rows)
        of_season += (
            [f"{counted(padding, 'row')} with nothing in them, before a firm's entry or after its exit, are left out."]
            if padding
            else []
        )
    first, last, markets = int(rows["period"].min()), int(rows["period"].max()), int(rows["market"].max())
    quarters = last * (4 if timing.annual else 1)
    if quarters > MAX_PERIODS or markets > MAX_MARKETS or markets * quarters > 5_000_000:
        raise InputError(f"The data span {quarters:,} quarters in {markets:,} markets, too many. Check --time.")
    seen = np.zeros((markets, last - first + 1), bool)
    seen[rows["market"] - 1, rows["period"] - first] = True
    if (periods := int(seen.any(axis=0).sum())) < FEWEST_PERIODS[level] and not scenario.statistics:
        raise InputError(
            f"The usual statistics take {FEWEST_PERIODS[level]} periods, not {periods}. Give [statistics]."
        )

    own, code = scenario.statistics, replace(code, given_classes={})
    draft = Observation(level, list(values), timing.annual, first, seen, {}, groups, [], [], own, code)
    grid = draft.grid(rows, 1)
    with np.errstate(all="ignore"):
        inputs = {name: grid.means(rows[name])[0] for name in INPUTS if name in rows}
    changes, held, notes = _hold(inputs, scenario, settings, first, 4 if timing.annual else 1)
    changes |= {"run.periods": quarters, "run.record_every": 1, "market.count": markets}
    with prefixed("Set up for the data: "):
        scenario = changed(scenario, changes)
    moving = [name for name, series in inputs.items() if np.nanstd(series) > 1e-9 * np.nanmax(abs(series))]
    chosen = variables(values, level, [name for name in inputs if name not in held])
    regressors = moving if seen.sum() >= 3 * (len(moving) + 3) else []
    observation = replace(draft, variables=chosen, regressors=regressors)
    if own:
        Statistics(scenario, code)  # checks them
        _try_own(observation, grid)
    else:
        used = {name for each in chosen for name in parse_expression(each.expression).columns} | {*regressors}
        observation = replace(observation, columns=[name for name in values if name in used])
    if level == "industry":
        gaps = {name: seen & (grid.total(np.isnan(rows[name]) * 1.0)[0] > 0) for name in observation.columns}
        observation = replace(observation, gaps={name: gap for name, gap in gaps.items() if gap.any()})

    measured = pd.DataFrame(observation.statistics(grid), columns=["name", "meaning", "data"]).set_index("name")
    statistics = measured.assign(data=[float(value[0]) for value in measured["data"]], error=0.0)
    statistics = statistics[np.isfinite(statistics["data"])]
    if not own and not (chosen and len(statistics)):
        raise InputError(
            "The data have no column to fit, such as price, quantity or a firm's sales. They have "
            f"{listed(table.columns, 12)}. Say which is which, as in --column price=NAME."
        )
    unit = "year" if timing.annual else "quarter"
    size = f"{counted(periods, unit)} in {counted(markets, 'market')}"
    firms = f"{counted(len(np.unique(rows['firm'])), 'firm')} over " if level == "firms" else ""
    target = Target(
        scenario, statistics, firms + size, observation, notes=timing.notes + of_season + notes + table.notes
    )
    with np.errstate(all="ignore"):
        drawn = {name: series[0] for name, series in observation.series(grid).items()}
    target.series = pd.DataFrame(drawn, pd.RangeIndex(first, last + 1, name="period"))
    begins = (
        f"after a burn-in of {counted(first - 1, unit)}" if first > 1 else "at the industry's birth, with no burn-in"
    )
    used_names = listing(dict.fromkeys([*observation.columns, *held]), 50)
    target.notes.insert(0, f"The data are taken to start {begins}. Columns used: {used_names}.")
    if flat := [name for name in held if name in moving and timing.annual]:
        target.warnings.append(
            f"{listed(flat)} cannot move within a year in the simulations. If they did in the industry, the intervals "
            "are too narrow, and may be biased."
        )
    target.warnings += table.warnings + _cautions(rows, observation, grid, scenario, settings, dropped)
    return target


def _values(table: Table, level: Level, groups: list[str], mapped: dict[str, str], annual: bool) -> Columns:
    """The data's columns that the results also have, under the results' names."""
    known = [name for name in column_meanings(groups)[level] if name not in PLACE[level]]
    for name in mapped.keys() - known:
        raise InputError(f"--column {name}: the results of the {level} have no such column. {suggest(name, known)}")
    values = {}
    for name in known:
        if (source := mapped.get(name) or table.find(name)) is None:
            continue
        if name not in ("group", "exit"):
            with prefixed(f"For {name}: "):
                values[name] = np.where(np.isfinite(column := numbers(source, table)), column, np.nan)
            if np.isnan(values[name]).all():
                del values[name]
        elif name == "group" or not annual:  # facts would take years with an exit for quarters
            text = pd.Series(table.columns[table.resolve(source)]).astype(object).fillna("")
            if ((codes := pd.Index(groups if name == "group" else EXITS).get_indexer(text)) >= 0).all():
                values[name] = codes
    return values


def _in_season(timing: Timing, scenario: Scenario, settings: CalibrationOptions) -> tuple[Any, list[str]]:
    """A simulation starts in a year's first quarter. If it has seasons, the data's must fall on the same ones."""
    seasonal = any(getattr(scenario, path).season or f"{path}.season" in settings.free for path, _ in _HELD.values())
    if not seasonal or timing.annual:
        return timing.periods, []
    if timing.first_quarter is None:
        return timing.periods, [
            "The scenario has seasons, and the simulation's first period is a year's first quarter."
        ]
    shift = (timing.first_quarter - timing.periods[timing.periods > 0].min()) % 4
    notes = [f"The burn-in is longer by {counted(shift, 'quarter')}, so that the seasons agree."] if shift else []
    return np.where(timing.periods > 0, timing.periods + shift, 0), notes


def _without_padding(rows: Columns) -> tuple[Columns, int]:
    """A balanced panel has rows of blanks or zeros for the periods in which a firm did not exist."""
    own = [values for name, values in rows.items() if name not in (*PLACE["firms"], *INPUTS, "group", "exit")]
    alive = pd.Series(np.where(np.nan_to_num(own).any(axis=0) if own else True, rows["period"], np.nan))
    of_firm = alive.groupby([rows["market"], rows["firm"]])
    kept = pd.Series(rows["period"]).between(of_firm.transform("min"), of_firm.transform("max")).to_numpy()
    if not kept.any():
        raise InputError("The firms' columns hold only zeros and blanks. Check --column.")
    return {name: values[kept] for name, values in rows.items()}, int((~kept).sum())


def _placed(
    table: Table, level: Level, settings: CalibrationOptions, periods: Any, values: Columns
) -> tuple[Columns, int]:
    """With markets and firms numbered, in the order of the results; and how many rows have no place."""
    place = {"run": np.zeros(len(table), np.intp), "period": periods}
    place["market"] = table.groups(*table.split_names(settings.market or table.find("market"))).codes + 1
    if level == "firms":
        place["firm"] = table.groups(*table.split_names(settings.unit or "firm")).codes + 1
    frame = pd.DataFrame(place)
    frame = frame[(frame.drop(columns="run") > 0).all(axis=1)].sort_values(["market", "period"], kind="stable")
    if frame.empty:
        raise InputError("No row has a period and a market. Check --time, --unit and --market.")
    if (repeated := frame.duplicated(keep=False)).any():
        same = frame[repeated].index[(frame[repeated] == frame[repeated].iloc[0]).all(axis=1)].to_numpy()
        raise InputError(
            f"{table.name_rows(same).capitalize()} are of the same period{' and firm' if level == 'firms' else ''}. "
            "Give --time, --unit and --market the columns of periods, firms and markets, or remove the repeated rows."
        )
    frame["market"] = pd.factorize(frame["market"])[0] + 1
    rows = {name: frame[name].to_numpy() for name in frame}
    return rows | {name: column[frame.index] for name, column in values.items()}, len(table) - len(frame)


def _hold(
    inputs: Columns, scenario: Scenario, settings: CalibrationOptions, first: int, quarters: int
) -> tuple[dict[str, Any], list[str], list[str]]:
    """The changes that give the observed inputs their values, those inputs, and notes on the others."""
    changes, held, notes = dict[str, Any](), [], []
    for name, by_market in inputs.items():
        path, level = _HELD[name]
        keys, frame = [f"{path}.{key}" for key in _PROCESS], pd.DataFrame(by_market)
        if freed := [key for key in settings.free if key in (*keys, level, f"{path}.persistence")]:
            notes.append(f"{name} is simulated and fitted, and not held at its values, since {freed[0]} is free.")
        elif (
            quarters > 1
            and frame.stack().nunique() > 1
            and any(base_value(scenario, key) for key in keys if "trend" not in key)
        ):
            notes.append(
                f"{name} is simulated and fitted, and not held: the scenario varies it by quarter, which years do not "
                f"show. Free its keys, or to hold it flat within each year, set {path}.common = 0."
            )
        elif (frame.max() - frame.min() > 1e-6 * frame.abs().max()).any():
            notes.append(
                f"{name} differs among the markets, so it is simulated and fitted, and not held at its values."
            )
        else:
            if blanks := int(frame.mean().isna().sum()):
                notes.append(f"{name} is interpolated in the {counted(blanks, 'period')} without it.")
            series = frame.mean().interpolate(limit_direction="both").to_numpy()
            series = np.repeat(np.pad(series, (first - 1, 0), "edge"), quarters)
            values = [float(f"{value:.12g}") for value in series]
            steady = len(set(values)) == 1 and bool(level or not values[0])
            changes |= dict.fromkeys(keys, 0.0) | {f"paths.{path}": [] if steady else values}
            changes |= {level: values[0]} if steady and level else {}
            held.append(name)
    return changes, held, notes + ([f"Held at the data's values: {listing(held)}."] if held else [])


def _try_own(observation: Observation, grid: MarketPeriods) -> None:
    calculator = Calculator(grid.panel, observation.code)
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
