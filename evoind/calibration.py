"""`evoind.calibrate` and its result, for scripts and for the command line alike."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.calibration import printing
from analysis.calibration.data import data_target
from analysis.calibration.moment_tables import holds_moments, moment_target
from analysis.calibration.result import PUBLIC, StoredCalibration
from analysis.calibration.run import Calibrator, prior_of
from analysis.calibration.settings import CalibrationOptions, read_settings
from analysis.estimation.core.options import checked
from analysis.estimation.core.table import Table
from analysis.presentation.words import warning_lines
from analysis.reading.captured_warnings import captured_warnings
from evoind.api import as_changes, resolve, with_statistics
from evoind.sources import read_source, split_reading
from evoind.view import View
from evoind_errors import InputError, listing, log
from scenarios.definition.schema import Scenario
from scenarios.execution.plugins import Location, UserCode
from scenarios.execution.runner import Placement
from scenarios.loading import Source, flattened_keys, plain_values
from scenarios.storage.results import Results

_OF_DATA = ("columns", "time", "unit", "market", "frequency", "burn_in")


class Calibration(View[StoredCalibration]):
    """What `evoind.calibrate` returns.

    Attributes
    ----------
    parameters : DataFrame
        A row for each free key: estimate, low and high (95%), and flags such as "not identified".
    fit : dict
        The test of the model: `p_value`, `rejected`, and the statistics that it `missed`.
    statistics : DataFrame
        A row for each statistic: the data's value, and the model's median and 95% band on fresh seeds.
    draws : DataFrame
        Values of the free keys, drawn together from the posterior.
    scenario : Scenario
        With the estimates, the data's length and its inputs.
    results : Results
        The first round, which is a sweep of the whole prior.
    notes, warnings : list of str
        How the data were read; and what cannot be relied on.
    """

    parameters: pd.DataFrame
    fit: dict[str, Any]
    statistics: pd.DataFrame
    draws: pd.DataFrame
    scenario: Scenario
    results: Results
    notes: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A missing number is None."""
        return {name: self._data.findings[name] for name in PUBLIC}

    def write_report(self) -> Path:
        """Write report.html and its figures into the folder, and return the page's path."""
        from analysis.calibration.page import write_page  # loads matplotlib

        return write_page(self._data)

    def __repr__(self) -> str:
        return "\n".join([printing.text(self._data), *warning_lines(self.warnings)])


def calibrate(
    scenario: Source,
    to: Any = None,
    free: Mapping[str, Any] | None = None,
    out: Location | None = None,
    *,
    method: str | None = None,
    simulations: int | None = None,
    statistics: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    time: str | None = None,
    unit: str | None = None,
    market: str | None = None,
    frequency: str | None = None,
    burn_in: int | None = None,
    changes: Mapping[str, Any] | None = None,
    seed: int | None = None,
    plugins: Iterable[Location] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Location | None = None,
    wait: float | None = None,
    overwrite: bool = False,
) -> Calibration:
    """Estimate some of a scenario's keys from data, and test whether the model can reproduce them.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        As for `run`; or a calibration file, which may hold the other arguments.
    to : path, DataFrame or Results
        An industry's time series, a panel of its firms, or a table of target moments.
    free : dict
        The keys to estimate, each with a uniform prior: ``(low, high)``, ``{"low": 1, "high": 100, "log": True}``, or
        a list of the values to choose among.
    out : path, optional
        A folder for the runs, calibrated.toml, draws.csv and the report. A second call resumes there.
    method : {"abc", "smm"}
        A posterior learnt from a table of simulations (the default), or simulated moments with a J test.
    simulations : int, optional
        Runs in that table; by default 24,000.
    statistics : dict, optional
        Your own, as for `run`, in place of the usual ones.
    columns : dict, optional
        Columns of the results, each with the data's column or an expression: ``{"price": "revenue / tons"}``.
    time, unit, market : str, optional
        The data's columns of periods, firms and markets.
    frequency : {"quarterly", "annual"}, optional
        By default, as the periods show.
    burn_in : int, optional
        How many periods the industry ran before the data start.
    changes, seed, plugins, workers, scheduler, cluster, wait, overwrite
        As for `sweep`.

    Returns
    -------
    Calibration
        With the estimates in `parameters`, and the test in `fit`.
    """
    options = {"to": to, "free": free, "method": method, "simulations": simulations, "statistics": statistics}
    options |= {"columns": columns, "time": time, "unit": unit, "market": market, "frequency": frequency}
    options |= {"burn_in": burn_in, "changes": changes, "seed": seed}
    placement = Placement(workers, scheduler, cluster, wait=wait)
    calibrated = StoredCalibration.read(plan(scenario, options, plugins).run(out, placement, overwrite))
    for warning in calibrated.warnings:
        log.warning(warning)
    if out is not None:
        printing.write_files(calibrated)
        Calibration(calibrated).write_report()
    return Calibration(calibrated)


def plan(source: Source, given: dict[str, Any], plugins: Iterable[Location]) -> Calibrator:
    options = _with_file(source, {name: value for name, value in given.items() if value is not None})
    source, data, seed = options.pop("scenario"), options.pop("to", None), options.pop("seed", None)
    changes, functions = with_statistics(options.pop("changes", None), options.pop("statistics", None))
    options, reading = split_reading(options)
    settings: CalibrationOptions = checked(CalibrationOptions, options, "calibrate")
    if data is None:
        raise InputError("A calibration needs data. Give --to FILE.")
    for key in changes.keys() & settings.free:
        raise InputError(f"{key} is free, so setting it has no effect. Drop one of the two.")
    scenario = resolve(source, changes, None, seed).model_copy(update={"sweep": None})
    code = UserCode.read(plugins, given_functions=functions)
    with captured_warnings() as of_reading:
        table = Table.of(read_source(data, reading))
        if not len(table):
            raise InputError("The data have no rows.")
        if not holds_moments(table):
            target = data_target(table, scenario, settings, code)
        elif needless := [name for name in _OF_DATA if getattr(settings, name) not in (None, {})]:
            raise InputError(f"The data are target moments, which have no use for {listing(needless)}. Leave it out.")
        else:
            target = moment_target(table, scenario)
    target.warnings += of_reading
    prior = prior_of(target.scenario, settings, target.observation is not None)
    calibrator = Calibrator(target, prior, settings, code)
    with captured_warnings():  # the first round gives them
        calibrator.check()
    return calibrator


def _with_file(source: Source, given: dict[str, Any]) -> dict[str, Any]:
    """What is given here goes before what a calibration file holds."""
    options = read_settings(source) or {"scenario": source}
    for name in options.keys() & {"free", "changes"}:
        options[name] = flattened_keys(options[name]) if isinstance(options[name], dict) else options[name]
    if isinstance(free := given.get("free"), Mapping):
        pairs = {key: each for key, each in free.items() if isinstance(each, tuple) and len(each) == 2}
        ranges = {key: {"low": a, "high": b} for key, (a, b) in pairs.items() if not isinstance(a, str)}
        given["free"] = plain_values({**free, **ranges})
    for name, value in given.items():
        merges = isinstance(options.get(name), dict) and name != "to"
        options[name] = options[name] | as_changes(value) if merges else value
    return options
