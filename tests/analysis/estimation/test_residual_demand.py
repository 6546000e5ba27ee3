import numpy as np
import pandas as pd
import pytest
from linearmodels.system import IV3SLS

import evoind

# Three Cournot firms with P = 20 + income − SLOPES q. Row i is firm i's price; it is not symmetric.
SLOPES = np.array([[1.0, 0.3, 0.6], [0.5, 1.2, 0.2], [0.1, 0.7, 0.9]])
CONDITIONS = SLOPES + np.diag(SLOPES.diagonal())
LONG = "price ~ 1 + income + others_mean(wage, period) + [sales ~ wage]"


def industry(seed=0, count=400, noise=0.0):
    rng = np.random.default_rng(seed)
    income, wage = rng.normal(size=(count, 1)), 5 + rng.normal(size=(count, 3)) + 0.5 * rng.normal(size=(count, 1))
    level = 20 + income + noise * (rng.normal(size=(count, 3)) + rng.normal(size=(count, 1)))
    sales = np.linalg.solve(CONDITIONS, (level - wage).T).T
    columns = {"price": level - sales @ SLOPES.T, "sales": sales, "wage": wage, "income": income.repeat(3, axis=1)}
    ids = {"period": np.arange(count).repeat(3), "firm": np.tile(["a", "b", "c"], count)}
    return pd.DataFrame(ids | {name: values.ravel() for name, values in columns.items()})


def wide(long):
    frame = long.pivot(index="period", columns="firm")
    return frame.set_axis([f"{name}_{firm}" for name, firm in frame.columns], axis=1)


def residual_slopes(parties):
    """Of the parties' prices to their quantities, once the others have responded."""
    responses = -np.linalg.solve(CONDITIONS[parties:, parties:], CONDITIONS[parties:, :parties])
    return -(SLOPES[:parties, :parties] + SLOPES[:parties, parties:] @ responses)


def test_one_firms_residual_demand_counts_its_rivals_responses():
    data = wide(industry())
    result = evoind.estimate("residual-demand", data, "price_a ~ 1 + income_a + wage_b + wage_c + [sales_a ~ wage_a]")
    expected = residual_slopes(1).item() * (data.sales_a / data.price_a).mean()
    assert result.derived.estimate.to_dict() == pytest.approx({"inverse_elasticity": expected, "lerner": -expected})


def test_a_leader_with_constant_elasticities_shows_its_lerner_index():
    rng = np.random.default_rng(0)
    wage, income = np.exp(rng.normal(size=(2, 50)))
    price = wage / (1 - 0.25)
    data = {"price": price, "sales": income * price**-4, "wage": wage, "income": income}
    result = evoind.estimate("residual-demand", data, "log(price) ~ 1 + log(income) + [log(sales) ~ log(wage)]")
    assert result.derived.estimate["lerner"] == pytest.approx(0.25)


def test_a_pair_in_a_shuffled_long_table_gets_its_partial_residual_demands():
    long = industry()
    result = evoind.estimate("residual-demand", long.drop(index=1).sample(frac=1, random_state=0), LONG, firms="a + b")
    found = [[result.estimates[f"{i}:sales[{j}]"] for j in "ab"] for i in "ab"]
    np.testing.assert_allclose(found, residual_slopes(2))
    data = wide(long).iloc[1:]
    expected = (data[["sales_a", "sales_b"]] @ residual_slopes(2)[1] / data.price_b).mean()
    assert result.derived.estimate["joint_inverse_elasticity:b"] == pytest.approx(expected)
    assert result.dropped == {"not all the firms in the market": 1}


def test_the_joint_covariance_equals_linearmodels_from_either_layout():
    long = industry(noise=0.5)
    terms = "1 + income_a + wage_c + [sales_a + sales_b ~ wage_a + wage_b]"
    peer = IV3SLS.from_formula({f: f"price_{f} ~ {terms}" for f in "ab"}, wide(long)).fit(method="ols")
    for result in (
        evoind.estimate("residual-demand", long, LONG, firms=["a", "b"], small_sample=False),
        evoind.estimate("residual-demand", wide(long), f"price_a ~ {terms}", partners="price_b", small_sample=False),
    ):
        np.testing.assert_allclose(result.estimates, peer.params, 1e-7)
        np.testing.assert_allclose(result.covariance, peer.cov, 1e-6)


def test_a_shifter_that_moves_with_the_rivals_gets_a_warning_unless_theirs_is_a_control():
    data = industry(count=2000, noise=0.5)
    loose = evoind.estimate("residual-demand", data, "price ~ 1 + income + [sales ~ wage]", firms="a")
    assert "moves with the rivals'" in loose.warnings[0]
    assert not evoind.estimate("residual-demand", data, LONG, firms="a").warnings


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("price ~ 1 + sales", {}, "cost shifter of its own"),
        ("price ~ 1 + [sales ~ income]", {}, "same for all firms"),
        ("price ~ 1 + [sales ~ income]", {"firms": "a + b"}, "same for all firms"),
        (LONG, {"firms": "a + d"}, "never d"),
        (LONG, {"partners": "income"}, "one of each"),
    ],
)
def test_what_identifies_nothing_is_refused(formula, options, words):
    with pytest.raises(evoind.InputError, match=words):
        evoind.estimate("residual-demand", industry(), formula, **options)
