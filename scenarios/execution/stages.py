"""Work in stages, each a job that the earlier ones' results define. Every stage has its own folder, and resumes."""

import json
from dataclasses import dataclass, field
from typing import Any

from evoind_errors import InputError, log
from scenarios.execution.job import Job
from scenarios.execution.runner import Placement, run_job
from scenarios.storage.results import Results, read_results, write_derived


@dataclass
class Stages:
    """They lie in `parent`, under `name`. The parent's manifest lists that name in `stages`, for --overwrite."""

    parent: Results
    name: str
    placement: Placement
    overwrite: bool
    _stamps: dict[str, str] = field(default_factory=dict)

    def run(self, stage: str, job: Job) -> Results:
        log.info(f"{self.name.capitalize()}, {stage}: {job.runs:,} runs.")
        results = run_job(job, self.parent.path / self.name / stage, self.placement, self.overwrite)
        self._stamps[stage] = results.manifest["stamp"]
        return results

    def finish(self, findings: dict[str, Any]) -> None:
        """Store what the stages found, with the stamps of the results that it rests on."""
        manifest = self.parent.manifest
        record = {manifest["record"]: manifest["stamp"], "stages": self._stamps} | findings
        write_derived(self.parent, f"{self.name}/{self.name}.json", json.dumps(record, indent=1).encode())


def read_stages(parent: Results, name: str) -> tuple[dict[str, Any], dict[str, Results]] | None:
    """The findings and each stage's results, or None if the stages were not finished."""
    path = parent.path / name / f"{name}.json"
    if not path.is_file():
        return None
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        stamps = {parent.manifest["record"]: record[parent.manifest["record"]], **record["stages"]}
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path.name} is damaged.") from None
    stages = {stage: read_results(path.parent / stage) for stage in record["stages"]}
    if stamps != {key: each.manifest["stamp"] for key, each in {parent.manifest["record"]: parent, **stages}.items()}:
        raise InputError("it was made for other results.")
    for stage in stages.values():
        stage._keep_alive = parent  # its folder may be a temporary one
    return record, stages
