"""What the feedback found, rebuilt from its stored stages."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.validation.definition import schema
from analysis.validation.definition.study import FEEDBACK
from analysis.validation.feedback import effects, measures
from analysis.validation.feedback.axes import Axis, within
from analysis.validation.feedback.region import Limits, Region
from analysis.validation.feedback.stage import FeedbackStage
from evoind_errors import InputError, log
from scenarios.execution.stages import read_stages
from scenarios.storage.results import Results

MAP_CELLS, PROFILE_CELLS = 5, 10


class FeedbackFindings:
    """The data of `Validation.feedback`, whose class describes the public fields."""

    def __init__(self, record: dict[str, Any], stages: dict[str, FeedbackStage]) -> None:
        self.plan, self.stages = schema.Feedback(**record["settings"]), stages
        self.limits, self.search = Limits(**record["limits"]), Region(**record["region"])
        self.rung, self.estimator, self.estimand = (
            str(record["settings"][key]) for key in ("rung", "estimator", "estimand")
        )
        self.aim, self.kept = (self.estimator, self.estimand), list(record["kept"])
        self.tolerance, self.region = self.limits.tolerance, self.search.box

    @cached_property
    def _screen(self) -> effects.ErrorIndices:
        return effects.screen(self.stages["screen"], *self.aim, self.plan.keep)

    @cached_property
    def _sobol(self) -> dict[tuple[str, str], effects.ErrorIndices]:
        if (stage := self.stages.get("sobol")) is None:
            return {}
        return {aim: effects.effects(stage.fits(*aim), stage.design) for aim in dict.fromkeys([self.aim, *stage.aims])}

    @cached_property
    def screen(self) -> pd.DataFrame:
        return self._screen.table.assign(kept=self._screen.table.index.isin(self.kept))

    @cached_property
    def indices(self) -> pd.DataFrame:
        return self._sobol[self.aim].table if self._sobol else pd.DataFrame(index=pd.Index([], name="key"))

    @cached_property
    def all_indices(self) -> pd.DataFrame:
        tables = {aim: each.table.assign(warnings=" ".join(each.warnings)) for aim, each in self._sobol.items()}
        return pd.concat(tables, names=["estimator", "estimand"]).reset_index() if tables else pd.DataFrame()

    def axes(self, cells: int) -> list[Axis]:
        factors = {factor.key: factor for factor in self.stages["map"].design.factors}
        return [Axis(factors[key], cells) for key in self.indices.index]

    def _cells(self, axes: list[Axis]) -> pd.DataFrame:
        stage = self.stages["map"]
        return measures.by_cell(axes, stage.inputs, stage.fits(*self.aim)) if axes else pd.DataFrame()

    @cached_property
    def map(self) -> pd.DataFrame:
        return self._cells(self.axes(MAP_CELLS)[:2])

    @cached_property
    def profiles(self) -> pd.DataFrame:
        tables = {a.key: self._cells([a]).rename(columns={a.key: "value"}) for a in self.axes(PROFILE_CELLS)}
        return pd.concat(tables, names=["key"]).reset_index("key").reset_index(drop=True) if tables else pd.DataFrame()

    @cached_property
    def _inside(self) -> NDArray[np.bool_]:
        return within(self.region or {}, self.stages["check"].inputs) & (self.region is not None)

    @cached_property
    def check(self) -> pd.DataFrame:
        """The chosen estimator comes first. Another estimand has its own tolerance, and so is not judged here."""
        stage = self.stages["check"]
        return pd.DataFrame(
            {"estimator": name} | row
            for name, estimand in dict.fromkeys([self.aim, *stage.aims])
            if estimand == self.estimand
            for row in measures.by_side(stage.fits(name, estimand), self._inside, self.limits)
        )

    @cached_property
    def check_points(self) -> pd.DataFrame:
        stage = self.stages["check"]
        points = stage.inputs.assign(where=np.where(self._inside, "inside", "outside"))
        return points.join(measures.by_point(stage.fits(*self.aim), self.limits))

    @cached_property
    def sides(self) -> dict[str, dict[str, Any]]:
        return {row["where"]: row for row in self.check[self.check["estimator"] == self.estimator].to_dict("records")}

    @cached_property
    def verdict(self) -> str | None:
        return None if self.region is None else measures.verdict(self.sides["inside"], self.limits)

    @cached_property
    def warnings(self) -> list[str]:
        sobol = self._sobol[self.aim].warnings if self._sobol else []
        return [*(f"Screen: {text}" for text in self._screen.warnings), *(f"Indices: {text}" for text in sobol)]


def read_feedback(results: Results) -> FeedbackFindings | None:
    """None unless the folder holds a finished feedback of this very study."""
    try:
        if finished := read_stages(results, FEEDBACK):
            record, stages = finished
            return FeedbackFindings(record, {name: FeedbackStage(stage) for name, stage in stages.items()})
    except (ValueError, KeyError, TypeError) as error:
        why = error if isinstance(error, InputError) else f"{FEEDBACK}.json is damaged."
        log.warning(
            f"The feedback in {results.path / FEEDBACK} is left out: {why} Run the study with --feedback again."
        )
    return None
