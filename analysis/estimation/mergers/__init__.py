"""Merger simulation, from a few calibrated numbers or from an estimated demand."""

# The models of `evoind merger`, which are calibrated to a row for each product.
MODELS = {
    "pcaids": "Proportionally calibrated AIDS, from revenue shares and two elasticities",
    "alm": "Antitrust logit model, whose outside good follows from the market's elasticity or from margins",
    "logit": "Logit, with the outside share that you give, or else with no outside good",
    "nested-logit": "Logit with closer substitutes within each nest",
    "linear": "Linear demand, from a matrix of elasticities or from margins",
    "log-linear": "Constant elasticities, from the same",
    "aids": "Revenue linear in log prices, from the same",
    "frozen-shares": "An approximation that holds shares and elasticities still, from the same; not an equilibrium",
    "cournot": "One good, whose sellers set quantities",
    "all": "Every form that the file supports, side by side",
}
