"""The estimate that is audited: the user's method or function on their data, and the twin that its words describe."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.audit.one_good_roles import one_good_twin
from analysis.audit.products_roles import products_twin
from analysis.audit.settings import ONE_GOOD, PRODUCTS, AuditOptions
from analysis.audit.twin import Twin
from analysis.calibration.timing import calendar_of
from analysis.estimation.core.sample import prepared
from analysis.estimation.core.table import Table
from analysis.estimation.estimator import Estimator
from analysis.validation.definition.schema import EstimatorSpec
from analysis.validation.scoring.answers import Answer, Answerer, completed
from evoind_errors import InputError, listing
from scenarios.execution.plugins import UserCode

_ESTIMANDS = {
    "demand": ["elasticity"],
    "conduct": ["theta", "mean_theta", "lerner", "elasticity", "overcharge"],
    "logit": ["own_elasticity", "market_elasticity"],
    "nested-logit": ["own_elasticity", "market_elasticity"],
    "costs": ["lerner"],
    "merger": ["parties_price"],
}


def check_method(method: str) -> None:
    if method not in (*ONE_GOOD, *PRODUCTS):
        raise InputError(
            f"There is no audit of {method[:60]}. Audits cover one good, with {listing(ONE_GOOD)}, and differentiated "
            f"products, with {listing(PRODUCTS, 9)}. For another method, write a study and use evoind validate."
        )


@dataclass
class Subject:
    """The method and its formula say what each column is, also where a `function` is audited in their place."""

    method: str
    formula: str
    options: dict[str, Any]
    function: str | None
    table: Table
    code: UserCode

    def spec(self, names: list[str], mend: dict[str, Any] | None = None) -> EstimatorSpec:
        aims = {name: name for name in names}
        if self.function and mend is None:
            return EstimatorSpec(function=self.function, aims=aims)
        return EstimatorSpec(method=self.method, formula=self.formula, aims=aims, **self.options | (mend or {}))

    def estimates(
        self, names: list[str] | None = None, mend: dict[str, Any] | None = None
    ) -> dict[str, dict[str, Any]]:
        """On the data. One that could not be made has only a `reason`."""
        spec, table = self.spec(names or _ESTIMANDS[self.method], mend), self.table
        if spec.function:  # a twin has only the rows that --where keeps
            table, _ = prepared(table, Estimator(self.method, self.formula, self.options).options)
        answers = Answerer(spec, self.code)(dict(table.columns))
        fits = pd.DataFrame(answers.values(), columns=Answer._fields).assign(estimand=list(answers))
        numbers = pd.DataFrame(completed(fits, dict.fromkeys(answers, 0.0)), list(answers))[["estimate", "low", "high"]]
        return {
            name: {key: float(value) if np.isfinite(value) else None for key, value in numbers.loc[name].items()}
            | {"reason": answer.reason, "warning": answer.warning}
            for name, answer in answers.items()
        }

    def twin(self, settings: AuditOptions, own: dict[str, float]) -> Twin:
        """Raises NoVerdict if the data allow none."""
        options = Estimator(self.method, self.formula, self.options).options
        table, _ = prepared(self.table, options)
        time = table.calendar.time and table.resolve(table.calendar.time)
        per_year = settings.periods_per_year or (calendar_of(table, time, table.calendar.steps, 4)[0] if time else None)
        asked = table, self.method, self.formula, options, min(per_year or 4, 366)
        twin = products_twin(*asked) if self.method in PRODUCTS else one_good_twin(*asked, own)
        if twin.layout.has_time and not settings.periods_per_year:
            twin.notes.append(
                f"The twins have {twin.layout.per_year} periods a year, which sets their pace of progress, investment "
                "and entry. If yours differ, give --periods-per-year."
            )
        twin.notes += table.notes  # such as how the periods were read
        twin.warnings += table.warnings
        return twin
