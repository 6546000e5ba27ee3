"""How much more the treated use than the untreated with the same regressors."""

from typing import Any

import numpy as np
from pydantic import Field
from scipy import special

from analysis.estimation.core.fit import Fit
from analysis.estimation.core.table import Floats, Mask, Table
from analysis.estimation.limited.counts import EitherOptions, check_counts, count_fit
from analysis.estimation.limited.data import Data, parsed
from analysis.estimation.limited.indices import Index, Indexed, scalar, split, stacked
from evoind_errors import InputError

NO_CORRECTION = (
    "A fitted probability as a regressor follows Fiuza and Seroa da Motta (2006, chapter 4B), and is no valid "
    "correction for selection. poisson-lognormal with --treatment is one."
)


class ExcessOptions(EitherOptions):
    treatment: str = Field(description='Who is treated: "insured", or with --fitted-probability "insured ~ 1 + job"')
    fitted_probability: bool = Field(False, description="Add a probit's fitted chance, which is no valid correction")


def excess_use(table: Table, formula: str, options: ExcessOptions) -> Fit:
    if "~" in options.treatment and not options.fitted_probability:
        raise InputError(
            "The terms of --treatment serve only --fitted-probability. Add that, or give the column alone."
        )
    data = check_counts(Data(table, formula, options, parsed(options.treatment, formula)))
    z = data.z("treatment:") if options.fitted_probability else None
    first = data.choose(z, data.chosen) if z else None

    def regressors(values: Floats) -> Index:
        """At any coefficients that end with the probit's."""
        if z is None:
            return data.x
        cells = np.column_stack([data.x.cells, special.ndtr(z.cells @ values[-len(z.names) :])])
        return data.x._replace(names=[*data.x.names, "fitted_probability"], cells=cells)

    def carried(first: Fit, part: Fit, model: Indexed, rows: Mask) -> Any:
        """The slopes of a group's estimates in the probit's, along which its scores stay at zero."""
        width = len(model.indices[0].names)
        searched = np.append(part.values[:width], np.log(part.values[width:]))

        def scores(values: Floats) -> Any:
            return Indexed(model.terms, [regressors(values).on(rows), *model.indices[1:]])(searched)[1].sum(axis=0)

        slopes: Any = -np.linalg.solve(model.hessian(searched), first.jacobian(scores))
        slopes[width:] *= part.values[width:, None]
        return slopes

    x, parts, slopes, indices, tests = regressors(first.values if first else np.empty(0)), [], [], [], []
    for group, rows in (("treated", data.chosen), ("untreated", ~data.chosen)):
        part, model = count_fit(data, x, rows, f"{group} rows", options.counts, f"{group}:")
        parts.append(part)
        slopes += [carried(first, part, model, rows)] if first else []
        indices += [data.x, *([scalar("fitted_probability", 0)] if first else []), *model.indices[1:]]
        tests.append(part.diagnostics[-1]._replace(key=f"{group}:overdispersion"))
    fit = stacked(data.errors, [*parts, first], np.vstack(slopes)) if first else stacked(data.errors, parts)
    fit.add_diagnostics(*tests)
    half = len(indices) // 2
    indices += [z] if z else []

    def means(*at: Any) -> dict[str, Floats]:
        extra = [at[start + 1] * special.ndtr(at[-1]) if z else 0.0 for start in (0, half)]
        return {"treated": np.exp(at[0] + extra[0]), "untreated": np.exp(at[half] + extra[1])}

    def derive(values: Floats) -> dict[str, float]:
        pairs = zip(indices, split(values, indices), strict=True)
        found = means(*(index.cells @ own + index.shift if index.columns else own[0] for index, own in pairs))
        treated, untreated = (float(each[data.chosen].mean()) for each in found.values())
        return {"excess_use": treated - untreated, "use_ratio": treated / untreated}

    fit.derive = derive
    if options.fitted_probability:
        fit.warnings.append(NO_CORRECTION)
    fit.notes.append(
        "Excess use is a mean over the treated, and is causal only if the regressors explain all selection."
    )
    return data.finish(fit, f"Excess use by the treated: {options.counts}", indices, means)
