"""Each set of parameters that events can put in force, for all points at once, so that it can be checked beforehand."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from simulator.codes import CARTEL_EVENT, CHANGE, HAPPENS, PARAMETERS
from simulator.points import Points

_FIRST_GROUP_WORD = PARAMETERS.fields["group"][1] // 8  # type: ignore[index]


@dataclass(frozen=True)
class Regime:
    parameters: Any
    groups: Any
    partial_cartel: Any
    date: Any = None

    def when(self, point: int) -> str:
        return "" if self.date is None else f"After the events of quarter {self.date[point]}: "


def regimes(points: Points) -> Iterator[Regime]:
    """The base, and then what holds whenever an event starts or ends, for markets and groups that are touched alike."""
    yield Regime(points.parameters, points.groups, np.zeros(len(points.parameters), bool))
    events, shared = np.asarray(points.events), points.shared
    if not (np.isin(events["kind"], [CHANGE, CARTEL_EVENT]).any() and points.groups.size):
        return
    dates = np.minimum(np.hstack([events["period"], events["until"] + 1]), points.parameters.run.periods[:, None])
    markets = shared.touches_market | shared.touches_market[:, :1]
    some_firms = np.array([bool(event.firms or event.groups) for event in points.base.events.values()])
    for date in np.unique(dates.T, axis=0):
        current = (
            (events["happens"] == HAPPENS) & (events["period"] <= date[:, None]) & (date[:, None] <= events["until"])
        )
        for here in _distinct_markets(markets, points):
            holds = current & here[events["number"]]
            partial_cartel = (holds & (events["kind"] == CARTEL_EVENT) & some_firms[events["number"]]).any(axis=1)
            changes = holds & (events["kind"] == CHANGE)
            of_groups = changes & (events["word"] >= _FIRST_GROUP_WORD)
            groups = points.groups.copy()
            for group, touched in enumerate(shared.touches_group.T if of_groups.any() else ()):
                groups[:, group] = _changed(
                    groups[:, group], events, of_groups & touched[events["number"]], _FIRST_GROUP_WORD
                )
            for touched in np.unique(shared.touches_group.T, axis=0):
                parameters = _changed(points.parameters, events, changes & touched[events["number"]], 0)
                yield Regime(parameters, groups, partial_cartel, date)


def _distinct_markets(markets: Any, points: Points) -> Any:
    """Column 0 is a market that no event names, if there is one."""
    all_named = points.parameters.market["count"].max() < markets.shape[1]
    return np.unique(markets[:, int(all_named) :].T, axis=0)


def _changed(records: Any, events: Any, applies: Any, first_word: int) -> Any:
    changed = np.array(records)
    words = changed.view(np.int64).reshape(len(changed), -1)
    for place in np.flatnonzero(applies.any(axis=0)):
        rows = np.flatnonzero(applies[:, place])
        words[rows, events["word"][rows, place] - first_word] = events["bits"][rows, place]
    return changed.view(np.recarray)
