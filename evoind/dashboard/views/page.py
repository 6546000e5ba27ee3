"""The page that Solara serves. Each tab renders its own, with its own session."""

from pathlib import Path
from typing import Any

import solara
import solara.lab
from mesa.visualization.utils import update_counter

from evoind.dashboard.opening import Opening
from evoind.dashboard.runs import Runs
from evoind.dashboard.session import Session
from evoind.dashboard.setup import MOST_QUARTERS
from evoind.dashboard.views.folders import RunsView, ScoresView
from evoind.dashboard.views.live import Live, Saving
from evoind.dashboard.views.parts import box, message
from evoind.dashboard.views.player import act
from evoind.dashboard.warming import COMPILING, Warming

RESULTS, LIVE = "Results", "Live industry"


class Served:
    """Solara imports this module by its name, so the server leaves here what the page needs."""

    opening: Opening
    warming: Warming


@solara.component
def Layout(children: list[Any]) -> Any:
    solara.lab.theme.themes.light.primary = "#0072B2"
    return box("evoind", solara.Style(Path(__file__).with_name("page.css")), solara.Title("evoind"), *children)


@solara.component
def Page() -> Any:
    opening, warming = Served.opening, Served.warming
    tab, label = solara.use_reactive(RESULTS if opening.folder else LIVE), solara.use_reactive(opening.label)
    waiting = solara.use_reactive("Loading the model.")

    def start() -> Session:
        while not warming.done.wait(0.2):
            waiting.set(COMPILING if warming.compiling else waiting.value)
        return Session(opening.setup, opening.code.firm_classes())

    started = solara.lab.use_task(start, dependencies=[], raise_error=False)
    session = started.value
    # A run that is asked for while the model compiles opens once it can.
    asked: solara.Reactive[list[int]] = solara.use_reactive([])

    def watch(run: int) -> None:
        asked.set([*asked.value, run])
        tab.set(LIVE)

    solara.use_effect(
        lambda: _open_run(session, asked.value[-1], label) if session and asked.value else None, [session, asked.value]
    )

    if session is not None:
        live = Live(session, opening, label)
    elif started.error:
        live = message("refusal", str(started.exception))
    else:
        live = box("waiting", message("quiet", waiting.value), solara.ProgressLinear())
    views = {LIVE: live}
    if folder := opening.folder:
        views = {RESULTS: RunsView(folder, watch) if isinstance(folder, Runs) else ScoresView(folder)} | views
    # A hidden view stays alive, since it may be playing.
    shown = [box("view" if name == tab.value else "view d-none", view) for name, view in views.items()]
    return box("", Bar(tab, list(views), session), *shown)


@solara.component
def Bar(tab: solara.Reactive[str], tabs: list[str], session: Session | None) -> Any:
    update_counter.get()

    def button(name: str) -> Any:
        return solara.Button(
            name, on_click=lambda: tab.set(name), text=True, classes=["tab", "on" if name == tab.value else ""]
        )

    return box(
        "bar",
        box("", "evoind", tag="h1"),
        box("tabs", *map(button, tabs)) if len(tabs) > 1 else box("motto", "An industry, evolving"),
        *([Saving(session.setup)] if session and tab.value == LIVE else []),
        tag="header",
    )


def _open_run(session: Session, run: int, label: solara.Reactive[str]) -> None:
    opening = Served.opening
    runs = opening.folder
    assert isinstance(runs, Runs)
    caution = runs.caution({plugin.digest for plugin in opening.code.plugins})
    act(session.edit, lambda setup: runs.setup_of(run), f"Run {run}, simulated again. {caution}", MOST_QUARTERS)
    if not session.refusal:
        label.set(f"{runs.scenario.name}, run {run}")
