"""A finished calibration, as read from its folder."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from evoind_errors import InputError, prefixed
from scenarios.definition.schema import Scenario, validate
from scenarios.execution.stages import read_stages
from scenarios.loading import changed
from scenarios.storage.results import Results

PUBLIC = ("method", "data", "parameters", "fit", "statistics", "runs", "notes", "warnings")


@dataclass
class StoredCalibration:
    """The data of `evoind.Calibration`, which describes the public fields."""

    results: Results  # the first round
    check: Results
    findings: dict[str, Any]

    @classmethod
    def read(cls, results: Results) -> "StoredCalibration":
        with prefixed(f"The calibration in {results.path} cannot be read: "):
            stored = read_stages(results, "calibration")
        if stored is None:
            raise InputError(f"The calibration in {results.path} is unfinished. The same command does the rest.")
        return cls(results, stored[1]["check"], stored[0])

    @cached_property
    def parameters(self) -> pd.DataFrame:
        rows = self.findings["parameters"]
        table = pd.DataFrame.from_dict(rows, orient="index", dtype=object).reindex(columns=["estimate", "low", "high"])
        return table.infer_objects().assign(flags=[", ".join(row["flags"]) for row in rows.values()]).rename_axis("key")

    @cached_property
    def statistics(self) -> pd.DataFrame:
        table = pd.DataFrame.from_dict(self.findings["statistics"], orient="index").rename_axis("statistic")
        return table.astype(dict.fromkeys(("model", "low", "high"), float))

    @cached_property
    def draws(self) -> pd.DataFrame:
        return pd.DataFrame(self.findings["draws"])

    @cached_property
    def scenario(self) -> Scenario:
        base = validate(self.findings["scenario"], "calibrated")
        estimates = {key: row["estimate"] for key, row in self.findings["parameters"].items()}
        return changed(
            base, estimates | {"description": f"{self.results.manifest['name']}, calibrated to {self.findings['data']}"}
        )

    @property
    def fit(self) -> dict[str, Any]:
        return self.findings["fit"]  # type: ignore[no-any-return]

    @property
    def notes(self) -> list[str]:
        return self.findings["notes"]  # type: ignore[no-any-return]

    @property
    def warnings(self) -> list[str]:
        return self.findings["warnings"]  # type: ignore[no-any-return]
