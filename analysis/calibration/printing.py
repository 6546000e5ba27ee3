"""A calibration as text, as a scenario file and as a table of points."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.calibration.result import StoredCalibration
from analysis.presentation.formats import csv_bytes
from analysis.presentation.tables import aligned
from analysis.presentation.words import cell, counted, number, p_value, percent, wrapped
from scenarios.definition.template import commented_toml
from scenarios.storage.results import write_derived

FILES = {"scenario": "calibrated.toml", "draws": "draws.csv"}
_METHODS = {"abc": "Posterior medians and 95% intervals", "smm": "Simulated moments, with 95% intervals"}


def write_files(calibrated: StoredCalibration) -> dict[str, Path]:
    text = commented_toml(calibrated.scenario, FILES["scenario"])
    if calibrated.fit["rejected"]:
        text = f"# This model cannot reproduce the data that it was calibrated to.\n{text}"
    write_derived(calibrated.results, FILES["scenario"], text.encode())
    write_derived(calibrated.results, FILES["draws"], csv_bytes(calibrated.draws))
    return {name: calibrated.results.path / file for name, file in FILES.items()}


def text(calibrated: StoredCalibration) -> str:
    table = parameter_table(calibrated)
    lines = [*heading(calibrated), *aligned([list(table), *table.to_numpy().tolist()], left=(0, 5))]
    return "\n".join(lines + [line for note in (*fit_words(calibrated), *calibrated.notes) for line in wrapped(note)])


def heading(calibrated: StoredCalibration) -> list[str]:
    findings = calibrated.findings
    runs = sum(stage["runs"] for stage in findings["runs"])
    return [
        f"{calibrated.results.manifest['name']}, calibrated to {findings['data']}",
        f"{_METHODS[findings['method']]}, from {counted(len(findings['statistics']), 'statistic')} and {runs:,} runs.",
    ]


def fit_words(calibrated: StoredCalibration) -> list[str]:
    fit, lines = calibrated.fit, []
    if fit["p_value"] is not None:
        verdict = "The model is rejected" if fit["rejected"] else "The model is not rejected"
        lines.append(f"Fit: p-value {p_value(fit['p_value'])}, among {fit['simulations']:,} simulations. {verdict}.")
    if fit.get("degrees_of_freedom"):
        lines.append(
            f"J = {fit['j']:.1f} on {fit['degrees_of_freedom']} degrees of freedom. By chi-squared, which takes the "
            f"statistics as normal, its p-value is {p_value(fit['p_chi_squared'])}."
        )
    count = len(calibrated.statistics)
    return [
        *lines,
        f"On fresh seeds, {fit['inside_fresh_bands']} of {count} statistics lie within their own 95% bands.",
    ]


def parameter_table(calibrated: StoredCalibration) -> pd.DataFrame:
    rows = [[key, *_cells(row), ", ".join(row["flags"])] for key, row in calibrated.findings["parameters"].items()]
    return pd.DataFrame(rows, columns=["key", "estimate", "95% interval", "prior", "width over prior's", "flags"])


def _cells(row: dict[str, Any]) -> list[str]:
    if "probabilities" in row:
        chances = ", ".join(f"{value} {percent(chance)}" for value, chance in row["probabilities"].items())
        return [str(row["estimate"]), chances, "equal", ""]
    prior = row["prior"]
    ends = f"{cell(prior['low'])} to {cell(prior['high'])}" + (", in logs" if prior.get("log") else "")
    width = row["high"] - row["low"]  # a narrow interval needs more digits
    digits = max(4, 2 + math.ceil(math.log10(max(abs(row["low"]), abs(row["high"])) / width))) if width else 4
    estimate, low, high = (number(row[name], min(digits, 12)) for name in ("estimate", "low", "high"))
    return [estimate, f"{low} to {high}", ends, percent(row["width_over_prior"])]
