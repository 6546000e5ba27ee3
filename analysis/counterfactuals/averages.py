"""From each replicate's effects to estimates with Monte Carlo errors."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

CELL = ["measure", "horizon"]


def average(effects: pd.DataFrame, last_horizon: int) -> pd.DataFrame:
    """A row for each measure and horizon: the ratio of the replicates' mean numerator to their mean denominator.

    The standard error is the delta method's. The 95% interval is Fieller's, which is Student's when the denominator is
    fixed, and has no ends when the denominator cannot be told from zero.
    """
    cells = [effects[key] for key in CELL]

    def mean(values: pd.Series) -> pd.Series:
        return values.groupby(cells, observed=True).mean()

    def mean_beside(values: pd.Series) -> pd.Series:
        return values.groupby(cells, observed=True).transform("mean")

    above, below = effects["numerator"], effects["denominator"]
    residual = above - below * mean_beside(above) / mean_beside(below)
    deviation = below - mean_beside(below)

    count = above.groupby(cells, observed=True).size()
    freedom = (count - 1).where(count > 1)
    scale = mean(below).where(mean(below) != 0)
    estimate = mean(above) / scale
    variance = mean(residual**2) / freedom / scale**2
    covariance = mean(residual * deviation) / freedom / scale**2
    scale_variance = mean(deviation**2) / freedom / scale**2

    t_squared = stdtrit(freedom, 0.975) ** 2
    one_less_g = (1 - t_squared * scale_variance).where(lambda value: value > 0)  # g is Fieller's
    centre = estimate - t_squared * covariance / one_less_g
    half_width = np.sqrt((t_squared * covariance) ** 2 + one_less_g * t_squared * variance) / one_less_g
    table = pd.DataFrame({"estimate": estimate, "std_error": np.sqrt(variance)})
    table = table.assign(low=centre - half_width, high=centre + half_width, replicates=count)
    every = pd.MultiIndex.from_product([effects["measure"].cat.categories, range(1, last_horizon + 1)], names=CELL)
    table = table.reindex(every).fillna({"replicates": 0}).reset_index()
    return table.astype({"measure": str, "replicates": int})
