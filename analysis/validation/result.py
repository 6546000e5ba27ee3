"""What a study found."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from analysis.estimation.result import plain
from analysis.validation import scores
from analysis.validation.study import Study
from scenarios.errors import InputError
from scenarios.export import csv_bytes
from scenarios.manifest import MANIFEST
from scenarios.results import Results, complete, write_derived
from scenarios.tables import STUDY


class Validation:
    """What `evoind.validate` returns. It prints the answer in sentences, and the main scores.

    `scores` has a row for each rung, estimator and estimand; `choices` one for each model of a menu; and `estimates`
    one for each fit. `feedback` is there if it was asked for. `path` is the folder.
    """

    def __init__(self, results: Results | str | PathLike[str], estimates: pd.DataFrame | None = None) -> None:
        self._results = complete(results)
        self._study = study_of(self._results)
        self._given = estimates
        self.feedback: Any = None

    @property
    def path(self) -> Path:
        return self._results.path

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return self._results.table("estimates") if self._given is None else self._given

    @cached_property
    def scores(self) -> pd.DataFrame:
        return scores.scores(self.estimates, self._study)

    @cached_property
    def choices(self) -> pd.DataFrame:
        return scores.choices(self.estimates, self._study)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        document = {
            "study": self._study.name,
            "out": self.path,
            "replicates": self._study.replicates,
            "seed": self._study.seed,
            "scores": self.scores.to_dict("records"),
            "choices": self.choices.to_dict("records"),
            "feedback": self.feedback and self.feedback.to_dict(),
        }
        return plain(document)  # type: ignore[no-any-return]

    def _write_scores(self) -> None:
        write_derived(self._results, "scores.csv", csv_bytes(self.scores))
        if len(self.choices):
            write_derived(self._results, "choices.csv", csv_bytes(self.choices))

    def __repr__(self) -> str:
        shown = [
            *scores.KEYS,
            "truth",
            "bias",
            "bias_mcse",
            "rmse",
            "se_error",
            "coverage",
            "failure_rate",
            "warning_rate",
        ]
        tables = [self.scores[shown], *([self.choices] if len(self.choices) else [])]
        return "\n".join(table.to_string(index=False, float_format="%.4g") for table in tables)


def study_of(results: Results) -> Study:
    if results.manifest["record"] != STUDY:
        raise InputError(f"{results.path} holds a scenario's runs, not a study. Give the --out of `evoind validate`.")
    try:
        return Study.from_tree(results.manifest["name"], results.manifest["study"])
    except (KeyError, TypeError, AttributeError, ValidationError):
        raise InputError(f"{results.path / MANIFEST} has lost part of its study. Restore it.") from None
