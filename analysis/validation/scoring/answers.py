"""One estimator on one sample. Whatever goes wrong becomes a counted failure, with its reason."""

import math
import re
import sys
import warnings
from collections.abc import Iterable, Mapping, Set
from contextlib import redirect_stdout
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from analysis.estimation.core.fit import Fit
from analysis.estimation.core.functions import function_of
from analysis.estimation.core.linear import Unidentified
from analysis.estimation.core.table import Table
from analysis.estimation.estimator import Estimator
from analysis.estimation.result import FittedModel
from analysis.validation.definition.schema import EstimatorSpec
from analysis.validation.definition.study import CHOICE
from evoind_errors import InputError, raise_if_machinery, suggest
from scenarios.execution.plugins import Function, UserCode
from simulator.batch import describe

FIELDS = ("estimate", "std_error", "low", "high", "p_value")
_OTHER_NAMES = {"se": "std_error", "conf_low": "low", "conf_high": "high"}


class Answer(NamedTuple):
    """An interval or a p-value that is missing follows from the standard error. `failure` is a kind, or empty."""

    estimate: float = math.nan
    std_error: float = math.nan
    freedom: float = math.inf
    low: float = math.nan
    high: float = math.nan
    p_value: float = math.nan
    selected: str = ""
    warning: str = ""
    failure: str = ""
    reason: str = ""


def failed(kind: str, reason: str) -> Answer:
    return Answer(failure=kind, reason=reason[:600])


def completed(fits: pd.DataFrame, nulls: dict[str, float]) -> dict[str, Any]:
    """The FIELDS of a table of answers, with intervals and p-values from the standard errors where none is given."""
    estimate, error, low, high, p_value, freedom = (fits[name].to_numpy(float) for name in (*FIELDS, "freedom"))
    null, freedom = fits["estimand"].map(nulls).to_numpy(float), np.minimum(freedom, 1e12)
    distinct, places = np.unique(freedom, return_inverse=True)
    half = special.stdtrit(distinct, 0.975)[places] * error
    with np.errstate(all="ignore"):
        tail = 2 * special.stdtr(freedom, -abs(estimate - null) / error)
    # An interval of the estimator's own is then the test, lest the two disagree.
    tail[~np.isnan(low) & ~np.isnan(high)] = np.nan
    pairs = (low, estimate - half), (high, estimate + half), (p_value, tail)
    filled = (np.where(np.isnan(given), implied, given) for given, implied in pairs)
    return dict(zip(FIELDS, (estimate, error, *filled), strict=True))


class Answerer:
    """`aims` maps each estimand that it answers to the name of its estimate."""

    def __init__(self, spec: EstimatorSpec, code: UserCode) -> None:
        self.aims = dict(spec.aims or {CHOICE: CHOICE})
        options = dict(spec.model_extra or {})
        if spec.method is not None:
            self._estimator = Estimator(spec.method, spec.formula or "", options)
            self._function = None
        else:
            self._function = code.function(str(spec.function))
            self._options = options | ({} if spec.formula is None else {"formula": spec.formula})

    def __call__(self, sample: dict[str, Any]) -> dict[str, Answer]:
        try:
            if self._function is None:
                return self._of_fit(self._estimator(Table(sample, len(next(iter(sample.values()))))))
            return self._of_function(self._function, sample)
        except Unidentified as refusal:
            failure = failed("unidentified", str(refusal))
        except InputError as refusal:
            failure = failed("refused", str(refusal))
        except (Exception, SystemExit) as error:
            raise_if_machinery(error)
            failure = failed("error", describe(error))
        return dict.fromkeys(self.aims, failure)

    def _of_fit(self, fit: Fit) -> dict[str, Answer]:
        if not fit.converged:
            return dict.fromkeys(self.aims, failed("not converged", fit.warnings[0]))
        warning = fit.warnings[0] if fit.warnings else ""
        derived = {}
        if fit.derive and len(set(self.aims.values()) - set(fit.names)) > 1:  # one delta method serves them all
            for name, value, error in zip(*fit.derived, strict=True):
                if name not in fit.names and math.isfinite(value):
                    derived[name] = Answer(value, error, fit.freedom, warning=warning)
        return {estimand: derived.get(name) or _from_fit(fit, name, warning) for estimand, name in self.aims.items()}

    def _of_function(self, function: Function, sample: dict[str, Any]) -> dict[str, Answer]:
        # A copy, so that it cannot change what the next estimator sees. Standard output may be carrying JSON.
        with warnings.catch_warnings(record=True) as caught, redirect_stdout(sys.stderr):
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", DeprecationWarning)
            returned = function(pd.DataFrame(sample, copy=True), **self._options)
        if isinstance(returned, FittedModel):
            return self._of_fit(returned._fit)
        if not getattr(returned, "converged", True):
            return dict.fromkeys(self.aims, failed("not converged", "The result says that it did not converge."))
        cells = _cells(returned, list(self.aims.values()))
        warning = str(caught[0].message)[:600] if caught else ""
        return {estimand: _from_cell(cells, name, warning) for estimand, name in self.aims.items()}


def _from_fit(fit: Fit, name: str, warning: str) -> Answer:
    if name == CHOICE:
        if fit.selected is None:
            return failed("no estimate", "It has no aims, and is no menu of models. Give it aims.")
        return Answer(selected=" + ".join(fit.selected), warning=warning)
    if name in fit.names:
        place = fit.names.index(name)
        value, error = fit.values[place], fit.std_errors[place]
    else:
        try:
            (value,), (error,) = fit.delta(function_of(fit, [name]))
        except InputError as refusal:
            test = next((test for test in fit.diagnostics if test.key == name), None)
            if test is None or math.isnan(test.statistic):
                return failed("no estimate", str(refusal))
            return Answer(test.statistic, p_value=test.p_value, warning=warning)
    return _finite(Answer(value, error, fit.freedom, warning=warning), name)


def _finite(answer: Answer, name: str) -> Answer:
    return answer if math.isfinite(answer.estimate) else failed("no estimate", f"{name} is not a finite number.")


def _cells(returned: Any, names: list[str]) -> Mapping[str, Any]:
    """By name: a number, an (estimate, standard error) pair, or a mapping with the fields of an `Answer`."""
    if hasattr(returned, "params") and isinstance(returned.params, pd.Series):  # statsmodels and linearmodels
        errors = returned.bse if hasattr(returned, "bse") else returned.std_errors
        low, high = np.asarray(returned.conf_int()).T
        returned = pd.DataFrame({"estimate": returned.params, "std_error": errors, "low": low, "high": high})
    if isinstance(returned, pd.DataFrame):
        return returned.to_dict("index")  # type: ignore[no-any-return]
    if isinstance(returned, Mapping | pd.Series):
        cells = dict(returned)
        return {names[0]: cells} if len(names) == 1 and "estimate" in cells and names[0] not in cells else cells
    # An array of two is more likely two coefficients than an estimate and its error.
    if len(names) == 1 and returned is not None and not (isinstance(returned, np.ndarray) and returned.ndim):
        return {names[0]: returned}
    raise InputError(f'It returned {type(returned).__name__}. Return {{"{names[0]}": (estimate, standard error)}}.')


def usual_names(names: Iterable[Any]) -> dict[Any, str]:
    """R writes Std. Error or std.error, and conf.low and conf.high."""
    plain = {name: re.sub(r"[\s._-]+", "_", str(name).strip().casefold()) for name in names}
    others = {other: name for other, name in _OTHER_NAMES.items() if name not in plain.values()}
    return {name: others.get(text, text) for name, text in plain.items()}


def _from_cell(cells: Mapping[str, Any], name: str, warning: str) -> Answer:
    if name not in cells:
        return failed("no estimate", f"It returned no {name}. {suggest(name, map(str, cells))}")
    cell = cells[name]
    if name == CHOICE:
        if isinstance(cell, Set):
            return failed("no estimate", "It returned a set, which has no order. Return a list, the best model first.")
        return Answer(selected=cell if isinstance(cell, str) else " + ".join(cell), warning=warning)
    if isinstance(cell, Real) or (np.ndim(cell) == 0 and not isinstance(cell, Mapping)):
        cell = {"estimate": cell}
    elif not isinstance(cell, Mapping | pd.Series):
        if np.shape(cell) != (2,):
            return failed("no estimate", f"{name} has {np.size(cell)} numbers. Give the estimate and its error.")
        cell = {"estimate": cell[0], "std_error": cell[1]}
    cell = {usual: cell[key] for key, usual in usual_names(cell.keys()).items()}
    # A regression table has further columns, which do no harm if the error and the interval are there.
    if (unused := cell.keys() - {*FIELDS, "statistic"}) and not cell.keys() >= {"std_error", "low", "high"}:
        warning = f"{min(unused)[:60]} is not used. An estimate may have {', '.join(FIELDS[1:])}. {warning}".strip()
    if "estimate" not in cell:
        return failed("no estimate", f'{name} has no "estimate". It may also have {", ".join(FIELDS[1:])}.')
    given = {key: float(cell[key]) for key in FIELDS if key in cell and not pd.isna(cell[key])}
    if not 0 <= given.get("p_value", 0) <= 1:
        return failed("no estimate", f"{name} has a p-value outside 0 to 1.")
    if given.get("std_error", 0) < 0 or given.get("low", -math.inf) > given.get("high", math.inf):
        return failed(
            "no estimate", f"{name} has a negative standard error, or an interval that ends before it starts."
        )
    return _finite(Answer(**given, warning=warning), name)  # type: ignore[arg-type]
