"""From a table to the firms' histories: who is there when, who enters, who leaves, and how each compares."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from analysis.estimation.core.calendar import Calendar
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.table import Floats, Indices, Mask, Table, compact
from analysis.estimation.panels.dynamic_sample import earlier_in
from analysis.facts.options import DescribeOptions
from analysis.outcomes.annual import by_year, whole_years
from evoind_errors import InputError, listing

USUAL = {
    "size": ("size", "sales", "revenue"),
    "productivity": ("productivity",),
    "investment": ("investment",),
    "capital": ("capital", "fixed_capital"),
}
_SIMULATED = ("run", "market", "period", "firm", "exit", "sales", "output", "labour", "materials")
SIMULATED_INPUTS = (*_SIMULATED, "productivity", "investment", "fixed_capital")

Rows = dict[str, Any]  # arrays with a cell for each firm and period


@dataclass
class Census:
    """`rows` is all that the facts use. `cell` in it numbers each market's periods in turn, with one spare between."""

    rows: Rows
    periods: list[str]  # a label for each period in the data
    runs: Indices
    columns: dict[str, str]  # what stands for size, productivity, investment and capital, where something does
    dropped: dict[str, int]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def census(table: Table, options: DescribeOptions, per_year: int | None = None) -> Census:
    """`per_year` is the scenario's run.periods_per_year, if the data are simulated and it is known."""
    simulated = set(_SIMULATED) <= table.columns.keys() and options.time in (None, "period")
    if options.frequency and not simulated:
        raise InputError("--frequency is for the firms of a result folder. Other data keep their own periods.")
    if not len(table):
        raise InputError("The data have no rows.")
    whole, dropped = np.ones(len(table), bool), dict[str, int]()
    per_year = per_year or (_periods_per_year(table) if simulated else 4)
    if annual := simulated and options.frequency != "quarterly":
        table, whole, dropped = _years(table, per_year)
    calendar = Calendar(
        table, options.time or next(filter(None, map(table.find, ("period", "year"))), None), options.unit
    )
    table.calendar = calendar
    if calendar.time is None or not calendar.unit or (options.unit is None and "firm" not in calendar.unit):
        raise InputError("describe needs a panel. Give --unit, the column of firms, and --time, that of periods.")
    by = table.usual("run", "market") if options.market is None else table.split_names(options.market)
    by = list(dict.fromkeys([*table.usual("run"), *by])) if "run" in calendar.unit else by
    markets = table.groups(*by)
    if not len(kept := np.flatnonzero(calendar.dated & (markets.codes >= 0))):
        raise InputError("No row has a firm, a period and a market. Check --unit, --time and --market.")
    dropped["missing firm, period or market"] = len(table) - len(kept)
    before, steps = earlier_in(table, kept, 1), calendar.steps[kept]
    if (width := int(steps.max()) + 2) * len(markets.labels) > 50 * len(kept) + 10_000:
        raise InputError(f"{calendar.time} is too fine a measure of time. Give --time a column that counts periods.")
    market, firm = compact(markets, kept).codes, np.unique(calendar.units[kept], return_inverse=True)[1]
    cell = market * width + steps
    leaves = np.zeros(len(kept), bool)
    if simulated:
        leaves = pd.Series(table.columns["exit"]).fillna("").to_numpy()[kept] != ""
    rows = {"firm": firm, "step": steps, "cell": cell}
    rows |= _lives(firm, steps, market, leaves)

    given = {name: getattr(options, name) or next(filter(None, map(table.find, USUAL[name])), None) for name in USUAL}
    labels = dict(
        zip(
            steps.tolist(),
            np.array(table.groups(calendar.time).labels)[table.groups(calendar.time).codes[kept]].tolist(),
            strict=True,
        )
    )
    runs = compact(table.groups("run") if "run" in calendar.unit else table.groups(), kept).codes
    panel = Census(
        rows,
        [labels.get(step, "") for step in range(width)],
        runs,
        {name: text for name, text in given.items() if text},
        {why: count for why, count in dropped.items() if count},
    )
    values = {name: _measured(panel, table, kept, name) for name in USUAL}
    _compare(rows, values, before, whole[kept])
    step = next((f", as from {labels[one]} to {labels[one + 1]}" for one in sorted(labels) if one + 1 in labels), "")
    period = (
        "a year" if annual else "a quarter" if simulated and per_year == 4 else f"one step of {calendar.time}{step}"
    )
    panel.warnings += [] if simulated else _misdated(rows, labels) + _short_markets(steps, market)
    panel.warnings += table.warnings
    panel.notes.append(
        f"{firm.max() + 1:,} firms. A period is {period}. Firms are compared with the mean of their "
        f"{' and '.join([*by, 'period'])}. "
        + " ".join(f"{name.capitalize()} is {text}." for name, text in panel.columns.items())
    )
    if returns := int(((before < 0) & ~rows["first"]).sum()):
        panel.notes.append(
            f"{returns:,} times a firm returns after a gap. That is no exit and no entry, and no growth spans it."
        )
    return panel


def _misdated(rows: Rows, labels: dict[int, str]) -> list[str]:
    """What makes a firm's first and last rows differ from its entry and exit."""
    warnings, sized = [], np.isfinite(rows["weight"])
    if sized.any() and (padded := len(np.unique(rows["firm"][(rows["first"] | rows["last"]) & ~sized]))):
        warnings.append(
            f"Firms with no size in their first or last row: {padded:,}. If a firm did not exist then, remove such "
            "rows, since they hide its entry or exit."
        )
    if skipped := [labels[step] for step in sorted(labels)[:-1] if step + 1 not in labels]:
        warnings.append(
            f"No firm is seen in the period after {listing(skipped)}, so exits there are dated too early and entries "
            "too late."
        )
    return warnings


def _short_markets(steps: Indices, market: Indices) -> list[str]:
    """The data cannot tell a market that is empty from one that was not surveyed."""
    spans = pd.Series(steps).groupby(market).agg(["min", "max"])
    if not (short := int(((spans["min"] > steps.min()) | (spans["max"] < steps.max())).sum())):
        return []
    return [
        f"{short:,} of {len(spans):,} markets have no firm in the first or the last period, and are taken as not "
        "surveyed then. If they were empty, exits and entries are missed: for those, describe the panel as one market."
    ]


def _periods_per_year(table: Table) -> int:
    """Simulated firms invest and pay tax only as a year ends, so an exported panel shows how long its years are."""
    paid = sum(np.nan_to_num(table.numbers(name)) for name in ("investment", "tax") if name in table.columns)
    ends = np.unique(np.nan_to_num(table.numbers("period"))[np.greater(paid, 0) & np.ones(len(table), bool)])
    return int(np.gcd.reduce(ends.astype(int))) if len(ends) > 2 else 4


def _years(table: Table, per_year: int) -> tuple[Table, Mask, dict[str, int]]:
    """Whole years, and the rows in which the firm was there for all of the year."""
    frame = pd.DataFrame({name: np.asarray(column) for name, column in table.columns.items()})
    if (np.diff(np.unique(frame["period"])) > 1).any():
        raise InputError("Not every quarter was recorded, so years cannot be added up. Give --frequency quarterly.")
    frame = frame[frame["period"].between(*whole_years(frame["period"].min(), frame["period"].max(), per_year))]
    if frame.empty:
        raise InputError("The data hold no whole year. Give --frequency quarterly.")
    names = [name for name in frame if frame[name].dtype.kind in "fiu" or name in ("exit", "group")]
    years = by_year({name: frame[name].to_numpy() for name in names}, "firms", per_year)
    quarters = frame.groupby(["run", "market", (frame["period"] - 1) // per_year, "firm"]).size().to_numpy()
    return Table.of(years), quarters == per_year, {"quarters outside a whole year": len(table) - len(frame)}


def _lives(firm: Indices, steps: Indices, market: Indices, leaves: Mask) -> Rows:
    """A firm leaves after its last row, if its market is seen later or it is known to. A gap is neither."""
    of_firm, of_market = pd.Series(steps).groupby(firm), pd.Series(steps).groupby(market)
    born, last = of_firm.transform("min").to_numpy(), of_firm.transform("max").to_numpy()
    followed = (steps < of_market.transform("max").to_numpy()) | (leaves & (steps < steps.max()))
    entered = pd.Series((steps == born) & (steps > of_market.transform("min").to_numpy())).groupby(firm)
    lives = {"first": steps == born, "last": steps == last, "exit": (steps == last) & followed}
    return lives | {"entrant": entered.transform("any").to_numpy(), "tenure": steps - born + 1}


def _measured(panel: Census, table: Table, kept: Indices, name: str) -> Floats:
    if name not in panel.columns:
        return np.full(len(kept), np.nan)
    values = numbers(panel.columns[name], table)[kept]
    usable = np.isfinite(values) & ((values > 0) | (name == "investment"))
    if not usable.all():
        why = "is missing" if name == "investment" else "is missing or not positive"
        hint = " If it is a log, give its exp(...)." if name != "investment" and (values < 0).any() else ""
        panel.warnings.append(
            f"In {int((~usable).sum()):,} of {len(kept):,} rows {name} {why}. They count for survival, and not for the "
            f"facts that need it.{hint}"
        )
    return np.where(usable, values, np.nan)


def _compare(rows: Rows, values: dict[str, Floats], before: Indices, whole: Mask) -> None:
    """Part of a year would look like a small firm, and a collapse, so it counts only as a weight."""
    cell = rows["cell"]

    def earlier(now: Floats) -> Floats:
        return np.where(before >= 0, now[before], np.nan)

    size, productivity = np.log(np.where(whole, values["size"], np.nan)), np.log(values["productivity"])
    rows["size"], rows["productivity"] = relative(size, cell), relative(productivity, cell)
    growth = size - earlier(size)
    rows["growth"], rows["size_before"] = relative(growth, cell), relative(earlier(size) + 0 * growth, cell)
    rows["productivity_after"] = relative(productivity + 0 * earlier(productivity), cell)
    rows["productivity_before"] = relative(earlier(productivity) + 0 * productivity, cell)
    rows["investment_rate"] = np.where(whole, values["investment"], np.nan) / earlier(values["capital"])
    rows["investment"] = values["investment"]
    stays = earlier(cell.astype(float)) == cell - 1  # in the same market
    rows["weight"], rows["level"] = values["size"], productivity
    rows["weight_before"], rows["level_before"] = (
        np.where(stays, earlier(rows[name]), np.nan) for name in ("weight", "level")
    )


def relative(values: Floats, cell: Indices) -> Floats:
    """Less the cell's mean, and scaled by √(n / (n − 1)) so that small cells do not understate the spread."""
    grouped = pd.Series(values).groupby(cell)
    count = grouped.transform("count").to_numpy(float)
    gaps = values - grouped.transform("mean").to_numpy()
    gaps[abs(gaps) < 1e-10] = 0.0  # of logs, so it is rounding
    return gaps * np.sqrt(count / np.where(count > 1, count - 1, np.nan))  # type: ignore[no-any-return]
