"""The command that fits a scenario to data."""

from pathlib import Path
from typing import Annotated, Any

import typer

from evoind.cli import options
from evoind.cli.flags import READING
from evoind.cli.options import answer, drawn, option, parse_settings, repeat_warnings
from evoind_errors import InputError, listing


def calibrate(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario, or a calibration file.")],
    out: options.Out,
    to: Annotated[str | None, option("FILE", "An industry's series, a firm panel, or target moments.")] = None,
    free: Annotated[
        list[str] | None, option("KEY=LOW:HIGH", "A key to estimate; also LOW:HIGH:log, or A,B,C. Repeatable.")
    ] = None,
    method: Annotated[str | None, option("abc|smm", "A posterior, or simulated moments. [default: abc]")] = None,
    simulations: Annotated[int | None, option("N", "Runs to learn from. [default: 24000]")] = None,
    columns: Annotated[
        list[str] | None, option("NAME=COLUMN", "Your column or expression for price, say. Repeatable.", "--column")
    ] = None,
    time: Annotated[str | None, option("COLUMN", "Periods. [default: period, date, time, quarter or year]")] = None,
    unit: Annotated[str | None, option("COLUMN", "Firms. [default: firm, if there]")] = None,
    market: Annotated[str | None, option("COLUMN", "Markets. [default: market, if there]")] = None,
    frequency: Annotated[str | None, option("quarterly|annual", "[default: as the periods show]")] = None,
    burn_in: Annotated[int | None, option("N", "Periods that the industry ran before the data start.")] = None,
    settings: options.Settings = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    plugins: options.Plugins = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    wait: options.Wait = None,
    decimal: Annotated[str | None, option(*READING["decimal"][1:])] = None,
    separator: Annotated[str | None, option(*READING["separator"][1:])] = None,
    encoding: Annotated[str | None, option(*READING["encoding"][1:])] = None,
    sheet: Annotated[str | None, option(*READING["sheet"][1:])] = None,
    header: Annotated[str | None, option(*READING["header"][1:])] = None,
    table: Annotated[str | None, option(*READING["table"][1:])] = None,
    run: Annotated[int | None, option(*READING["run"][1:])] = None,
    report: options.Report = True,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Estimate some of a scenario's keys from data, with intervals and a test of the fit."""
    from analysis.calibration import printing
    from analysis.calibration.settings import parse_free
    from evoind.calibration import Calibration, StoredCalibration, plan
    from scenarios.execution.runner import Placement

    given = {"to": to, "free": parse_free(free or []), "method": method, "simulations": simulations, "seed": seed}
    given |= {"columns": _mapping(columns or []), "time": time, "unit": unit, "market": market}
    given |= {"frequency": frequency, "burn_in": burn_in, "changes": parse_settings(settings)}
    given |= dict(zip(READING, (decimal, separator, encoding, sheet, header, table, run), strict=True))
    placement = Placement(workers, scheduler, cluster, wait=wait)
    calibrated = StoredCalibration.read(plan(scenario, given, plugins or ()).run(out, placement, overwrite))
    calibration, files = Calibration(calibrated), printing.write_files(calibrated)
    repeat_warnings(calibration.warnings, as_json)
    text = f"{calibration}\nScenario: {files['scenario']}\nDraws: {files['draws']}"
    answer(as_json, calibration.to_dict() | files, text, drawn(calibration.write_report) if report else None)


def check_calibration(file: str, changes: dict[str, Any], plugins: list[Path]) -> tuple[dict[str, Any], str]:
    from analysis.presentation.words import warning_lines
    from evoind.calibration import plan

    calibrator = plan(file, {"changes": changes}, plugins)
    target, keys = calibrator.target, calibrator.prior.keys
    lines = [f"{file} is valid.", f"Data: {target.description}", f"Free: {listing(keys, 30)}"]
    lines += [f"Statistics: {listing(calibrator.names, 12)}", *target.notes, *warning_lines(target.warnings)]
    document = {"valid": True, "free": keys, "statistics": target.statistics["data"].to_dict()}
    return document | {"notes": target.notes, "warnings": target.warnings}, "\n".join(lines)


def _mapping(texts: list[str]) -> dict[str, str]:
    pairs = [[part.strip() for part in text.split("=", 1)] for text in texts]
    if any(len(pair) < 2 or not all(pair) for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise InputError("--column gives each of the results' columns once, with yours, as in --column price=preco")
    return dict(pairs)
