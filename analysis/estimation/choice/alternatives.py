"""Random utility on long data: conditional logit, nested logit and multinomial probit."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from analysis.estimation.choice import utilities
from analysis.estimation.choice.forecasts import with_forecast
from analysis.estimation.choice.frame import add_tests, smaller_span
from analysis.estimation.choice.multinomial import NONE, ChoiceArray, add_hausman_mcfadden
from analysis.estimation.choice.outcomes import base_of, binary_equation, choice_formula, refuse_large, varying
from analysis.estimation.choice.sets import SetMargins, SetOptions, Sets
from analysis.estimation.core.covariance import Errors
from analysis.estimation.core.equation import NO_CONSTANT
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.likelihood import likelihood_fit, maximise, preconditioner
from analysis.estimation.core.linear import Unidentified
from analysis.estimation.core.table import Floats, Table, compact
from analysis.estimation.core.variables import Variables
from evoind_errors import InputError


class NestOptions(SetOptions):
    nest: str = Field("nest", description="The column that groups close substitutes")
    normalised: bool = Field(True, description="Divide utility by λ within a nest, as random utility requires")


class ProbitOptions(SetOptions):
    errors: Literal["correlated", "independent"] = Field("correlated", description="Of the alternatives' utilities")
    nodes: int = Field(256, ge=16, le=65_536, description="Points of the GHK simulator: a power of 2")


class _Choices:
    """The checked data. A 1 in the formula is a constant for each alternative but the base."""

    def __init__(self, table: Table, formula: str, options: SetOptions) -> None:
        parsed, who = choice_formula(formula), table.groups(*table.split_names(options.chooser)).codes
        without = {"missing chooser": who < 0, "missing alternative": table.groups(options.alternative).codes < 0}
        equation = binary_equation(parsed.with_constant(), table, options, without)
        if (broken := np.isin(who, np.delete(who, equation.sample.rows)))[equation.sample.rows].any():
            equation = binary_equation(parsed.with_constant(), table, options, {"in an incomplete choice set": broken})
        self.sample, self.options, self.columns = equation.sample, options, equation.exogenous[1:]
        sets = self.sets = Sets.of(table, self.sample.rows, options)
        self.rows, self.base = self.sample.rows[sets.firsts], base_of(sets.labels, options.base)
        refuse_large(len(self.rows), len(sets.labels), len(self.columns) + len(sets.labels) * (() in parsed.exogenous))
        taken = sets.spread(equation.data[:, -1])
        for faulty, how in ((taken.sum(axis=1) == 0, "Nothing is"), (taken.sum(axis=1) > 1, "More than one row is")):
            if faulty.any():
                raise InputError(
                    f"{how} chosen in the choice sets that start at {table.name_rows(self.rows[faulty])}. Each needs "
                    "exactly one: check --chooser and --where."
                )
        if any(sets.varies(way.codes).any() for way in self.sample.errors.clusters):
            raise InputError(f"The cluster {options.cluster} varies within a choice set. Cluster whole choosers.")
        self.constants = [p for p in range(len(sets.labels)) if p != self.base and () in parsed.exogenous]
        names = [f"Intercept[{sets.labels[place]}]" for place in self.constants] + [c.name for c in self.columns]
        self.kept = list(range(len(names)))
        x = self.widened(equation.data[:, 1:-1], sets)
        name = table.resolve(options.alternative)
        bare = (node for each in self.columns for node in each.factors if node.action == "column")
        if any(table.resolve(node.value) == name for node in bare):
            raise InputError(f"{name} holds numbers. Write C({name}) if they are codes, or I({name}) if amounts.")
        mend = f"Cross it with an alternative, as in x:{name if table.is_text(name) else f'C({name})'}"
        codes = table.groups(name).codes
        base = codes[self.sample.rows[sets.alternatives == self.base][0]]
        alike = [text for text, levels in self.sample.levels.items() if np.array_equal(levels.codes, codes)]
        last = {each.name for each in self.columns if any((text, base) in each.levels for text in alike)}
        self.kept, cautions = varying(self.centred(x), x, names, "choice sets", mend, last)
        self.basis = preconditioner(self.centred(x)[:, self.kept])
        x = self.centred(x) if getattr(options, "normalised", True) else x  # otherwise utility's level counts
        self.x, self.names = x[:, self.kept] @ self.basis, [names[place] for place in self.kept]
        self.cautions = [*cautions, NO_CONSTANT] if parsed.silent else cautions
        self.grid = ChoiceArray(sets.spread(self.x), sets.offered, taken.argmax(axis=1))

    def centred(self, cells: Floats) -> Floats:
        return cells - cells[self.sets.firsts][self.sets.choosers]

    def widened(self, cells: Floats, sets: Sets) -> Floats:
        return np.hstack([sets.alternatives[:, None] == np.array(self.constants), cells])[:, self.kept]

    def fit(self, title: str, rule: utilities.Rule = utilities.logit, own: dict[str, float] | None = None) -> Fit:
        """`own` has the rule's parameters, at the values that make the alternatives' errors independent."""
        sample, options, grid, own = self.sample, self.options, self.grid, own or {}
        top, start = grid.logit(self.basis, self.names, sample.table, self.rows), np.array(list(own.values()))
        likelihood = grid.likelihood(rule, start)
        if rule is not utilities.logit:
            top = maximise(likelihood.model, [np.append(top.values, start)])
        errors, basis = Errors(sample.table, options, self.rows), block_diag(self.basis, np.eye(len(own)))
        fit = likelihood_fit(title, [*self.names, *own], top, basis, errors, sample.dropped)
        fit.warnings += self.cautions
        fit.notes.append(f"An observation is a choice set. The base is {self.sets.labels[self.base]}.")
        constants = np.array([name.startswith("Intercept[") for name in self.names])
        span = smaller_span(self.x, sample, options.restricted, self.centred, self.x[:, constants])
        if own:  # constants alone could not identify them
            add_tests(fit, likelihood, top, [True] * len(constants) + [False] * len(own), span, "independent errors")
        else:
            add_tests(fit, likelihood, top, constants.tolist(), span)
        if rule is utilities.logit:
            add_hausman_mcfadden(fit, grid, top, self.sets.labels)

        def chances(values: Floats, cells: Floats, sets: Sets) -> Floats:
            return ChoiceArray(sets.spread(self.widened(cells, sets)), sets.offered, grid.chosen).chances(rule, values)

        margins = SetMargins(sample, self.columns, self.sets, chances)
        margins.fitted = [each for each in self.columns if each.name in self.names]
        return with_forecast(fit, margins, options.forecast)


def conditional_logit(table: Table, formula: str, options: SetOptions) -> Fit:
    return _Choices(table, formula, options).fit("Conditional logit")


def nested_choice(table: Table, formula: str, options: NestOptions) -> Fit:
    data, groups = _Choices(table, formula, options), table.groups(options.nest)
    rows, sets = data.sample.rows, data.sets
    nests = groups.codes[rows][firsts := np.unique(sets.alternatives, return_index=True)[1]]
    if (faulty := (groups.codes[rows] != nests[sets.alternatives]) | (groups.codes[rows] < 0)).any():
        raise InputError(f"Each alternative needs one nest. It changes or lacks in {table.name_rows(rows[faulty])}.")
    nests, labels = compact(groups, rows[firsts])
    if not 1 < len(labels) < len(nests):
        raise Unidentified("Nesting needs two nests or more, and two alternatives in one. Use conditional-logit.")
    free = np.bincount(nests) > options.normalised  # divided by itself, the λ of a lone alternative cancels
    own = {f"lambda[{label}]": 1.0 for label, estimated in zip(labels, free, strict=True) if estimated}
    title = "Nested logit" if options.normalised else "Non-normalised nested logit"
    fit = data.fit(title, utilities.nested(nests, free, options.normalised), own)
    for name, value in zip(own, fit.values[-len(own) :], strict=True):
        if not 0 < value <= 1:
            fit.warnings.append(f"{name} is {value:.3g}, outside (0, 1], so utility is not maximised at all values.")
    if not options.normalised:
        fit.notes.append("With coefficients shared between nests, this is a random utility model only if λs are equal.")
    return fit


def multinomial_probit(table: Table, formula: str, options: ProbitOptions) -> Fit:
    data = _Choices(table, formula, options)
    count, others = len(data.sets.labels), [label for label in data.sets.labels if label != data.sets.labels[data.base]]
    if options.nodes & (options.nodes - 1) or count > 12:
        raise InputError("--nodes must be a power of 2, such as 512, and there can be at most 12 alternatives.")
    refuse_large(len(data.rows), 4 * count, options.nodes)
    # Only differences from the base matter. The first has variance 2, as between independent standard errors.
    independent = np.linalg.cholesky(np.eye(count - 1) + 1)
    down, across = (each[1 : None if options.errors == "correlated" else 1] for each in np.tril_indices(count - 1))
    sets, state = data.sets, Variables(data.columns, data.sample).state
    usual = np.unique(sets.alternatives, return_index=True)[1][sets.alternatives]
    if len(down) and not any(sets.varies(each).any() and (each != each[usual]).any() for each in state.values()):
        raise Unidentified(
            "Correlations need an attribute that varies over both choosers and alternatives, such as a price (Keane "
            "1992). Add one, or use --errors independent."
        )

    def root(own: Floats = NONE) -> Floats:
        factor = independent.copy()
        factor[down, across] = own
        return np.insert(factor, data.base, 0.0, axis=0)

    own = {f"cholesky[{others[i]},{others[j]}]": independent[i, j] for i, j in zip(down, across, strict=True)}
    fit = data.fit("Multinomial probit", utilities.probit(root, count, options.nodes), own)
    scale = f"Errors are differences from the base, and that of {others[0]} has variance 2."
    return replace(fit, notes=[*fit.notes, f"{scale} Probabilities are simulated on {options.nodes} fixed points."])
