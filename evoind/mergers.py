"""`evoind.merger`: from a table of products, or an estimated demand, to the predicted effects of a merger."""

from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.estimation.core.options import checked, flag
from analysis.estimation.core.table import Table
from analysis.estimation.mergers import MODELS
from analysis.estimation.mergers.calibrated import calibrated, known_model
from analysis.estimation.mergers.estimated import estimated
from analysis.estimation.mergers.options import EstimatedOptions, MergerOptions
from analysis.estimation.mergers.result import Merger
from analysis.estimation.registry import METHODS
from analysis.estimation.result import Estimate
from analysis.presentation.saving import own_folder
from analysis.reading.captured_warnings import captured_warnings
from evoind.estimation import quiet_estimate
from evoind.sources import read_source, split_reading
from evoind_errors import InputError, log

Place = str | PathLike[str]


def merger(
    model: Any,
    data: Any = None,
    formula: str | None = None,
    *,
    out: Place | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Merger:
    """Simulate a merger, from a calibrated model or an estimated demand. `data` is a DataFrame, a dictionary of
    columns, or a file's path. To calibrate, it has a row for each product:

        evoind.merger("pcaids", "products.csv", own_elasticity=-3, market_elasticity=-1)

    Or give an `Estimate` of demand, a dictionary of them to set side by side, or a method with data and a formula:

        evoind.merger(estimate, merging="A + B")
        evoind.merger("logit", "sales.csv", "share ~ 1 + [price ~ wage]", market="city", merging="A + B")

    `evoind merger --help` lists the models, the columns and the options. In Python, --cost-saving is cost_saving, and
    `elasticities` may also be a DataFrame or an array. `out` is a folder for a report. A merger that has no
    equilibrium raises `InputError`. Warnings are kept in the result, and also go to the logger `evoind`.
    """
    found, _ = quiet_merger(model, data, formula, options, out, overwrite)
    for warning in found.warnings:
        log.warning(warning)
    return found


def quiet_merger(
    model: Any, data: Any, formula: str | None, options: dict[str, Any], out: Place | None, overwrite: bool
) -> tuple[Merger, Path | None]:
    """With the page, if one is asked for."""
    if out is None:
        return _simulated(model, data, formula, options), None
    from analysis.reports.merger_page import write_page

    own_folder(out, ["report.html"], overwrite)
    found = _simulated(model, data, formula, options)
    return found, write_page(found, out, overwrite)


def _simulated(model: Any, data: Any, formula: str | None, options: dict[str, Any]) -> Merger:
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(model, Estimate | Mapping):
        estimates = {model.method: model} if isinstance(model, Estimate) else model
        if not estimates or not all(isinstance(each, Estimate) for each in estimates.values()):
            raise InputError('To compare demands, give results of evoind.estimate by name, as in {"logit": first}.')
        if data is not None or formula is not None:
            raise InputError("An estimate has its data and formula already. Leave them out.")
        fits = {str(name): each._fit for name, each in estimates.items()}
        return estimated(fits, checked(EstimatedOptions, options, "merger"))
    if data is None:
        raise InputError("A merger needs data, or else a result of evoind.estimate in place of the model's name.")
    if formula is not None:
        return _estimating(str(model), data, formula, options)
    if own := sorted(options.keys() & EstimatedOptions.model_fields.keys() - MergerOptions.model_fields.keys()):
        raise InputError(f"{flag(own[0])} is for an estimated demand. Give its --formula, or leave the option out.")
    if str(model) in METHODS.keys() - MODELS.keys():
        raise InputError(f'{model} is estimated, and needs a formula, such as --formula "{METHODS[model].example}".')
    with captured_warnings() as of_reading:
        found = _calibrating(known_model(model), data, options)
    found.warnings = of_reading + found.warnings
    return found


def _estimating(model: str, data: Any, formula: str, options: dict[str, Any]) -> Merger:
    """The options that a merger does not know go to the demand method."""
    method = model + "-system" if model in ("linear", "log-linear") else model
    if method in MODELS.keys() - METHODS.keys():
        raise InputError(f"{model} is calibrated, and takes no formula. Estimate logit or aids, and add --compare.")
    own = {name: value for name, value in options.items() if name in EstimatedOptions.model_fields}
    asked = checked(EstimatedOptions, own, "merger")
    handed = {name: options[name] for name in options if name not in own or (name == "owner" and "supply" in options)}
    return estimated({method: quiet_estimate(method, data, formula, handed)._fit}, asked)


def _read_matrix(path: Any, marks: dict[str, Any]) -> Any:
    try:
        return read_source(path, marks)
    except InputError as error:
        with suppress(InputError):  # products with numbers for names make a header that looks like data
            return read_source(path, marks | {"header": 1})
        raise InputError(
            f"{error} Of those options only --decimal and --encoding reach --elasticities, so give it a file of its "
            "own, with the products on the first line."
        ) from None


def _calibrating(model: str, data: Any, options: dict[str, Any]) -> Merger:
    options, reading = split_reading(options)
    if isinstance(matrix := options.get("elasticities"), str | PathLike):
        marks: dict[str, Any] = {name: reading[name] for name in ("decimal", "encoding") if name in reading}
        options["elasticities"] = _read_matrix(matrix, marks)
    elif isinstance(matrix, Mapping):
        options["elasticities"] = pd.DataFrame(matrix)
    asked = checked(MergerOptions, options, "merger")
    frame = read_source(data, reading)
    if not isinstance(data, str | PathLike):
        return calibrated(model, Table.of(frame), asked)
    try:
        return calibrated(model, Table.of(frame), asked)
    except InputError as error:
        raise InputError(f"{data}: {error}") from None
