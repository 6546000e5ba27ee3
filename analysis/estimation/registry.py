"""The methods, by name. Each is a function of a table, a formula and its options, and is imported when first used."""

from typing import NamedTuple


class Method(NamedTuple):
    home: str  # module and function, within this package
    summary: str
    example: str  # of a formula
    table: str = "firms"  # of a result folder


_SHARES = "orders ~ 1 + shifter + [price ~ wage]"
_NESTS = "orders ~ 1 + shifter + [price ~ wage + others_sum(wage, market, period, nest)]"
_SUPPLY = "price ~ 1 + wage + [theta + quantity ~ shifter + rotator]"
_INPUTS = "log(output) ~ log(labour) + log(fixed_capital)"
_EXIT = "exit != '' ~ 1 + age"  # a small share is itself a rule of exit, and would predict it without error
_CHOICE = "chosen ~ 1 + cost"
_SPENT = "investment ~ 1 + share"
_PRODUCTIVITY = "log(productivity) ~ 1 + share"
_COUNT = "patents ~ 1 + log(research)"

_GENERAL = {
    "ols": Method("regression.ols", "Least squares", "q ~ 1 + p + income", "industry"),
    "iv": Method("regression.iv", "Two-stage least squares", "q ~ 1 + income + [p ~ wage]", "industry"),
    "gmm": Method("regression.gmm", "Two-step efficient GMM", "q ~ 1 + income + [p ~ wage + fuel]", "industry"),
}
_DEMAND = {
    "demand": Method(
        "demand.homogeneous.demand", "Demand for one good", "log(quantity) ~ 1 + [log(price) ~ wage]", "industry"
    ),
    "logit": Method("demand.logit.logit", "Logit demand from market shares", _SHARES),
    "nested-logit": Method("demand.logit.nested_logit", "Nested logit demand", _NESTS),
    "pd-gev": Method("demand.pd_gev.pd_gev", "Demand with overlapping nests", _NESTS),
    "blp": Method("demand.blp.blp", "Logit demand with random coefficients", _SHARES),
    "replicator": Method(
        "demand.replicator.replicator", "Selection speed and weights", "share ~ log(price) + lag(log(delay))"
    ),
    "aids": Method("demand.aids.aids", "The almost ideal demand system", "revenue ~ 1"),
    "la-aids": Method("demand.aids.la_aids", "AIDS with a linear price index", "revenue ~ 1"),
    "multi-stage": Method("demand.multi_stage.multi_stage", "Budgeting in stages", "revenue ~ 1"),
    "rotterdam": Method("demand.rotterdam.rotterdam", "The Rotterdam demand system", "revenue ~ 1"),
    "linear-system": Method("demand.linear_system.linear", "Each quantity on all prices", "sales ~ 1"),
    "log-linear-system": Method("demand.linear_system.log_linear", "Each on all, in logs", "sales ~ 1"),
    "distance-metric": Method("demand.distance.distance_metric", "Substitution by distance", _SHARES),
}
_CONDUCT = {
    "conduct": Method(
        "conduct.parameter.conduct", "The conduct parameter, and a cartel's overcharge", _SUPPLY, "industry"
    ),
    "porter": Method(
        "conduct.porter.porter",
        "A cartel of unknown dates, by switching regression",
        "log(price) ~ 1 + log(wage) + log(quantity)",
        "industry",
    ),
    "lerner": Method(
        "conduct.lerner.lerner", "The elasticity-adjusted Lerner index, from known cost", "theta ~ 1", "industry"
    ),
    "costs": Method("conduct.costs.costs", "The marginal costs that a conduct implies", "cost ~ 1 + wage"),
    "menu": Method("conduct.menu.menu", "Tests among models of conduct", "cost ~ 1 + wage"),
    "non-nested": Method(
        "conduct.non_nested.non_nested", "J, P and Vuong tests of two equations", "y ~ 1 + x", "industry"
    ),
    "panzar-rosse": Method("conduct.panzar_rosse.panzar_rosse", "The H statistic", "log(revenue) ~ 1 + log(wage)"),
    "residual-demand": Method(
        "conduct.residual.residual_demand", "Residual demand", "log(price) ~ 1 + [log(sales) ~ log(wage)]"
    ),
    "bank-margins": Method("conduct.banks.bank_margins", "Margins against Bertrand's and a cartel's", _SHARES),
}
_MERGERS = {
    "merger": Method("mergers.forecast.merger", "A merger's price effects", "orders ~ 1 + [price ~ wage]"),
}
_PRODUCTION = {
    "cost-function": Method(
        "production.cost_function.cost_function",
        "A cost function: scale, scope and a merger's savings",
        "I(unit_cost * output) ~ output",
    ),
    "production": Method("production.least_squares.production", "A production function, by OLS or within", _INPUTS),
    "blundell-bond": Method("production.blundell_bond.blundell_bond", "Production, by system GMM", _INPUTS),
    "olley-pakes": Method("production.proxies.olley_pakes", "Production, with investment as proxy", _INPUTS),
    "levinsohn-petrin": Method("production.proxies.levinsohn_petrin", "Production, with an input as proxy", _INPUTS),
    "acf": Method("production.proxies.acf", "Production, by Ackerberg, Caves and Frazer's moments", _INPUTS),
}
_PANELS = {
    "panel": Method("panels.static.panel", "Static models of a panel", "log(labour) ~ 1 + log(sales)"),
    "pseudo-panel": Method("panels.cohorts.pseudo_panel", "Cohort means of repeated surveys", "y ~ x + C(year)"),
    "did": Method("panels.did.did", "Difference in differences", "log(price) ~ 1 + log(wage)"),
    "dynamic-panel": Method(
        "panels.dynamic.dynamic_panel", "Difference and system GMM", "log(labour) ~ lag(log(labour)) + log(wage)"
    ),
}
_CHOICES = {
    "linear-probability": Method("choice.binary.linear_probability", "Yes or no, by least squares", _EXIT),
    "probit": Method("choice.binary.probit", "Yes or no, with a normal error", _EXIT),
    "binary-logit": Method("choice.binary.binary_logit", "Yes or no, with a logistic error", _EXIT),
    "cloglog": Method("choice.binary.cloglog", "Yes or no, as a hazard", _EXIT),
    "fixed-effects-logit": Method("choice.fixed_effects.fixed_effects_logit", "Yes or no, within units", "y ~ x"),
    "ordered": Method("choice.ordered.ordered", "Ordered probit or logit", "rating ~ size"),
    "multinomial": Method("choice.multinomial.multinomial", "Logit on the chooser's traits", "action ~ 1 + size"),
    "conditional-logit": Method("choice.alternatives.conditional_logit", "Logit on attributes", _CHOICE),
    "nested-choice": Method("choice.alternatives.nested_choice", "Nested logit of individual choices", _CHOICE),
    "multinomial-probit": Method("choice.alternatives.multinomial_probit", "Choice with normal errors", _CHOICE),
}
_LIMITED = {
    "tobit": Method("limited.censored.tobit", "An outcome that piles up at a limit", _SPENT),
    "truncated": Method("limited.censored.truncated", "A sample that stops at a limit", "hours ~ 1 + age"),
    "heckman": Method("limited.selection.heckman", "An outcome that is seen only if selected", _PRODUCTIVITY),
    "roy": Method("limited.selection.roy", "Switching regression, with treatment effects", _PRODUCTIVITY),
    "poisson": Method("limited.counts.poisson", "Counts", _COUNT),
    "negative-binomial": Method("limited.counts.negative_binomial", "Overdispersed counts", _COUNT),
    "hurdle": Method("limited.counts.hurdle", "Whether any, and then how many", _COUNT),
    "excess-use": Method("limited.counts.excess_use", "Counts of the treated, against untreated peers", _COUNT),
    "poisson-lognormal": Method("limited.lognormal.poisson_lognormal", "Counts with selection or treatment", _COUNT),
    "chiappori-salanie": Method(
        "limited.bivariate.chiappori_salanie", "Do cover and risk go together?", "claim ~ 1 + age"
    ),
    "two-part": Method("limited.parts.two_part", "Whether any, and then how much", _SPENT),
    "four-part": Method("limited.parts.four_part", "None, a small or a large amount", _SPENT),
}

# By the headings of `evoind estimate --help`.
SUBJECTS = {
    "General": _GENERAL,
    "Demand": _DEMAND,
    "Conduct": _CONDUCT,
    "Mergers": _MERGERS,
    "Costs and production": _PRODUCTION,
    "Panels": _PANELS,
    "Choices": _CHOICES,
    "Limited outcomes": _LIMITED,
}
METHODS = {name: method for methods in SUBJECTS.values() for name, method in methods.items()}
