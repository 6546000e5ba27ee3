"""Small pieces that every view uses."""

import base64
import io
import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
import solara
from matplotlib.figure import Figure
from reacton import ipyvuetify as v

from analysis.presentation.plots.style import house_style
from analysis.presentation.words import cell
from scenarios.definition.toml_files import parse_value

_DRAWING = threading.Lock()


def box(classes: str, *children: Any, tag: str = "div", **attributes: str) -> Any:
    return v.Html(tag=tag, class_=classes, children=list(children), attributes=attributes)


def message(kind: str, text: str) -> Any:
    return box(f"message {kind}", text, role="alert" if kind == "refusal" else "status")


def card(title: str, caption: str, *children: Any, classes: str = "") -> Any:
    return box(f"card {classes}", box("", title, tag="h3"), box("caption-line", caption), *children, tag="section")


def chart(title: str, caption: str, option: dict[str, Any]) -> Any:
    # As one string, which Solara and Vue pass on without walking through every number.
    return card(title, caption, _Chart(label=title, option=json.dumps(option, allow_nan=False))).key(title)


@solara.component_vue("chart.vue")
def _Chart(label: str, option: str) -> None:
    pass


def table(frame: pd.DataFrame) -> Any:
    def row(tag: str, values: Any) -> Any:
        return box("", *(box("", cell(value), tag=tag) for value in values), tag="tr")

    rows = [row("td", values) for values in frame.itertuples(index=False, name=None)]
    return box(
        "table", box("", box("", row("th", frame.columns), tag="thead"), box("", *rows, tag="tbody"), tag="table")
    )


@contextmanager
def drawing() -> Iterator[None]:
    """matplotlib draws for one tab at a time."""
    with _DRAWING, house_style():
        yield


def as_png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def picture(title: str, caption: str, png: str) -> Any:
    return card(title, caption, box("picture", tag="img", src=png, alt=title))


@solara.component
def Entry(name: str, value: Any, on_value: Callable[[Any], None], label: str = "", disabled: bool = False) -> Any:
    """A box that is read as `--set` reads a value, on Enter or on leaving it."""
    text = solara.use_reactive(str(value))
    field = v.TextField(
        v_model=text.value,
        on_v_model=text.set,
        label=label,
        dense=True,
        outlined=True,
        hide_details=True,
        disabled=disabled,
        class_="entry",
        attributes={"aria-label": name},
    )
    _use_event(field, "change", lambda typed: on_value(parse_value(typed or "")))
    return field


@solara.component
def Slide(
    name: str, value: float, span: tuple[float, float, float], on_value: Callable[[Any], None], disabled: bool = False
) -> Any:
    """It answers when it is let go. Solara's and Mesa's sliders answer at every pixel, and each answer is a replay."""
    low, high, step = span
    slider = v.Slider(
        value=value,
        min=min(low, value),
        max=max(high, value),
        step=step,
        thumb_label=True,
        dense=True,
        hide_details=True,
        disabled=disabled,
        attributes={"aria-label": name},
    )
    _use_event(slider, "change", on_value)
    return slider


def _use_event(element: Any, name: str, handle: Callable[[Any], None]) -> None:
    v.use_event(element, name, lambda widget, event, data: handle(data))


def choice(
    label: str, value: Any, items: dict[Any, str], on_value: Callable[[Any], None], disabled: bool = False
) -> Any:
    """`items` maps each value to its text."""
    return v.Select(
        label=label,
        v_model=value,
        on_v_model=lambda chosen: None if chosen == value else on_value(chosen),
        items=[{"value": item, "text": text} for item, text in items.items()],
        dense=True,
        outlined=True,
        hide_details=True,
        disabled=disabled,
        menu_props={"offsetY": True, "maxHeight": 420},
    )
