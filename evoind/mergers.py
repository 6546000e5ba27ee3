"""`evoind.merger`: from a table of products, or an estimated demand, to the predicted effects of a merger."""

from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.estimation.core.options import checked, flag
from analysis.estimation.core.table import Table
from analysis.estimation.mergers import MODELS, printing
from analysis.estimation.mergers.calibrated import calibrated, known_model
from analysis.estimation.mergers.estimated import estimated
from analysis.estimation.mergers.options import EstimatedOptions, MergerOptions
from analysis.estimation.mergers.result import MergerEffects
from analysis.estimation.registry import METHODS
from analysis.estimation.result import fit_of
from analysis.presentation.documents import json_text, plain, records
from analysis.presentation.saving import own_folder
from analysis.reading.captured_warnings import captured_warnings
from evoind.estimation import Estimate, quiet_estimate
from evoind.option_help import documents
from evoind.sources import read_source, split_reading
from evoind_errors import InputError, log, prefixed

Place = str | PathLike[str]


class Merger(MergerEffects):
    """What `evoind.merger` returns. It prints as tables. Changes, margins and pressures are fractions.

    Attributes
    ----------
    model, title : str
        The form of demand, by name and in words.
    products : DataFrame
        A row for each product: price_change, cmcr, guppi, upp, and prices, shares, costs and margins before and after.
        For several forms it has a column for each measure and form, as in ``products["price_change"]``.
    market : Series or DataFrame
        Mean price changes, the HHI, and changes in surplus in the units of `revenue`. For several forms, a column each.
    equilibrium : {"maximum", "local", "approximation"}
        How far the prices were verified to maximise each owner's profit.
    parameters : dict
        Of demand.
    elasticities : DataFrame
        Of the row's quantity to the column's price.
    diversion : DataFrame
        From the row to the column. The diagonal goes to no product.
    monopolist_test : DataFrame or None
        A row for each candidate market.
    intervals, by_market : DataFrame or None
        Where demand was estimated. `intervals` has estimate, std_error, low, high and the draws that succeeded, for
        each product, or "(market)", and measure. `by_market` has a row for each product in each market.
    warnings, notes : list of str
        Reasons for doubt, and conventions.
    forms, skipped : dict
        For several forms, each form's own result, and the reason why each other was left out.
    """

    forms: dict[str, "Merger"]  # type: ignore[assignment]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A missing number is None."""
        document: dict[str, Any] = {"model": self.model, "title": self.title}
        if self.forms:
            measures = self.products.columns.unique(0)
            tables = {measure: self.products[measure].to_dict("index") for measure in measures}
            document |= {
                "products": {name: {m: tables[m][name] for m in measures} for name in self.products.index},
                "market": self.market.to_dict("index"),
                "forms": {name: form.to_dict() for name, form in self.forms.items()},
                "skipped": self.skipped,
            }
        else:
            document |= {"products": self.products.to_dict("index"), "market": self.market.to_dict()}
            document |= {"equilibrium": self.equilibrium, "parameters": self.parameters}
            for name in ("elasticities", "diversion", "monopolist_test"):
                document[name] = None if (table := getattr(self, name)) is None else table.to_dict("index")
            for name in ("intervals", "by_market"):
                document[name] = None if (table := getattr(self, name)) is None else records(table)
        return plain(document | {"warnings": self.warnings, "notes": self.notes})

    def to_json(self) -> str:
        """`to_dict` as JSON text."""
        return json_text(self.to_dict())

    def __repr__(self) -> str:
        return printing.text(self)


def _public(effects: MergerEffects) -> Merger:
    public = Merger(**vars(effects))
    public.forms = {name: _public(form) for name, form in effects.forms.items()}
    return public


@documents(EstimatedOptions)
def merger(
    model: Any,
    data: Any = None,
    formula: str | None = None,
    *,
    out: Place | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Merger:
    """Simulate a merger, from a calibrated model or an estimated demand.

    A merger that has no equilibrium raises `InputError`.
    Warnings are kept in the result, and also go to the logger `evoind`.

    Parameters
    ----------
    model : str, Estimate or dict
        A model to calibrate, such as "pcaids"; a demand method of `estimate`; an `Estimate` of demand; or a dictionary
        of those estimates, to set side by side. ``print(evoind.method_help())`` lists the models and the methods.
    data : DataFrame, dict or path, optional
        To calibrate, a row for each product: product, owner_pre, owner_post, share or revenue_share, and any of price,
        margin, cost_saving and nest. To estimate, the demand method's data.
    formula : str, optional
        Of the demand method.
    out : path, optional
        A folder for a report, and the tables as CSV.
    overwrite : bool
        Replace a report that is there.
    **options
        Those below; those of `read_table`; and the demand method's own, which ``print(evoind.method_help("logit"))``
        lists. `elasticities` may also be a DataFrame or an array.

    Returns
    -------
    Merger

    Examples
    --------
    >>> evoind.merger("pcaids", "products.csv", own_elasticity=-3, market_elasticity=-1)
    >>> evoind.merger(estimate, merging="A + B")
    >>> evoind.merger("logit", "sales.csv", "share ~ 1 + [price ~ wage]", market="city", merging="A + B")
    """
    effects, _ = quiet_merger(model, data, formula, options, out, overwrite)
    for warning in effects.warnings:
        log.warning(warning)
    return effects


def quiet_merger(
    model: Any,
    data: Any,
    formula: str | None,
    options: dict[str, Any],
    out: Place | None,
    overwrite: bool,
) -> tuple[Merger, Path | None]:
    """With the page, if one is asked for."""
    folder = None if out is None else own_folder(out, overwrite)
    effects = _public(_simulated(model, data, formula, options))
    if folder is None:
        return effects, None
    from analysis.reports.merger_page import write_page  # loads matplotlib

    return effects, write_page(effects, folder, overwrite)


def _simulated(model: Any, data: Any, formula: str | None, options: dict[str, Any]) -> MergerEffects:
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(model, Estimate | Mapping):
        estimates = {model.method: model} if isinstance(model, Estimate) else model
        if not estimates or not all(isinstance(each, Estimate) for each in estimates.values()):
            raise InputError('To compare demands, give results of evoind.estimate by name, as in {"logit": first}.')
        if data is not None or formula is not None:
            raise InputError("An estimate has its data and formula already. Leave them out.")
        fits = {str(name): fit_of(each) for name, each in estimates.items()}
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
        effects = _calibrating(known_model(model), data, options)
    effects.warnings = of_reading + effects.warnings
    return effects


def _estimating(model: str, data: Any, formula: str, options: dict[str, Any]) -> MergerEffects:
    """The options that a merger does not know go to the demand method."""
    method = model + "-system" if model in ("linear", "log-linear") else model
    if method in MODELS.keys() - METHODS.keys():
        raise InputError(f"{model} is calibrated, and takes no formula. Estimate logit or aids, and add --compare.")
    own = {name: value for name, value in options.items() if name in EstimatedOptions.model_fields}
    asked = checked(EstimatedOptions, own, "merger")
    handed = {name: options[name] for name in options if name not in own or (name == "owner" and "supply" in options)}
    return estimated({method: fit_of(quiet_estimate(method, data, formula, handed))}, asked)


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


def _calibrating(model: str, data: Any, options: dict[str, Any]) -> MergerEffects:
    options, reading = split_reading(options)
    if isinstance(matrix := options.get("elasticities"), str | PathLike):
        marks: dict[str, Any] = {name: reading[name] for name in ("decimal", "encoding") if name in reading}
        options["elasticities"] = _read_matrix(matrix, marks)
    elif isinstance(matrix, Mapping):
        options["elasticities"] = pd.DataFrame(matrix)
    asked = checked(MergerOptions, options, "merger")
    frame = read_source(data, reading)
    with prefixed(f"{data}: " if isinstance(data, str | PathLike) else ""):
        return calibrated(model, Table.of(frame), asked)
