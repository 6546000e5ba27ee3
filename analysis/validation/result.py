"""A finished study's scores, and their files in its folder."""

import re
from functools import cached_property
from os import PathLike
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from analysis.presentation.file_names import name_within
from analysis.presentation.formats import csv_bytes
from analysis.validation.definition.study import STUDY, Study
from analysis.validation.scoring import scores
from analysis.validation.scoring.external_estimates import ExternalEstimates
from analysis.validation.scoring.grading import with_verdicts
from analysis.validation.scoring.rung_faults import CONSTANT, RungFault, excused, fault_of
from evoind_errors import InputError
from scenarios.storage.folder import derived_files
from scenarios.storage.manifest import MANIFEST
from scenarios.storage.results import Results, complete, write_derived


class StudyScores:
    """The data of `evoind.Validation`. With `external`, it scores those estimates in place of the study's own."""

    def __init__(self, results: Results | str | PathLike[str], external: ExternalEstimates | None = None) -> None:
        self.results, self.external = complete(results), external
        self.study = external.study if external else study_of(self.results)
        self.prefix = ""  # of its files, within the study's folder
        if external:
            self.prefix = f"scored/{name_within(self.results.path / 'scored', external.name)}/"

    @property
    def path(self) -> Path:
        return self.results.path / self.prefix

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return self.external.fits if self.external else self.results.table("estimates")

    @cached_property
    def scores(self) -> pd.DataFrame:
        table = scores.scores(self.estimates, self.study)
        if self.external:  # a file of estimates does not say which of them warned
            table[["warning_rate", "warning_rate_mcse"]] = float("nan")
        return excused(with_verdicts(table, self.choices, self.estimates, self.study), self.faults, self.study)

    @cached_property
    def faults(self) -> dict[str, RungFault]:
        runs, constant = (
            self.results.table("runs", ["rung", "status", "reason"]),
            self.results.manifest.get(CONSTANT, {}),
        )
        return {str(rung): fault_of(own, constant.get(rung, [])) for rung, own in runs.groupby("rung", sort=False)}

    @cached_property
    def choices(self) -> pd.DataFrame:
        return scores.choices(self.estimates, self.study)

    def write(self) -> None:
        if self.external:  # the page of an earlier file of that name must not stay beside these scores
            for earlier in derived_files(self.results.path):
                if re.fullmatch(rf"{re.escape(self.prefix)}(report\.html|figures/[\w-]+\.(png|pdf))", earlier):
                    (self.results.path / earlier).unlink(missing_ok=True)
        write_derived(self.results, f"{self.prefix}scores.csv", csv_bytes(self.scores))
        if len(self.choices):
            write_derived(self.results, f"{self.prefix}choices.csv", csv_bytes(self.choices))


def study_of(results: Results) -> Study:
    if results.manifest["record"] != STUDY:
        raise InputError(f"{results.path} holds a scenario's runs, not a study. Give the --out of `evoind validate`.")
    if results.manifest.get("design_digest"):  # its runs share draws, so their scores would have wrong errors
        raise InputError(f"{results.path} is one stage of a feedback. Give the study's own folder, which holds it.")
    try:
        return Study.from_tree(results.manifest["name"], results.manifest["study"])
    except (KeyError, TypeError, AttributeError, ValidationError):
        raise InputError(f"{results.path / MANIFEST} has lost part of its study. Restore it.") from None
