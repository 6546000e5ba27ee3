"""Sobol indices and response surfaces from a metamodel, against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from commands import parts
from pytest import approx

import evoind
from evoind import InputError

X, Y, Z = "finance.debt_limit", "finance.adjustment_speed", "start.age_spread"
UNIT = {key: {"low": 0, "high": 1} for key in (X, Y, Z)}
SEEDS = {"run.seed": {"low": 0, "high": 2**62}}


def swept(parameters, samples, replicates=1, design="lhs", periods=1, **options):
    changes = {"run.periods": periods}
    return evoind.sweep(
        parameters=parameters, design=design, samples=samples, replicates=replicates, changes=changes, **options
    )


def sobol(results, outcome, **options):
    return evoind.sensitivity(results, outcome, method="sobol", **options)


def noise(runs):
    return np.random.default_rng(0).normal(size=len(runs))


def additive(runs):
    """Its variance is 1, in shares of 0.8, 0.2 and 0."""
    return (2 * runs[X] + runs[Y]) * np.sqrt(12 / 5)


def rough(runs):
    """Its variance is 1."""
    return np.sqrt(2) * np.sin(500 * runs[Y] + 700 * runs[Z])


def assert_indices(analysis, name, truth, tolerance):
    indices = analysis.indices.loc[list(truth)]
    values = list(truth.values())
    assert indices[name].tolist() == approx(values, abs=tolerance)
    assert (indices[f"{name}_low"] <= values).all() and (values <= indices[f"{name}_high"]).all()


@pytest.fixture(scope="module")
def single():
    return swept(UNIT, 300)


@pytest.fixture(scope="module")
def replicated():
    return swept(UNIT, 300, replicates=4)


def test_the_ishigami_function_has_its_closed_form_indices_and_surfaces(single):
    def ishigami(runs):
        x, y, z = (np.pi * (2 * runs[key] - 1) for key in UNIT)
        return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)

    variances = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225])
    x, y, xz = variances / variances.sum()
    analysis = sobol(single, ishigami)
    assert_indices(analysis, "first_order", {X: x, Y: y, Z: 0}, 0.02)
    assert_indices(analysis, "total_order", {X: x + xz, Y: y, Z: xz}, 0.02)
    assert (analysis.indices["total_order_high"] - analysis.indices["total_order_low"] < 0.1).all()
    assert analysis.second_order["second_order"].tolist() == approx([0, xz, 0], abs=0.02)
    assert analysis.metamodel["error"] < 0.02 and analysis.metamodel["held_out"] == 300
    assert analysis.noise_floor is None and any("describes that seed" in text for text in analysis.warnings)

    cells = analysis.surfaces.query("key == @X and other == @Y")
    x, y = (np.pi * (2 * cells[name].to_numpy(float) - 1) for name in ("value", "other_value"))
    misses = cells["mean"] - np.sin(x) * (1 + 0.1 * np.pi**4 / 5) - 7 * np.sin(y) ** 2
    assert len(cells) == 169 and np.sqrt(np.mean(misses**2)) < 0.3


def test_a_hundred_points_and_any_units_do_for_an_additive_outcome():
    results = swept(UNIT, 100, design="random")
    for origin, unit in ((0, 1e-9), (1e12, 1e6)):
        analysis = sobol(results, lambda runs, origin=origin, unit=unit: origin + unit * additive(runs))
        for name in ("first_order", "total_order"):
            assert_indices(analysis, name, {X: 0.8, Y: 0.2, Z: 0}, 0.005)
        curve = analysis.surfaces.query("key == @X and other.isna()")
        expected = (2 * curve["value"].to_numpy(float) + 0.5) * np.sqrt(12 / 5)
        assert ((curve["mean"] - origin) / unit).tolist() == approx(expected, abs=0.02)


def test_categorical_whole_listed_and_logarithmic_keys_and_their_page():
    rule, count, growth = "pricing.rule", "run.record_every", "technology.frontier_growth"
    effects = {"stackelberg": 0.0, "competition": 3.0, "cournot": 1.0}
    parameters = {
        rule: list(effects),
        count: {"low": 2, "high": 5},
        growth: {"low": 1e-5, "high": 0.1, "log": True},
        X: [0.9, 0.1, 0.2],
    }
    results = swept(parameters, 150, scenario="textbook-cournot")

    def outcome(runs):
        return runs[rule].map(effects) + runs[count] + np.log10(runs[growth]) + 2 * runs[X]

    variances = pd.Series({rule: 14 / 9, count: 15 / 12, growth: 16 / 12, X: 4 * np.var([0.9, 0.1, 0.2])})
    analysis = sobol(results, outcome)
    assert_indices(analysis, "total_order", (variances / variances.sum()).to_dict(), 0.005)
    curve = analysis.surfaces.query("key == @rule and other.isna()").set_index("value")["mean"]
    assert (curve - (3.5 - 3 + 0.8)).to_dict() == approx(effects, abs=0.03)

    folder = analysis.write_report().parent
    assert {path.stem for path in folder.glob("figures/*.png")} >= {"responses", "map_3", "held_out", "pairs"}
    assert pd.read_csv(folder / "surfaces.csv")["mean"].tolist() == approx(analysis.surfaces["mean"].tolist())


def test_a_large_sample_of_a_step_is_fitted_by_trees():
    analysis = sobol(swept(UNIT, 2500), lambda runs: (runs[X] > 0.5) & (runs[Y] > 0.5))
    assert analysis.metamodel["learner"] == "gradient boosting" and analysis.metamodel["held_out"] == 500
    assert_indices(analysis, "first_order", {X: 1 / 3, Y: 1 / 3, Z: 0}, 0.02)
    assert_indices(analysis, "total_order", {X: 2 / 3, Y: 2 / 3, Z: 0}, 0.02)


def test_noise_and_a_function_too_rough_for_the_sample_are_refused(single, replicated):
    for results, outcome in ((single, rough), (replicated, noise)):
        with pytest.raises(InputError, match="no better than their mean"):
            sobol(results, outcome)


def test_replicates_tell_noise_from_lack_of_fit_of_the_same_size(replicated):
    noisy = sobol(replicated, lambda runs: additive(runs) + 2 * noise(runs))
    assert noisy.metamodel["noise"] == approx(0.5, abs=0.1) and noisy.metamodel["error"] < 0.15
    assert_indices(noisy, "total_order", {X: 0.8, Y: 0.2, Z: 0}, 0.1)
    with pytest.raises(InputError, match=r"misses [456]\d% .* Noise is not counted"):
        sobol(replicated, lambda runs: additive(runs) + rough(runs) + 0.5 * noise(runs))


def test_the_intervals_cover_a_key_that_the_metamodel_cannot_see(single):
    analysis = sobol(single, lambda runs: additive(runs) + np.sqrt(2 / 6) * np.sin(200 * np.pi * runs[Z]))
    hidden = analysis.indices.loc[Z]
    assert hidden["first_order"] < 0.03 and hidden["first_order_high"] > 1 / 7
    assert analysis.metamodel["error"] == approx(1 / 7, abs=0.04)
    assert any("go by the intervals" in text for text in analysis.warnings)


def test_luck_that_neighbours_share_sets_the_floor_and_excuses_no_lack_of_fit(replicated):
    def luck(runs):
        """Each replicate has its own slope. They cancel, but four such slopes would leave a variance of about 1."""
        return 6 * (runs[Z] - 0.5) * np.array([1, -1, 1, -1])[runs["replicate"]]

    assert sobol(replicated, lambda runs: additive(runs) + luck(runs)).noise_floor == approx(1, abs=0.15)
    with pytest.raises(InputError, match="misses"):
        sobol(replicated, lambda runs: additive(runs) + luck(runs) + rough(runs))


def test_a_swept_seed_is_noise_and_any_listed_numeric_column_is_an_outcome(here):
    swept(UNIT | SEEDS, 2500, design="random", out="round")
    manifest = json.loads((here / "round/manifest.json").read_text())
    manifest["columns"]["runs"] |= {"distance": "From the data", "remark": "Some text"}
    (here / "round/manifest.json").write_text(json.dumps(manifest))
    errors = noise(range(2500))
    for part in parts("round"):
        runs = pd.read_parquet(part)
        runs.assign(distance=additive(runs) + errors[runs["run"]], remark="text").to_parquet(part, index=False)

    analysis = sobol("round", "distance")
    assert set(analysis.indices.index) == set(UNIT) and analysis.metamodel["noise"] == approx(0.5, abs=0.1)
    assert_indices(analysis, "first_order", {X: 0.8, Y: 0.2, Z: 0}, 0.05)
    assert "last period" not in str(analysis) and "describes that seed" not in str(analysis)
    assert any("is taken for noise" in text for text in analysis.warnings)
    with pytest.raises(InputError, match="remark holds text"):
        sobol("round", "remark")


def test_dropped_points_narrow_the_ranges(single):
    def holed(runs):
        return additive(runs).where(runs[X] < 0.5)

    with pytest.raises(InputError, match="150 of 300 runs have no holed"):
        sobol(single, holed)
    analysis = sobol(single, holed, drop_missing=True)
    assert analysis.indices.loc[[X, Y], "first_order"].tolist() == approx([0.5, 0.5], abs=0.05)
    assert analysis.surfaces.query("key == @X and other.isna()")["value"].max() < 0.5


def test_sweeps_that_can_have_no_metamodel_are_told_why():
    for results, message in (
        (swept(UNIT, 20), "at least 30 points"),
        (swept(SEEDS, 40, periods=20), "Only run.seed"),
        (swept({X: [0.1, 0.2]}, None, design="grid"), '"lhs" or "random"'),
    ):
        with pytest.raises(InputError, match=message):
            sobol(results, lambda runs: runs["run"])


def test_the_command_keeps_pawn_by_default_and_gives_a_statistics_metamodel_on_request(cli):
    growth = "technology.frontier_growth"
    parameters = {growth: {"low": 0, "high": 0.03}, "pricing.initial_markup": {"low": 1.2, "high": 1.6}}
    own = {"mean_price": {"mean": "price"}}
    results = swept(parameters, 64, replicates=2, periods=2, record="industry", statistics=own)
    default = evoind.sensitivity(results, "mean_price")
    assert default.method == "pawn" and default.metamodel is None and "--method sobol" in str(default)

    arguments = ["sensitivity", str(results.path), "--outcome", "mean_price", "--method", "sobol", "--no-report"]
    document = cli(*arguments, "--json").json
    assert document["method"] == "sobol" and next(iter(document["indices"])) == "pricing.initial_markup"
    assert document["metamodel"]["error"] < 0.1 and document["surfaces"][0]["other"] is None

    path = sobol(results, "price", over_time=True)
    last = path.over_time.query("period == 2").set_index("key")["total_order"]
    assert last.to_dict() == approx(path.indices["total_order"].to_dict(), abs=0.01)


def test_a_quarter_of_pure_noise_is_left_without_indices():
    """The key acts only from the second quarter on."""
    rise = {"kind": "input_price", "period": 2, "rise": 0.1}
    scenario = {"extends": "textbook-cournot", "events": {"rise": rise}}
    parameters = {"events.rise.rise": {"low": 0.0, "high": 3.0}} | SEEDS
    results = swept(parameters, 60, replicates=4, periods=2, record="industry", scenario=scenario)
    analysis = sobol(results, "price", over_time=True)
    assert analysis.over_time["total_order"].tolist() == approx([np.nan, 1], abs=0.01, nan_ok=True)
    assert any(text.endswith("error is too large: 1.") for text in analysis.warnings)


@pytest.mark.slow
def test_a_hypercube_of_the_industry_agrees_with_a_sobol_design_thirty_times_its_size():
    parameters = {
        "technology.frontier_growth": {"low": 0.0, "high": 0.03},
        "pricing.rule": ["kalecki", "fixed_markup"],
        "firms.imitator.count": {"low": 2, "high": 6},
    }
    direct, modelled = (
        sobol(swept(parameters, samples, replicates=4, design=design, periods=60), "inverse_hhi").indices
        for design, samples in (("sobol", 1024), ("lhs", 270))
    )
    for name in ("first_order", "total_order"):
        assert modelled[name].to_dict() == approx(direct[name].to_dict(), abs=0.03)
