"""The report of one scenario's replicates."""

import pandas as pd
from matplotlib.figure import Figure

from analysis.groups import FIRM_COLUMNS, group_paths, with_yearly_profit
from analysis.plots.paths import BAND_WORDS, draw_bands, draw_firms
from analysis.plots.responses import histogram
from analysis.plots.style import MOST_LINES, legend_below, new_figure, outcome_name
from analysis.reports.page import Section
from analysis.summaries import point_moments, sample_runs
from scenarios.results import Results

MOST_ROWS = 1_000_000
MOST_FIRM_LINES = 200
HEADLINES = ["price", "inverse_hhi", "degree_of_monopoly", "productivity"]

# File name, title, the statistic of a group and of the industry, and how a group's is made.
_BY_GROUP = (
    ("prices", "Prices", "price", "A group's price is the harmonic mean of its firms', weighted by shares."),
    ("productivity", "Productivity", "productivity", "Output over labour, weighted by shares."),
    ("capacity", "Capacity", "capacity", "Each group's total."),
    ("margins", "Profit margins", "profit_margin", "Before tax; over the last four quarters if all are recorded."),
    ("debt", "Debt", "debt_ratio", "Each group's debt over its capital."),
)


def sections(results: Results) -> list[Section]:
    if results.manifest["record"] == "summary":
        return [_final_outcomes(results), _distributions(results)]
    return [_paths(results), _final_outcomes(results)]


def shown_groups(results: Results) -> dict[str, int]:
    """The first groups that have firms, with their counts."""
    counts = {name: group.count for name, group in results.scenario.firms.items() if group.count}
    return dict(list(counts.items())[:MOST_LINES])


def bands_figure(paths: dict[str, pd.Series], name: str, legend_title: str | None = None) -> Figure:
    figure, (axes,) = new_figure(size=(5.2, 3.3 + 0.12 * max(len(paths) - 3, 0)))
    draw_bands(axes, paths, name)
    if list(paths) != [""]:
        legend_below(figure, axes, legend_title)
    return figure


def on_schedule(table: pd.DataFrame, every: int, horizon: int) -> pd.DataFrame:
    """A run that dies out also records its last quarter, where it alone would make the mean."""
    return table[(table["period"] % every == 0) | (table["period"] == horizon)]


def _paths(results: Results) -> Section:
    run, groups = results.scenario.run, shown_groups(results)
    firms_recorded = results.manifest["record"] == "firms"
    all_firms = sum(group.count for group in results.scenario.firms.values())
    rows = -(-run.periods // run.record_every) * (all_firms if firms_recorded else 1)
    runs = range(min(max(MOST_ROWS // rows, 1), run.replicates))
    columns = [*HEADLINES, "capacity", "profit_margin", "debt_ratio", *(f"share_{group}" for group in groups)]
    industry = on_schedule(results.table("industry", ["run", "period", *columns], runs), run.record_every, run.periods)
    industry = industry.set_index(["run", "period"])

    section = Section(
        "Over time", [BAND_WORDS + " A group's price, productivity and ratios count only while it has firms."]
    )
    if len(runs) < run.replicates:
        section.paragraphs.append(f"These figures use the first {len(runs):,} of the {run.replicates:,} replicates.")
    if sum(groups.values()) < all_firms:
        section.paragraphs.append(f"Only the first {len(groups)} groups are drawn.")
    if industry.empty:
        return Section("Over time", ["None of those runs reached a recorded quarter."])

    shares = {group: industry[f"share_{group}"] for group in groups}
    section.add("shares", "Market shares", "Each group's total.", bands_figure(shares, "Market share"))
    per_firm = {group: shares[group] / count for group, count in groups.items()}
    caption = "A group's share over the number of firms that it started with."
    section.add("shares_per_firm", "Market shares per firm", caption, bands_figure(per_firm, "Market share per firm"))
    if firms_recorded:
        firms = results.table("firms", FIRM_COLUMNS, runs)
        firms = with_yearly_profit(firms) if run.record_every == 1 else firms
        by_group = group_paths(on_schedule(firms, run.record_every, run.periods), groups)
    for name, title, statistic, method in _BY_GROUP:
        label = "Price" if statistic == "price" and firms_recorded else outcome_name(statistic)
        paths = by_group[statistic] if firms_recorded else {"": industry[statistic]}
        caption = method if firms_recorded else "The whole industry; --record firms gives each group."
        section.add(name, title, caption, bands_figure(paths, label))
    for name, title, column, caption in (
        ("concentration", "Concentration", "inverse_hhi", "Lower is more concentrated."),
        ("degree_of_monopoly", "Degree of monopoly", "degree_of_monopoly", "Desired mark-ups, weighted by shares."),
    ):
        section.add(name, title, caption, bands_figure({"": industry[column]}, outcome_name(column)))
    if firms_recorded and all_firms <= MOST_FIRM_LINES:
        first = int(firms["run"].min())
        figure, (axes,) = new_figure()
        draw_firms(axes, firms[firms["run"] == first], "share", list(groups), "Market share")
        legend_below(figure, axes)
        section.add("one_run", "The firms of one run", f"Replicate {first}. A cross marks an exit.", figure)
    return section


def _final_outcomes(results: Results) -> Section:
    outcomes = [*HEADLINES, "profit_margin", "debt_ratio", "lerner", "firms", "bankruptcies"]
    outcomes += [f"share_{group}" for group in shown_groups(results)]
    moments = pd.concat(point_moments(results, outcomes)).droplevel(1)
    table = moments[["mean", "se", "sd", "runs"]].set_axis(
        ["Mean", "Standard error", "Standard deviation", "Runs"], axis=1
    )
    table.insert(0, "Outcome", [outcome_name(outcome) for outcome in outcomes])
    table.insert(1, "Column", outcomes)
    return Section("In the last quarter", tables=[table])


def _distributions(results: Results) -> Section:
    runs = sample_runs(results, HEADLINES)
    section = Section("Distributions", ["--record industry and --record firms add the paths over time."])
    if len(runs) < results.manifest["runs"]:
        section.paragraphs.append(f"These figures use a random {len(runs):,} of the runs.")
    for outcome in HEADLINES:
        if runs[outcome].notna().any():
            name = outcome_name(outcome)
            section.add(f"final_{outcome}", name, "In the last quarter.", histogram(runs[outcome], name))
    return section
