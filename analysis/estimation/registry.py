"""The methods, by name. Each is a function of a table, a formula and its options, and is imported when first used."""

from typing import NamedTuple

from analysis.estimation import choice, limited, mergers, panels, production


class Method(NamedTuple):
    home: str  # module and function, within this package
    summary: str
    example: str  # of a formula
    table: str = "industry"  # of a result folder


_SHARES = "orders ~ 1 + shifter + [price ~ wage]"
_NESTS = "orders ~ 1 + shifter + [price ~ wage + others_sum(wage, market, period, nest)]"
_SUPPLY = "price ~ 1 + wage + [theta + quantity ~ shifter + rotator]"

_GENERAL = {
    "ols": Method("regression.ols", "Least squares", "q ~ 1 + p + income"),
    "iv": Method("regression.iv", "Two-stage least squares", "q ~ 1 + income + [p ~ wage]"),
    "gmm": Method("regression.gmm", "Two-step efficient GMM", "q ~ 1 + income + [p ~ wage + fuel]"),
}
_DEMAND = {
    "demand": Method("demand.homogeneous.demand", "Demand for one good", "log(quantity) ~ 1 + [log(price) ~ wage]"),
    "logit": Method("demand.logit.logit", "Logit demand from market shares", _SHARES, "firms"),
    "nested-logit": Method("demand.logit.nested_logit", "Nested logit demand", _NESTS, "firms"),
    "pd-gev": Method("demand.pd_gev.pd_gev", "Demand with overlapping nests", _NESTS, "firms"),
    "blp": Method("demand.blp.blp", "Logit demand with random coefficients", _SHARES, "firms"),
    "replicator": Method(
        "demand.replicator.replicator", "Selection speed and weights", "share ~ log(price) + lag(log(delay))", "firms"
    ),
    "aids": Method("demand.aids.aids", "The almost ideal demand system", "revenue ~ 1", "firms"),
    "la-aids": Method("demand.aids.la_aids", "AIDS with a linear price index", "revenue ~ 1", "firms"),
    "multi-stage": Method("demand.multi_stage.multi_stage", "Budgeting in stages", "revenue ~ 1", "firms"),
    "rotterdam": Method("demand.rotterdam.rotterdam", "The Rotterdam demand system", "revenue ~ 1", "firms"),
    "linear-system": Method("demand.linear_system.linear", "Each quantity on all prices", "sales ~ 1", "firms"),
    "log-linear-system": Method("demand.linear_system.log_linear", "Each on all, in logs", "sales ~ 1", "firms"),
    "distance-metric": Method("demand.distance.distance_metric", "Substitution by distance", _SHARES, "firms"),
}
_CONDUCT = {
    "conduct": Method("conduct.parameter.conduct", "The conduct parameter, and a cartel's overcharge", _SUPPLY),
    "lerner": Method("conduct.lerner.lerner", "The elasticity-adjusted Lerner index, from known cost", "theta ~ 1"),
    "costs": Method("conduct.costs.costs", "The marginal costs that a conduct implies", "cost ~ 1 + wage", "firms"),
    "menu": Method("conduct.menu.menu", "Tests among models of conduct", "cost ~ 1 + wage", "firms"),
    "non-nested": Method("conduct.non_nested.non_nested", "J, P and Vuong tests of two equations", "y ~ 1 + x"),
    "panzar-rosse": Method(
        "conduct.panzar_rosse.panzar_rosse", "The H statistic", "log(revenue) ~ 1 + log(wage)", "firms"
    ),
    "residual-demand": Method(
        "conduct.residual.residual_demand", "Residual demand", "log(price) ~ 1 + [log(sales) ~ log(wage)]", "firms"
    ),
    "bank-margins": Method("conduct.banks.bank_margins", "Margins against Bertrand's and a cartel's", _SHARES, "firms"),
}


def _listed(entries: dict[str, tuple[str, str, str, str]]) -> dict[str, Method]:
    return {name: Method(*entry) for name, entry in entries.items()}


# By the headings of `evoind estimate --help`.
SUBJECTS = {
    "General": _GENERAL,
    "Demand": _DEMAND,
    "Conduct": _CONDUCT,
    "Mergers": _listed(mergers.METHODS),
    "Costs and production": _listed(production.METHODS),
    "Panels": _listed(panels.METHODS),
    "Choices": _listed(choice.METHODS),
    "Limited outcomes": _listed(limited.METHODS),
}
METHODS = {name: method for methods in SUBJECTS.values() for name, method in methods.items()}
