"""Makes the data that `evoind init simulated-sales.csv` writes: ten years of a market whose customers adjust slowly.

The true long-run elasticity is -1.5, and half of each month's orders repeat the last month's.

    python examples/simulated_sales.py > analysis/audit/simulated-sales.csv
"""

import sys

import numpy as np
import pandas as pd

import evoind

MONTHS, BURN_IN = 120, 12
CHANGES = {
    "run.periods": BURN_IN + MONTHS,
    "run.periods_per_year": 12,
    "demand.form": "log_linear",
    "demand.elasticity": 1.5,
    "demand.noise": 0.05,
    "market.inertia": 0.5,
    "production.marginal_cost": "constant",
    "rotator.common": 0.0,
    "wage.common": 0.0,
    "materials.common": 0.2,
    "materials.persistence": 0.3,
    "cost_shock.common": 0.03,
}


def sales() -> pd.DataFrame:
    industry = evoind.run("textbook-cournot", changes=CHANGES, replicates=1, seed=1).industry.iloc[BURN_IN:]
    columns = {
        "month": pd.period_range("2015-01", periods=MONTHS, freq="M").astype(str),
        "price": industry["price"].round(2),
        "quantity": industry["quantity"].round(1),
        "income": industry["shifter"].round(3) + 0.0,
        "freight": np.log(industry["materials_price"]).round(3),
    }
    return pd.DataFrame(columns).reset_index(drop=True)


if __name__ == "__main__":
    sales().to_csv(sys.stdout, index=False, lineterminator="\n")
