"""The running industry."""

from typing import Any

import solara
from mesa.visualization.utils import update_counter

from evoind.dashboard import charts
from evoind.dashboard.effects import effects
from evoind.dashboard.history import RunHistory
from evoind.dashboard.opening import Opening
from evoind.dashboard.session import Session
from evoind.dashboard.setup import Setup
from evoind.dashboard.views.events import Events, Merging, effects_card
from evoind.dashboard.views.parts import box, chart, choice, message
from evoind.dashboard.views.player import Player
from evoind.dashboard.views.settings import Keys, Scenarios


@solara.component
def Live(session: Session, opening: Opening, label: solara.Reactive[str]) -> Any:
    update_counter.get()
    dated, followed = solara.use_reactive(False), solara.use_reactive(1)
    with session.lock:
        setup, period, actual = session.setup, session.period, session.actual
        horizon = setup.scenario.run.periods
        firms = {firm: f"Firm {firm} ({group})" for firm, group in actual.groups.items()}
        staying = {firm.unique_id: firms[firm.unique_id] for firm in actual.trading if not firm.exit}
        firm = followed.value if followed.value in firms else min(firms)
        side = box(
            "side",
            Scenarios(session, opening, label, setup, session.refusals),
            Keys(session, setup, dated, period + 1 if dated.value else None, session.refusals),
            tag="aside",
        )
        main = box(
            "main",
            box("top", Player(session), _message(session)),
            box("key-line", _legend(actual), choice("Follow", firm, firms, followed.set)),
            box("charts", *_charts(actual, session.without, firm)),
            box(
                "pair",
                Merging(session, staying, period + 1 if 0 < period < horizon else horizon // 2 + 1),
                Events(session, setup),
            ),
            tag="main",
        )
    return box("live", side, main)


@solara.component
def Saving(setup: Setup) -> Any:
    button = solara.Button("Save scenario", icon_name="mdi-download", outlined=True, color="white")
    content = solara.use_memo(lambda: setup.as_file, [setup])
    return solara.FileDownload(content, setup.file_name, mime_type="application/toml", children=[button])


def _message(session: Session) -> Any:
    if session.refusal:
        return message("refusal", f"Nothing was changed. {session.refusal}")
    if session.actual.trouble:
        return message("trouble", session.actual.trouble)
    start = "Press ▶ to play, or click on the timeline to jump." if session.period == 0 else ""
    end = "" if session.running else "The run is over. Move a slider to replay it, or go back on the timeline."
    return message("quiet", session.notice or start or end)


def _legend(actual: RunHistory) -> Any:
    def entry(name: str, kind: str, colour: str = "") -> Any:
        return box("legend-entry", box(f"swatch {kind}", tag="span", style=f"background: {colour}"), name, tag="span")

    entries = [entry(name, "", colour) for name, colour in charts.group_colours(actual).items()]
    entries.append(entry("Industry", "industry"))
    entries += [entry(f"Industry, without {actual.setup.compared}", "without")] if actual.setup.compared else []
    return box("legend", *entries)


def _charts(actual: RunHistory, without: RunHistory | None, firm: int) -> list[Any]:
    shown = [chart("Market shares", "Of orders, by period", charts.shares(actual))]
    if without is not None:
        caption = f"The same draws, without {actual.setup.compared}"
        shown.append(chart("Counterfactual shares", caption, charts.shares(without)))
        shown.append(effects_card(actual.setup, effects(actual, without)).key("effects"))
    plant = "machines by age in years; dots are their productivity (right)" if actual.vintages(firm) else "not trading"
    return [
        *shown,
        chart("Prices", "Each firm's, and the market price", charts.prices(actual, without, firm)),
        chart("Productivity", "Output over labour", charts.productivity(actual, without, firm)),
        chart("Concentration", "Equivalent number of equal firms (1/HHI)", charts.concentration(actual, without)),
        chart("Debt", "Over total capital", charts.debt(actual, without, firm)),
        chart("Vintages", f"Firm {firm}: {plant}", charts.vintages(actual, firm)),
    ]
