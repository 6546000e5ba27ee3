"""A finished audit, as stored in its folder and as read from it."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from analysis.audit.answer import paragraphs
from analysis.audit.run import AUDIT
from evoind_errors import InputError, prefixed
from scenarios.execution.batch import Batch
from scenarios.execution.job import Block, Job
from scenarios.execution.plugins import Location, UserCode
from scenarios.execution.reducers import Reducer, Tables
from scenarios.execution.runner import Placement, run_job
from scenarios.execution.stages import Stages, read_stages
from scenarios.storage.parquet import labels
from scenarios.storage.results import Results

_INNER = (AUDIT, "stages", "series")


@dataclass
class StoredAudit:
    """The data of `evoind.Audit`, which describes the public fields."""

    results: Results  # the first round
    findings: dict[str, Any]

    @classmethod
    def read(cls, results: Results) -> "StoredAudit":
        with prefixed(f"The audit in {results.path} cannot be read: "):
            stored = read_stages(results, AUDIT)
        if stored is None:
            raise InputError(f"The audit in {results.path} is unfinished. The same command does the rest.")
        return cls(results, stored[0])

    @cached_property
    def answer(self) -> str:
        return "\n\n".join(paragraphs(self.findings))

    @cached_property
    def estimands(self) -> pd.DataFrame:
        numbers = ["estimate", "low", "high"]
        own = self.findings["estimands"]
        table = pd.DataFrame(list(own.values()), list(own))
        audited = pd.DataFrame([each["audited"] or {} for each in own.values()], list(own), numbers, dtype=float)
        parts = [table[numbers].astype(float), table["verdict"], audited.add_prefix("audited_")]
        return pd.concat(parts, axis=1).rename_axis("estimand")

    @cached_property
    def rungs(self) -> pd.DataFrame:
        rungs, columns = self.findings["rungs"], ["fits_data", "p_value", "runs", "lost", "reason"]
        return pd.DataFrame(list(rungs.values()), list(rungs), columns).astype({"p_value": float}).rename_axis("rung")

    @cached_property
    def scores(self) -> pd.DataFrame:
        rows = [
            {"rung": rung, "estimand": name} | scores
            for rung, each in self.findings["rungs"].items()
            for name, scores in each["scores"].items()
        ]
        numbers = ["truth", "estimate", "bias", "rmse", "coverage", "failure_rate"]
        table = pd.DataFrame(rows, columns=["rung", "estimand", *numbers, "twins", "fails"])
        return table.astype(dict.fromkeys(numbers, float))

    @property
    def notes(self) -> list[str]:
        return self.findings["notes"]  # type: ignore[no-any-return]

    @property
    def warnings(self) -> list[str]:
        return self.findings["warnings"]  # type: ignore[no-any-return]

    def document(self) -> dict[str, Any]:
        return {"answer": self.answer} | {key: each for key, each in self.findings.items() if key not in _INNER}


class _Placeholder(Reducer[Batch]):
    """A result folder has at least one run."""

    def meanings(self) -> dict[str, dict[str, str]]:
        return {"runs": {"run": "A placeholder, since nothing was simulated", "status": "Always ok", "reason": "Empty"}}

    def reduce(self, batch: Batch) -> Tables:
        first = np.zeros(len(batch.runs), np.int64)
        return {"runs": {"run": first, "status": labels(["ok"], first), "reason": labels([""], first)}}


def without_twins(findings: dict[str, Any], code: UserCode, out: Location | None, overwrite: bool) -> Stages:
    """The folder of an audit that simulated nothing. It is claimed and guarded as any other."""
    estimates = [f"{each['estimate']:.6g}" for each in findings["estimands"].values()]
    digest = hashlib.sha256(json.dumps([estimates, findings["obstacle"]]).encode()).hexdigest()[:16]
    definition = {key: findings[key] for key in ("method", "formula", "options", "function", "seed")} | {"data": digest}
    about = {"name": AUDIT, "seed": findings["seed"], "points": 1, AUDIT: definition}
    about |= {"design_digest": "", "scenario": {}, "stages": [AUDIT]}
    placement = Placement(workers=1, batch_size=1)
    job = Job(AUDIT, [Block((_Placeholder(),), 1, 1)], code, about)
    return Stages(run_job(job, out, placement, overwrite), AUDIT, placement, overwrite)
