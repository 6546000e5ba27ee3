"""Merging two firms, the list of events, and the effects of the one that is compared."""

import math
from typing import Any

import pandas as pd
import solara

from analysis.counterfactuals.measures import MEASURES
from analysis.presentation.words import DASH
from evoind.dashboard.effects import LiveEffects
from evoind.dashboard.session import Session
from evoind.dashboard.setup import Setup
from evoind.dashboard.views.parts import Entry, box, card, choice, message, table
from evoind.dashboard.views.player import act
from scenarios.definition.events import in_words


@solara.component
def Merging(session: Session, firms: dict[int, str], soon: int) -> Any:
    """`soon` is the date that is offered."""
    picked: solara.Reactive[dict[str, Any]] = solara.use_reactive({})

    def keep(name: str) -> Any:
        return lambda value: picked.set(picked.value | {name: value})

    def asked() -> tuple[list[int], Any, Any]:
        ends = zip(("first", "second"), (min(firms, default=1), max(firms, default=1)), strict=True)
        parties = [picked.value[side] if picked.value.get(side) in firms else usual for side, usual in ends]
        return parties, picked.value.get("date", soon), picked.value.get("saving", 0.0)

    def merge() -> None:
        act(session.merge, *asked())
        if not session.refusal:
            picked.set({})

    (first, second), date, saving = asked()
    when = f"In {session.setup.unit}"
    form = box(
        "fields merging",
        choice("Merge", first, firms, keep("first")),
        choice("with", second, firms, keep("second")),
        Entry(when, date, keep("date"), when),
        Entry("Cost saving", saving, keep("saving"), "Saving"),
        solara.Button("Merge", on_click=merge, color="primary", disabled=len(firms) < 2, depressed=True),
    )
    caption = "The same draws then run with and without the merger. A saving of 0.05 is 5% of variable cost."
    return card("Merge two firms", caption, form)


@solara.component
def Events(session: Session, setup: Setup) -> Any:
    def row(name: str) -> Any:
        event, compared = setup.scenario.events[name], name == setup.compared

        def compare() -> None:
            act(session.edit, lambda setup: setup.comparing(None if compared else name))

        def remove() -> None:
            act(session.edit, lambda setup: setup.without_event(name), f"Replayed without {name}.")

        words = "Stop comparing" if compared else "Compare"
        return box(
            "event",
            box("event-words", in_words(name, event, setup.scenario.run)),
            solara.Button(
                words, on_click=compare, text=True, small=True, color="primary", disabled=event.happens == "no"
            ),
            solara.Button("Remove", on_click=remove, text=True, small=True),
        ).key(name)

    events = setup.scenario.events
    caption = "Vertical lines mark them." if events else "None yet. Merge two firms, or change a key “from now on”."
    return card("Events", caption, *map(row, events))


def effects_card(setup: Setup, effects: LiveEffects) -> Any:
    assert setup.event is not None
    dates = [f"{setup.unit[0].upper()}{setup.event.period + horizon - 1}" for horizon in effects.table.columns]
    rows = [[_label(name), *(_effect(name, value) for value in row)] for name, row in effects.table.iterrows()]
    return card(
        f"Effects of {setup.compared}",
        f"In this one run, by {setup.unit}. evoind counterfactual averages over replicates.",
        *([message("note", effects.note)] if effects.note else []),
        *([table(pd.DataFrame(rows, columns=["", *dates]))] if rows else []),
        classes="effects",
    )


def _label(measure: str) -> str:
    return MEASURES[measure].label + (", points" if measure.endswith("_share") else "")


def _effect(measure: str, value: float) -> str:
    if math.isnan(value):
        return DASH
    if value == 0:
        return "0"
    if measure == "hhi":
        return f"{value:+z.4f}"
    if measure.endswith("_share"):
        return f"{100 * value:+z.2f}"
    return f"{value:+z.2%}" if measure in _PROPORTIONAL else f"{value:z.3f}"


_PROPORTIONAL = (
    *("price", "overcharge", "price_index", "parties_price", "rivals_price"),
    *("quantity", "revenue", "profit", "marginal_cost", "productivity"),
)
