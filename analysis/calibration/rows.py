"""The user's table as the results would have it: their names, their order, and numbers for markets and firms."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from analysis.calibration.settings import CalibrationOptions
from analysis.calibration.usual_statistics import INPUTS
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.table import Table
from analysis.outcomes.simulated import PLACE, Columns
from evoind_errors import InputError, listing, prefixed, suggest
from scenarios.storage.tables import column_meanings
from simulator.product_table import numbering
from simulator.state import EXITS

Level = Literal["industry", "firms"]


def known_columns(table: Table, level: Level, groups: list[str], mapped: dict[str, str], annual: bool) -> Columns:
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


def placed(
    table: Table, level: Level, settings: CalibrationOptions, periods: Any, values: Columns, markets: list[Any]
) -> tuple[Columns, int]:
    """With markets and firms numbered, in the order of the results; and how many rows have no place.

    `markets` is the product table's column, if it has one.
    """
    place = {"run": np.zeros(len(table), np.intp), "period": periods}
    found = table.groups(*table.split_names(settings.market or table.find("market")))
    place["market"] = np.array([*_market_numbers(found.labels, markets), 0])[found.codes]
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


def _market_numbers(labels: list[str], listed: list[Any]) -> list[int]:
    """In sorted order; but the markets of a product table differ, so each must meet its own data."""
    ids = {str(label): number for label, number in numbering(listed).items()}
    if len(ids) < 2:
        return list(range(1, len(labels) + 1))
    for known in (ids, {str(number): number for number in ids.values()}):
        if set(labels) == set(known):
            return [known[label] for label in labels]
    raise InputError(
        f"The product table has the markets {listing(ids)}, and the data have {listing(labels) or 'only one'}. "
        "Give the data the same names or the table's numbers, in the column of --market."
    )


def without_padding(rows: Columns) -> tuple[Columns, int]:
    """A balanced panel has rows of blanks or zeros for the periods in which a firm did not exist."""
    own = [values for name, values in rows.items() if name not in (*PLACE["firms"], *INPUTS, "group", "exit")]
    alive = pd.Series(np.where(np.nan_to_num(own).any(axis=0) if own else True, rows["period"], np.nan))
    of_firm = alive.groupby([rows["market"], rows["firm"]])
    kept = pd.Series(rows["period"]).between(of_firm.transform("min"), of_firm.transform("max")).to_numpy()
    if not kept.any():
        raise InputError("The firms' columns hold only zeros and blanks. Check --column.")
    return {name: values[kept] for name, values in rows.items()}, int((~kept).sum())
