"""Counts with mean μ = exposure × exp(x′β), and variance μ or μ + αμ²."""

from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy import special
from scipy.linalg import block_diag

from analysis.estimation.choice.links import LINKS
from analysis.estimation.core.covariance import Errors
from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.likelihood import LikelihoodOptions, information_criteria
from analysis.estimation.core.table import Floats, Mask, Table
from analysis.estimation.limited.data import Data, parsed, participation
from analysis.estimation.limited.indices import Index, Indexed, log_likelihood, scalar, split, stacked
from evoind_errors import InputError

NO_CORRECTION = (
    "A fitted probability as a regressor follows Fiuza and Seroa da Motta (2006, chapter 4B), and is no valid "
    "correction for selection. poisson-lognormal with --treatment is one."
)


class CountOptions(LikelihoodOptions):
    exposure: str | None = Field(None, description="What the mean is proportional to, such as the time observed")


class NegativeBinomialOptions(CountOptions):
    information: Literal["observed", "expected"] = Field("observed", description="The information matrix in errors")


class EitherOptions(CountOptions):
    counts: Literal["negative-binomial", "poisson"] = Field("negative-binomial", description="Their distribution")


class HurdleOptions(EitherOptions):
    participation: str | None = Field(None, description="The terms of whether there is any [default: the formula's]")
    link: Literal["logit", "probit", "cloglog"] = Field("logit", description="Of whether there is any")


def count_terms(y: Any, index: Floats, log_alpha: Any = None) -> tuple[Floats, list[Floats]]:
    """Poisson's, or with `log_alpha` the negative binomial's."""
    mean = np.exp(index)
    if log_alpha is None:
        return y * index - mean - special.gammaln(y + 1), [y - mean]
    theta = np.exp(-log_alpha)
    widening, slope = np.log1p(mean / theta), (y - mean) / (1 + mean / theta)
    logs = y * (index + log_alpha) - (y + theta) * widening - special.betaln(theta, y + 1) - np.log(theta + y)
    return logs, [slope, slope + theta * (widening + special.digamma(theta) - special.digamma(y + theta))]


def positive_terms(y: Floats, *at: Floats) -> tuple[Floats, list[Floats]]:
    (logs, slopes), (none, of_none) = count_terms(y, *at), _none(*at)
    odds = np.exp(none) / (some := -np.expm1(none))
    return logs - np.log(some), [slope + odds * other for slope, other in zip(slopes, of_none, strict=True)]


def _none(index: Floats, log_alpha: Any = None) -> tuple[Floats, list[Floats]]:
    """The terms of a zero, to the last digit even if it is all but certain."""
    mean = np.exp(index)
    if log_alpha is None:
        return -mean, [-mean]
    logs, slope = -np.log1p(mean * (alpha := np.exp(log_alpha))) / alpha, -mean / (1 + alpha * mean)
    return logs, [slope, slope - logs]


def check_counts(data: Data) -> Data:
    data.refuse(data.y < 0, "negative", "A count is 0 or more: mend the values.")
    data.refuse(data.y != data.y.round(), "not a whole number", "Give the count itself, and any size as --exposure.")
    return data


def poisson_fit(data: Data, x: Index, y: Floats, errors: Errors, positive: bool = False) -> Fit:
    if (y == positive).all():
        raise InputError(f"The outcome {data.name} never varies in the rows of {x.names[0]}: it is always {y[0]:g}.")
    data.refuse_escape(x, -1.0 * (y == positive), errors)
    sizes = np.linalg.norm(x.cells, axis=0)
    start = np.linalg.lstsq(x.cells / sizes, np.log((y + y.mean()) / 2) - x.shift)[0] / sizes
    return Indexed(partial(positive_terms if positive else count_terms, y), [x]).fit(errors, [start])


def refuse_no_overdispersion(fit: Fit, plain: Fit, name: str, mend: str) -> Diagnostic:
    """Otherwise the LR test against Poisson, whose null is on the boundary."""
    gain, spread = log_likelihood(fit) - log_likelihood(plain), fit.values[-1]
    if gain < 1e-5 or spread < 1e-9:
        raise InputError(
            f"There is no overdispersion: the likelihood is highest with {name} on its boundary, 0. {mend}"
        )
    tail = float(special.chdtrc(1, 2 * gain)) / 2
    return Diagnostic("overdispersion", 2 * gain, tail, "half chi2(1)", "LR, against Poisson")


def count_fit(
    data: Data, x: Index, rows: Mask, who: str, counts: str, prefix: str = "", positive: bool = False
) -> tuple[Fit, Indexed]:
    (x, errors), y = data.among(x.named(prefix), rows, who), data.y[rows]
    plain, terms = poisson_fit(data, x, y, errors, positive), partial(positive_terms if positive else count_terms, y)
    if counts == "poisson":
        _test_dispersion(plain, y, np.exp(x.cells @ plain.values + x.shift), errors, positive)
        return plain, Indexed(terms, [x])
    model = Indexed(terms, [x, scalar(f"{prefix}alpha", len(y))])

    wanted = getattr(errors.options, "information", "") == "expected"
    fit = model.fit(errors, [np.append(plain.values, -1.0)], _expected_information if wanted else None)
    fit.errors = fit.errors.replace("observed", "expected") if wanted else fit.errors
    mend = "Give --counts poisson." if hasattr(errors.options, "counts") else "Use poisson."
    fit.add_diagnostics(refuse_no_overdispersion(fit, plain, f"{prefix}alpha", mend))
    if fit.values[-1] > 1e5:
        raise InputError(f"{prefix}alpha runs to infinity: the {who} have too long a tail. Try two-part.")
    return fit, model


def _expected_information(model: Indexed, values: Floats) -> Floats:
    x, weights = model.indices[0].cells, 1 / (np.exp(-model.at(values)[0]) + np.exp(values[-1]))
    return block_diag(x.T * weights @ x, -model.hessian(values)[-1:, -1:])


def _test_dispersion(fit: Fit, y: Floats, rate: Floats, errors: Errors, positive: bool) -> None:
    """The score of α at 0, less what the coefficients explain, over its own spread (Wooldridge 1991)."""
    mean = rate / -np.expm1(-rate) if positive else rate
    variance = mean * (1 + rate - mean)
    # Without the part that is linear in the residual, the mean's estimation does not move it.
    third = mean * (rate**2 + 3 * rate + 1) - 3 * mean * variance - mean**3
    excess = (y - mean) ** 2 - variance - third / np.maximum(variance, 1e-300) * (y - mean)
    statistic = float(excess.sum() / np.sqrt(errors.meat(excess[:, None] - excess.mean())[0, 0] + 1e-300))
    tail = float(special.ndtr(-statistic))
    fit.add_diagnostics(Diagnostic("overdispersion", statistic, tail, "normal", "one-sided, of Poisson's variance"))
    if tail < 0.05 and (positive or errors.kind in ("classical", "outer-product")):
        harm = "the estimates are biased" if positive else "these standard errors are too small: give --cov robust"
        fit.warnings.append(f"The counts vary more than Poisson's, so {harm}. The negative binomial allows for it.")


def poisson(table: Table, formula: str, options: CountOptions) -> Fit:
    return _whole(check_counts(Data(table, formula, options)), "poisson", "Poisson regression")


def negative_binomial(table: Table, formula: str, options: NegativeBinomialOptions) -> Fit:
    fit = _whole(check_counts(Data(table, formula, options)), "negative-binomial", "Negative binomial regression")
    fit.derive = lambda values: {"theta": 1 / values[-1]}
    return fit


def _whole(data: Data, counts: str, title: str) -> Fit:
    fit, model = count_fit(data, data.x, data.chosen, "rows", counts)
    return data.finish(fit, title, model.indices, lambda index, *_: {"mean": np.exp(index)})


def hurdle(table: Table, formula: str, options: HurdleOptions) -> Fit:
    check_counts(Data(table, formula, options))  # before the choice is, which would blame a condition of our own making
    data = Data(table, formula, options, participation(formula, options.participation))
    first = data.choose(z := data.z("participation:"), data.chosen, link=options.link)
    second, model = count_fit(data, data.x, data.chosen, "positive counts", options.counts, positive=True)
    fit = stacked(data.errors, [second, first])
    criteria = information_criteria(log_likelihood(first) + log_likelihood(second), len(fit.names), fit.observations)
    fit.add_diagnostics(*criteria, second.diagnostics[-1])
    if options.counts != "poisson":
        fit.derive = lambda values: {"theta": 1 / values[len(data.x.names)]}
    if options.exposure:
        fit.notes.append("The exposure is in the positive counts only.")

    def means(index: Floats, *rest: Any) -> dict[str, Floats]:
        given = np.exp(index) / -np.expm1(_none(index, *np.log(rest[:-1]))[0])
        chance = LINKS[options.link].chance(rest[-1])
        return {"mean": chance * given, "conditional": given, "probability": chance}

    return data.finish(fit, f"Hurdle model: {options.link} and {options.counts}", [*model.indices, z], means)


class ExcessOptions(EitherOptions):
    treatment: str = Field(description='Who is treated: "insured", or with --fitted-probability "insured ~ 1 + job"')
    fitted_probability: bool = Field(False, description="Add a probit's fitted chance, which is no valid correction")


def excess_use(table: Table, formula: str, options: ExcessOptions) -> Fit:
    """How much more the treated use than the untreated with the same regressors."""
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
        by_group = means(*(index.cells @ own + index.shift if index.columns else own[0] for index, own in pairs))
        treated, untreated = (float(each[data.chosen].mean()) for each in by_group.values())
        return {"excess_use": treated - untreated, "use_ratio": treated / untreated}

    fit.derive = derive
    if options.fitted_probability:
        fit.warnings.append(NO_CORRECTION)
    fit.notes.append(
        "Excess use is a mean over the treated, and is causal only if the regressors explain all selection."
    )
    return data.finish(fit, f"Excess use by the treated: {options.counts}", indices, means)
