"""Cost and production functions: scale, scope and productivity."""

_INPUTS = "log(output) ~ log(labour) + log(fixed_capital)"

# By name: module and function, summary, an example formula, and the table of a result folder.
METHODS: dict[str, tuple[str, str, str, str]] = {
    "cost-function": (
        "production.cost_function.cost_function",
        "A cost function: scale, scope and a merger's savings",
        "I(unit_cost * output) ~ output",
        "firms",
    ),
    "production": ("production.least_squares.production", "A production function, by OLS or within", _INPUTS, "firms"),
    "blundell-bond": ("production.blundell_bond.blundell_bond", "Production, by system GMM", _INPUTS, "firms"),
    "olley-pakes": ("production.proxies.olley_pakes", "Production, with investment as proxy", _INPUTS, "firms"),
    "levinsohn-petrin": ("production.proxies.levinsohn_petrin", "Production, with an input as proxy", _INPUTS, "firms"),
    "acf": ("production.proxies.acf", "Production, by Ackerberg, Caves and Frazer's moments", _INPUTS, "firms"),
}
