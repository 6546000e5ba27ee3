"""The twins of Porter's and Nevo's markets, made as the manual says: they resemble the data, and climb the ladder."""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import ROOT

import evoind
from analysis.validation.definition.ladder import STEPS


def make(market):
    """Copies its files here and runs the manual's lines, whose table of the real data is returned."""
    for file in (ROOT / "examples").glob(f"{market}*.toml"):
        shutil.copy(file, ".")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/real-markets.md").read_text("utf-8"), re.DOTALL)
    (code,) = (block for block in blocks if f'to_csv("{market}-' in block)
    exec(code, names := {"np": np, "pd": pd})
    return names["jec" if market == "porter" else "nevo"]


@pytest.fixture
def porter(here, shared_data):
    shutil.copy(shared_data("jec.csv"), ".")
    return make("porter")


@pytest.fixture
def nevo(here):
    return make("nevo")


def test_porters_twin_has_his_regimes_prices_and_quantities(porter):
    twin = evoind.run("porter.toml", replicates=10, workers=1).industry
    assert (twin["collusion"].to_numpy().reshape(10, -1) == porter["cartel"].to_numpy()).all()
    series = ["price", "quantity"]
    np.testing.assert_allclose(twin.groupby("collusion")[series].mean(), porter.groupby("cartel")[series].mean(), 0.1)
    np.testing.assert_allclose(np.log(twin[series]).std(), np.log(porter[series]).std(), 0.15)


def test_nevos_twin_has_his_owners_prices_and_shares(nevo):
    twin = evoind.run("nevo.toml", replicates=1, record="firms", workers=1).firms
    twin = twin.assign(shares=twin["orders"] / 1000).groupby("firm")[["owner", "price", "shares"]].mean()
    real = nevo.groupby("product")[["owner", "prices", "shares"]].mean()
    assert twin["owner"].tolist() == real["owner"].tolist()
    np.testing.assert_allclose(twin["price"], real["prices"], 0.05)
    assert twin["shares"].sum() == pytest.approx(real["shares"].sum(), 0.05)
    assert np.corrcoef(twin["shares"], real["shares"])[0, 1] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("market", "founders", "truth"), [("porter", 4, -0.735), ("nevo", 24, -30.1)])
def test_a_twin_climbs_the_whole_ladder(market, founders, truth, request, said):
    request.getfixturevalue(market)
    study = tomllib.loads(Path(f"{market}-study.toml").read_text("utf-8"))
    study["estimands"]["firms"] = {"truth": "firms"}
    for estimator in study["estimators"].values():
        estimator.setdefault("aims", {"elasticity": "elasticity"})
    done = evoind.validate(study | {"replicates": 3}, workers=1)
    runs, fits = evoind.read_results(done.path).table("runs"), done.estimates
    assert set(runs["rung"]) == {"textbook", *STEPS} and set(runs["status"]) == {"ok"}
    assert runs["true_firms"].min() > 0.8 * founders
    assert set(fits["failure"]) == {""}
    assert [line for line in said if line.startswith("WARNING")] == ["WARNING: The study: no estimator aims at firms."]

    # An instrument that a step had removed would leave the slope unknown.
    slopes = fits[np.isclose(fits["truth"], truth)]
    assert len(slopes) == len(runs) and (slopes["std_error"] < 0.5 * abs(truth)).all()
    control = slopes[slopes["rung"] == "textbook"]
    assert abs(control["estimate"].mean() - truth) < 3 * control["std_error"].mean() / np.sqrt(3)
