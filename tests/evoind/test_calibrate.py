"""`evoind calibrate`, from the data's file to the files that it leaves."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import evoind
from evoind import InputError

SHORT = {"run.periods": 24}
FREE = {"demand.elasticity": (0.5, 2.0), "pricing.war_trigger": (0.5, 2.0)}
FLAGS = "--free demand.elasticity=0.5:2 --free pricing.war_trigger=0.5:2 --simulations 2000"


@pytest.fixture(scope="module")
def data():
    industry = evoind.run(changes=SHORT | {"demand.elasticity": 1.4}, replicates=1, seed=9).industry
    return industry[["period", "price", "quantity"]]


@pytest.fixture(scope="module")
def done(data, tmp_path_factory):
    return evoind.calibrate("standard", data, FREE, tmp_path_factory.mktemp("fit"), simulations=2000, workers=1)


def test_it_finds_the_key_that_matters_and_flags_the_other(done):
    elasticity, inert = done.to_dict()["parameters"].values()
    assert elasticity["estimate"] == pytest.approx(1.4, abs=0.01) and elasticity["high"] - elasticity["low"] < 0.05
    assert (elasticity["flags"], inert["flags"]) == ([], ["not identified"])
    assert 'no effect without pricing.rule = "porter"' in done.warnings[-1]
    assert done.results.runs["run.seed"].is_unique


def test_run_takes_the_scenario_and_sweep_the_draws(done):
    folder = done.results.path
    again = evoind.run(folder / "calibrated.toml", replicates=1).scenario
    assert (again.demand.elasticity, again.run.periods) == (done.parameters.loc["demand.elasticity", "estimate"], 24)
    swept = evoind.sweep(folder / "calibrated.toml", changes={"sweep.file": folder / "draws.csv"}, replicates=1)
    pd.testing.assert_frame_equal(swept.runs[list(FREE)], done.draws)
    page = (folder / "report.html").read_text()
    assert all(words in page for words in ("Data beside the model", "price_volatility", "do not identify"))


def test_the_command_resumes_with_the_same_result_and_refuses_other_data(cli, data, done):
    shutil.copytree(done.results.path, "out")
    shutil.rmtree("out/calibration/round-3")
    next(Path("out/calibration/round-4/runs").iterdir()).unlink()
    Path("out/calibration/calibration.json").unlink()
    assert "unfinished" in cli("report", "out", status=2).err
    assert "rounds to go" in cli("status", "out", status=1).out
    Path("d.csv").write_text("Preços\n" + data.to_csv(index=False, sep=";", decimal=","), encoding="utf-8")
    command = ["calibrate", "standard", "--to", "d.csv", "--out", "out", *FLAGS.split(), "--no-report", "--workers", 2]
    answer = cli(*command, "--json")
    assert "already has" in answer.err
    for key, row in done.to_dict()["parameters"].items():
        assert answer.json["parameters"][key]["low"] == pytest.approx(row["low"], rel=1e-6)
    assert answer.json["fit"] == done.fit
    data.assign(price=data["price"] * 1.01).to_csv("d.csv", index=False)
    assert "holds other results: data was" in cli(*command, status=2).err


def test_a_model_that_cannot_reproduce_the_data_is_rejected_with_what_it_misses(data, said):
    rough = data.assign(price=data["price"] * np.exp(0.05 * np.random.default_rng(1).normal(size=len(data))))
    fitted = evoind.calibrate("standard", rough, FREE, simulations=2000)
    assert fitted.fit["rejected"] and "price_volatility" in fitted.fit["missed"]
    assert any("cannot reproduce the data" in line for line in said)


@pytest.mark.parametrize("method", ["abc", "smm"])
def test_a_file_of_settings_and_a_moment_with_a_closed_form(cli, method):
    """Competitive firms with no shocks sell at marginal cost, w + m + 0.1 q, and demand gives q = (1500 − 9 P) / 4.

    So P = (w + 40 + 37.5) / 1.225, and a price of 100 ± 1 means a wage of 45 ± 1.225.
    """
    Path("sub").mkdir()
    Path("sub/targets.csv").write_text("statistic,value,error\nmean_price,100,1\n")
    still = [f'"{key}" = 0.0' for key in ["wage.firm", "cost_shock.common", "demand.noise"]]
    still += [f"{name}.common = 0.0" for name in ("wage", "materials", "shifter", "rotator")]
    settings = ['scenario = "textbook-cournot"', 'to = "targets.csv"', "simulations = 4000", "[free]"]
    settings += ["production.wage = { low = 20, high = 80 }", "[statistics]", 'mean_price = { mean = "price" }']
    settings += ["[changes]", "run.periods = 2", 'pricing.rule = "competition"', *still]
    Path("sub/fit.toml").write_text("\n".join(settings))
    assert cli("check", "sub/fit.toml", "--json").json["statistics"] == {"mean_price": 100}
    assert "is a calibration" in cli("run", "sub/fit.toml", "--out", "out", status=2).err
    answer = cli("calibrate", "sub/fit.toml", "--out", "out", "--method", method, "--json", "--no-report").json
    wage = answer["parameters"]["production.wage"]
    assert [wage["low"], wage["estimate"], wage["high"]] == pytest.approx([42.6, 45, 47.4], abs=0.45)
    assert (answer["fit"]["p_value"] is None) == (method == "smm")


def test_a_list_may_be_the_only_free_key(data):
    rules = {"pricing.rule": ["fixed_markup", "kalecki"]}
    fitted = evoind.calibrate("standard", data, rules, changes={"demand.elasticity": 1.4}, simulations=2000)
    assert fitted.to_dict()["parameters"]["pricing.rule"]["probabilities"]["kalecki"] > 0.95
    assert fitted.scenario.pricing.rule == "kalecki" and "kalecki 100%" in str(fitted)
    assert "pricing.rule" in fitted.write_report().read_text()


def test_runs_that_die_out_are_counted(data):
    fitted = evoind.calibrate("standard", data, {"production.overhead": (1.0, 60.0)}, simulations=4000)
    dead = (fitted.results.runs["status"] == "extinct").sum()
    assert fitted.to_dict()["runs"][0]["extinct"] == dead > 0
    assert any("died out" in warning for warning in fitted.warnings)
    with pytest.raises(InputError, match="400 died out"):
        evoind.calibrate("standard", data, {"production.overhead": (200.0, 300.0)}, simulations=2000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": {}}, "keys to estimate"),
        ({"free": {"demand.elasticty": (1, 2)}}, "Did you mean demand.elasticity"),
        ({"free": {"demand.elasticity": (2, 1)}}, "Swap them"),
        ({"free": {"run.periods": (10, 20)}}, "cannot be free"),
        ({"free": {"pricing.rule": ["kalecki", "fixed_markup"]}, "method": "smm"}, "need ranges"),
        ({"changes": {"demand.elasticity": 1.0}}, "is free"),
        ({"simulations": 10}, "--simulations"),
        ({"to": None}, "needs data"),
        ({"to": {"price": [70.0]}, "burn_in": 4}, "no use for burn_in"),
    ],
)
def test_bad_settings_are_refused_before_any_run(data, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        evoind.calibrate("standard", **{"to": data, "free": FREE} | options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
