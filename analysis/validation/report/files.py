"""A study's scores as files in its folder."""

import re

from analysis.presentation.formats import csv_bytes
from analysis.validation.result import StudyScores
from scenarios.storage.folder import derived_files
from scenarios.storage.results import write_derived


def write_file(scored: StudyScores, name: str, content: bytes) -> None:
    write_derived(scored.results, scored.prefix + name, content)


def write_scores(scored: StudyScores) -> None:
    if scored.external:  # the page of an earlier file of that name must not stay beside these scores
        for earlier in derived_files(scored.results.path):
            if re.fullmatch(rf"{re.escape(scored.prefix)}(report\.html|figures/[\w-]+\.(png|pdf))", earlier):
                (scored.results.path / earlier).unlink(missing_ok=True)
    write_file(scored, "scores.csv", csv_bytes(scored.scores))
    if len(scored.choices):
        write_file(scored, "choices.csv", csv_bytes(scored.choices))
