"""The report of one scenario's replicates."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from analysis.outcomes.groups import FIRM_COLUMNS, group_paths, with_yearly_profit
from analysis.outcomes.markets import industry_paths, over_markets, path_rows, with_market
from analysis.outcomes.summaries import point_moments, sample_runs, without_rounding
from analysis.presentation.page import Section
from analysis.presentation.plots.paths import BAND_WORDS, draw_bands, draw_firms, mark_events
from analysis.presentation.plots.responses import histogram
from analysis.presentation.plots.style import MOST_LINES, legend_below, new_figure, outcome_name
from analysis.reports import subject
from scenarios.storage.results import Results, first_part
from simulator.points import pack
from simulator.recording import recorded_size

MOST_ROWS = 1_000_000
MOST_FIRM_LINES = 200

# File name, title, the statistic of a group and of the industry, and how a group's is made.
_BY_GROUP = (
    ("prices", "Prices", "price", "A group's price is the {mean} of its firms', weighted by shares."),
    ("productivity", "Productivity", "productivity", "Output over labour, weighted by shares."),
    ("capacity", "Capacity", "capacity", "Each group's total."),
    ("margins", "Profit margins", "profit_margin", "Before tax; over the last year if every period is drawn."),
    ("debt", "Debt", "debt_ratio", "Each group's debt over its capital."),
)


def sections(results: Results) -> list[Section]:
    if results.manifest["record"] == "summary":
        return [*_statistics(results), _final_outcomes(results), *_truth(results, None), _distributions(results)]
    runs = _drawn_runs(results)
    return [*_statistics(results), _paths(results, runs), _final_outcomes(results), *_truth(results, runs)]


def shown_groups(results: Results) -> dict[str, int]:
    """The first groups that have firms, with their founders' counts."""
    scenario = results.scenario
    return {name: scenario.firms[name].count for name in subject.groups_with_firms(scenario)[:MOST_LINES]}


def bands_figure(
    paths: dict[str, pd.Series],
    name: str,
    unit: str,
    legend_title: str | None = None,
    events: Mapping[int, str] | None = None,
) -> Figure:
    figure, (axes,) = new_figure(size=(5.2, 3.3 + 0.12 * max(len(paths) - 3, 0)))
    draw_bands(axes, paths, name, unit)
    mark_events(axes, events or {})
    if list(paths) != [""]:
        legend_below(figure, axes, legend_title)
    return figure


def on_schedule(table: pd.DataFrame, every: int, horizon: int) -> pd.DataFrame:
    """A market that dies out also records its last period, where it alone would make the mean."""
    return table[(table["period"] % every == 0) | (table["period"] == horizon)]


def run_paths(rows: pd.DataFrame, every: int, horizon: int) -> pd.DataFrame:
    """What is drawn of `industry` and `truth`, indexed by run and period."""
    return without_rounding(on_schedule(over_markets(rows).reset_index(), every, horizon)).set_index(["run", "period"])


def moments_table(results: Results, outcomes: list[str]) -> pd.DataFrame:
    moments = pd.concat(point_moments(results, outcomes)).droplevel(1)
    table = moments[["mean", "se", "sd", "runs"]].set_axis(
        ["Mean", "Standard error", "Standard deviation", "Runs"], axis=1
    )
    table.insert(0, "Outcome", [outcome_name(outcome) for outcome in outcomes])
    table.insert(1, "Column", outcomes)
    return table


def drawn_every(results: Results, table: str) -> int:
    """run.record_every, or a multiple of it if one run alone has too many rows to draw."""
    rows = first_part(results, table).num_rows if results.manifest["batch_size"] == 1 else 1
    return results.scenario.run.record_every * max(-(-rows // MOST_ROWS), 1)


def _drawn_runs(results: Results) -> range:
    industry_rows, firms = (int(size[0]) for size in recorded_size(pack(results.scenario.parameters())))
    rows = industry_rows * (firms if results.manifest["record"] == "firms" else 1)
    return range(min(max(MOST_ROWS // rows, 1), results.scenario.run.replicates))


def _paths(results: Results, runs: range) -> Section:
    scenario, run, groups = results.scenario, results.scenario.run, shown_groups(results)
    firms_recorded, entry = results.manifest["record"] == "firms", subject.has_entry(scenario)
    columns = [*subject.headlines(scenario), "capacity", "profit_margin", "debt_ratio", "firms"]
    columns += [f"{name}_{group}" for name in ("share", "firms") for group in groups]
    every = drawn_every(results, "firms" if firms_recorded else "industry")
    rows = industry_paths(results, columns, runs, every)
    uneven = entry or bool(scenario.product_table.market)  # then a market need not have a group's count of firms
    for group, founders in groups.items():  # a ratio is taken within each market, before markets are combined
        firms_of_group = rows[f"firms_{group}"].where(rows[f"firms_{group}"] > 0) if uneven else founders
        rows = rows.assign(**{f"per_firm_{group}": rows[f"share_{group}"] / firms_of_group})
    industry = run_paths(rows, every, run.periods)
    if industry.empty:
        return Section("Over time", ["None of those runs reached a recorded period."])

    words = BAND_WORDS + " A group's price, productivity and ratios count only while it has firms."
    section = Section("Over time", [words, *subject.market_words(scenario), *subject.event_words(scenario)])
    if len(runs) < run.replicates:
        section.paragraphs.append(f"These figures use the first {len(runs):,} of the {run.replicates:,} replicates.")
    if every > run.record_every:
        section.paragraphs.append(f"A run is large, so they use one {run.period_name} in {every}.")
    if len(groups) < len(subject.groups_with_firms(scenario)):
        section.paragraphs.append(f"Only the first {len(groups)} groups are drawn.")

    def draw(name: str, title: str, caption: str, paths: dict[str, pd.Series], label: str) -> None:
        section.add(
            name, title, caption, bands_figure(paths, label, run.period_name, events=subject.event_dates(scenario))
        )

    def of_groups(prefix: str) -> dict[str, pd.Series]:
        return {group: industry[f"{prefix}_{group}"] for group in groups}

    draw("shares", "Market shares", "Each group's total.", of_groups("share"), "Market share")
    caption = f"A group's share over the number of firms that it {'has in the period' if uneven else 'started with'}."
    draw("shares_per_firm", "Market shares per firm", caption, of_groups("per_firm"), "Market share per firm")
    if entry:
        draw("firms", "Firms", "Founders and entrants that traded in the period.", of_groups("firms"), "Firms")
    harmonic = scenario.market.kind == "replicator"
    if firms_recorded:
        firms = with_market(path_rows(results, "firms", FIRM_COLUMNS, runs, every))
        firms = with_yearly_profit(firms, run.periods_per_year) if every == 1 else firms
        by_group = group_paths(on_schedule(firms, every, run.periods), groups, harmonic)
    for name, title, statistic, method in _BY_GROUP:
        label = "Price" if statistic == "price" and firms_recorded else outcome_name(statistic)
        paths = by_group[statistic] if firms_recorded else {"": industry[statistic]}
        caption = method if firms_recorded else "The whole industry; --record firms gives each group."
        draw(name, title, caption.format(mean="harmonic mean" if harmonic else "mean"), paths, label)
    for name, title, column, caption in (
        ("concentration", "Concentration", "inverse_hhi", "Lower is more concentrated. An owner's firms count as one."),
        ("degree_of_monopoly", "Degree of monopoly", "degree_of_monopoly", "Desired mark-ups, weighted by shares."),
    ):
        if column in industry:
            draw(name, title, caption, {"": industry[column]}, outcome_name(column))
    if firms_recorded:
        _add_one_run(section, results, firms, list(groups))
    return section


def _add_one_run(section: Section, results: Results, firms: pd.DataFrame, groups: list[str]) -> None:
    first = int(firms["run"].min())
    firms = firms[(firms["run"] == first) & (firms["market"] == 1)]
    if firms["firm"].nunique() <= MOST_FIRM_LINES:
        figure, (axes,) = new_figure()
        draw_firms(axes, firms, "share", groups, "Market share", results.scenario.run.period_name)
        mark_events(axes, subject.event_dates(results.scenario, market=1))
        legend_below(figure, axes)
        where = ", market 1" if results.scenario.market.count > 1 else ""
        section.add("one_run", "The firms of one run", f"Replicate {first}{where}. A cross marks an exit.", figure)


def _final_outcomes(results: Results) -> Section:
    scenario = results.scenario
    outcomes = [*subject.headlines(scenario), "profit_margin", "debt_ratio", "lerner", "firms", "bankruptcies"]
    outcomes += ["entries"] if subject.has_entry(scenario) else []
    outcomes += ["mergers"] if any(event.kind == "merger" for event in scenario.events.values()) else []
    outcomes += [f"share_{group}" for group in shown_groups(results)]
    return Section(
        f"In the last {scenario.run.period_name}", subject.market_words(scenario), [moments_table(results, outcomes)]
    )


def _statistics(results: Results) -> list[Section]:
    if not (names := list(results.scenario.statistics)):
        return []
    section = Section("Your statistics", subject.statistics_words(results.scenario))
    section.tables.append(moments_table(results, names).drop(columns="Outcome").rename(columns={"Column": "Statistic"}))
    runs = sample_runs(results, names[: subject.MOST_DRAWN_STATISTICS])
    if len(runs) < results.manifest["runs"]:
        section.paragraphs.append(f"These figures use a random {len(runs):,} of the runs.")
    for number, name in enumerate(runs, 1):
        if runs[name].count() > 1:
            section.add(f"statistic_{number}", name, "Its value in each run.", histogram(runs[name], name))
    return [section]


def _truth(results: Results, runs: range | None) -> list[Section]:
    scenario, run = results.scenario, results.scenario.run
    if subject.is_papers_market(scenario):
        return []
    words = [f"{subject.truth_words(scenario)} The table is of the last period.", *subject.market_words(scenario)]
    section = Section("The truth", words, [moments_table(results, ["marginal_cost", *subject.TRUTH_SHOWN])])
    if runs is not None:
        every = drawn_every(results, "industry")
        rows = industry_paths(results, ["price", "marginal_cost", *subject.TRUTH_SHOWN], runs, every)
        truth, dates = run_paths(rows, every, run.periods), subject.event_dates(scenario)
        if not truth.empty:
            paths = {outcome_name(column): truth[column] for column in ("price", "marginal_cost")}
            figure = bands_figure(paths, "Money for a unit", run.period_name, events=dates)
            section.add("truth_price_and_cost", "Price and marginal cost", "Weighted by shares.", figure)
            for column in subject.TRUTH_SHOWN:
                name = outcome_name(column)
                figure = bands_figure({"": truth[column]}, name, run.period_name, events=dates)
                section.add(f"truth_{column}", name, "", figure)
    return [section]


def _distributions(results: Results) -> Section:
    outcomes = subject.headlines(results.scenario)
    runs = sample_runs(results, outcomes)
    section = Section("Distributions", ["--record industry and --record firms add the paths over time."])
    if len(runs) < results.manifest["runs"]:
        section.paragraphs.append(f"These figures use a random {len(runs):,} of the runs.")
    for outcome in outcomes:
        if runs[outcome].notna().any():
            name = outcome_name(outcome)
            section.add(f"final_{outcome}", name, "In the last period.", histogram(runs[outcome], name))
    return section
