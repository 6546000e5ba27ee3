"""A plugin: your own estimator, as a function from a DataFrame to estimates.

evoind validate examples/own_estimator.toml --plugin examples/own_estimator.py --out results/own
"""

import numpy as np
import pandas as pd


def wald(sample: pd.DataFrame, instrument: str) -> dict[str, tuple[float, float]]:
    """Wald's (1940) grouping estimator: compare the quarters of dear inputs with those of cheap ones."""
    price, quantity = np.log(sample["price"]), np.log(sample["quantity"])
    dear = sample[instrument] > sample[instrument].median()
    group = dear - dear.mean()
    elasticity = (group @ quantity) / (group @ price)
    residuals = quantity - quantity.mean() - elasticity * (price - price.mean())
    std_error = np.sqrt(group**2 @ residuals**2) / abs(group @ price)
    return {"elasticity": (elasticity, std_error)}
