"""A calibration's report: priors beside posteriors, and the data beside the model on fresh seeds."""

from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis.calibration import printing
from analysis.calibration.result import StoredCalibration
from analysis.presentation.page import Page, Section
from analysis.presentation.plots.style import COLOURS, hold_steady, house_style, legend_below, literal, new_figure
from analysis.reports.results_page import provenance

MOST_PAIRS = 4
MODEL, PRIOR, DATA, MISS = COLOURS[0], "#D0D0D0", "black", COLOURS[3]


def write_page(calibrated: StoredCalibration) -> Path:
    title, method = printing.heading(calibrated)
    page = Page(title, [method, *printing.fit_words(calibrated)], list(calibrated.warnings))
    with house_style():
        page.sections += [_estimates(calibrated), *filter(None, [_series(calibrated)]), _statistics(calibrated)]
    runs = pd.DataFrame(calibrated.findings["runs"]).rename(
        columns={"lacking": "lacking a statistic", "extinct": "died out"}
    )
    page.sections.append(Section("Data and runs", calibrated.notes, [runs.rename(columns=str.capitalize)]))
    page.sections.append(provenance(calibrated.results, calibrated.scenario))
    return page.store(calibrated.results)


def _estimates(calibrated: StoredCalibration) -> Section:
    table = printing.parameter_table(calibrated).rename(columns=str.capitalize)
    section = Section("Estimates", ["calibrated.toml has the estimates, and draws.csv the draws."], [table])
    parameters, draws = calibrated.findings["parameters"], calibrated.draws
    for key, row in parameters.items():
        caption = "The prior in grey, and the draws in blue. The axis spans the prior."
        section.add(f"posterior_{key}", key, caption, _posterior(key, row, draws[key]))
    pairs = [(a, b) for a, b in combinations(parameters, 2) if b in parameters[a].get("trades_off_with", ())]
    for a, b in pairs[:MOST_PAIRS]:
        figure, (axes,) = new_figure()
        axes.scatter(draws[a], draws[b], s=5, color=MODEL, alpha=0.4, linewidths=0)
        axes.set(xlabel=literal(a), ylabel=literal(b))
        section.add(f"pair_{a}_{b}", f"{a} against {b}", "The draws of two keys that trade off.", figure)
    return section


def _posterior(key: str, row: dict[str, Any], draws: pd.Series) -> Figure:
    figure, (axes,) = new_figure(size=(5.2, 2.2))
    if chances := row.get("probabilities"):
        labels = [literal(value) for value in chances]
        axes.bar(labels, 1 / len(labels), 0.8, color=PRIOR)
        axes.bar(labels, list(chances.values()), 0.4, color=MODEL)
        axes.set_ylabel("Probability")
    else:
        low, high, log = row["prior"]["low"], row["prior"]["high"], row["prior"].get("log")
        whole = isinstance(low, int)
        edges = (np.geomspace if log else np.linspace)(low, high + whole, 61)
        edges = np.unique(edges.round()) - 0.5 if whole else edges
        share = np.diff(np.log(edges + whole / 2) if log else edges)
        axes.stairs(share / share.sum(), edges, fill=True, color=PRIOR)
        axes.stairs(np.histogram(draws, edges)[0] / len(draws), edges, fill=True, color=MODEL, alpha=0.7)
        axes.set(xscale="log" if log else "linear", ylabel="Probability")
        axes.xaxis.get_major_locator().set_params(**({"integer": True} if whole and not log else {}))
    axes.set_xlabel(literal(key))
    return figure


def _series(calibrated: StoredCalibration) -> Section | None:
    data = pd.DataFrame(calibrated.findings["series"], dtype=float)
    if data.empty or (simulated := calibrated.check.table("series")).empty:
        return None
    words = "The band holds the middle 95% of runs at the draws, on seeds that the calibration had not used."
    section = Section("Data beside the model", [f"{words} Firms and markets are averaged."])
    for name in data.columns.drop("period"):
        low, middle, high = (simulated.groupby("period")[name].quantile(q) for q in (0.025, 0.5, 0.975))
        figure, (axes,) = new_figure()
        axes.fill_between(middle.index, low, high, color=MODEL, alpha=0.18, linewidth=0)
        axes.plot(middle.index, middle, color=MODEL, label="Model, median")
        axes.plot(data["period"], data[name], color=DATA, linewidth=0.9, marker="o", markersize=1.8, label="Data")
        axes.set(xlabel="Period, from the simulation's start", ylabel=literal(name))
        hold_steady(axes)
        legend_below(figure, axes)
        section.add(f"series_{name}", name, "", figure)
    return section


def _statistics(calibrated: StoredCalibration) -> Section:
    table = calibrated.statistics
    words = (
        "The model's median and 95% band are from the runs on fresh seeds. A gap is the data less the model, in "
        "standard deviations, once the free keys are fitted."
    )
    shown = table.reset_index()[["statistic", "data", "model", "low", "high", "gap", "meaning"]]
    section = Section("Statistics", [words], [shown.round({"gap": 1}).rename(columns=str.capitalize)])
    furthest = table.loc[table["gap"].abs().sort_values(ascending=False, kind="stable").index[:20][::-1]]
    figure, (axes,) = new_figure(size=(5.2, 1.0 + 0.19 * len(furthest)))
    axes.axvspan(-2, 2, color=PRIOR, alpha=0.5, linewidth=0)
    colours = np.where(furthest["missed"], MISS, MODEL)
    axes.scatter(furthest["gap"].clip(-20, 20), list(map(literal, furthest.index)), color=colours, s=16, zorder=3)
    axes.set_xlabel("Gap, in standard deviations, up to 20")
    section.add("gaps", "The furthest statistics", "Orange marks those that the model misses.", figure)
    return section
