"""A plot for each fact. Each draws on the axes that it is given."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy import stats

from analysis.estimation.core.table import Floats
from analysis.facts.census import Rows
from analysis.facts.measures import SPIKE, TAIL, known
from analysis.facts.turnover import KINDS, PARTS, kaplan_meier
from analysis.presentation.plots.style import COLOURS, line_style


def _bins(values: Floats) -> int:
    return int(np.clip(np.sqrt(len(values)), 5, 50))


def _binned(x: Floats, y: Floats) -> pd.DataFrame:
    """Means in groups of equal size, by x."""
    groups = np.argsort(np.argsort(x, kind="stable")) * int(np.clip(len(x) // 30, 3, 20)) // len(x)
    return pd.DataFrame({"x": x, "y": y}).groupby(groups).mean()


def _dots_and_line(axes: Any, dots: pd.DataFrame, line: Floats, label: str) -> None:
    axes.plot(dots["x"], dots["y"], "o", color=COLOURS[0], markersize=4, label="Means of equal groups")
    axes.plot(dots["x"], line, label=label, **line_style(1))


def size(axes: Any, rows: Rows, facts: pd.DataFrame) -> None:
    (values,) = known(rows, "size")
    axes.hist(values, _bins(values), density=True, color=COLOURS[0], alpha=0.7, label="Firms")
    grid = np.linspace(values.min(), values.max(), 200)
    axes.plot(grid, stats.norm.pdf(grid, values.mean(), values.std()), label="Log-normal", **line_style(1))
    axes.set(xlabel="Log size, less the market's mean", ylabel="Density")


def tail(axes: Any, rows: Rows, facts: pd.DataFrame) -> None:
    values = np.sort(known(rows, "size")[0])[::-1]
    ranks = np.unique(np.geomspace(1, len(values) // 2, 300).astype(int))
    axes.plot(values[ranks - 1], ranks / len(values), ".", color=COLOURS[0], markersize=3, label="Firms")
    ends = values[[int(TAIL * len(values)), 0]]
    fitted = TAIL * np.exp(-facts["estimate"]["size_tail_index"] * (ends - ends[0]))
    axes.plot(ends, fitted, label="Pareto", **line_style(1))
    axes.set(yscale="log", xlabel="Log size, less the market's mean", ylabel="Part that is at least as large")


def gibrat(axes: Any, rows: Rows, facts: pd.DataFrame) -> None:
    dots = _binned(*known(rows, "size_before", "growth"))
    _dots_and_line(axes, dots, facts["estimate"]["gibrat_slope"] * dots["x"], "Least squares")
    axes.set(xlabel="Log size a period earlier, less the mean", ylabel="Growth, less the mean")


def volatility(axes: Any, rows: Rows, facts: pd.DataFrame) -> None:
    before, growth = known(rows, "size_before", "growth")
    spread, slope = abs(growth - facts["estimate"]["gibrat_slope"] * before), facts["estimate"]["volatility_slope"]
    dots = _binned(before, spread)
    _dots_and_line(axes, dots, spread.sum() / np.exp(slope * before).sum() * np.exp(slope * dots["x"]), "Power of size")
    axes.set(xlabel="Log size a period earlier, less the mean", ylabel="Mean absolute residual of growth")


def growth(axes: Any, rows: Rows, facts: pd.DataFrame) -> None:
    (values,) = known(rows, "growth")
    density, edges = np.histogram(values, _bins(values), density=True)
    middles, grid = (edges[1:] + edges[:-1]) / 2, np.linspace(edges[0], edges[-1], 400)
    axes.plot(middles[density > 0], density[density > 0], "o", color=COLOURS[0], markersize=4, label="Firms")
    axes.plot(grid, stats.laplace.pdf(grid, *stats.laplace.fit(values)), label="Laplace", **line_style(1))
    axes.plot(grid, stats.norm.pdf(grid, values.mean(), values.std()), label="Normal", **line_style(2))
    axes.set(yscale="log", ylim=(density[density > 0].min() / 3, density.max() * 3))
    axes.set(xlabel="Growth in logs, less the market's mean", ylabel="Density")


def dispersion(axes: Any, rows: Rows, facts: pd.DataFrame) -> None:
    (values,) = known(rows, "productivity")
    axes.hist(values, _bins(values), density=True, color=COLOURS[0], alpha=0.7, label="Firms")
    ends = np.quantile(values, [0.1, 0.9])
    axes.vlines(ends, *axes.get_ylim(), label="10th and 90th percentiles", **line_style(1))
    axes.set(xlabel="Log productivity, less the market's mean", ylabel="Density")


def persistence(axes: Any, rows: Rows, facts: pd.DataFrame) -> None:
    dots = _binned(*known(rows, "productivity_before", "productivity_after"))
    _dots_and_line(axes, dots, facts["estimate"]["productivity_persistence"] * dots["x"], "Least squares")
    axes.plot(dots["x"], dots["x"], label="No change", color=COLOURS[-1], linewidth=0.8)
    axes.set(xlabel="Log productivity a period earlier, less the mean", ylabel="The same now")


def survival(axes: Any, rows: Rows, facts: pd.DataFrame) -> None:
    for place, (kind, label) in enumerate(zip(KINDS, ("There from the start", "Entrants"), strict=True)):
        curve = kaplan_meier(rows, kind)
        if len(curve["survival"]):
            alive, half = np.r_[1, curve["survival"]], 1.96 * np.r_[0, curve["std_error"]]
            axes.step(after := np.arange(len(alive)), alive, where="post", label=label, **line_style(place))
            band = (alive - half).clip(0), (alive + half).clip(max=1)
            axes.fill_between(after, *band, step="post", color=COLOURS[place], alpha=0.2, linewidth=0)
    axes.set(ylim=(0, 1.03), xlabel="Periods since first seen", ylabel="Part still there")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def investment(axes: Any, rows: Rows, facts: pd.DataFrame) -> None:
    rates = known(rows, "investment_rate")[0].clip(-0.2, 1)
    edges = np.arange(-0.21, 1.02, 0.02)
    axes.hist(rates, edges, weights=np.full(len(rates), 1 / len(rates)), color=COLOURS[0], alpha=0.7, label="Firms")
    axes.axvline(SPIKE, label="Spikes begin", **line_style(1))
    axes.set(xlabel="Investment over the previous period's capital", ylabel="Part of the rows")


def sources(axes: Any, rows: Rows, facts: pd.DataFrame) -> None:
    parts = 100 * facts.loc[[*PARTS, "productivity_growth"]]
    labels, colours = [*map(str.capitalize, PARTS), "Total"], [COLOURS[0]] * len(PARTS) + [COLOURS[1]]
    axes.bar(labels, parts["estimate"], yerr=(parts["high"] - parts["estimate"]).fillna(0), color=colours, capsize=3)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set(ylabel="Log points a period, × 100")
