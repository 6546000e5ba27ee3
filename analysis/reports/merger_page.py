"""The page of a merger, with its forms of demand side by side."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis.estimation.mergers import printing
from analysis.estimation.mergers.result import MergerEffects
from analysis.presentation.formats import csv_bytes
from analysis.presentation.page import Page, Section, captioned
from analysis.presentation.plots.style import COLOURS, house_style, legend_below, literal, new_figure
from analysis.presentation.saving import save
from analysis.presentation.tables import with_labels

MARKERS = "osD^vP*X<"
MOST_PRODUCTS = 25  # in a figure
PICTURES = {
    "price_change": ("Price changes", "Each product's price after the merger, against its price before."),
    "cmcr": ("Compensating cost reductions", "If all these marginal costs fell so far at once, no price would move."),
}


def write_page(merger: MergerEffects, folder: Path, overwrite: bool) -> Path:
    forms, files = merger.forms or {merger.model: merger}, dict[str, bytes]()
    _page(merger, forms).write(files.__setitem__)
    table = pd.concat({name: form.products for name, form in forms.items()}, names=["model"])
    files["effects.csv"] = csv_bytes(table, index=True, bom=True)
    for name in ("intervals", "by_market"):
        if tables := {model: table for model, form in forms.items() if (table := getattr(form, name)) is not None}:
            files[f"{name}.csv"] = csv_bytes(pd.concat(tables, names=["model"]), index=True, bom=True)
    replaced = (folder / "effects.csv").exists()
    save(folder, files, overwrite, stale={"intervals.csv", "by_market.csv"} - files.keys() if replaced else ())
    return folder / "report.html"


def _page(merger: MergerEffects, forms: dict[str, MergerEffects]) -> Page:
    glance = Section("At a glance")
    with house_style():
        for measure, (title, caption) in PICTURES.items():
            values = pd.DataFrame({name: form.products[measure] for name, form in forms.items()})
            if len(values := values[values.abs().max(axis=1) > 1e-9]):
                if len(values) > MOST_PRODUCTS:
                    caption += f" The {MOST_PRODUCTS} largest are shown."
                if merger.intervals is not None:
                    caption += " Lines are 95% intervals."
                glance.add(f"merger-{measure.replace('_', '-')}", title, caption, _dots(100 * values, measure, forms))
    sections = [
        glance,
        Section("The forms side by side" if merger.forms else "Effects", tables=_tables(merger)),
        Section("Forms left out", [f"{name}: {why}" for name, why in merger.skipped.items()]),
        *(Section(form.title, printing.remarks(form), _tables(form)) for form in merger.forms.values()),
        Section("Assumptions", [] if merger.forms else printing.remarks(merger)),
    ]
    lead = (
        "These are the unilateral effects that the model predicts: owners act alone, before and after, and marginal "
        "costs are constant. Mean price changes are weighted by revenue before the merger. effects.csv has every value."
    )
    return Page(merger.title, [lead], merger.warnings, sections)


def _tables(merger: MergerEffects) -> list[pd.DataFrame]:
    return [captioned(with_labels(table.round(2)), caption) for caption, table in printing.tables(merger).items()]


def _dots(values: pd.DataFrame, measure: str, forms: dict[str, MergerEffects]) -> Figure:
    values = values[values.abs().max(axis=1).rank(ascending=False, method="first") <= MOST_PRODUCTS]
    figure, (axes,) = new_figure(size=(5.2, max(3.0, 1.3 + max(0.32, 0.09 * values.shape[1]) * len(values))))
    rows = np.arange(len(values))
    for place, name in enumerate(values):
        shift = 0.6 * ((place + 0.5) / values.shape[1] - 0.5)
        style = {"color": COLOURS[place % len(COLOURS)], "marker": MARKERS[place % len(MARKERS)], "markersize": 5}
        axes.plot(values[name], rows + shift, linestyle="none", label=name, **style)
        if (intervals := forms[name].intervals) is not None:
            ends = 100 * intervals.reindex([(product, measure) for product in values.index])
            axes.hlines(rows + shift, ends["low"], ends["high"], color=COLOURS[place % len(COLOURS)], linewidth=1)
    axes.axvline(0, color="#333333", linewidth=0.8)
    axes.set_yticks(rows, [literal(name) for name in values.index])
    axes.set(ylim=(len(values) - 0.5, -0.5), xlabel="% of cost" if measure == "cmcr" else "% of price")
    legend_below(figure, axes)
    return figure
