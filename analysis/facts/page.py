"""The page of a panel's stylised facts."""

from pathlib import Path
from typing import Any

from analysis.estimation.result import FittedModel, fit_of
from analysis.facts import figures
from analysis.facts.census import Rows
from analysis.facts.turnover import HORIZON, PARTS
from analysis.presentation.formats import csv_bytes
from analysis.presentation.page import Page, Section
from analysis.presentation.plots.style import house_style, legend_below, new_figure
from analysis.presentation.saving import save

# By section: how the names of its facts begin, and its plots, each with the fact that it needs, a title and a caption.
_SECTIONS: dict[str, tuple[Any, ...]] = {
    "Size": (
        ("size_",),
        (figures.size, "size_sd", "Size distribution", "If size is log-normal, skewness and excess kurtosis are 0."),
        (figures.tail, "size_tail_index", "Largest firms", "Hill's index for the top tenth. Zipf's law makes it 1."),
    ),
    "Growth": (
        ("gibrat_", "volatility_", "growth_", "laplace_"),
        (figures.gibrat, "gibrat_slope", "Growth against size", "Among survivors. Under Gibrat's law it is flat."),
        (figures.volatility, "volatility_slope", "Volatility against size", "Under Gibrat's law it is flat too."),
        (figures.growth, "growth_sd", "Tails of growth", "A positive laplace_advantage favours the tent."),
    ),
    "Productivity": (
        ("productivity_90", "productivity_persistence"),
        (figures.dispersion, "productivity_90_10", "Dispersion", "The 90/10 ratio is that of the two lines' levels."),
        (figures.persistence, "productivity_persistence", "Persistence", "At a slope of 1, gaps never close."),
    ),
    "Survival": (
        ("exit_rate", "incumbent_", "entrant_"),
        (
            figures.survival,
            "exit_rate",
            "Survival",
            f"Kaplan-Meier, with 95% bands. The table is at {HORIZON} periods.",
        ),
    ),
    "Investment": (
        ("investment_", "inaction_", "spike_"),
        (figures.investment, "spike_rate", "Investment rates", "Inaction is within 1% of 0. End bars hold the rest."),
    ),
    "Sources of productivity growth": (
        ("productivity_growth", *PARTS),
        (figures.sources, "within", "Sources of growth", "Foster, Haltiwanger and Krizan (2001), with 95% intervals."),
    ),
}


def write_page(described: FittedModel, rows: Rows, folder: Path, overwrite: bool) -> Path:
    facts, errors = described.to_frame(), fit_of(described).errors
    lead = [f"{described.observations:,} observations. Standard errors: {errors}.", *described.notes]
    page = Page("Stylised facts", lead, described.warnings)
    shown = facts[["estimate", "std_error", "low", "high"]].set_axis(
        ["Estimate", "Std. error", "95% from", "to"], axis=1
    )
    with house_style():
        for title, (starts, *plots) in _SECTIONS.items():
            names = [name for name in shown.index if name.startswith(starts)]
            section = Section(title, tables=[shown.loc[names].rename_axis("Fact").reset_index()])
            for draw, needs, heading, caption in plots:
                if needs in names:
                    figure, (axes,) = new_figure()
                    draw(axes, rows, facts)
                    legend_below(figure, axes)
                    section.add(f"facts-{draw.__name__}", heading, caption, figure)
            if section.pictures:
                page.sections.append(section)
            shown = shown.drop(index=names)
    files = {
        f"{name}.csv": csv_bytes(table, index=True) for name, table in {"facts": facts, **described.tables}.items()
    }
    page.write(files.__setitem__)
    save(folder, files, overwrite)
    return folder / "report.html"
