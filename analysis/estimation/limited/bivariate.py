"""Whether those who choose more cover also claim more, given what the insurer sees (Chiappori and Salanié 2000)."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field
from scipy import special

from analysis.estimation.choice.outcomes import zero_one
from analysis.estimation.core.fit import Fit, chi_squared
from analysis.estimation.core.likelihood import LikelihoodOptions
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.limited.censored import log_density
from analysis.estimation.limited.data import Data, parsed
from analysis.estimation.limited.indices import Indexed, log_likelihood, refuse_perfect_correlation, scalar
from analysis.estimation.limited.selection import add_independence, probit
from evoind_errors import InputError


class ContractOptions(LikelihoodOptions):
    treatment: str = Field(description='The contract chosen: "full_cover", or with terms of its own after a tilde')


def both_below(a: Any, b: Any, rho: Any) -> Any:
    """The bivariate normal distribution, by Owen's (1956) function."""
    a, b, root = np.where(a == 0, 1e-100, a), np.where(b == 0, 1e-100, b), np.sqrt(1 - rho * rho)
    halves = (special.ndtr(h) / 2 - special.owens_t(h, (k / h - rho) / root) for h, k in ((a, b), (b, a)))
    return sum(halves) - (a * b < 0) / 2


def bivariate_terms(p: Floats, q: Floats, first: Floats, angle: Floats, second: Floats) -> tuple[Floats, list[Floats]]:
    """`p` and `q` are the two outcomes, as 1 and −1."""
    a, b, rho, root = p * first, q * second, p * q * np.tanh(angle), 1 / np.cosh(angle)
    chance = both_below(a, b, rho)
    by_a, by_b = (np.exp(log_density(h)) * special.ndtr((k - rho * h) / root) for h, k in ((a, b), (b, a)))
    by_angle = np.exp(log_density(a) + log_density((b - rho * a) / root)) * root
    return np.log(chance), [p * by_a / chance, p * q * by_angle / chance, q * by_b / chance]


def chiappori_salanie(table: Table, formula: str, options: ContractOptions) -> Fit:
    outcome, choice = parsed(formula).outcome, parsed(options.treatment, formula)
    if choice.outcome.text in parsed(formula).factors or outcome.text in choice.factors:
        raise InputError("Neither outcome can be in the other's equation, which would hide their correlation.")
    data = Data(zero_one(table, outcome), formula, options, choice)
    claimed, z = data.binary(outcome), data.z("treatment:")
    risk, cover = data.choose(data.x, claimed), data.choose(z, data.chosen)
    indices = [data.x, scalar("rho", len(claimed), np.tanh), z]
    model = Indexed(partial(bivariate_terms, 2.0 * claimed - 1, 2.0 * data.chosen - 1), indices)
    fit = model.fit(data.errors, [np.r_[risk.values, 0.0, cover.values]])
    mend = "One of the four pairs of outcomes is too rare: count them."
    if len(np.unique(2 * claimed + data.chosen)) < 4:
        raise InputError("One of the four pairs of outcomes never occurs, so rho is on its boundary, +1 or −1.")
    refuse_perfect_correlation(fit, mend)
    product = (
        probit(data.x.cells @ risk.values, 1.0 * claimed)[1] * probit(z.cells @ cover.values, 1.0 * data.chosen)[1]
    )
    statistic = product.sum() ** 2 / data.errors.meat(product[:, None])[0, 0]
    fit.add_diagnostics(chi_squared("chiappori_salanie", statistic, 1, "W, of the two probits' independence"))
    add_independence(fit, log_likelihood(risk) + log_likelihood(cover), data.errors.kind, ["rho"])
    fit.notes.append("A positive rho can be adverse selection or moral hazard: the test does not tell them apart.")

    def means(first: Floats, rho: float, second: Floats) -> dict[str, Floats]:
        return {
            "outcome": special.ndtr(first),
            "treatment": special.ndtr(second),
            "both": both_below(first, second, rho),
        }

    return data.finish(fit, "Chiappori and Salanié's test, with a bivariate probit", indices, means)
