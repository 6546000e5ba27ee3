"""The compared event's effects in the run on the screen, by the measures of `evoind counterfactual`."""

from dataclasses import dataclass, field

import pandas as pd

from analysis.counterfactuals.experiment import usual_horizons
from analysis.counterfactuals.pairing import RunTables, paired_effects
from evoind.dashboard.history import RunHistory
from evoind_errors import RunError


@dataclass(frozen=True)
class LiveEffects:
    table: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each measure, a column for each horizon
    note: str = ""


def effects(actual: RunHistory, without: RunHistory) -> LiveEffects:
    setup, event = actual.setup, actual.setup.event
    assert event is not None
    last = min(actual.period, without.period)
    ended = f"Without the event: {without.trouble}" if without.trouble else ""
    if event.markets and setup.market not in event.markets:
        return LiveEffects(note=f"The event does not happen in market {setup.market}.")
    if last < event.period:
        return LiveEffects(note=ended or f"The two paths are the same until {setup.unit} {event.period}.")
    one_price = setup.scenario.market.kind == "homogeneous"
    try:
        paired = paired_effects(_tables(actual, last), _tables(without, last), event, last, one_price)
    except RunError as error:
        return LiveEffects(note=str(error))
    if paired.gaps.get("untouched"):
        why = "fewer than two of its owners were there" if event.kind == "merger" else "none of its firms was there"
        return LiveEffects(note=f"The event did not happen: {why} in {setup.unit} {event.period}.")
    horizons = list(usual_horizons(last - event.period + 1))
    table = paired.effects.pivot(index="measure", columns="horizon", values="effect").reindex(columns=horizons)
    unchanged = "So far the event has changed no price, order or profit." if paired.gaps.get("unchanged") else ""
    return LiveEffects(table, ended or unchanged)


def _tables(history: RunHistory, last: int) -> RunTables:
    place = {"replicate": history.setup.replicate, "market": history.setup.market}
    markets, firms = (pd.DataFrame(rows).assign(**place) for rows in (history.industry, history.firms))
    return RunTables(markets[markets["period"] <= last], firms[firms["period"] <= last])
