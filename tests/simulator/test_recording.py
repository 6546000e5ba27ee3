"""Which quarters are kept. Keeping fewer never changes a number."""

import numpy as np
import pytest
from sim_scenarios import BANKRUPTCIES, EXTINCTION, assert_same_bits, run, scenario

from simulator import recording
from simulator.batch import simulate
from simulator.state import FirmState, IndustryState, described

pytestmark = pytest.mark.parametrize("engine", ["compiled", "mesa"])


@pytest.mark.parametrize(
    ("periods", "every", "kept"), [(10, 4, [4, 8, 10]), (8, 4, [4, 8]), (3, 50, [3]), (1, 1, [1]), (3, 1, [1, 2, 3])]
)
def test_the_last_period_is_always_kept_and_only_once(engine, periods, every, kept):
    result = run(scenario({"run.periods": periods, "run.record_every": every}), engine=engine)
    assert result.industry.period.tolist() == kept
    assert result.firms.period.tolist() == sorted(kept * 8)
    assert_same_bits(result.final, result.industry[-1:])


@pytest.mark.parametrize("every", [3, 1000])
def test_an_early_end_is_kept(engine, every):
    last = run(scenario(EXTINCTION)).final.period[0]
    assert last % every != 0
    result = run(scenario(EXTINCTION | {"run.record_every": every}), engine=engine)
    assert result.industry.period.tolist() == [*range(every, last, every), last]


def test_thinned_rows_are_rows_of_the_full_record(engine):
    full = run(scenario(BANKRUPTCIES))
    thinned = run(scenario(BANKRUPTCIES | {"run.record_every": 5}), engine=engine)
    assert_same_bits(thinned.industry, full.industry[4::5])
    assert_same_bits(thinned.groups, full.groups[4::5])
    assert_same_bits(thinned.firms, full.firms[full.firms.period % 5 == 0])


@pytest.mark.parametrize(("record", "quarters"), [("summary", 0), ("industry", 100)])
def test_a_lower_record_level_gives_the_same_outcome(engine, record, quarters):
    full, lower = run(scenario(BANKRUPTCIES)), run(scenario(BANKRUPTCIES), record=record, engine=engine)
    assert (len(lower.industry), len(lower.firms)) == (quarters, 0)
    assert_same_bits(lower.final, full.final)
    assert_same_bits(lower.final_groups, full.final_groups)


def test_a_shorter_run_is_the_beginning_of_a_longer_one(engine):
    short = run(scenario({"run.periods": 37}), engine=engine)
    assert_same_bits(short.industry, run(scenario()).industry[:37])


@pytest.mark.parametrize(("table", "layout"), [("industry", IndustryState), ("firms", FirmState)])
def test_a_column_recorded_alone_is_that_of_the_full_record(engine, table, layout):
    def recorded(columns):
        first = np.zeros(1, np.int64)
        return simulate(scenario({"run.periods": 5}), {}, first, first, "firms", engine, columns=columns)

    full = recorded(None)
    for name in described(layout):
        narrow = recorded({"industry": [], "firms": []} | {table: [name]})
        rows = getattr(narrow, table)
        assert set(rows.dtype.names) - {"firm"} == {"run", "period", "market", name} - {"firm"}
        for kept in rows.dtype.names:
            assert rows[kept].tobytes() == getattr(full, table)[kept].tobytes(), kept
        assert (narrow.filled.tolist(), len(narrow.groups)) == ([5, 40], 0)
        assert_same_bits(narrow.final, full.final)
    assert_same_bits(recorded({"industry": ["groups"]}).groups, full.groups)


@pytest.mark.parametrize("rows", [1, 19, 10_000])
@pytest.mark.parametrize("record", ["industry", "firms"])
def test_flushed_pieces_make_up_the_whole_recording(engine, record, rows):
    base = scenario({"run.periods": 14, "market.count": 2, "entry.candidates": 3, "run.record_every": 3})
    batch = base, {"firms.imitator.count": np.array([9, 2])}, np.array([0, 1, 0]), np.array([0, 0, 1]), record, engine
    pieces = []

    def keep(piece):
        quarters, firm_rows = piece.filled
        assert len(piece.industry) <= rows
        pieces.append(
            [piece.industry[:quarters].copy(), piece.groups[:quarters].copy(), piece.firms[:firm_rows].copy()]
        )

    whole, last = simulate(*batch), simulate(*batch, flush=recording.Flush(rows, keep))
    assert bool(pieces) == (rows < 10_000)
    keep(last)
    expected = whole.industry[: whole.filled[0]], whole.groups[: whole.filled[0]], whole.firms[: whole.filled[1]]
    for parts, table in zip(zip(*pieces, strict=True), expected, strict=True):
        assert b"".join(part.tobytes() for part in parts) == table.tobytes()
    assert_same_bits(last.final, whole.final)


def test_an_error_in_a_flush_is_no_failed_run(engine):
    def full_disk(piece):
        raise OSError("No space left")

    with pytest.raises(OSError, match="No space"):
        simulate(
            scenario(),
            {},
            np.zeros(1, np.int64),
            np.zeros(1, np.int64),
            "firms",
            engine,
            flush=recording.Flush(3, full_disk),
        )
