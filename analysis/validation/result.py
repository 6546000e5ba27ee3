"""What a study found."""

import re
from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import ValidationError

from analysis.estimation.result import plain
from analysis.validation.definition.study import Study
from analysis.validation.report.printing import compact_tables, wrapped
from analysis.validation.report.verdicts import paragraphs
from analysis.validation.scoring import scores
from analysis.validation.scoring.grading import with_verdicts
from evoind_errors import InputError
from scenarios.storage.export import csv_bytes
from scenarios.storage.manifest import MANIFEST
from scenarios.storage.results import Results, complete, warn_if_temporary, write_derived
from scenarios.storage.tables import STUDY

if TYPE_CHECKING:
    from analysis.validation.feedback.result import Feedback


class Validation:
    """What `evoind.validate` returns. It prints the answer in sentences, and the main scores.

    `summary` has the sentences. `scores` has a row for each rung, estimator and estimand, with its verdict; `choices`
    one for each model of a menu; and `estimates` one for each fit. `feedback` is there if it was asked for. `path` is
    the folder. Estimates made elsewhere have one of their own within the study's, so that the study's files stay.
    """

    def __init__(self, results: Results | str | PathLike[str]) -> None:
        self._results = complete(results)
        self._study = study_of(self._results)
        self._given: pd.DataFrame | None = None
        self._prefix = ""

    def _beside(self, estimates: pd.DataFrame, name: str) -> "Validation":
        """Of estimates that were made elsewhere, under scored/."""
        found = Validation(self._results)
        name = re.sub(r"[/\\:]", "_", name).strip(". ") or "estimates"
        found._given, found._prefix = estimates, f"scored/{name}/"
        return found

    @property
    def path(self) -> Path:
        return self._results.path / self._prefix

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return self._results.table("estimates") if self._given is None else self._given

    @cached_property
    def scores(self) -> pd.DataFrame:
        table = scores.scores(self.estimates, self._study)
        if self._given is not None:  # a file of estimates does not say which of them warned
            table[["warning_rate", "warning_rate_mcse"]] = float("nan")
        return with_verdicts(table, self.choices, self.estimates, self._study)

    @cached_property
    def choices(self) -> pd.DataFrame:
        return scores.choices(self.estimates, self._study)

    @cached_property
    def feedback(self) -> "Feedback | None":
        """It is about the study's own estimators, and so is None beside estimates made elsewhere."""
        if self._given is not None or not (self.path / "feedback").is_dir():
            return None
        from analysis.validation.feedback.result import read_feedback

        return read_feedback(self._results)

    @cached_property
    def _paragraphs(self) -> list[list[str]]:
        return paragraphs(self.scores, self.choices, self._study)

    @property
    def summary(self) -> list[str]:
        return [sentence for sentences in self._paragraphs for sentence in sentences]

    def write_report(self) -> Path:
        """Write report.html, its figures as PNG and PDF, and scores.csv."""
        from analysis.validation.report.page import page_of

        warn_if_temporary(self._results)
        self._write_scores()
        page_of(self).write(self._write)
        return self.path / "report.html"

    def write_samples(
        self,
        format: str = "csv",
        *,
        out: str | PathLike[str] | None = None,
        rungs: Iterable[str] | None = None,
        plugins: Iterable[str | PathLike[str]] = (),
        overwrite: bool = False,
    ) -> list[Path]:
        """Write what the estimators saw on each rung, in "csv", "stata" or "parquet", to `out` or else to samples/."""
        from analysis.validation.samples import write_samples

        return write_samples(self._results, study_of(self._results), format, out, rungs, plugins, overwrite)

    def score(self, estimates: str | PathLike[str] | pd.DataFrame, **reading: Any) -> "Validation":
        """Score estimates made elsewhere: rung, replicate, estimand, estimate, and any of estimator, std_error, low,
        high and p_value. The scores and their report go under scored/. `reading` has the options of `read_table`."""
        from analysis.validation.scoring.external_estimates import scored

        found = scored(Validation(self._results), estimates, reading)
        if self._results._keep_alive is None:  # a temporary folder has no reader
            found.write_report()
        return found

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        document = {
            "study": self._study.name,
            "out": self.path,
            "replicates": self._study.replicates,
            "seed": self._study.seed,
            "summary": self.summary,
            "scores": self.scores.to_dict("records"),
            "choices": self.choices.to_dict("records"),
            "feedback": self.feedback and self.feedback.to_dict(),
        }
        return plain(document)  # type: ignore[no-any-return]

    def _write(self, name: str, content: bytes) -> None:
        write_derived(self._results, self._prefix + name, content)

    def _write_scores(self) -> None:
        self._write("scores.csv", csv_bytes(self.scores))
        if len(self.choices):
            self._write("choices.csv", csv_bytes(self.choices))

    def __repr__(self) -> str:
        parts = [wrapped(" ".join(sentences)) for sentences in self._paragraphs]
        parts += [*compact_tables(self.scores, self.choices), *([repr(self.feedback)] if self.feedback else [])]
        return "\n\n".join(parts)


def study_of(results: Results) -> Study:
    if results.manifest["record"] != STUDY:
        raise InputError(f"{results.path} holds a scenario's runs, not a study. Give the --out of `evoind validate`.")
    if results.manifest.get("design_digest"):  # its runs share draws, so their scores would have wrong errors
        raise InputError(f"{results.path} is one stage of a feedback. Give the study's own folder, which holds it.")
    try:
        return Study.from_tree(results.manifest["name"], results.manifest["study"])
    except (KeyError, TypeError, AttributeError, ValidationError):
        raise InputError(f"{results.path / MANIFEST} has lost part of its study. Restore it.") from None
