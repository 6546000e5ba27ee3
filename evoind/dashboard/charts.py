"""The live charts, as options for ECharts. The browser draws them, which is fast enough to play."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

from matplotlib.colors import to_hex, to_rgb

from analysis.presentation.plots.style import COLOURS
from analysis.reports.subject import event_dates
from evoind.dashboard.history import Row, RunHistory

Option = dict[str, Any]
Line = list[float | None]  # by period, from 0

MOST_FIRMS_DRAWN = 30
_GROUP_COLOURS = [colour for colour in COLOURS if colour != "#000000"]  # black is the industry's
_INK, _GREY, _RED = "#1c1c1c", "#8c8c8c", "#b02a1e"
_GRID_LINES = {"splitLine": {"lineStyle": {"color": "#eee"}}}
_FRAME = {
    "tooltip": {"trigger": "axis", "confine": True},
    "animation": False,
    "grid": {"left": 6, "right": 18, "top": 14, "bottom": 4, "containLabel": True},
}


def group_colours(history: RunHistory) -> dict[str, str]:
    """Of the groups that have had firms."""
    present = set(history.groups.values())
    groups = enumerate(history.setup.scenario.firms)
    return {name: _GROUP_COLOURS[place % len(_GROUP_COLOURS)] for place, name in groups if name in present}


def shares(history: RunHistory) -> Option:
    """A band for each firm, or for each group if the firms are many."""
    colours, by_group = group_colours(history), len(history.groups) > MOST_FIRMS_DRAWN
    bands: dict[Any, list[float]] = defaultdict(lambda: [0.0] * history.period)
    for row in history.firms:
        bands[row["group" if by_group else "firm"]][row["period"] - 1] += 100 * row["share"]
    order = list(colours)
    firms = sorted(history.groups, key=lambda firm: order.index(history.groups[firm]))
    by_firm = [(firm, _name(history, firm), _colour(history, firm)) for firm in firms]
    series = []
    for band, name, colour in [(group, group, colours[group]) for group in order] if by_group else by_firm:
        area = {"stack": "shares", "areaStyle": {"opacity": 0.9}, "lineStyle": {"width": 0.6, "color": "#fff"}}
        series.append(_series(name, [None, *map(_shown, bands[band])], colour) | area)
    return _over_time(history, series, "%", {"min": 0, "max": 100})


def prices(actual: RunHistory, without: RunHistory | None, firm: int | None) -> Option:
    return _paths(actual, without, firm, "price", lambda row: row["price"])


def productivity(actual: RunHistory, without: RunHistory | None, firm: int | None) -> Option:
    return _paths(actual, without, firm, "productivity", lambda row: row["productivity"])


def debt(actual: RunHistory, without: RunHistory | None, firm: int | None) -> Option:
    def ratio(row: Row) -> float:
        return row["debt"] / row["total_capital"] if row["total_capital"] > 0 else math.nan

    return _paths(actual, without, firm, "debt_ratio", ratio, "%")


def concentration(actual: RunHistory, without: RunHistory | None) -> Option:
    return _over_time(actual, _industry_lines(actual, without, "inverse_hhi", 1), "", {"min": 0})


def vintages(history: RunHistory, firm: int | None) -> Option:
    """Machines by age as bars, with their productivity as dots."""
    plant = {vintage["age"]: vintage for vintage in history.vintages(firm or 0)}
    ages = list(range(history.setup.scenario.investment.machine_life_years))
    colour = _colour(history, firm) if firm in history.groups else _GREY
    machines = {"name": "Machines", "type": "bar", "color": colour, "barMaxWidth": 34}
    dots = {"name": "Productivity", "type": "scatter", "color": _INK, "symbolSize": 7, "yAxisIndex": 1}
    return _FRAME | {
        "xAxis": {"type": "category", "data": ages},
        "yAxis": [
            {"type": "value", "minInterval": 1, "boundaryGap": [0, "60%"]} | _GRID_LINES,
            {"type": "value", "min": 0, "splitLine": {"show": False}},
        ],
        "series": [
            style | {"data": [_shown(plant[age][name]) if age in plant else None for age in ages]}
            for style, name in ((machines, "machines"), (dots, "productivity"))
        ],
    }


def _paths(
    actual: RunHistory,
    without: RunHistory | None,
    chosen: int | None,
    column: str,
    of_firm: Callable[[Row], float],
    unit: str = "",
) -> Option:
    scale, few = 100 if unit == "%" else 1, len(actual.groups) <= MOST_FIRMS_DRAWN
    lines: dict[int, Line] = defaultdict(lambda: [None] * (actual.period + 1))
    for row in actual.firms:
        if few or row["firm"] == chosen:
            lines[row["firm"]][row["period"]] = _shown(scale * of_firm(row))
    series = _industry_lines(actual, without, column, scale)
    for firm, line in sorted(lines.items()):
        style = {"width": 2.2, "opacity": 1} if firm == chosen else {"width": 1, "opacity": 0.6}
        series.append(_series(_name(actual, firm), line, _colour(actual, firm)) | {"lineStyle": style})
    return _over_time(actual, series, unit, {"min": 0} if unit == "%" else {"scale": True})


def _industry_lines(actual: RunHistory, without: RunHistory | None, column: str, scale: float) -> list[Option]:
    def line(history: RunHistory, first: int) -> Line:
        return [None, *(_shown(scale * row[column]) if row["period"] >= first else None for row in history.industry)]

    series = [_series("Industry", line(actual, 1), _INK) | {"lineStyle": {"width": 2}, "z": 5}]
    if without is not None and actual.setup.event is not None:
        parting = line(without, actual.setup.event.period - 1)
        style = {"lineStyle": {"width": 2, "type": "dashed"}, "z": 6}
        series.append(_series("Industry, without the event", parting, _RED) | style)
    return series


def _series(name: str, line: Line, colour: str) -> Option:
    lone_point = len(line) == 2
    return {"name": name, "type": "line", "data": line, "color": colour, "showSymbol": lone_point, "symbol": "circle"}


def _over_time(history: RunHistory, series: list[Option], unit: str, y_axis: Option) -> Option:
    scenario = history.setup.scenario
    horizon = scenario.run.periods
    tick = next(size for size in (1, 2, 4, 10, 20, 50, 100, 200, 500) if horizon <= 6 * size)
    dates = [{"xAxis": date} for date in event_dates(scenario, history.setup.market)]
    line = {"color": "#555", "type": "solid"}
    marks = {"symbol": "none", "silent": True, "label": {"show": False}, "lineStyle": line, "data": dates}
    return _FRAME | {
        "xAxis": {
            "type": "category",
            "data": list(range(horizon + 1)),
            "boundaryGap": False,
            "axisLabel": {"interval": tick - 1},
            "axisPointer": {"label": {"formatter": "Period {value}"}},
        },
        "yAxis": y_axis | {"type": "value", "axisLabel": {"formatter": "{value}" + unit}} | _GRID_LINES,
        "series": [*series, {"type": "line", "data": [], "markLine": marks}],
    }


def _name(history: RunHistory, firm: int) -> str:
    return f"Firm {firm} ({history.groups[firm]})"


def _colour(history: RunHistory, firm: int) -> str:
    """Its group's, and paler for each next firm of the group."""
    group = history.groups[firm]
    rank = Counter(each for other, each in history.groups.items() if other < firm)[group]
    pale = 0.16 * (rank % 4)
    red, green, blue = (part + (1 - part) * pale for part in to_rgb(group_colours(history)[group]))
    return to_hex((red, green, blue))


def _shown(value: float) -> float | None:
    """Six digits, so that rounding noise does not look like movement. JSON has no NaN."""
    return float(f"{value:.6g}") if math.isfinite(value) else None
