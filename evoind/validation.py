"""The result of `evoind.validate`."""

from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from analysis.presentation.documents import plain
from analysis.validation.report import printing
from analysis.validation.report.verdicts import paragraphs
from analysis.validation.result import StudyScores, study_of
from analysis.validation.scoring.external_estimates import read_estimates
from evoind.view import View
from scenarios.storage.results import Results

if TYPE_CHECKING:
    from analysis.validation.feedback.result import FeedbackFindings
    from evoind.feedback import StudyFeedback


class Validation(View[StudyScores]):
    """What `evoind.validate` returns. It prints the answer in sentences, and the main scores.

    Parameters
    ----------
    results : Results or path
        The finished folder of a study.

    Attributes
    ----------
    scores : DataFrame
        A row for each rung, estimator and estimand, with its verdict.
    choices : DataFrame
        A row for each rung and each model of a menu.
    estimates : DataFrame
        A row for each fit.
    path : Path
        The folder. Estimates made elsewhere have one of their own within the study's, so that the study's files stay.
    """

    scores: pd.DataFrame
    choices: pd.DataFrame
    estimates: pd.DataFrame
    path: Path

    def __init__(self, results: Results | str | PathLike[str] | StudyScores) -> None:
        super().__init__(results if isinstance(results, StudyScores) else StudyScores(results))

    @cached_property
    def _paragraphs(self) -> list[list[str]]:
        return paragraphs(self.scores, self.choices, self._data.study, self._data.faults)

    @property
    def summary(self) -> list[str]:
        """The answer, in sentences."""
        return [sentence for sentences in self._paragraphs for sentence in sentences]

    @cached_property
    def _findings(self) -> "FeedbackFindings | None":
        if self._data.external or not (self.path / "feedback").is_dir():
            return None
        from analysis.validation.feedback.result import read_feedback  # loads SALib

        return read_feedback(self._data.results)

    @cached_property
    def feedback(self) -> "StudyFeedback | None":
        """What drives the error, if that was asked for. It is None beside estimates made elsewhere."""
        if self._findings is None:
            return None
        from evoind.feedback import StudyFeedback

        return StudyFeedback(self._findings)

    def write_report(self) -> Path:
        """Write report.html, its figures as PNG and PDF, and scores.csv, and return the page's path."""
        from analysis.validation.report.page import page_of  # loads matplotlib

        self._data.write()
        return page_of(self._data, self._findings).store(self._data.results, self._data.prefix)

    def write_samples(
        self,
        format: str = "csv",
        *,
        out: str | PathLike[str] | None = None,
        rungs: Iterable[str] | None = None,
        plugins: Iterable[str | PathLike[str]] = (),
        overwrite: bool = False,
    ) -> list[Path]:
        """Write the data that the estimators saw, to estimate on them elsewhere.

        Parameters
        ----------
        format : {"csv", "stata", "parquet"}
            The kind of file.
        out : path, optional
            The folder for the files. By default, samples/ in the study's folder.
        rungs : list of str, optional
            Only these rungs.
        plugins : list of path
            The files of custom firms that the study ran with.
        overwrite : bool
            Replace earlier samples.

        Returns
        -------
        list of Path
            A file for each rung, and one for each estimator that saw other data than the rest.
        """
        from analysis.validation.samples import write_samples

        results = self._data.results
        return write_samples(results, study_of(results), format, out, rungs, plugins, overwrite)

    def score(self, estimates: str | PathLike[str] | pd.DataFrame, **reading: Any) -> "Validation":
        """Score estimates made elsewhere. The scores and their report go under scored/ in the study's folder.

        Parameters
        ----------
        estimates : path or DataFrame
            With the columns rung, replicate, estimand and estimate, and any of estimator, std_error, low, high and
            p_value.
        **reading
            The options of `read_table`, such as `decimal`.

        Returns
        -------
        Validation
            Of those estimates.
        """
        scored = score_external(self._data.results, estimates, reading)
        if self._data.results._keep_alive is None:  # a temporary folder has no reader
            scored.write_report()
        return scored

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A missing number is None."""
        study = self._data.study
        document = {
            "study": study.name,
            "out": self.path,
            "replicates": study.replicates,
            "seed": study.seed,
            "summary": self.summary,
            "scores": self.scores.to_dict("records"),
            "choices": self.choices.to_dict("records"),
            "feedback": self.feedback and self.feedback.to_dict(),
        }
        return plain(document)

    def __repr__(self) -> str:
        text = printing.text(self._paragraphs, self.scores, self.choices)
        return f"{text}\n\n{self.feedback}" if self.feedback else text


def score_external(folder: Results | Path, estimates: Any, reading: dict[str, Any]) -> Validation:
    """Writes the scores, but no report."""
    own = StudyScores(folder)
    scored = StudyScores(own.results, read_estimates(own.results, own.study, estimates, reading))
    scored.write()
    return Validation(scored)
