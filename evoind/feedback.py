"""`Validation.feedback`."""

from typing import Any

import pandas as pd

from analysis.presentation.documents import plain
from analysis.presentation.words import warning_lines
from analysis.validation.feedback.result import FeedbackFindings
from analysis.validation.report import feedback_words
from evoind.view import View


class StudyFeedback(View[FeedbackFindings]):
    """What drives the error of `estimator` for `estimand` on `rung`, and where its bias is within `tolerance`.

    Attributes
    ----------
    screen, indices, all_indices : DataFrame
        Morris's screen and the Sobol indices, with a row for each key; and the indices of every estimator.
    map, profiles : DataFrame
        A row for each cell of the two leading keys; and for each cell of each kept key.
    region : dict or None
        Each kept key's range or values, where the estimator can be trusted.
    check, check_points : DataFrame
        On fresh draws, the scores inside and outside the region; and those of each point.
    verdict : {"held", "did not hold", "cannot tell"} or None
        Of that check, if there is a region.
    warnings : list of str
        Reasons for doubt.
    """

    rung: str
    estimator: str
    estimand: str
    tolerance: float
    screen: pd.DataFrame
    indices: pd.DataFrame
    all_indices: pd.DataFrame
    map: pd.DataFrame
    profiles: pd.DataFrame
    region: dict[str, Any] | None
    check: pd.DataFrame
    check_points: pd.DataFrame
    verdict: str | None
    warnings: list[str]

    @property
    def summary(self) -> list[str]:
        """The findings, in sentences."""
        return feedback_words.summary(self._data)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints under "feedback". A missing number is None."""
        values = ("rung", "estimator", "estimand", "tolerance", "summary", "warnings", "region", "verdict")
        document = {name: getattr(self, name) for name in values} | {"parameters": self._data.plan.parameters}
        document |= {name: getattr(self, name).to_dict("index") for name in ("screen", "indices")}
        tables = ("all_indices", "map", "profiles", "check", "check_points")
        return plain(document | {name: getattr(self, name).to_dict("records") for name in tables})

    def __repr__(self) -> str:
        return "\n".join(self.summary + warning_lines(self.warnings))
