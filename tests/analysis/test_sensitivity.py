"""Sensitivity analysis of stored sweeps, with each known pitfall."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import parts, write
from pytest import approx

import evoind
from evoind import InputError

INERT, FRONTIER = "run.record_every", "technology.frontier_growth"
PARAMETERS = {
    FRONTIER: {"low": 0.0, "high": 0.03},
    "pricing.rule": ["kalecki", "fixed_markup"],
    "firms.imitator.count": {"low": 2, "high": 6},
    INERT: [1, 2],
}
SHORT = {"run.periods": 40, "run.replicates": 3, "run.seed": 0}
ANGLES = {key: {"low": 0, "high": 1} for key in ("finance.debt_limit", "finance.adjustment_speed", "start.age_spread")}


@pytest.fixture(scope="module")
def sweep():
    return evoind.sweep(parameters=PARAMETERS, design="sobol", samples=64, changes=SHORT, record="industry")


def assert_ishigami(found, tolerance):
    a, b, pi = 7, 0.1, math.pi
    first, second, pair = (1 + b * pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * pi**8 / 225
    shares = np.array([first, second, 0, pair]) / (first + second + pair)
    indices = found.indices.loc[list(ANGLES)]
    for name, truth in (("first_order", shares[:3]), ("total_order", shares[:3] + shares[3] * np.array([1, 0, 1]))):
        assert indices[name].tolist() == approx(truth, abs=tolerance)
        assert ((indices[f"{name}_low"] <= truth) & (truth <= indices[f"{name}_high"])).all()
    assert found.second_order["second_order"].tolist() == approx([0, shares[3], 0], abs=tolerance)


def test_the_ishigami_function_of_a_stored_sweep_has_its_closed_form():
    def ishigami(runs):
        x, y, z = (np.pi * (2 * runs[key] - 1) for key in ANGLES)
        return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)

    results = evoind.sweep(parameters=ANGLES, design="sobol", samples=8192, replicates=1, changes={"run.periods": 1})
    assert_ishigami(evoind.sensitivity(results, ishigami), 0.02)


@pytest.mark.slow
def test_the_ishigami_function_as_a_firms_price_has_its_closed_form(here):
    source = """
from math import pi, sin
from evoind import Firm
class Ishigami(Firm):
    def decide_price(self):
        p = self.model.parameters
        x, y, z = (pi * (2 * u - 1) for u in (p.finance.debt_limit, p.finance.adjustment_speed, p.start.age_spread))
        return 100 + sin(x) + 7 * sin(y) ** 2 + 0.1 * z**4 * sin(x)
"""
    firm = {"count": 1, "innovation_rd": 0, "imitation_rd": 0, "markup_weight": 1, "firm_class": "Ishigami"}
    scenario = {"firms": {"one": firm}, "run": {"periods": 1, "replicates": 1}}
    results = evoind.sweep(scenario, parameters=ANGLES, design="sobol", samples=1024, plugins=[write("i.py", source)])
    assert_ishigami(evoind.sensitivity(results, "price"), 0.03)


def test_common_seeds_give_an_inert_key_exactly_nothing_and_whole_and_listed_keys_work(sweep):
    price, concentration = (evoind.sensitivity(sweep, outcome) for outcome in ("price", "inverse_hhi"))
    assert price.indices.loc[INERT, "total_order"] == 0 < price.noise_floor
    assert (price.indices.index[0], concentration.indices.index[0]) == (FRONTIER, "firms.imitator.count")
    assert evoind.sensitivity(sweep, "degree_of_monopoly").indices.loc["pricing.rule", "total_order"] > 0.3


@pytest.mark.parametrize("design", ["sobol", "morris", "lhs"])
def test_intervals_are_reproducible_with_seed_zero(design):
    results = evoind.sweep(parameters=PARAMETERS, design=design, samples=16, changes=SHORT)
    first, second = (evoind.sensitivity(results, "price").to_dict() for _ in range(2))
    assert first == second
    assert first["method"] == design.replace("lhs", "pawn")


def test_the_order_of_rows_does_not_matter_and_an_edit_is_noticed(sweep, here):
    shutil.copytree(sweep.path, "copy")
    for part in parts("copy") + parts("copy", "industry"):
        pd.read_parquet(part).sample(frac=1, random_state=0).to_parquet(part, index=False)
    for options in ({}, {"period": 20}):
        assert (
            evoind.sensitivity("copy", "price", **options).to_dict()
            == evoind.sensitivity(sweep, "price", **options).to_dict()
        )
    pd.read_parquet(parts("copy")[0])[1:].to_parquet(parts("copy")[0], index=False)
    with pytest.raises(InputError, match="each run once"):
        evoind.sensitivity("copy", "price")


def test_the_design_and_its_order_come_from_the_manifest(sweep):
    first_only = evoind.sweep(sweep.scenario, changes={"sweep.second_order": False})
    without, full = evoind.sensitivity(first_only, "price"), evoind.sensitivity(sweep, "price")
    assert without.second_order is None and len(full.second_order) == 6
    assert without.indices["total_order"].tolist() == approx(full.indices["total_order"].tolist())
    with pytest.raises(InputError, match='needs a sweep with design = "morris"'):
        evoind.sensitivity(sweep, "price", method="morris")


def test_one_missing_outcome_is_named_and_never_becomes_zeros(sweep):
    def holed(runs):
        return runs["price"].where(runs["run"] != 77)

    with pytest.raises(InputError, match="1 of 1,920 runs have no holed: run 77"):
        evoind.sensitivity(sweep, holed)
    found = evoind.sensitivity(sweep, holed, drop_missing=True)
    assert found.samples == 63 and "1 of 64 samples are left out" in found.warnings[0]
    assert found.indices.loc[FRONTIER, "total_order"] > 0.5


def test_failed_and_extinct_runs_are_told_apart():
    failing = evoind.sweep(parameters={"firms.imitator.count": [2, 4, 200]}, changes=SHORT)
    for outcome in ("price", "extinct", lambda runs: runs["price"] > 90):
        with pytest.raises(InputError, match=r"run 6, 7, 8\. Run 6 failed: market\.exit_share"):
            evoind.sensitivity(failing, outcome)
    dying = evoind.sweep(parameters={"production.overhead": [2.0, 2.5, 40.0]}, changes=SHORT, record="industry")
    with pytest.raises(InputError, match="Run 6 died out"):
        evoind.sensitivity(dying, "price")
    for outcome, options in (("extinct", {}), ("firms", {"period": 39})):
        assert evoind.sensitivity(dying, outcome, **options).indices["pawn"].tolist() == approx([1 / 3])


@pytest.mark.parametrize("outcome", ["demand_elasticity", lambda runs: runs.filter(like="share_").sum(axis=1)])
def test_a_constant_outcome_is_called_constant(sweep, outcome):
    with pytest.raises(InputError, match="is constant"):
        evoind.sensitivity(sweep, outcome)


def test_a_small_sample_and_a_lone_replicate_get_warnings(sweep):
    small = evoind.sweep(sweep.scenario, samples=4, replicates=1)
    assert [text[:18] for text in evoind.sensitivity(small, "price").warnings] == [
        "The sample is too ",
        "With one replicate",
    ]
    big = evoind.sweep(parameters=ANGLES, design="sobol", samples=512, replicates=2, changes={"run.periods": 1})
    x, y, _ = ANGLES
    assert evoind.sensitivity(big, lambda runs: 3 * runs[x] + runs[y]).warnings == []
    assert "too small to rank" in evoind.sensitivity(big, lambda runs: runs[x] + runs[y]).warnings[0]


def test_over_time_each_quarter_equals_a_sweep_that_ends_there(sweep):
    path = evoind.sensitivity(sweep, "lerner", over_time=True).over_time
    shorter = evoind.sensitivity(evoind.sweep(sweep.scenario, changes={"run.periods": 24}), "lerner").indices
    assert path["period"].unique().tolist() == list(range(2, 41, 2))
    at_24 = path.query("period == 24").set_index("key")["total_order"]
    assert at_24[shorter.index].tolist() == approx(shorter["total_order"].tolist())
    with pytest.raises(InputError, match="every point records"):
        evoind.sensitivity(sweep, "price", period=3)


def test_a_baseline_gives_the_indices_of_the_paired_difference(sweep):
    other = evoind.sweep(sweep.scenario, changes={"technology.learning_gain": 0})
    by_hand = evoind.sensitivity(other, lambda runs: runs["price"] - sweep.runs["price"])
    pd.testing.assert_frame_equal(evoind.sensitivity(other, "price", baseline=sweep).indices, by_hand.indices)
    with pytest.raises(InputError, match="cannot be paired"):
        evoind.sensitivity(evoind.sweep(sweep.scenario, seed=5), "price", baseline=sweep)


def test_the_command_prints_json_and_writes_the_plots(cli, sweep):
    done = cli("sensitivity", sweep.path, "--outcome", "price", "--over-time", "--json")
    assert {"first_order", "total_order", "total_order_low"} <= set(done.json["indices"][FRONTIER])
    json.dumps(done.json, allow_nan=False)
    figures = {path.stem for path in Path(done.json["report"]).parent.glob("figures/*.pdf")}
    assert figures == {"indices", "pairs", "over_time", "responses", "map_1", "map_2", "map_3"}
    assert "Did you mean inverse_hhi" in cli("sensitivity", sweep.path, "--outcome", "inverse_hh", status=2).err


@pytest.mark.parametrize(("design", "samples"), [("morris", 10), ("sobol", 8), ("random", 60)])
def test_one_key_is_enough_for_each_method_and_its_page(design, samples):
    results = evoind.sweep(parameters={FRONTIER: PARAMETERS[FRONTIER]}, design=design, samples=samples, changes=SHORT)
    found = evoind.sensitivity(results, "price")
    assert str(found).splitlines()[2].endswith("yes")
    assert FRONTIER in found.write_report().read_text()


def test_pawn_does_not_take_a_small_samples_chance_pattern_for_an_effect():
    parameters = {FRONTIER: PARAMETERS[FRONTIER], INERT: {"low": 1, "high": 100}}
    changes = {"run.periods": 40, "run.replicates": 10}
    sweeps = (evoind.sweep(parameters=parameters, design="lhs", samples=40, changes=changes, seed=s) for s in range(20))
    rows = pd.DataFrame(evoind.sensitivity(results, "price").indices.loc[INERT] for results in sweeps)
    assert (rows["pawn"] > rows["noise_floor"]).sum() <= 5  # one in twenty is expected


def test_pawn_finds_a_weak_key_on_a_grid_of_any_size():
    parameters = {
        FRONTIER: PARAMETERS[FRONTIER] | {"steps": 9},
        "technology.learning_gain": [0, 0.05, 0.1, 0.2, 0.25, 0.3],
    }
    found = evoind.sensitivity(evoind.sweep(parameters=parameters), "price").indices
    assert (found["pawn_low"] > found["noise_floor"]).all()


@pytest.mark.parametrize(
    ("given", "across"), [([2, 3], 1), ([2, 4, 6], 4), ({"low": 2, "high": 6}, 4), ({"low": 1, "high": 30}, 29)]
)
def test_a_morris_effect_is_that_of_crossing_a_discrete_keys_range(given, across):
    parameters = {"firms.imitator.count": given, "pricing.rule": ["kalecki", "fixed_markup"]}
    results = evoind.sweep(parameters=parameters, design="morris", samples=12, changes={"run.periods": 1}, replicates=1)
    found = evoind.sensitivity(results, lambda runs: runs["firms"] - 0.5 * (runs["pricing.rule"] == "fixed_markup"))
    assert found.indices["mu"].tolist() == approx([across, -0.5])


def test_a_baseline_lends_no_quarter_that_it_lacks(sweep):
    shorter = evoind.sweep(sweep.scenario, changes={"run.periods": 20, "demand.growth": 0}, record="industry")
    with pytest.raises(InputError, match="2, 4 to 20"):
        evoind.sensitivity(sweep, "price", baseline=shorter, period=30)


def test_a_run_that_dies_in_the_quarter_asked_for_counts_as_dead_and_a_function_is_warned_of_it():
    results = evoind.sweep(
        parameters={"production.overhead": [2.0, 2.5, 40.0]}, changes={"run.periods": 4}, record="industry"
    )
    final, fourth = (evoind.sensitivity(results, "firms", period=period).indices for period in (None, 4))
    pd.testing.assert_frame_equal(final, fourth)
    assert "50 runs died out" in evoind.sensitivity(results, lambda runs: runs["price"] > 50).warnings[-1]


def test_a_rare_outcome_gets_a_warning(sweep):
    found = evoind.sensitivity(sweep, lambda runs: runs[FRONTIER] >= runs[FRONTIER].max())
    assert "rare points" in found.warnings[0]
