"""A stretch of a study's runs as it travels to a worker. The data are made, seen and fitted there, and not kept."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from analysis.counterfactuals.experiment import Experiment
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.table import Table
from analysis.outcomes.simulated import Columns, World
from analysis.validation.definition.schema import Observe
from analysis.validation.definition.study import CHOICE, Rung, Study
from analysis.validation.designed.designs import DESIGNED
from analysis.validation.sampling.observing import check_designed, mismeasured, samples
from analysis.validation.sampling.truths import Truths
from analysis.validation.scoring import tables
from analysis.validation.scoring.answers import Answerer, Function, failed
from evoind_errors import RunError
from scenarios.execution.plugins import Plugin, loaded
from scenarios.execution.task import Task
from scenarios.storage.parquet import Parts, join_parts

_DESIGNED = 1002  # keeps these draws apart from those of measurement error
_ANALYSIS = Path(__file__).parents[1]
_SAMPLING = ["reading/joining", *(f"validation/{n}" for n in ("annual", "designed*", "observing", "task", "worlds"))]
_TRUTHS = ["validation/truths", *(f"counterfactuals/{name}" for name in ("experiment", "measures", "pairing"))]


class Drawn(NamedTuple):
    """Some runs of one rung: what each showed of itself, and what was true in it."""

    statuses: list[str]
    reasons: dict[int, str]
    samples: Callable[[Observe], list[Columns]]
    truth: Callable[[str, Observe], Any]


@dataclass(frozen=True)
class Piece:
    """Runs of one rung, numbered within it. `simulation` is None for designed data."""

    rung: Rung
    first_run: int  # of the rung, in the study
    runs: range
    simulation: Task | None
    experiments: dict[str, Experiment]

    def identity(self, replicates: int) -> dict[str, Any]:
        runs = np.arange(self.runs.start, self.runs.stop)
        found = self.simulation.identity() if self.simulation else {"point": runs // replicates, "replicate": runs}
        return {"run": 0, "rung": np.full(len(runs), self.rung.name, object)} | found | {"run": runs + self.first_run}

    def draw(self, study: Study) -> Drawn:
        if self.simulation is None:
            return _designed(self, study)
        world = World(self.simulation)
        truth = Truths(world, study.estimands, self.experiments).of
        return Drawn(world.statuses, world.reasons, lambda observe: samples(world, observe), truth)


def _designed(piece: Piece, study: Study) -> Drawn:
    design = DESIGNED[str(piece.rung.data)]
    settings = design.settings(**piece.rung.settings)
    draws = [design.draw(np.random.default_rng([_DESIGNED, study.seed, run]), settings) for run in piece.runs]
    known = Table({name: np.array([truths[name] for _, truths in draws]) for name in draws[0][1]}, len(draws))

    def seen(observe: Observe) -> list[Columns]:
        check_designed(observe, draws[0][0])
        noisy = observe.noise | observe.added_noise
        return [
            {
                name: mismeasured(values, name, observe, study.seed, run) if name in noisy else values
                for name, values in columns.items()
            }
            for run, (columns, _) in zip(piece.runs, draws, strict=True)
        ]

    def truth(name: str, observe: Observe) -> Any:
        given = study.estimands[name].truth
        if name in known.columns or isinstance(given, str):
            return numbers(name if name in known.columns else str(given), known)
        return np.full(len(draws), np.nan if given is None else given)

    return Drawn(["ok"] * len(draws), {}, seen, truth)


@dataclass(frozen=True)
class StudyTask:
    runs: range
    study: Study  # with no rungs: each piece has its own
    pieces: list[Piece]
    plugins: tuple[Plugin, ...]
    functions: dict[str, Function]  # given in Python
    code: str
    estimators_code: str

    def part(self, runs: range) -> "StudyTask":
        pieces = []
        for piece in self.pieces:
            own = range(
                max(runs.start - piece.first_run, piece.runs.start), min(runs.stop - piece.first_run, piece.runs.stop)
            )
            if own:
                pieces.append(replace(piece, runs=own, simulation=piece.simulation and piece.simulation.part(own)))
        return replace(self, runs=runs, pieces=pieces)

    def carry_out(self) -> Parts:
        if self.estimators_code != estimators_digest():
            raise RunError("A worker has another version of evoind's estimators. Install the same one everywhere.")
        return self._joined(piece.draw(self.study) for piece in self.pieces)

    def give_up(self, reason: str) -> Parts:
        def lost(count: int) -> Drawn:
            reasons = dict.fromkeys(range(count), reason)
            return Drawn(["failed"] * count, reasons, lambda _: [{}] * count, lambda *_: np.full(count, np.nan))

        return self._joined(lost(len(piece.runs)) for piece in self.pieces)

    def _joined(self, draws: Iterator[Drawn]) -> Parts:
        parts = [self._parts(piece, drawn) for piece, drawn in zip(self.pieces, draws, strict=True)]
        return parts[0] if len(parts) == 1 else join_parts(parts)

    def _parts(self, piece: Piece, drawn: Drawn) -> Parts:
        identity, rung = piece.identity(self.study.replicates), piece.rung
        truths = {name: drawn.truth(name, rung.observe) for name in self.study.estimands}
        runs = tables.runs(identity, drawn.statuses, drawn.reasons, truths)
        return {"estimates": tables.estimates(identity, self.rows(piece, drawn), self.study), "runs": runs}

    def rows(self, piece: Piece, drawn: Drawn) -> list[tables.Row]:
        rows, seen = [], {}
        functions = functions_of(self.plugins) | self.functions
        replicates = [run % self.study.replicates for run in piece.runs]
        for name, spec in self.study.estimators_on(piece.rung).items():
            places = [i for i, replicate in enumerate(replicates) if replicate < (spec.replicates or np.inf)]
            if not places:
                continue
            answerer, observe = Answerer(spec, functions), Study.seen_by(spec, piece.rung)
            if (key := observe.model_dump_json()) not in seen:
                seen[key] = drawn.samples(observe)
            truths = {aim: drawn.truth(aim, observe).tolist() for aim in answerer.aims if aim != CHOICE}
            for place in places:
                if drawn.statuses[place] == "failed":
                    answers = dict.fromkeys(answerer.aims, failed("simulation failed", drawn.reasons[place]))
                else:
                    answers = answerer(seen[key][place])
                for aim, answer in answers.items():
                    rows.append(tables.Row(place, name, aim, truths[aim][place] if aim in truths else np.nan, answer))
        return rows


def functions_of(plugins: tuple[Plugin, ...]) -> dict[str, Function]:
    """Those that the files define themselves, and not those that they import."""
    return {
        name: item
        for module in map(loaded, plugins)
        for name, item in vars(module).items()
        if callable(item)
        and not isinstance(item, type)
        and getattr(item, "__module__", module.__name__) == module.__name__
    }


@cache
def estimators_digest() -> str:
    """Estimates of different code are never mixed."""
    return _digest(*_SAMPLING, *_TRUTHS, "estimation/**/*", "validation/answers", "validation/tables")


@cache
def sampling_digest() -> str:
    """Of the code between the simulator and a sample."""
    return _digest(*_SAMPLING)


def _digest(*patterns: str) -> str:
    digest = hashlib.sha256()
    for path in (path for pattern in patterns for path in sorted(_ANALYSIS.glob(f"{pattern}.py"))):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
