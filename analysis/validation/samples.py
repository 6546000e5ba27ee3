"""The data that a study's estimators saw, made again from its manifest."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from analysis.presentation.file_names import file_names
from analysis.presentation.formats import FORMATS, without_infinities
from analysis.presentation.saving import export_folder
from analysis.validation.definition.loading import only
from analysis.validation.definition.schema import Observe
from analysis.validation.definition.study import Rung, Study
from analysis.validation.job import StudyJob
from analysis.validation.reducer import RungEstimates
from evoind_errors import InputError, suggest
from scenarios.execution.plugins import Location, UserCode
from scenarios.execution.resuming import differing_column, made_by_this_code
from scenarios.execution.task import perform
from scenarios.progress import progress
from scenarios.storage.files import whole_file
from scenarios.storage.manifest import same_version
from scenarios.storage.parquet import open_part
from scenarios.storage.results import Results, stream


def write_samples(
    results: Results,
    study: Study,
    format: str,
    out: Location | None,
    rungs: Iterable[str] | None,
    plugins: Iterable[Location],
    overwrite: bool,
) -> list[Path]:
    if format not in _FORMATS:
        raise InputError(f"The format cannot be {format!r}. {suggest(format, _FORMATS)}")
    suffix, most_rows, write = _FORMATS[format]
    code = UserCode.read(plugins)
    for plugin in code.plugins:
        if plugin.digest not in results.manifest["plugins"]:
            raise InputError(f"{plugin.name} is not the plugin that the study ran with. Give that one.")
    files: dict[str, tuple[StudyJob, Observe]] = {}
    views = [view for rung in study.rungs.values() for view in study.views(rung)]
    stems = dict(zip(views, file_names(views), strict=True))  # of all rungs, so that choosing some renames none
    for rung in only(study.rungs, rungs, "rung").values():
        _check_same_draws(results, study, rung, code)
        for view, observe in study.views(rung).items():
            alone = {rung.name: replace(rung, observe=observe)}
            job = StudyJob(replace(study, rungs=alone, estimators={}, estimands={}), code)
            files[stems[view] + suffix] = job, observe
    folder = export_folder(results, out, "samples", files, overwrite)
    statuses = results.table("runs", ["rung", "status"])
    with progress(len(files) * study.replicates, "samples") as advance:
        for name, (job, observe) in files.items():
            (rung,) = job.study.rungs.values()
            failed = (statuses.loc[statuses["rung"] == rung.name, "status"] == "failed").tolist()
            with whole_file(folder / name) if out else results._folder.derived_file(f"samples/{name}") as draft:
                write(without_infinities(_parts(job, observe, failed, most_rows, advance), name), draft, "samples", {})
    return [folder / name for name in files]


def _check_same_draws(results: Results, study: Study, rung: Rung, code: UserCode) -> None:
    """Samples are not stored, so other code is judged by a run's truths, and by the estimates that its sample gave."""
    same = same_version(results.manifest, "simulation")
    if same and not made_by_this_code(results.manifest):
        methods = {name: each for name, each in study.estimators_on(rung).items() if each.method}
        job = StudyJob(replace(study, rungs={rung.name: rung}, estimators=methods), code)
        runs = results.table("runs", ["run", "rung", "replicate", "status"])
        for run in runs[(runs["rung"] == rung.name) & (runs["status"] != "failed")].head(1).itertuples():
            parts = perform(job.task(range(run.replicate, run.replicate + 1)))
            old = {table: pa.concat_tables(stream(results, table, runs=range(run.run, run.run + 1))) for table in parts}
            new = {table: open_part(part).read() for table, part in parts.items()}
            same = not differing_column(old["runs"], new["runs"], new["runs"].column_names[1:])
            # A corrected estimator has other estimates from the same sample, so one that agrees is enough.
            rows = [
                [each["estimates"].filter(pc.field("estimator") == name) for each in (old, new)] for name in methods
            ]
            fitted = [(before, after) for before, after in rows if before["estimate"].null_count < len(before)]
            same &= not fitted or any(not differing_column(*pair, ["estimate"]) for pair in fitted)
    if not same:
        raise InputError(
            f"{results.path} was made by another version of the simulator, with other numbers, so its samples cannot "
            "be made again. Run the study again, with --overwrite or another --out."
        )


def _parts(
    job: StudyJob, observe: Observe, failed: list[bool], most_rows: int, advance: Callable[[int], None]
) -> Iterator[Any]:
    """A batch at a time. A run that failed has no rows, and is not tried again: it may have killed its worker."""
    (block,), (reducer,), size, rows = job.blocks, job.reducers, job.batch_size(), 0
    assert isinstance(reducer, RungEstimates)
    stretches = np.flatnonzero(np.diff([True, *failed, True])).reshape(-1, 2).tolist()
    if not stretches:
        raise InputError(f"Every run of the rung {reducer.rung.name} failed. Choose others with --rung.")
    for runs in (range(start, min(start + size, end)) for first, end in stretches for start in range(first, end, size)):
        samples = reducer.draw(block.batch(runs)).samples(observe)
        replicates = np.repeat(runs, [len(next(iter(sample.values()))) for sample in samples])
        if (rows := rows + len(replicates)) > most_rows:
            raise InputError(f"{reducer.rung.name} has more than {most_rows:,} rows. Use --format csv or parquet.")
        columns = {"rung": np.full(len(replicates), reducer.rung.name, object), "replicate": replicates}
        columns |= {name: np.concatenate([sample[name] for sample in samples]) for name in samples[0]}
        yield pa.table(
            {
                name: pa.array(values, pa.string() if values.dtype == object else None, from_pandas=True)
                for name, values in columns.items()
            }
        )
        advance(len(runs))


def _write_parquet(parts: Iterator[Any], path: Path, name: str, meanings: dict[str, str]) -> None:
    first = next(parts)
    with pq.ParquetWriter(path, first.schema) as file:
        file.write_table(first)
        for part in parts:
            file.write_table(part)


_FORMATS = {name: FORMATS[name] for name in ("csv", "stata")} | {"parquet": (".parquet", 2**63, _write_parquet)}
