"""A fit as labelled tables, with the inference that follows from it."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from analysis.estimation.core.fit import Fit, critical_value, two_sided, wald
from analysis.estimation.core.functions import function_of
from analysis.estimation.core.margins import Margins, Quantities
from analysis.estimation.core.table import Floats
from analysis.estimation.demand import responses
from evoind_errors import InputError, listing, log


class FittedModel:
    """The data and the inference of `evoind.Estimate`, which adds the printing."""

    def __init__(self, method: str, formula: str, fit: Fit) -> None:
        self._fit = fit
        self.method, self.formula = method, formula
        self.observations, self.dropped, self.converged = int(fit.observations), fit.dropped, bool(fit.converged)
        self.warnings, self.selected = fit.warnings, fit.selected

    @cached_property
    def notes(self) -> list[str]:
        """Conventions, and what the tests of slow customers and of pricing found."""
        return [*self._fit.notes, *self._fit.verdicts]

    @property
    def estimates(self) -> pd.Series:
        """The coefficients, by name."""
        return pd.Series(self._fit.values, self._fit.names, name="estimate")

    @property
    def std_errors(self) -> pd.Series:
        """Their standard errors, by name."""
        return pd.Series(self._fit.std_errors, self._fit.names, name="std_error")

    @property
    def covariance(self) -> pd.DataFrame:
        """Their covariance matrix."""
        return pd.DataFrame(self._fit.covariance, self._fit.names, self._fit.names)

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients' confidence intervals at `level`, as a DataFrame with the columns low and high."""
        return self.to_frame(level)[["low", "high"]]

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The regression table.

        Parameters
        ----------
        level : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            A row for each coefficient: estimate, std_error, statistic, p_value, low, high.
        """
        return self._frame(self._fit.names, self._fit.values, self._fit.std_errors, level)

    @property
    def derived(self) -> pd.DataFrame:
        """Quantities that follow from the coefficients, such as a mean elasticity, in the columns of `to_frame`."""
        return self._frame(*self._fit.derived)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each test: statistic, p_value, distribution, text, and the bounds of a confidence set."""
        columns = ["name", "statistic", "p_value", "distribution", "text", "bounds"]
        frame = pd.DataFrame(self._fit.diagnostics, columns=columns)
        return frame.astype({"statistic": float, "p_value": float}).set_index("name")

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The method's further tables, such as implied costs."""
        return dict(self._fit.tabulate()) if self._fit.tabulate else {}

    def derive(self, *expressions: str, level: float = 0.95) -> pd.DataFrame:
        """Functions of the coefficients, with standard errors by the delta method.

        Parameters
        ----------
        *expressions : str
            Such as "-a / (2 * b)".
        level : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            A row for each expression, in the columns of `to_frame`.
        """
        return self._frame(list(expressions), *self._fit.delta(function_of(self._fit, expressions)), level)

    def wald(self, *restrictions: str) -> pd.Series:
        """The Wald test that all the restrictions hold.

        Parameters
        ----------
        *restrictions : str
            Such as "a = b" and "c = 1".

        Returns
        -------
        Series
            Its statistic, p_value and distribution.
        """
        fit = self._fit
        gaps = function_of(fit, restrictions, equations=True)
        slopes = fit.jacobian(gaps)
        test = wald("", gaps(fit.values), slopes @ fit.covariance @ slopes.T, fit.freedom)
        if math.isnan(test.statistic):
            raise InputError("These restrictions cannot be tested: one repeats the others, or holds by construction.")
        cells = {"statistic": test.statistic, "p_value": test.p_value, "distribution": test.distribution}
        return pd.Series(cells, name=" and ".join(restrictions))

    def marginal_effects(self, at: str = "average", level: float = 0.95) -> pd.DataFrame:
        """Each variable's effect through all its terms. For a dummy or a category, the change from the base level.

        Parameters
        ----------
        at : {"average", "means"}
            The average effect over rows, or the effect at the means.
        level : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            A row for each effect, in the columns of `to_frame`.
        """
        frame = self._quantities(self._margins.effects(at, self._fit.values), level)
        if len(unknown := frame.index[frame["estimate"].isna()].unique(0)):
            log.warning(
                f"These data do not identify the effect of {listing(unknown, 5)}: it rests on fixed effects, or on "
                "a term that was dropped as collinear. It is left empty."
            )
        return frame

    def predict(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The expected outcome.

        Parameters
        ----------
        data : DataFrame, optional
            Predict its complete rows, in place of the rows used in the fit.
        level : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            estimate, std_error, low and high, under the data's index.
        """
        frame = self._quantities(self._margins.predictions(data, self._fit.values), level)
        return frame.drop(columns=["statistic", "p_value"])

    @property
    def _margins(self) -> Margins:
        if self._fit.margins is None:
            raise InputError(f"{self.method} gives no marginal effects or predictions.")
        return self._fit.margins

    def _quantities(self, quantities: Quantities, level: float) -> pd.DataFrame:
        labels, function = quantities
        return self._frame(list(range(len(labels))), *self._fit.delta(function), level).set_axis(labels)

    def elasticities(self, market: object = None, level: float = 0.95) -> pd.DataFrame:
        """The elasticity of each product's quantity to each price.

        Parameters
        ----------
        market : optional
            One market's label. By default, the mean over markets.
        level : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            Indexed by quantity_of and price_of, in the columns of `to_frame`.
        """
        return self._pairs(responses.elasticities, ["quantity_of", "price_of"], market, level)

    def diversion(self, market: object = None, level: float = 0.95) -> pd.DataFrame:
        """Diversion ratios: the part of a product's lost sales that goes to each other product.

        Parameters
        ----------
        market : optional
            One market's label. By default, the mean over markets.
        level : float
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            Indexed by from and to, in the columns of `to_frame`. From a product to itself is to none of them.
        """
        return self._pairs(responses.diversion, ["from", "to"], market, level)

    def _pairs(self, response: responses.Response, names: list[str], market: object, level: float) -> pd.DataFrame:
        pairs, values, errors = responses.mean_response(self._fit, response, market)
        frame = self._frame(pairs, values, errors, level)
        return frame.set_axis(pd.MultiIndex.from_tuples(pairs, names=names))

    def _frame(self, names: list[Any], values: Floats, errors: Floats, level: float = 0.95) -> pd.DataFrame:
        if not 0 < level < 1:
            raise InputError(f"The level of an interval is between 0 and 1, as in 0.95, not {level}.")
        statistics = values / np.where(errors > 0, errors, np.nan)
        half = critical_value(self._fit.freedom, level) * errors
        columns = {"estimate": values, "std_error": errors, "statistic": statistics}
        columns |= {"p_value": two_sided(statistics, self._fit.freedom), "low": values - half, "high": values + half}
        return pd.DataFrame(columns, pd.Index(names, name="name", tupleize_cols=False))


def fit_of(model: FittedModel) -> Fit:
    """For evoind's own modules. `Fit` is no part of the public API, so it is not an attribute."""
    return model._fit
