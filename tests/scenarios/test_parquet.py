import subprocess
import sys

import numpy as np
import pyarrow as pa
from commands import EVOIND
from hypothesis import given, settings
from hypothesis import strategies as st

import evoind
from scenarios.storage.parquet import column, labels

quick = settings(max_examples=50, derandomize=True, deadline=None)


@quick
@given(st.lists(st.tuples(st.floats(), st.integers(-(2**63), 2**63 - 1), st.booleans()), max_size=20))
def test_columns_equal_those_that_pyarrow_builds(rows):
    records = np.array(rows, [("price", float), ("firms", np.int64), ("missing", bool)])
    price, firms, missing = (records[name] for name in records.dtype.names)
    assert column(price).equals(pa.array(price, from_pandas=True))
    assert column(price, missing).equals(pa.array(price.copy(), mask=missing | np.isnan(price)))
    assert column(firms, missing).equals(pa.array(firms.copy(), mask=missing.copy()))


@quick
@given(st.lists(st.text(), min_size=1, max_size=5), st.lists(st.integers(0, 100), max_size=10))
def test_labels_are_the_names_at_the_codes(names, numbers):
    codes = np.array(numbers, np.int64) % len(names)
    assert labels(names, codes).equals(pa.array([names[code] for code in codes], pa.string()))


def test_a_run_without_a_report_loads_only_what_it_needs(here):
    evoind.run(replicates=1)  # compiling needs more
    command = [sys.executable, "-X", "importtime", *EVOIND[1:], "run", "standard", "--no-report", "--out", "out"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in printed.splitlines()}
    assert {"numba", "pyarrow"} <= loaded
    assert not loaded & {"pandas", "scipy.linalg", "matplotlib", "mesa"}


def test_a_folder_of_result_folders_points_to_one(cli):
    evoind.run(out="all/first", replicates=1, record="summary")
    assert "such as all/first" in cli("status", "all", status=2).err
