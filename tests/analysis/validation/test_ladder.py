"""Each step of the ladder does to the industry what its name says, and nothing else."""

from functools import cache

import numpy as np
import pytest

import evoind
from analysis.validation.definition.ladder import STEPS
from analysis.validation.definition.loading import load_study

SCENARIOS = ["textbook-cournot", "textbook-bertrand"]


@cache
def facts(scenario, rung):
    study = {
        "scenario": scenario,
        "replicates": 8,
        "ladder": list(STEPS),
        "estimands": {"price": {"truth": "price"}},
        "estimators": {"mean": {"method": "ols", "formula": "price ~ 1", "aims": {"price": "1"}}},
    }
    results = evoind.sweep(load_study(study).rungs[rung].scenario, workers=1, record="firms")
    industry, truth, ends = map(results.table, ("industry", "truth", "runs"))
    assert (ends["status"] == "ok").all()
    return {
        "scarce": (results.table("firm_truth")["scarcity_rent"] > 1e-9).mean(),
        "unfilled": 1 - industry["quantity"].sum() / industry["demand"].sum(),
        "sluggish": not np.allclose(truth["short_run_elasticity"], truth["demand_elasticity"]),
        "fewest_firms": ends["firms"].min(),
        **ends[["entries", "exits", "productivity", "inverse_hhi"]].mean(),
    }


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("rung", ["textbook", *STEPS])
def test_a_step_switches_on_only_what_it_names(scenario, rung):
    found, features = facts(scenario, rung), STEPS.get(rung, [])
    if "technical-change" in features:
        assert found["productivity"] > 3
    else:  # output per worker also holds the cost shock, and entrants' machines differ a little
        assert found["productivity"] == pytest.approx(1, abs=0.05)
    if "entry-and-exit" in features:
        assert min(found["entries"], found["exits"]) > 1.5
    else:
        assert found["entries"] == found["exits"] == 0
    if "binding-capacity" not in features:
        assert found["unfilled"] < 0.02
    if "rule-of-thumb" in features:
        assert (found["unfilled"] > 0.02) == ("binding-capacity" in features)
    else:  # a rule of thumb has no scarcity rent, and in the replicator no lag in total demand
        assert 0.1 < found["scarce"] < 0.95 if "binding-capacity" in features else found["scarce"] == 0
        assert found["sluggish"] == bool({"customer-inertia", "habit-in-logs"} & set(features))


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("rung", STEPS)
def test_no_step_leaves_a_monopoly(scenario, rung):
    found = facts(scenario, rung)
    assert found["fewest_firms"] >= 3
    assert found["inverse_hhi"] > 2.5
