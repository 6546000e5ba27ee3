"""The claims' arithmetic by hand, and the command as a whole."""

from pathlib import Path

import pandas as pd
import pytest
from commands import ROOT, write
from pytest import approx
from scipy import stats

import evoind
from analysis.replication import claims
from analysis.replication.experiments import CASES


def test_a_paired_effect_has_the_interval_of_a_paired_t_test():
    treated, control = pd.Series([5.0, 9.0, 14.5, 3.0]), pd.Series([4.0, 7.0, 13.0, 2.5])
    found = claims.paired_effect(treated[::-1], control, claims.RISES, 0.1)
    assert (found["low"], found["high"]) == approx(tuple(stats.ttest_rel(treated, control).confidence_interval()))
    assert (found["control"], found["treated"], found["effect"], found["verdict"]) == (6.625, 7.875, 1.25, "holds")
    assert claims.paired_effect(treated, control, claims.FALLS, 0.1)["verdict"] == "contradicted"
    assert claims.paired_effect(treated, treated, claims.FALLS, 0.1)["verdict"] == "inconclusive"


@pytest.mark.parametrize(
    ("effect", "reach", "verdict"),
    [
        (3, 1, "holds"),
        (1.2, 0.5, "right sign, may be negligible"),
        (0.5, 0.2, "right sign, negligible"),
        (0.1, 0.2, "no effect"),
        (2, 3, "inconclusive"),
        (-0.5, 0.2, "wrong sign, negligible"),
        (-3, 1, "contradicted"),
    ],
)
def test_each_verdict(effect, reach, verdict):
    assert claims.verdict(effect, reach, threshold=1) == verdict


def test_the_pioneer_is_the_first_to_find_something_better_and_may_have_left():
    columns = ["run", "period", "firm", "share", "innovated", "best_technology"]
    rows = [(0, 1, 1, 0.5, 1, 1.0), (0, 1, 2, 0.5, 1, 1.1), (0, 2, 1, 0.4, 1, 1.5), (0, 2, 2, 0.6, 0, 1.1)]
    rows += [(1, 1, 1, 0.5, 1, 1.2), (1, 1, 2, 0.5, 0, 1.0), (1, 2, 2, 1.0, 0, 1.0)]
    rows += [(2, 1, 1, 0.5, 0, 1.0), (2, 1, 2, 0.5, 0, 1.0)]
    firms = pd.DataFrame(rows, columns=columns).assign(group="weak_innovator")
    assert claims.pioneer_is_behind(firms, 1.0).to_dict() == {0: 0, 1: 1}


def test_the_cases_are_named_after_the_points_of_their_scenarios():
    def point(name, case):
        parameters = evoind.load_scenario(name).sweep.parameters
        assert {len(values) for values in parameters.values()} == {len(CASES[name])}
        return [values[CASES[name].index(case)] for values in parameters.values()]

    assert [point("paper-frontier", case) for case in ("0.5%", "2%")] == [[0.005], [0.02]]
    assert point("paper-learning", "no learning") == [0]
    assert point("paper-interest", "high") == [0.045, 0.035]
    assert point("paper-markup", "fixed") == ["fixed_markup"]
    assert point("paper-price-strategy-stagnant", "inverted") == [0.3, 0.3, 0.7]
    assert [point("paper-price-strategy", f"θ = {w} for all") for w in (0.3, 0.5, 0.7)] == [
        [0.3] * 3,
        [0.5] * 3,
        [0.7] * 3,
    ]


def test_the_command_draws_19_figures_and_its_effects_are_those_of_separate_runs(cli):
    rows = cli("replicate", "--out", "out", "--replicates", 12, "--seed", 3, "--json").json["claims"]
    assert len(list(Path("out/figures").glob("figure-*.png"))) == len(list(Path("out/figures").glob("*.pdf"))) == 19
    assert pd.read_csv("out/claims.csv")["effect"].tolist() == approx([row["effect"] for row in rows])
    rates = {"finance.interest_rate": 0.045, "finance.liquid_return": 0.035}
    high, low = (evoind.run(changes=changes, replicates=12, seed=3).runs["share_imitator"] for changes in (rates, {}))
    assert (rows[-1]["id"], rows[-1]["effect"]) == ("interest", approx((high - low).mean()))
    assert "other results" in cli("replicate", "--out", "out", "--replicates", 13, status=2).err


def test_a_strangers_report_is_left_alone(cli):
    write("out/report.html", "mine")
    assert "already has report.html" in cli("replicate", "--out", "out", status=2).err


@pytest.mark.slow
def test_the_manual_gives_the_effects_and_verdicts_that_the_command_finds(here):
    found = evoind.replicate("out", open_values=4)
    manual = (ROOT / "docs/replication.md").read_text(encoding="utf-8")
    for _, row in found.iterrows():
        assert f"| {claims.interval_text(row)} | {row['verdict']} |" in manual, row["comparison"]
    checks = pd.read_csv("out/open-values/checks.csv").query("place == 'standard'")
    # Fresh draws give other numbers, but the same effect within four standard errors of the difference.
    for check in checks.itertuples():
        (first,) = found[found["id"] == check.id].itertuples()
        assert 0 < abs(check.effect - first.effect) < 3 * (first.high - first.effect)
