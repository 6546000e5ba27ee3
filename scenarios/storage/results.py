"""Reading a result folder."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from evoind_errors import InputError, log, suggest
from scenarios.definition.schema import Scenario, validate
from scenarios.storage.folder import Folder
from scenarios.storage.manifest import MANIFEST, Manifest, kind_of, read_manifest
from scenarios.storage.tables import TABLES
from simulator.state import STATUSES

if TYPE_CHECKING:
    import pandas as pd


class Results:
    """A result folder, as `run`, `sweep` and `read_results` return it. Each table is read when first used.

    Attributes
    ----------
    runs : DataFrame
        A row for each run: its status, swept values and final outcomes.
    industry, firms : DataFrame
        What can be observed, with a row for each market, or each firm, and period.
    truth, firm_truth : DataFrame
        What only the simulator knows, for the same rows.
    scenario : Scenario
        What was simulated.
    path : Path
        The folder.
    manifest : dict
        Its manifest.json.
    """

    def __init__(self, folder: Folder, keep_alive: object = None) -> None:
        self._folder = folder
        self._keep_alive = keep_alive  # a temporary folder lasts as long as its results
        self._batches = [batch for batch in folder.batches if folder.has(batch)]

    @property
    def path(self) -> Path:
        return self._folder.path

    @property
    def manifest(self) -> Manifest:
        return self._folder.manifest

    @property
    def tables(self) -> tuple[str, ...]:
        """The names that `table` takes."""
        return self._folder.tables[::-1]

    @cached_property
    def scenario(self) -> Scenario:
        try:
            return validate(self.manifest["scenario"], self.manifest["name"])
        except InputError as error:
            raise InputError(f"{self.path / MANIFEST}: {error}") from None

    @property
    def missing_runs(self) -> int:
        """Runs that have yet to be simulated."""
        return int(self.manifest["runs"]) - sum(len(self._folder.runs_of(batch)) for batch in self._batches)

    @cached_property
    def runs(self) -> "pd.DataFrame":
        return self.table("runs")

    @cached_property
    def industry(self) -> "pd.DataFrame":
        return self.table("industry")

    @cached_property
    def firms(self) -> "pd.DataFrame":
        return self.table("firms")

    @cached_property
    def truth(self) -> "pd.DataFrame":
        return self.table("truth")

    @cached_property
    def firm_truth(self) -> "pd.DataFrame":
        return self.table("firm_truth")

    def table(self, name: str, columns: Sequence[str] | None = None, runs: range | None = None) -> "pd.DataFrame":
        """Read a table, or part of one that is too large to read whole.

        Parameters
        ----------
        name : str
            Such as "firms".
        columns : list of str, optional
            Only these columns.
        runs : range, optional
            Only these runs.

        Returns
        -------
        DataFrame
        """
        parts = list(stream(self, name, columns, runs))
        if not parts:
            raise InputError(f"{self.path} has none of those runs. It holds {self.manifest['runs']:,} when complete.")
        return pa.concat_tables(parts).to_pandas()

    def __repr__(self) -> str:
        missing = f", {self.missing_runs:,} missing" if self.missing_runs else ""
        tables = ", ".join(self.tables)
        return f"<Results of {self.manifest['name']}: {self.manifest['runs']:,} runs{missing}; tables {tables}>"


def read_results(path: str | PathLike[str], *, partial: bool = False) -> Results:
    """Open a result folder.

    Parameters
    ----------
    path : path
        The `out` of earlier work, such as a run or a sweep.
    partial : bool
        Accept an unfinished folder, though its runs are no fair sample.

    Returns
    -------
    Results
    """
    path = Path(path).expanduser()
    folder = Folder(path, read_manifest(path))
    folder.refuse_strays()
    results = Results(folder)
    return results if partial else complete(results)


def complete(source: Results | str | PathLike[str]) -> Results:
    results = source if isinstance(source, Results) else read_results(source, partial=True)
    if results.missing_runs:
        raise InputError(
            f"{results.path} is unfinished: {results.missing_runs:,} of {results.manifest['runs']:,} runs are missing. "
            "Run the same command again, or its missing shards; `evoind status` lists them."
        )
    return results


def stream(
    results: Results, table: str, columns: Sequence[str] | None = None, runs: range | None = None, small: bool = False
) -> Iterator[Any]:
    """A table as Arrow, one part at a time. With `small` it is one row group at a time, which may split a run."""
    folder = results._folder
    if table not in folder.tables:
        level = next((level for level, tables in TABLES.items() if table in tables), None)
        recordable = level and kind_of(results.manifest) == "scenario"
        mend = f"Run again with --record {level}." if recordable else f"The tables are {', '.join(folder.tables)}."
        raise InputError(f"{results.path} has no {table} table. {mend}")
    wanted = None if columns is None else [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
    for batch in results._batches:
        held = folder.runs_of(batch)
        if runs is not None and not (
            runs and held.start <= max(runs[0], runs[-1]) and min(runs[0], runs[-1]) < held.stop
        ):
            continue
        for part in read_pieces(folder.part(table, batch), wanted, small):
            if runs is not None and not all(run in runs for run in held):
                part = part.filter(pc.is_in(part["run"], pa.array([run for run in held if run in runs], pa.int64())))
            yield part if wanted is None else part.select(wanted)


def first_part(results: Results, table: str) -> Any:
    """Its Parquet metadata."""
    with _opened(results._folder.part(table, results._batches[0])) as file:
        return file.metadata


def read_pieces(path: Path, columns: list[str] | None, small: bool = False) -> Iterator[Any]:
    with _opened(path) as file:
        for name in set(columns or ()) - set(file.schema_arrow.names):
            raise InputError(f"{path.parent} has no column {name}. {suggest(name, file.schema_arrow.names)}")
        columns = None if columns is None else list(dict.fromkeys([*columns, "run"]))
        groups = list(range(file.num_row_groups))
        for some in [[group] for group in groups] if small and groups else [groups]:
            yield file.read_row_groups(some, columns, use_threads=False)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            yield file
    except FileNotFoundError:
        raise InputError(
            f"{path.parents[1]} was overwritten or removed since it was opened. Give each run its own folder."
        ) from None
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged: {error}. Delete it; the same command then makes it again.") from None


def tally(results: Results) -> tuple[dict[str, int], dict[str, int]]:
    """How many runs have each status, and how many failed for each of the first reasons met."""
    statuses: Counter[str] = Counter(dict.fromkeys(STATUSES, 0))
    reasons: Counter[str] = Counter()
    for part in stream(results, "runs", ["status", "reason"]):
        statuses.update({row["values"]: row["counts"] for row in part["status"].value_counts().to_pylist()})
        for row in part["reason"].value_counts().to_pylist():
            if row["values"] and (row["values"] in reasons or len(reasons) < 1000):
                reasons[row["values"]] += row["counts"]
    return dict(statuses), dict(reasons.most_common(10))


def runs_short_of_mergers(results: Results) -> int:
    """Finished runs that count fewer mergers than their scenario dates."""
    scenario = results.scenario
    mergers = {f"events.{name}.happens": event for name, event in scenario.events.items() if event.kind == "merger"}
    if not mergers:
        return 0
    swept = [key for key in (*mergers, "market.count") if scenario.sweeps(key)]
    short = 0
    for part in stream(results, "runs", ["mergers", *swept]):
        runs = part.to_pandas()
        markets = runs.get("market.count", scenario.market.count)
        dated = sum(
            (runs.get(key, event.happens) == "yes") * (len(set(event.markets)) or markets)
            for key, event in mergers.items()
        )
        short += int((runs["mergers"] < dated).sum())
    return short


def missing_statistics(results: Results) -> list[str]:
    """A warning for each statistic that some run lacks, though that run did not fail."""
    counts, first = Counter[str](), dict[str, str]()
    names = list(results.scenario.statistics)
    for part in stream(results, "runs", ["run", "status", *(f"{name}_reason" for name in names)]) if names else ():
        for name in names:
            lacking = part.filter((pc.field(f"{name}_reason") != "") & (pc.field("status") != "failed"))
            if lacking.num_rows:
                counts[name] += lacking.num_rows
                first.setdefault(name, f"In run {lacking['run'][0]}: {lacking[f'{name}_reason'][0]}")
    return [
        f"{name} is missing in {count:,} of {results.manifest['runs']:,} runs; {name}_reason says why. {first[name]}"
        for name, count in counts.items()
    ]


def missing_shards(results: Results, count: int) -> list[int]:
    missing = set(results._folder.batches) - set(results._batches)
    return sorted({batch % count + 1 for batch in missing})


def write_derived(results: Results, name: str, content: bytes) -> None:
    with results._folder.derived_file(name) as draft:
        draft.write_bytes(content)


def refuse_audit(results: Results, verb: str) -> None:
    """An audit's own table is only the first round of a search, which would pass for its result."""
    if results.manifest["record"] == "audit":
        raise InputError(
            f"{results.path} holds an audit, which has no runs to {verb}. Its answer is in report.html. Any twins are "
            f"scenario files in {results.path / 'twins'}, for `evoind run` and `evoind dashboard --scenario`."
        )


def warn_if_temporary(results: Results) -> None:
    if results._keep_alive is not None:
        log.warning(
            "These results have no folder of their own, so their files go when they do. Give `out` to keep them."
        )
