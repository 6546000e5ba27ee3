"""From the tables of two paths to each replicate's effects. Nothing here reads a file."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import pandas as pd

from analysis.counterfactuals import measures
from analysis.counterfactuals.measures import MARKET_QUARTER
from evoind_errors import RunError
from simulator.events import Event

MARKET = ["replicate", "market"]
FIRM_QUARTER = [*MARKET_QUARTER, "firm"]
PATHS = ("price", "quantity", "inverse_hhi", "productivity")


class RunTables(NamedTuple):
    """One path, with the columns of `columns_for`. Rows are known by replicate, market, period and firm."""

    markets: pd.DataFrame
    firms: pd.DataFrame


@dataclass(frozen=True)
class Paired:
    """A replicate's effect is its numerator over its denominator, each summed over the markets that count."""

    effects: pd.DataFrame  # replicate, measure, horizon, effect, numerator, denominator
    paths: pd.DataFrame  # by replicate and period: PATHS, and each again as NAME_without
    gaps: dict[str, list[int]]  # replicates where a market "died", was "untouched" or "unchanged", or lacks a measure


class _Sums(NamedTuple):
    """Over some markets, so that those of the others can be added."""

    effects: pd.DataFrame  # numerator and denominator, by measure, replicate and period
    paths: pd.DataFrame  # by replicate and period, each path's `total`, and the `markets` in it
    cases: pd.DataFrame  # of each gap, by replicate


def columns_for(event: Event, without: bool = True) -> dict[str, list[str]]:
    """What this event's effects need of the industry and the firms, in the path `without` it or that with it."""
    firms = ["group", "owner", "share", "price", "orders", "revenue", "net_profit"]
    if without and event.kind == "input_price":
        firms += ["output", "labour", "materials", "wage", "materials_price", "unit_cost"]
        firms += ["marginal_cost", "scarcity_rent"]
    return {"industry": [*PATHS, "mergers", "marginal_cost"], "firms": firms}


def paired_effects(
    actual: RunTables, without: RunTables, event: Event, periods: int, one_price: bool = False
) -> Paired:
    """The effects of `event` at every horizon of a run of `periods`. Both paths must hold the same replicates.

    `one_price` says that the market is homogeneous, so that an index of its prices would add nothing.
    """
    return pooled_effects([(actual, without)], event, periods, one_price)


def pooled_effects(
    stretches: Iterable[tuple[RunTables, RunTables]], event: Event, periods: int, one_price: bool
) -> Paired:
    """As `paired_effects`, from one or more stretches of whole markets. Only one is in memory at a time."""
    effects, paths, cases = reduce(_added, (_sums(*stretch, event, periods, one_price) for stretch in stretches))
    table = effects.reset_index()
    table = with_effect(table.assign(horizon=table["period"] - event.period + 1), event, one_price)
    cases["unchanged"] = cases["unchanged"].where(cases.pop("changed") == 0, 0)
    gaps = {gap: cases.index[cases[gap] > 0].tolist() for gap in cases if cases[gap].any()}
    return Paired(table, paths["total"] / paths["markets"], gaps)


def _added(one: _Sums, other: _Sums) -> _Sums:
    return _Sums(*(a.add(b, fill_value=0) for a, b in zip(one, other, strict=True)))


def _sums(actual: RunTables, without: RunTables, event: Event, periods: int, one_price: bool) -> _Sums:
    markets = _side_by_side(actual.markets, without.markets, MARKET_QUARTER)
    firms = _side_by_side(actual.firms, without.firms, FIRM_QUARTER)
    for table in (markets, firms):
        _require_same_until_touched(table, event)
    if event.markets:
        markets, firms = (table[table["market"].isin(event.markets)] for table in (markets, firms))

    markets = markets[markets["in_both"]]
    firms = firms[firms["period"] >= event.period]
    firms = firms.assign(party=_parties(firms, event))
    touched = _touched_markets(markets, firms, event)
    lasts_until = markets.groupby(MARKET)["period"].max()
    # A market that died before the event is counted as dead, and one that the event passed by only as untouched.
    passed_by = (lasts_until >= event.period) & ~lasts_until.index.isin(touched)
    marked = {"untouched": passed_by, "died": (lasts_until < periods) & ~passed_by}

    markets = markets[_keys(markets, MARKET).isin(touched)]
    paths = markets.groupby(["replicate", "period"])[[*PATHS, *(f"{name}_without" for name in PATHS)]]
    markets = markets[markets["period"] >= event.period].set_index(MARKET_QUARTER)
    firms = firms[_keys(firms, MARKET_QUARTER).isin(markets.index)]
    changed = _moved(firms).groupby(firms["replicate"]).any()
    marked |= {"changed": changed, "unchanged": ~changed}

    effects = {}
    for name, (numerator, denominator) in measures.ratios(markets, firms, event, one_price).items():
        ratio = pd.DataFrame({"numerator": numerator, "denominator": denominator}).reindex(markets.index)
        defined = (ratio.abs() < float("inf")).all(axis="columns")
        marked[name] = ~defined
        effects[name] = ratio[defined].groupby(["replicate", "period"]).sum()
    return _Sums(
        pd.concat(effects, names=["measure"]),
        pd.concat({"total": paths.sum(), "markets": paths.count()}, axis="columns"),
        pd.DataFrame({gap: marks.groupby("replicate").sum() for gap, marks in marked.items()}).fillna(0),
    )


def with_effect(table: pd.DataFrame, event: Event, one_price: bool) -> pd.DataFrame:
    """Rows of numerators and denominators with their ratio, and with the measures in their usual order."""
    measure = pd.Categorical(table["measure"], measures.names(event, one_price))
    effect = table["numerator"] / table["denominator"].where(table["denominator"] != 0)
    columns = ["replicate", "measure", "horizon", "effect", "numerator", "denominator"]
    return table.assign(measure=measure, effect=effect)[columns]


def _side_by_side(actual: pd.DataFrame, without: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    without = without.rename(columns={name: f"{name}_without" for name in without.columns.difference(keys)})
    table = actual.merge(without, "outer", on=keys, indicator=True, validate="1:1")
    table["in_both"] = table.pop("_merge") == "both"
    differs = ~table["in_both"]
    for name in actual.columns.difference(keys):
        one, other = table[name], table[f"{name}_without"]
        differs |= (one != other) & (one.notna() | other.notna())
    return table.assign(differs=differs)


def _require_same_until_touched(table: pd.DataFrame, event: Event) -> None:
    """Otherwise the difference between the paths would not be the event's doing."""
    other_market = ~table["market"].isin(event.markets) if event.markets else False
    wrong = table[table["differs"] & ((table["period"] < event.period) | other_market)]
    if len(wrong):
        replicate, market, period = wrong.sort_values("period", kind="stable")[MARKET_QUARTER].iloc[0]
        raise RunError(
            f"The two paths differ where the event has not reached: in period {period} of replicate {replicate}, "
            f"market {market}. So their difference is not its effect. A custom firm must draw with self.uniform() or "
            "self.normal(), keep its memory on self, and not read the events. Without one, this is a fault in evoind."
        )


def _parties(firms: pd.DataFrame, event: Event) -> pd.Series:
    """The firms that the event names. A merger or cartel also takes in whatever their owners have at its date."""
    group = firms["group"].fillna(firms["group_without"])
    named = firms["firm"].isin(event.firms) | group.isin(event.named_groups) | (not (event.firms or event.named_groups))
    if event.kind not in ("merger", "cartel"):
        return named
    first = firms[(firms["period"] == event.period) & firms["in_both"]]
    takes_part = named[first.index].groupby([first[key] for key in (*MARKET, "owner")]).transform("any")
    firm = [*MARKET, "firm"]
    party = pd.Series(_keys(firms, firm).isin(_keys(first[takes_part], firm)), firms.index)
    if event.kind == "cartel":  # while it lasts, entrants join it, and so do firms that merge with a member
        party |= named & (firms.groupby(firm)["period"].transform("min") <= event.until)
        during = firms[(firms["period"] <= event.until) & firms["owner"].notna()]
        joins = party[during.index].groupby([during[key] for key in (*MARKET_QUARTER, "owner")]).transform("any")
        party |= _keys(firms, firm).isin(_keys(during[joins], firm))
    return party


def _touched_markets(markets: pd.DataFrame, firms: pd.DataFrame, event: Event) -> pd.MultiIndex:
    """They are known before the paths diverge, so leaving out the others biases nothing."""
    first = markets[markets["period"] == event.period]
    if event.kind == "merger":
        return _keys(first[first["mergers"] > first["mergers_without"]], MARKET)
    if event.kind == "change":
        return _keys(first, MARKET)
    return _keys(firms[firms["party"] & (firms["period"] <= event.until)], MARKET).unique()


def _moved(firms: pd.DataFrame) -> pd.Series:
    """Whether a firm's results differ between the paths by more than rounding."""
    moved = ~firms["in_both"]
    for name in ("price", "orders", "revenue", "net_profit"):
        moved |= (firms[name] - firms[f"{name}_without"]).abs() > measures.ROUNDING * firms[name].abs()
    return moved


def _keys(table: pd.DataFrame, names: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[names])
