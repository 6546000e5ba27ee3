"""The cache of compiled code, in fresh processes. A toy engine stands in for the real one, which compiles slowly."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sim_scenarios import run, scenario

import simulator
from simulator.codes import EVENT, PARAMETERS
from simulator.compilation import is_cached
from simulator.compiled import _run_all
from simulator.state import FIRM, GROUP_STATE, INDUSTRY, VINTAGE

REAL = Path(simulator.__file__).parent
TOY = {
    "__init__.py": "",
    "rule.py": """
from simulator.compilation import kernel

@kernel
def price(cost):
    return 3 * cost
""",
    "compiled.py": """
from simulator.compilation import routine
from simulator.copying import clear_record, copy_record
from simulator.rule import price

@routine
def _run_all(firms):
    copy_record(firms[1], firms[0])
    clear_record(firms[0])
    return price(firms[0].cost + firms[1].cost)
""",
}
ENGINE = """
import numpy as np
from simulator.compilation import is_cached
from simulator.compiled import _run_all

was_cached = is_cached()
price = _run_all(np.array([(7.0,), (1.0,)], [("cost", float)]))
answer = {"price": price, "was_cached": was_cached, "compiled": _run_all.stats.cache_misses.total()}
"""
COLD, WARM = {"price": 21, "was_cached": False, "compiled": 1}, {"price": 21, "was_cached": True, "compiled": 0}
RULE = """
from simulator.rule import price

answer = {"prices": [price(cost) for cost in %r], "compiled": price.stats.cache_misses.total()}
"""
# Holds each process just before each file appears, until the other is as far.
IN_LOCKSTEP = """
import itertools, os, pathlib, time
steps, replace = itertools.count(), os.replace

def replace_together(*paths):
    step = next(steps)
    pathlib.Path(f"step-{step}-{os.getpid()}").touch()
    for _ in range(6000):
        if len(list(pathlib.Path().glob(f"step-{step}-*"))) == 2:
            break
        time.sleep(0.01)
    replace(*paths)

os.replace = replace_together
"""


def launch(folder, script=ENGINE, cache="cache"):
    environment = os.environ | {
        "EVOIND_CACHE": str(folder / cache),
        "PYTHONPATH": os.pathsep.join([str(folder), str(REAL.parent)]),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    command = [sys.executable, "-c", f"{script}\nimport json; print(json.dumps(answer))"]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def answer_of(process):
    output, _ = process.communicate()
    assert process.returncode == 0
    return json.loads(output)


def simulate_in(folder, script=ENGINE, **options):
    return answer_of(launch(folder, script, **options))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """The toy package with the real cache's code, after its first process."""
    folder = tmp_path_factory.mktemp("toy")
    (folder / "simulator").mkdir()
    for name in ("compilation.py", "copying.py", "numba_internals.py"):
        shutil.copy(REAL / name, folder / "simulator")
    for name, source in TOY.items():
        (folder / "simulator" / name).write_text(source, encoding="utf-8")
    assert simulate_in(folder) == COLD
    return folder


@pytest.fixture
def warm(first, tmp_path):
    """That package with its cache, at another path and with new times, as after a new installation."""
    return shutil.copytree(first, tmp_path / "again", copy_function=shutil.copyfile)


@pytest.mark.slow
class TestToyEngine:
    def test_the_first_process_compiles_and_the_second_loads(self, warm):
        assert simulate_in(warm) == WARM

    def test_editing_a_rule_reaches_its_cached_caller_in_another_module(self, warm):
        (warm / "simulator" / "rule.py").write_text(TOY["rule.py"].replace("3 *", "5 *"), encoding="utf-8")
        assert simulate_in(warm) == COLD | {"price": 35}

    def test_an_unwritable_cache_costs_only_a_compilation(self, warm):
        (warm / "a file").touch()  # nothing can be made under a file, even by an administrator
        assert simulate_in(warm, cache="a file/cache") == COLD
        assert not list((warm / "simulator").rglob("*.nb?"))

    @pytest.mark.parametrize("damage", ["cut short", "one bit"])
    def test_a_damaged_cache_costs_one_compilation_and_is_mended(self, warm, damage):
        (path,) = (warm / "cache").rglob("*._run_all*")
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content[: len(content) // 2] if damage == "cut short" else content)
        assert simulate_in(warm) == WARM | {"compiled": 1}
        assert simulate_in(warm) == WARM

    def test_two_processes_start_at_once_on_a_cold_cache(self, warm):
        with launch(warm, IN_LOCKSTEP + ENGINE, "cold") as one, launch(warm, IN_LOCKSTEP + ENGINE, "cold") as other:
            assert answer_of(one) == answer_of(other) == COLD
        assert simulate_in(warm, cache="cold") == WARM

    def test_two_signatures_saved_at_once_are_both_kept(self, warm):
        whole, real = (launch(warm, IN_LOCKSTEP + RULE % [cost], "cold") for cost in (2, 0.5))
        assert (answer_of(whole)["prices"], answer_of(real)["prices"]) == ([6], [1.5])
        assert len(list(warm.glob("step-0-*"))) == 2
        assert [simulate_in(warm, RULE % [cost], cache="cold") for cost in (2, 0.5)] == [
            {"prices": [6], "compiled": 0},
            {"prices": [1.5], "compiled": 0},
        ]

    def test_the_code_of_another_signature_is_a_miss(self, warm):
        simulate_in(warm, RULE % [2, 0.5], cache="cold")
        one, other = (warm / "cold").rglob("*.nbc")
        contents = one.read_bytes(), other.read_bytes()
        other.write_bytes(contents[0])
        one.write_bytes(contents[1])
        assert simulate_in(warm, RULE % [2, 0.5], cache="cold") == {"prices": [6, 1.5], "compiled": 2}

    @pytest.mark.parametrize(
        "name", ["caching.NullCache", "compiler.CompileResult._rebuild", "cpu._options_mixin._nrt"]
    )
    def test_the_loss_of_a_private_name_costs_only_a_compilation(self, warm, name):
        script = f"""
import numba.core.caching, numba.core.compiler, numba.core.cpu
kept = numba.core.{name}
del numba.core.{name}
import simulator.compiled
numba.core.{name} = kept  # numba itself still needs it
"""
        assert simulate_in(warm, script + ENGINE, cache="cold") == COLD

    def test_a_private_method_that_changes_costs_only_a_compilation(self, warm):
        script = "from numba.core.compiler import CompileResult as C\nC._rebuild = C._reduce = lambda: None"
        assert simulate_in(warm, script + ENGINE) == WARM | {"compiled": 1}
        assert not list((warm / "cache").rglob("*.tmp"))


def test_only_one_module_imports_from_numbas_core():
    users = [path.name for path in REAL.rglob("*.py") if "numba.core" in path.read_text(encoding="utf-8")]
    assert users == ["numba_internals.py"]


def test_changing_a_parameter_never_recompiles():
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
    assert len({run(scenario(change)).final.price[0] for change in changes}) == len(changes)
    assert len(_run_all.signatures) == 1


@pytest.mark.slow
def test_a_second_process_loads_the_real_engine():
    price = run(scenario()).final.price[0]
    assert is_cached()
    script = (
        "from sim_scenarios import run, scenario; from simulator.compiled import _run_all; "
        "print(run(scenario()).final.price[0], _run_all.stats.cache_misses.total())"
    )
    paths = os.pathsep.join(map(str, [REAL.parent, Path(__file__).parents[1] / "support"]))
    shown = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": paths}, text=True)
    assert shown.split() == [str(price), "0"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "run('standard', replicates=1)",
        "run('textbook-cournot', replicates=1, engine='mesa')",
        "IndustryModel(evoind.load_scenario('standard'))",
        "validate('conduct', replicates=2, workers=1)",
    ],
)
def test_running_without_compilation_is_refused(call, tmp_path):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(REAL.parent)}
    command = [sys.executable, "-c", f"import evoind; evoind.{call}"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "InputError: NUMBA_DISABLE_JIT is set" in done.stderr.splitlines()[-1].replace("conduct: ", "")


def test_no_field_that_python_reads_is_hidden_by_a_numpy_attribute():
    """Mesa's agents read the state as attributes. Only compiled code reads the two parameters so."""
    layouts = {"firm": FIRM, "industry": INDUSTRY, "vintage": VINTAGE, "groups": GROUP_STATE, "event": EVENT}
    layouts |= {name: PARAMETERS[name] for name in PARAMETERS.names} | {"parameters": PARAMETERS}
    numpys = {*dir(np.record), *dir(np.recarray)}
    hidden = {f"{name}.{field}" for name, layout in layouts.items() for field in layout.names if field in numpys}
    assert hidden == {"demand.size", "entry.size"}
