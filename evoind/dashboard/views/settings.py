"""The side panel: the scenario and its keys."""

from typing import Any

import solara
from mesa.visualization.solara_viz import UserInputs
from reacton import ipyvuetify as v

from evoind.dashboard.knobs import MAIN, Knob, panels
from evoind.dashboard.opening import Opening
from evoind.dashboard.session import Session
from evoind.dashboard.setup import Setup
from evoind.dashboard.views.parts import Entry, Slide, box, choice
from evoind.dashboard.views.player import act
from simulator.events import can_change


@solara.component
def Scenarios(session: Session, opening: Opening, label: solara.Reactive[str], setup: Setup, refusals: int) -> Any:
    def pick(chosen: str) -> None:
        act(session.edit, lambda setup: opening.load(chosen), period=0)
        label.set(chosen)

    def replicate(number: Any) -> None:
        act(session.edit, lambda setup: setup.with_replicate(number), f"Replayed with the draws of replicate {number}.")

    def market(number: Any) -> None:
        act(session.edit, lambda setup: setup.with_market(number), f"Replayed in market {number}.")

    count = setup.scenario.market.count
    places = [Entry("Replicate", setup.replicate, replicate, "Replicate")]
    places += [Entry("Market", setup.market, market, f"Market, of {count}")] if count > 1 else []
    names = {name: name for name in [*opening.scenarios, label.value]}
    return box(
        "block",
        choice("Scenario", label.value, names, pick),
        box("caption-line", setup.scenario.description),
        box("fields", *(each.key(f"{place}-{refusals}") for place, each in enumerate(places))),
    )


@solara.component
def Keys(session: Session, setup: Setup, dated: solara.Reactive[bool], date: int | None, refusals: int) -> Any:
    """With a `date`, the keys show what holds then, and a change holds from then on."""
    opened = solara.use_reactive(MAIN)
    offered = solara.use_memo(lambda: panels(setup), [setup])
    table = opened.value if opened.value in offered else MAIN
    modes = [v.Btn(children=[text], small=True) for text in ("From the start", "From now on")]
    toggle = v.BtnToggle(
        v_model=int(dated.value), on_v_model=lambda mode: dated.set(bool(mode)), mandatory=True, children=modes
    )
    meaning = "A change becomes an event in the next period." if dated.value else "A change replays the run so far."
    knobs = [
        Key(session, knob, setup.value(knob.key, date), dated.value, table == MAIN).key(f"{knob.key}-{refusals}")
        for knob in offered[table]
    ]
    tables = choice("Settings", table, {name: name if name == MAIN else f"[{name}]" for name in offered}, opened.set)
    return box("block", tables, toggle, box("caption-line", meaning), *knobs)


@solara.component
def Key(session: Session, knob: Knob, value: Any, dated: bool, in_full: bool) -> Any:
    def change(new: Any) -> None:
        if new != value:
            act(session.set_value, knob.key, new, dated)

    fixed = dated and not can_change(knob.key)
    name = box(
        "key-name",
        knob.key.replace(".", ".\u200b") if in_full else knob.key.rpartition(".")[2],
        title=f"{knob.key}: {knob.allowed}",
    )
    if knob.choices:
        select = {"type": "Select", "label": "", "value": value, "values": list(knob.choices)}
        controls = [
            box("key-head", name, box("key-choice", UserInputs({knob.key: select}, lambda _, new: change(new))))
        ]
    else:
        controls = [box("key-head", name, Entry(knob.key, value, change, disabled=fixed))]
    if knob.span:
        controls.append(Slide(knob.key, value, knob.span, change, fixed))
    return box("key", controls[0], box("caption-line", knob.meaning), *controls[1:], **{"data-key": knob.key})
