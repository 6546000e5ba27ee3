"""The cache of compiled code, in fresh processes on a copy of the package."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import simulator

pytestmark = pytest.mark.slow

SCRIPT = """
import json, sys
import simulator
from sim_scenarios import run, scenario
from simulator.compilation import is_cached
from simulator.compiled import _run_all

was_cached = is_cached()
prices = [run(scenario(changes)).final.price[0] for changes in json.loads(sys.argv[1])]
report = {"prices": prices, "was_cached": was_cached, "package": simulator.__file__}
report |= {"compiled": _run_all.stats.cache_misses.total(), "loaded": _run_all.stats.cache_hits.total()}
print(json.dumps(report))
"""


def launch(folder, cache=None, changes=({},)):
    support = Path(__file__).parents[1] / "support"
    environment = os.environ | {
        "EVOIND_CACHE": str(cache or folder / "cache"),
        "PYTHONPATH": os.pathsep.join([str(folder), str(support)]),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    command = [sys.executable, "-c", SCRIPT, json.dumps(changes)]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def report(process, folder):
    output, _ = process.communicate()
    assert process.returncode == 0
    found = json.loads(output)
    assert Path(found["package"]).is_relative_to(folder)
    return found


def simulate_in(folder, **options):
    return report(launch(folder, **options), folder)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A copy of the package, and what its first process reported."""
    folder = tmp_path_factory.mktemp("package")
    shutil.copytree(Path(simulator.__file__).parent, folder / "simulator", ignore=shutil.ignore_patterns("__pycache__"))
    return folder, simulate_in(folder)


@pytest.fixture
def warm(first, tmp_path):
    """That copy with its cache, at another path and with new times, as after a new installation."""
    return shutil.copytree(first[0], tmp_path / "again", copy_function=shutil.copyfile)


def test_the_first_process_compiles_and_the_second_loads(first, warm):
    cold, second = first[1], simulate_in(warm)
    assert (cold["was_cached"], cold["compiled"], cold["loaded"]) == (False, 1, 0)
    assert (second["was_cached"], second["compiled"], second["loaded"]) == (True, 0, 1)
    assert second["prices"] == cold["prices"]


def test_changing_a_parameter_never_recompiles(warm):
    changes = [
        {"demand.growth": 0},
        {"pricing.rule": "fixed_markup"},
        {"investment.machine_size": 5.0},
        {"market.kind": "homogeneous", "pricing.rule": "cournot", "market.count": 2, "entry.candidates": 1},
        {"events.change": {"kind": "change", "period": 9, "key": "production.wage", "value": 50}},
        {"paths.wage": [45] * 100},
        {"investment.machine_life_years": 1},
        {"firms.imitator.count": 40, "run.periods": 7},
        {"firms.new": {"count": 1, "innovation_rd": 0.1, "imitation_rd": 0, "markup_weight": 1}},
    ]
    found = simulate_in(warm, changes=changes)
    assert found["compiled"] == 0
    assert len(set(found["prices"])) == len(changes)


def test_editing_a_rule_reaches_its_cached_caller_in_another_module(first, warm):
    rule = warm / "simulator" / "rules" / "start.py"
    source = rule.read_text(encoding="utf-8")
    assert "p.production.materials_cost" in source
    rule.write_text(source.replace("p.production.materials_cost", "2 * p.production.materials_cost"), encoding="utf-8")
    edited = simulate_in(warm)["prices"]
    rule.write_text(source, encoding="utf-8")
    assert edited != first[1]["prices"]
    assert edited == simulate_in(warm, changes=[{"production.materials_cost": 80}])["prices"]


def test_an_unwritable_cache_costs_only_a_compilation(first, warm):
    (warm / "a file").touch()  # nothing can be made under a file, even by an administrator
    found = simulate_in(warm, cache=warm / "a file" / "cache")
    assert (found["prices"], found["compiled"]) == (first[1]["prices"], 1)
    assert not list((warm / "simulator").rglob("*.nb?"))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"], ids=["index", "code"])
def test_a_damaged_cache_costs_one_compilation_and_is_mended(first, warm, suffix):
    (damaged,) = (warm / "cache").rglob(f"compiled._run_all*.{suffix}")
    damaged.write_bytes(damaged.read_bytes()[: damaged.stat().st_size // 2])
    found = simulate_in(warm)
    assert (found["prices"], found["compiled"]) == (first[1]["prices"], 1)
    assert simulate_in(warm)["compiled"] == 0


def test_two_processes_start_at_once_on_a_cold_cache(first, warm):
    cache = warm / "cold"
    with launch(warm, cache) as one, launch(warm, cache) as other:
        assert report(one, warm)["prices"] == report(other, warm)["prices"] == first[1]["prices"]
    third = simulate_in(warm, cache=cache)
    assert (third["prices"], third["compiled"]) == (first[1]["prices"], 0)
