"""A batch of runs on either driver. A run that fails gets a reason, and the others go on."""

import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from evoind_errors import raise_if_machinery
from simulator.compilation import require_jit
from simulator.compiled import run_compiled
from simulator.consistency import problems
from simulator.failures import OUT_OF_RANGE, NoEquilibrium
from simulator.parameters import Parameters
from simulator.points import Swept, at_point, pack
from simulator.recording import Columns, Flush, Record, Recording

Engine = Literal["compiled", "mesa"]
ENGINES: tuple[Engine, ...] = get_args(Engine)


def simulate(
    base: Parameters,
    swept: Swept,
    point_of_run: NDArray[np.int64],
    replicate_of_run: NDArray[np.int64],
    record: Record = "firms",
    engine: Engine = "compiled",
    classes: Mapping[str, type] | None = None,
    columns: Columns | None = None,
    flush: Flush | None = None,
) -> Recording:
    """Run `base`, changed by one row of `swept` for each point. `classes` holds the custom firms, by name.

    `columns` narrows the recording of "industry" or "firms" to the fields that it lists, which is much faster. The
    groups' shares are kept with a narrowed industry only if it lists "groups".

    With `flush`, the recording has a fixed size. Whenever it fills, at the end of some quarter, `on_full` takes its
    rows, which are then overwritten. Their run may yet fail. The recording that is returned has the last rows.
    """
    require_jit()
    points = pack(base, swept)
    invalid = problems(points)
    valid = ~np.isin(point_of_run, list(invalid))
    recording = Recording.empty(points, point_of_run, record, columns, flush)
    runs = np.flatnonzero(valid)
    if engine == "compiled":
        for name, group in base.firms.items():
            if group.firm_class != "Firm":
                raise ValueError(f"The compiled engine cannot run {group.firm_class}, the class of {name}. Use mesa.")
        run_compiled(points, runs, point_of_run, replicate_of_run, recording)
    else:
        for run in runs.tolist():
            scenario = at_point(base, swept, point_of_run[run])
            for _ in _run_on_mesa(scenario, int(replicate_of_run[run]), classes or {}, run, recording):
                recording.flush()  # here, so that a full disk is not taken for a failure of the run
    recording.reasons |= {run: invalid[int(point_of_run[run])] for run in np.flatnonzero(~valid).tolist()}
    recording.close()
    return recording


def _run_on_mesa(
    scenario: Parameters, replicate: int, classes: Mapping[str, type], run: int, into: Recording
) -> Iterator[None]:
    from simulator.model import run_model  # Mesa is slow to import

    firm_classes = {name: classes[g.firm_class] for name, g in scenario.firms.items() if g.firm_class != "Firm"}
    try:
        yield from run_model(scenario, replicate, firm_classes, run, into)
    except (Exception, SystemExit) as error:
        raise_if_machinery(error)
        into.reasons[run] = describe(error)


def describe(error: BaseException) -> str:
    """The error on one line, with the place in the user's code that it came from."""
    if error.args == (OUT_OF_RANGE,) or isinstance(error, NoEquilibrium):
        return str(error)
    ours = Path(__file__).parent
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if not Path(f.filename).is_relative_to(ours) and "site-packages" not in f.filename]
    place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}{place}"
