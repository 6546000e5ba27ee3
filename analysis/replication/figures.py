"""The counterparts of the paper's 19 figures. The paper draws one run; each of these adds many beside it."""

from functools import cache
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from analysis.outcomes.groups import FIRM_COLUMNS, group_paths, with_yearly_profit
from analysis.presentation.page import Section
from analysis.presentation.plots.paths import BAND_WORDS, draw_bands, draw_firms
from analysis.presentation.plots.style import legend_below, new_figure, outcome_name
from analysis.replication.experiments import CASES, Bench, quarterly
from scenarios.progress import progress

DRAWN_REPLICATES = 200

# Number, title, scenario, case (None for all of them), and what is drawn.
FIGURES = (
    (1, "Market shares", "standard", "standard", "share"),
    (2, "Prices", "standard", "standard", "price"),
    (3, "Productivity", "standard", "standard", "productivity"),
    (4, "Productive capacity", "standard", "standard", "capacity"),
    (5, "Profit margins over the last four quarters", "standard", "standard", "profit_margin"),
    (6, "Market shares with a fast frontier (2%)", "paper-frontier", "2%", "share"),
    (7, "Market shares with a slow frontier (0.5%)", "paper-frontier", "0.5%", "share"),
    (8, "Concentration with a slow frontier (0.5%)", "paper-frontier", "0.5%", "inverse_hhi"),
    (9, "Concentration with a fast frontier (2%)", "paper-frontier", "2%", "inverse_hhi"),
    (10, "Market shares with learning by doing", "paper-learning", "learning", "share"),
    (11, "Market shares without learning by doing", "paper-learning", "no learning", "share"),
    (12, "Market shares with interest of 4.5% and a return of 3.5%", "paper-interest", "high", "share"),
    (13, "Market shares with interest of 1.2% and a return of 1%", "paper-interest", "low", "share"),
    (14, "Degree of monopoly by price strategy", "paper-price-strategy", None, "degree_of_monopoly"),
    (15, "Concentration by price strategy", "paper-price-strategy", None, "inverse_hhi"),
    (
        16,
        "Degree of monopoly with no growth and no learning",
        "paper-price-strategy-stagnant",
        None,
        "degree_of_monopoly",
    ),
    (17, "Concentration with no growth and no learning", "paper-price-strategy-stagnant", None, "inverse_hhi"),
    (18, "Prices with a fixed mark-up", "paper-markup", "fixed", "price"),
    (19, "Prices with an adaptive mark-up", "paper-markup", "adaptive", "price"),
)
SAME_SCALE = ((6, 7), (8, 9), (10, 11), (12, 13), (14, 16), (15, 17), (18, 19))

_INDUSTRY = ("inverse_hhi", "degree_of_monopoly")
_LABELS = {"share": "Market share of a firm", "price": "Price", "capacity": "Capacity of a firm"}


def figures_section(bench: Bench) -> Section:
    replicates = min(bench.replicates, DRAWN_REPLICATES)

    @cache
    def detail(name: str, case: str, table: str) -> pd.DataFrame:
        columns = {table: FIRM_COLUMNS if table == "firms" else ["run", "period", *_INDUSTRY]}
        batches = quarterly(bench.scenario(name), CASES[name].index(case), replicates, columns)
        return pd.concat(batch[table] for batch in batches).reset_index(drop=True)

    counts = {name: group.count for name, group in bench.scenario("standard").firms.items()}
    text = (
        "On the left is the first replicate, as the paper shows single runs; a cross marks an exit. On the right are "
        f"the first {replicates:,} replicates. {BAND_WORDS} A group's share and capacity are per founding firm. "
        "Figures that the paper compares share a scale."
    )
    section = Section("The 19 figures", [text])
    with progress(2 * len(FIGURES), "steps of drawing") as advance:
        drawn = {}
        for number, _, name, case, column in FIGURES:
            figure, panels = drawn[number] = new_figure(1, 2, (7.4, 3.1), sharey=True)
            if column in _INDUSTRY:
                _draw_industry(
                    panels, {c: detail(name, c, "industry") for c in ([case] if case else CASES[name])}, column
                )
            else:
                _draw_groups(panels, detail(name, str(case), "firms"), counts, column)
            _finish(figure, panels, replicates)
            advance(1)
        for pair in SAME_SCALE:
            limits = [limit for number in pair for limit in drawn[number][1][0].get_ylim()]
            for number in pair:
                drawn[number][1][0].set_ylim(min(limits), max(limits))
        for number, title, name, _, _ in FIGURES:
            section.add(f"figure-{number:02d}", f"Figure {number}. {title}", f"Scenario: {name}.", drawn[number][0])
            advance(1)
    return section


def _first_run(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["run"] == table["run"].min()]


def _draw_industry(panels: list[Any], cases: dict[str, pd.DataFrame], column: str) -> None:
    for axes, choose in zip(panels, (_first_run, pd.DataFrame), strict=True):
        paths = {case: choose(table).set_index(["run", "period"])[column] for case, table in cases.items()}
        draw_bands(axes, paths, outcome_name(column), "quarter")


def _draw_groups(panels: list[Any], firms: pd.DataFrame, counts: dict[str, int], column: str) -> None:
    label = _LABELS.get(column, outcome_name(column))
    firms = with_yearly_profit(firms) if column == "profit_margin" else firms
    one = _first_run(firms)
    one = one.assign(profit_margin=one["net_profit"] / one["revenue"])
    draw_firms(panels[0], one, column, list(counts), label, "quarter")
    paths = group_paths(firms, counts)
    by_group = paths.get(f"{column}_per_firm", paths[column])
    draw_bands(panels[1], {group.replace("_", " "): path for group, path in by_group.items()}, label, "quarter")


def _finish(figure: Figure, panels: list[Any], replicates: int) -> None:
    panels[0].set_title("One run")
    panels[1].set(title=f"{replicates:,} runs", ylabel="")
    if len(panels[1].lines) > 1:
        legend_below(figure, panels[1])
