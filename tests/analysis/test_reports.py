"""What the reports draw, and that users' text stays text."""

import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sim_scenarios import AT_REST, EXTINCTION

import evoind
from analysis.outcomes import summaries
from analysis.outcomes.groups import group_paths, with_yearly_profit
from analysis.presentation.plots.responses import heat_map, response_curves
from analysis.reports.run_sections import bands_figure


def tags(page):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(page.read_text(encoding="utf-8"))
    return found


def test_the_report_is_self_contained_has_every_figure_and_escapes_text(here):
    nasty = r"_<script>alert(1)</script> $\bad{$"
    group = {"count": 2, "innovation_rd": 0.05, "imitation_rd": 0.05, "markup_weight": 0.5}
    source = {"description": "<img src=x onerror=alert(1)>", "firms": {nasty: group, "other": group}}
    results = evoind.run(source, "out", replicates=5, changes={"run.periods": 12})
    found = tags(evoind.write_report("out"))
    assert not {"script", "link", "iframe"} & {tag for tag, _ in found}
    images = [attributes["src"] for tag, attributes in found if tag == "img"]
    assert all(image.startswith("data:image/png;base64,iVBOR") for image in images)
    for kind in ("png", "pdf"):
        names = {path.stem for path in (here / "out/figures").glob(f"*.{kind}")}
        assert len(names) == len(images)
        assert {"shares", "prices", "productivity", "capacity", "margins", "debt", "concentration"} <= names
    cells = re.search(r"<td>price</td><td[^>]*>([^<]*)", (here / "out/report.html").read_text(encoding="utf-8"))
    assert float(cells[1]) == approx(results.runs["price"].mean(), abs=0.005)


@pytest.mark.parametrize(
    ("changes", "record", "words"),
    [
        (AT_REST | {"run.replicates": 1}, "summary", "Distributions"),
        ({"run.periods": 1, "firms.imitator.count": 0}, "industry", "The whole industry"),
        (EXTINCTION | {"run.record_every": 3, "run.replicates": 2}, "firms", "died out in 2 of 2"),
        (EXTINCTION | {"run.record_every": 100}, "firms", "None of those runs"),
    ],
)
def test_an_odd_run_still_gets_its_report(changes, record, words):
    results = evoind.run(changes=changes, record=record)
    assert words in evoind.write_report(results).read_text(encoding="utf-8")


def test_a_sweeps_report_has_its_points_failures_paths_and_maps():
    parameters = {"firms.imitator.count": [2, 4, 200], "pricing.rule": ["kalecki", "fixed_markup"]}
    results = evoind.sweep(parameters=parameters, replicates=3, changes={"run.periods": 8}, record="industry")
    assert "6 of 18 runs failed" in evoind.write_report(results).read_text(encoding="utf-8")
    assert {"path_price", "response_price", "map_price"} <= {path.stem for path in results.path.glob("figures/*.pdf")}


def test_group_statistics_by_hand():
    columns = ["period", "group", "share", "price", "productivity", "capacity", "revenue", "net_profit", "debt"]
    rows = [
        (1, "a", 0.2, 100, 1, 10, 50, 5, 10),
        (1, "a", 0.6, 50, 2, 30, 150, 5, 50),
        (1, "b", 0.2, 80, 1, 5, 1, 1, 0),
    ]
    rows += [(2, "a", 1.0, 60, 2, 30, 100, -10, 0)]
    paths = group_paths(pd.DataFrame(rows, columns=columns).assign(run=0, total_capital=100), {"a": 2, "b": 1})
    first = {name: by_group["a"].iloc[0] for name, by_group in paths.items()}
    assert first == approx(
        {"share": 0.8, "share_per_firm": 0.4, "price": 0.8 / 0.014, "productivity": 1.75}
        | {"capacity": 40, "capacity_per_firm": 20, "profit_margin": 0.05, "debt_ratio": 0.3}
    )
    assert paths["share"]["b"].tolist() == [0.2, 0] and np.isnan(paths["price"]["b"].iloc[1])


def test_a_years_profit_is_each_firms_own_last_four_quarters():
    firms = pd.DataFrame({"run": 0, "firm": [1, 2] * 5, "net_profit": np.arange(10.0), "revenue": 1.0})
    assert with_yearly_profit(firms)["net_profit"].tolist() == [0, 1, 2, 4, 6, 9, 12, 16, 20, 24]
    assert with_yearly_profit(firms, per_year=2)["net_profit"].tolist() == [0, 1, 2, 4, 6, 8, 10, 12, 14, 16]


def test_a_band_runs_from_the_10th_to_the_90th_percentile_around_the_mean():
    index = pd.MultiIndex.from_product([range(11), [1, 2]], names=["run", "period"])
    axes = bands_figure({"": pd.Series(np.repeat(np.arange(11.0) ** 2, 2), index)}, "y", "week").axes[0]
    assert axes.lines[0].get_ydata().tolist() == [35, 35] and axes.get_xlabel() == "Week"
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {1, 81}


def test_curves_and_maps_put_each_mean_in_its_place():
    keys = pd.DataFrame({"x": [2, 1, 2, 1, 2, 1], "y": [0.1, 0.1, 0.2, 0.2, 0.3, 0.3]})
    outcome = keys["x"] * 10 + keys["y"]
    assert response_curves(keys, outcome, "z").axes[0].lines[0].get_xydata() == approx(np.array([[1, 10.2], [2, 20.2]]))
    axes = heat_map(keys["x"], keys["y"], outcome, "z").axes[0]
    assert axes.collections[0].get_array().tolist() == [[10.1, 20.1], [10.2, 20.2], [10.3, 20.3]]
    assert (axes.get_xlabel(), [label.get_text() for label in axes.get_xticklabels()]) == ("x", ["1", "2"])


def test_streamed_moments_equal_those_of_pandas_and_a_sample_covers_the_sweep(monkeypatch):
    results = evoind.sweep("paper-frontier", replicates=200, batch_size=70, changes={"run.periods": 30})
    ours = summaries.point_moments(results, ["price"])["price"]
    theirs = results.runs.groupby("point")["price"].agg(["count", "mean", "std", "sem"])
    assert ours.to_numpy() == approx(theirs.to_numpy(), rel=1e-10)
    monkeypatch.setattr(summaries, "SAMPLE_RUNS", 150)
    assert summaries.sample_runs(results, ["point"])["point"].value_counts().between(25, 75).tolist() == [True] * 3


def test_long_keys_stay_inside_the_figure_and_keep_the_ends_that_tell_them_apart():
    names = [
        f"firms.large_incumbent_innovators_of_the_south.pricing.{end}" for end in ("markup_weight", "floor", "cap")
    ]
    keys = pd.DataFrame(np.random.default_rng(0).random((80, 3)), columns=names)
    figure = response_curves(keys, keys.sum(axis=1), "z")
    figure.draw_without_rendering()
    labels = [axes.xaxis.label for axes in figure.axes]
    assert [text.get_text().replace("\n", "") for text in labels] == names
    edges = [0, *(x for text in labels for x in text.get_window_extent().intervalx), figure.bbox.width]
    assert edges == sorted(edges)
    figure = heat_map(keys[names[0]], keys[names[1]], keys.sum(axis=1), "z")
    figure.draw_without_rendering()
    low, high = figure.axes[0].yaxis.label.get_window_extent().intervaly
    assert low >= 0 and high <= figure.bbox.height
