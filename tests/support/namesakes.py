"""Users' files that have the names of modules that a worker imports. Each leaves a mark if it is ever run."""

from pathlib import Path

from commands import write

OURS = ["analysis.py", "scenarios/__init__.py", "simulator.py"]
OTHERS = ["random.py", "signal.py", "numbers.py", "cloudpickle.py", "distributed.py"]
MARK = "open('ran', 'a').write(__file__)\n"

# It needs no compiled rule.
STUDY = """
replicates = 4
[estimands.mean]
truth = 1.0
[estimators.mine]
function = "mine"
[rungs.textbook]
data = "matsumura-otani"
"""
ESTIMATOR = "def mine(sample):\n    return 1.5\n"


def write_namesakes(names, folder="."):
    for name in names:
        write(Path(folder, name), MARK)


def assert_none_ran(folder="."):
    assert not Path(folder, "ran").exists(), Path(folder, "ran").read_text()
