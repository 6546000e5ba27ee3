"""Custom firms through --plugin and through Python."""

import re
from pathlib import Path

import pandas as pd
import pytest
from commands import ROOT, assert_same_tables, write

import evoind

pytestmark = pytest.mark.usefixtures("here")

SMALL = {"run.periods": 4, "run.replicates": 2}
RUN = ["run", "standard", "--out", "out", "--no-report", "--set", "run.periods=4", "--replicates", "2"]
MINE = ["--plugin", "mine.py", "--set", "firms.imitator.firm_class=Mine"]


def plugin(body):
    head = "import os\nfrom evoind import Firm\nclass Mine(Firm):\n    def decide_price(self):\n"
    return write("mine.py", f"{head}        {body}\n        return super().decide_price()\n")


def test_the_example_undercuts_and_a_class_in_a_script_gives_the_same(cli):
    cli(*RUN, "--plugin", ROOT / "examples/undercutter.py", "--set", "firms.imitator.firm_class=Undercutter")
    assert pd.read_parquet("out/firms").query("run == 0 and period == 1")["price"].tolist() == [100] * 4 + [98] * 4

    class Cheap(evoind.Firm):
        def decide_price(self):
            return max(0.98 * self.model.price, 1.15 * self.unit_cost)

    for workers in (None, 2):
        evoind.run("standard", f"own{workers}", changes=SMALL, firm_classes={"imitator": Cheap}, workers=workers)
        assert_same_tables("out", f"own{workers}")
    with pytest.raises(evoind.InputError, match="given in Python may have changed"):
        evoind.run("standard", "own2", changes=SMALL, firm_classes={"imitator": Cheap})


def test_a_scenario_alone_loads_no_code(cli):
    write("mine.py", "open('ran', 'w')")
    for name in ("mine.Mine", "mine.py:Mine", "os.system"):
        assert "--plugin" in cli(*RUN, "--set", f"firms.imitator.firm_class={name}", status=2).err
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("source", "more", "words"),
    [
        (None, MINE[:2], "No group uses a class of mine.py"),
        (None, [*MINE, "--engine", "compiled"], "--engine mesa"),
        (None, [*MINE[:3], "firms.imitator.firm_class=Mien"], "Did you mean Mine"),
        (None, ["--plugin", "absent.py"], "absent.py cannot be read"),
        ("x = 1\ny = (", MINE, "line 2"),
        ("x = 1\n1 / 0", MINE, "ZeroDivisionError: division by zero (mine.py, line 2)"),
        ("x = 1", MINE[:2], "defines no subclass"),
        ("import evoind\nclass Firm(evoind.Firm): pass", MINE[:2], "Rename"),
    ],
)
def test_a_plugin_that_cannot_take_effect_is_refused(cli, source, more, words):
    write("mine.py", source) if source else plugin("pass")
    assert words in cli(*RUN, *more, status=2).err


def test_an_edited_plugin_is_not_mixed_with_the_old_one(cli):
    plugin("return 99")
    cli(*RUN, *MINE)
    plugin("return 98")
    assert "a plugin has changed" in cli(*RUN, *MINE, status=2).err


def test_classes_can_be_swept():
    classes = {"firms.imitator.firm_class": ["Firm", "Mine"]}
    results = evoind.sweep(parameters=classes, changes=SMALL, plugins=[plugin("return 90")], record="firms")
    assert results.firms.query("period == 1 and firm == 8")["price"].tolist() == [100, 100, 90, 90]


def test_an_error_or_a_crash_in_a_rule_costs_only_its_own_run():
    rule = "if self.model.parameters.run.seed == 2: os._exit(1)\n        1 / (self.model.parameters.run.seed - 4)"
    options = {"parameters": {"run.seed": [1, 2, 3, 4, 5]}, "replicates": 1, "record": "industry"}
    changes = {"run.periods": 4, "firms.imitator.firm_class": "Mine"}
    results = evoind.sweep(**options, changes=changes, plugins=[plugin(rule)], batch_size=3)
    assert results.runs["status"].tolist() == ["ok", "failed", "ok", "failed", "ok"]
    assert re.match(r"The worker process died.*\(exit status 1\)", results.runs["reason"][1])
    assert results.runs["reason"][3] == "ZeroDivisionError: division by zero (mine.py, line 6)"
    sound = evoind.sweep(**options, changes={"run.periods": 4}).industry.query("run in [0, 2, 4]")
    pd.testing.assert_frame_equal(results.industry, sound.reset_index(drop=True))


def test_a_worker_lost_once_costs_no_run(cli):
    died = repr(str(Path("died").resolve()))
    plugin(f"if not os.path.exists({died}): os.mkdir({died}); os._exit(1)")
    assert cli(*RUN, *MINE, "--json").json["ok"] == 2
    assert Path("died").exists()


def test_when_every_run_fails_so_does_the_command(cli):
    plugin("return -1")
    assert "a price above 0" in cli(*RUN, *MINE, "--report", status=1).err
    assert "a price above 0" in Path("out/report.html").read_text()


def test_a_class_that_would_change_nothing_is_pointed_out(caplog):
    class Misnamed(evoind.Firm):
        def set_price(self):
            return 1

    class Quitter(evoind.Firm):
        def decide_price(self):
            self.remove()
            return 100

    evoind.run(changes=SMALL, firm_classes={"imitator": Misnamed})
    assert "Nothing calls set_price" in caplog.text
    assert "removed a firm" in evoind.run(changes=SMALL, firm_classes={"imitator": Quitter}).runs["reason"][0]
