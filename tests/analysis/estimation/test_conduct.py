"""The conduct parameter: published figures, recovery of known conduct, and refusals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from one_good import (
    ISOELASTIC,
    QUADRATIC,
    ROTATED,
    SLOPED,
    UNROTATED,
    assert_recovers,
    conduct,
    draws,
    isoelastic,
    linear,
    quadratic,
)

import evoind

DATA = draws(1, 1000)
FLAT = "price ~ 1 + wage + [theta ~ income]"
IN_LOGS = "log(price) ~ 1 + log(wage) + {} + [log(quantity) ~ income]"
TEXTBOOK = {
    "formula": "price ~ 1 + wage + materials_price + [theta + quantity ~ shifter + rotator]",
    "demand": "quantity ~ 1 + shifter + rotator + [price + price:rotator ~ (wage + materials_price) * rotator]",
}


@pytest.mark.parametrize("absorbed", [False, True])
def test_porters_railroad_cartel(shared_data, absorbed):
    data = pd.read_csv(shared_data("jec.csv")).eval("lakes = 1 - ice")
    seasons, entry = "" if absorbed else "C(season) + ", "dm1 + dm2 + dm3 + dm4"
    found = conduct(
        data,
        f"log(price) ~ 1 + theta:cartel + {entry} + {seasons}[log(quantity) ~ lakes]",
        f"log(quantity) ~ 1 + lakes + {seasons}[log(price) ~ cartel + {entry}]",
        cov="classical",
        but_for="cartel = 0",
        **({"absorb": "season", "demand_absorb": "season"} if absorbed else {}),
    )
    b, errors = found.estimates, found.std_errors
    peer = {"theta:cartel": 0.2263296, "log(quantity)": 0.2529096, "dm1": -0.2019133, "dm4": -0.2081800}
    peer |= {"demand:log(price)": -0.7349371, "demand:lakes": -0.4372839}
    assert b[list(peer)].to_dict() == pytest.approx(peer, abs=1e-7)
    assert list(errors[["demand:log(price)", "log(quantity)"]]) == pytest.approx([0.1199388, 0.1730401], abs=1e-7)
    # The regime's own coefficient, which does not depend on demand, has the error of plain two-stage least squares.
    regime = found.derive("-log(1 + `theta:cartel` / `demand:log(price)`)").iloc[0]
    assert [regime.estimate, regime.std_error] == pytest.approx([0.3681084, 0.05384786], abs=1e-7)
    slopes = [b["demand:log(price)"], b["demand:lakes"], regime.estimate, b["log(quantity)"]]
    assert slopes == pytest.approx([-0.742, -0.437, 0.382, 0.251], abs=0.02)
    overcharge = np.exp(0.3681084 / (1 + 0.2529096 * 0.7349371)) - 1
    assert found.derived.estimate["overcharge"] == pytest.approx(overcharge, abs=1e-6)


def matsumura_otani(shifter):
    random = np.random.default_rng(0)
    w, r, y, z, h, k, u, v = random.normal([3, 0, 0, 10, 0, 0, 0, 0], [1] * 6 + [0.5] * 2, (1000, 8)).T
    quantity = (10 + shifter * y + u - 1 - w - r - v) / (1.5 * (1 + z) + 1)
    price = 10 - (1 + z) * quantity + shifter * y + u
    data = pd.DataFrame({"price": price, "quantity": quantity, "W": w, "R": r, "Y": y, "Z": z, "H": w + h, "K": r + k})
    return data[(quantity > 0) & (price > 0)]


def test_matsumura_and_otanis_recipe():
    d = matsumura_otani(1)

    def two_stage(regressors, instruments):
        x, z = (np.column_stack([np.ones(len(d)), *columns]) for columns in (regressors, instruments))
        return np.linalg.lstsq(z @ np.linalg.lstsq(z, x, rcond=None)[0], d.price, rcond=None)[0]

    a = two_stage([d.quantity, d.quantity * d.Z, d.Y], [d.Y, d.Z, d.H, d.K])
    c = -a[1] - a[2] * d.Z
    b = two_stage([c * d.quantity, d.quantity, d.W, d.R], [c, d.W, d.R, d.Y])
    found = conduct(
        d, "price ~ 1 + W + R + [theta + quantity ~ Z + Y]", "price ~ 1 + Y + [quantity + quantity:Z ~ Z + H + K]"
    )
    assert list(found.estimates[["Intercept", "theta", "quantity", "W", "R"]]) == pytest.approx(b, rel=1e-8)
    assert_recovers(found, {"theta": 0.5}, 0.5)


def test_matsumura_and_otani_without_the_shifter():
    data, demand = matsumura_otani(0), "price ~ 1 + [quantity + quantity:Z ~ Z + H + K]"
    with pytest.raises(evoind.InputError, match=r"not identified.*demand shifter"):
        conduct(data, "price ~ 1 + W + R + [theta + quantity ~ Z]", demand)
    assert any("Weak" in w for w in conduct(data, "price ~ 1 + W + R + [theta + quantity ~ Z + Y]", demand).warnings)


CASES = {
    "levels": (linear(DATA), {}, {"theta": 0.4, "quantity": 0.2, "wage": 1}),
    "regimes": (
        linear(DATA, 0.2 + 0.6 * DATA.cartel),
        {"formula": "price ~ 1 + wage + [theta + theta:cartel + quantity ~ income + z + cartel]"},
        {"theta": 0.2, "theta:cartel": 0.6, "mean_theta": 0.44},
    ),
    "concentration": (
        linear(DATA, DATA.hhi).assign(inverse_hhi=1 / DATA.hhi),
        {"formula": "price ~ 1 + wage + [theta + theta:I(1/inverse_hhi) + quantity ~ income + z + hhi]"},
        {"theta": 0, "theta:I(1/inverse_hhi)": 1},
    ),
    "flat cost needs no rotator": (
        linear(DATA, rotation=0, slope=0),
        {"formula": FLAT, "demand": UNROTATED},
        {"theta": 0.4},
    ),
    "known slope": (
        linear(DATA, rotation=0),
        {"formula": "I(price - 0.2 * quantity) ~ 1 + wage + [theta ~ income]", "demand": UNROTATED},
        {"theta": 0.4},
    ),
    "known cost": (
        quadratic(DATA),
        {"formula": "I(price - 1 - wage) ~ 0 + [theta ~ wage]", "demand": QUADRATIC, "quadratic": True},
        {"theta": 0.4, "demand:price": -1 / 25},
    ),
    "partly known cost": (
        isoelastic(DATA),
        {"formula": "I(price - exp(0.1) * wage) ~ 1 + [theta ~ wage]", "demand": ISOELASTIC},
        {"theta": 0.4, "lerner": 0.2, "elasticity": -2},
    ),
    "logs with a rotator": (
        isoelastic(DATA, rotation=0.6, slope=0.3),
        {"formula": IN_LOGS.format("theta"), "demand": ROTATED},
        {"theta": 0.4, "log(quantity)": 0.3},
    ),
    "logs with a regime": (
        isoelastic(DATA, 0.7 * DATA.cartel, slope=0.3),
        {"formula": IN_LOGS.format("theta:cartel"), "demand": ISOELASTIC},
        {"theta:cartel": 0.7, "lerner": 0.14},
    ),
    "columns of logs": (
        isoelastic(DATA, 0.7 * DATA.cartel, slope=0.3).eval("p = log(price)").eval("q = log(quantity)"),
        {
            "formula": "p ~ 1 + log(wage) + theta:cartel + [q ~ income]",
            "demand": "q ~ 1 + income + [p ~ log(wage)]",
            "price": "exp(p)",
            "quantity": "exp(q)",
        },
        {"theta:cartel": 0.7},
    ),
    "absorbed": (
        linear(DATA.assign(v=DATA.v + 3 * np.sin(DATA.region), u=DATA.u + 4 * np.sin(DATA.region))),
        {"absorb": "region", "demand_absorb": "region"},
        {"theta": 0.4},
    ),
}


@pytest.mark.parametrize("joint", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_known_conduct_is_recovered(case, joint):
    data, options, truth = CASES[case]
    found = conduct(data, joint=joint, **options)
    assert_recovers(found, truth, 0.08)
    assert not found.warnings


@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.integers(-6, 6), st.integers(-6, 9), st.sampled_from(["levels", "logs with a rotator"]), st.booleans())
def test_units_do_not_matter(money, weight, case, joint):
    data, options, _ = CASES[case]
    scaled = data.assign(price=data.price * 10.0**money, quantity=data.quantity * 10.0**weight)
    found, expected = (conduct(each, joint=joint, but_for="theta = 0", **options) for each in (scaled, data))
    assert found.converged and not found.warnings
    derived = found.derived
    derived.loc["damages"] /= 10.0 ** (money + weight)
    assert derived.to_numpy()[:, :2] == pytest.approx(expected.derived.to_numpy()[:, :2], rel=1e-5)


def three_firms():
    """Firm i has θ = 0.1 i and MC = 1 + its wage + its output, in the demand of `linear`."""
    data, random = DATA[:400].rename(columns={"wage": "market_wage"}), np.random.default_rng(2)
    wages = data.market_wage.to_numpy()[:, None] + random.uniform(-1, 1, (400, 3))
    bases = 1 + wages + 0.3 * data.v.to_numpy()[:, None] + random.normal(0, 0.1, (400, 3))
    level, steepness, thetas = 70 + 15 * data.income + data.u, 2 + 0.6 * data.z, np.array([0.1, 0.2, 0.3])
    quantity = (3 * level / steepness - bases.sum(axis=1)) / (1 + (3 + thetas.sum()) / steepness)
    data = data.assign(quantity=quantity, price=(level - quantity) / steepness)
    outputs = data.price.to_numpy()[:, None] - bases - np.outer(quantity / steepness, thetas)
    firms = data.loc[data.index.repeat(3)].assign(firm=[1, 2, 3] * 400, wage=wages.ravel(), output=outputs.ravel())
    formula = "price ~ 1 + wage + [theta:C(firm) + output ~ C(firm) + income + z + market_wage]"
    return firms, formula, "quantity ~ 1 + income + z + [price + price:z ~ market_wage + market_wage:z + income:z]"


@pytest.mark.parametrize("joint", [False, True])
def test_conduct_by_firm(joint):
    firms, formula, demand = three_firms()
    found = conduct(firms, formula, demand, joint=joint)
    assert_recovers(found, {f"theta:C(firm)[{firm}]": 0.1 * firm for firm in (1, 2, 3)}, 0.05)
    assert_recovers(found, {"output": 1}, 0.1)
    assert (found.observations, found.warnings) == (1200, [])
    shuffled = conduct(firms.sample(frac=1, random_state=0), formula, demand, joint=joint)
    assert shuffled.to_frame().to_numpy() == pytest.approx(found.to_frame().to_numpy(), rel=1e-6)


def test_a_market_counts_once_in_demand_however_many_firms_it_has():
    firms, formula, demand = three_firms()
    found = conduct(firms, formula, demand, small_sample=False).to_frame()[-5:]
    alone = evoind.estimate("iv", firms.query("firm == 1"), demand, small_sample=False).to_frame()
    assert found.to_numpy() == pytest.approx(alone.to_numpy(), rel=1e-8)
    assert any("firms of a market" in warning for warning in conduct(firms, formula, demand, cov="robust").warnings)
    yearly = firms.rename(columns={"period": "year"})
    assert any("--market" in warning for warning in conduct(yearly, formula, demand).warnings)
    assert conduct(yearly, formula, demand, market="year").std_errors.equals(conduct(firms, formula, demand).std_errors)
    assert not conduct(firms, formula, demand, cluster="region").warnings
    with pytest.raises(evoind.InputError, match="wage differs among the firms"):
        conduct(firms, formula)
    with pytest.raises(evoind.InputError, match="one row for each market"):
        conduct(firms, formula, demand, but_for="theta = 0")


@pytest.mark.parametrize(("name", "theta"), [("competition", 0), ("cournot", 0.25), ("cartel", 1)])
def test_textbook_industries(name, theta):
    results = evoind.run(f"textbook-{name}", replicates=1, record="industry")
    for joint in (False, True):
        found = conduct(results, **TEXTBOOK, joint=joint)
        assert_recovers(found, {"theta": theta, "quantity": 0.025, "demand:price": -9}, 1)
        assert all(found.wald(f"theta = {other}").p_value < 0.001 for other in {0, 0.25, 1} - {theta})


def test_the_papers_industry_has_no_cost_shifter():
    with pytest.raises(evoind.InputError, match=r"not identified.*cost shifter"):
        conduct(evoind.run("standard", replicates=1, record="industry"), **TEXTBOOK)


STRAIGHT, CONSTANT = linear(DATA, rotation=0), isoelastic(DATA, 0.2 + 0.5 * DATA.cartel, slope=0.3)
BENT = quadratic(DATA, rising=1)
TWO = "income + I(income**2)"
BY_REGIME = "log(quantity) ~ 1 + income + cartel + [log(price) + log(price):cartel ~ log(wage) + log(wage):cartel]"
UNIDENTIFIED = {
    "sloped cost": (STRAIGHT, SLOPED, UNROTATED),
    "sloped cost, one instrument": (STRAIGHT, "price ~ 1 + wage + [theta + quantity ~ income]", UNROTATED),
    "curved cost": (STRAIGHT, f"price ~ 1 + wage + [theta + log(quantity) ~ {TWO}]", UNROTATED),
    "sloped cost in logs": (STRAIGHT, f"log(price) ~ 1 + log(wage) + [theta + log(quantity) ~ {TWO}]", UNROTATED),
    "exponential": (STRAIGHT, FLAT, QUADRATIC),
    "exponential in logs": (STRAIGHT, "log(price) ~ 1 + log(wage) + [theta ~ income]", QUADRATIC),
    "constant elasticity": (CONSTANT, FLAT, ISOELASTIC),
    "constant elasticity in logs": (CONSTANT, IN_LOGS.format("theta"), ISOELASTIC),
    "both regimes": (CONSTANT, IN_LOGS.format("theta + theta:cartel"), ISOELASTIC),
    "both regimes as categories": (CONSTANT, IN_LOGS.format("theta:C(cartel)"), ISOELASTIC),
    "regime in cost": (CONSTANT, IN_LOGS.format("theta:cartel + cartel"), ISOELASTIC),
    "regime in cost, levels": (CONSTANT, "price ~ 1 + wage * cartel + [theta:cartel ~ income:cartel]", ISOELASTIC),
    "θ rotates too": (CONSTANT, "price ~ 1 + wage + [theta:C(cartel) ~ income + income:cartel]", BY_REGIME),
    "quadratic": (BENT, FLAT, QUADRATIC),
    "quadratic in logs": (BENT, "log(price) ~ 1 + log(wage) + [theta ~ income]", QUADRATIC),
}


@pytest.mark.parametrize("case", UNIDENTIFIED)
def test_unidentified_conduct_is_refused(case):
    with pytest.raises(evoind.InputError, match=r"not identified.*rotator"):
        conduct(*UNIDENTIFIED[case], quadratic=case.startswith("quadratic"))


@pytest.mark.parametrize(
    ("data", "formula", "options", "warning"),
    [
        (STRAIGHT, SLOPED, {"demand": "quantity ~ 1 + income + [log(price) ~ wage]"}, "functional forms"),
        (linear(DATA), "price ~ 1 + wage + theta + [quantity ~ income]", {}, "theta moves with the shocks"),
        (linear(DATA.assign(v=DATA.v - 40)).query("price > 0"), SLOPED, {}, "cost is not above zero"),
    ],
)
def test_doubtful_conduct_is_warned_of(data, formula, options, warning):
    assert any(warning in each for each in conduct(data, formula, **options).warnings)


@pytest.mark.parametrize("outcome", ["I(price / 100)", "diff(price)", "log10(price)", "log(price - 1)", "quantity"])
def test_an_outcome_that_would_rescale_theta_is_refused(outcome):
    with pytest.raises(evoind.InputError, match="outcome of a supply relation"):
        conduct(linear(DATA), f"{outcome} ~ 1 + wage + [theta ~ income]")


IDLE_ROTATORS = {
    "linear": (lambda data: linear(data, rotation=0), {}),
    "constant elasticity": (
        lambda data: isoelastic(data, slope=0.3, noise=0.5),
        {"formula": "price ~ 1 + wage + [theta ~ income + z]", "demand": ROTATED},
    ),
    "logs": (lambda data: isoelastic(data, slope=0.3), {"formula": IN_LOGS.format("theta"), "demand": ROTATED}),
    "quadratic": (
        lambda data: quadratic(data, rising=1),
        {
            "formula": "price ~ 1 + wage + [theta ~ income + z]",
            "demand": "log(quantity) ~ 1 + income + z + [price + price:z ~ wage + wage:z]",
            "quadratic": True,
        },
    ),
}


@pytest.mark.parametrize("count", [3, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", IDLE_ROTATORS)
def test_a_rotator_without_effect_is_warned_of(case, count):
    market, options = IDLE_ROTATORS[case]
    silent = 0
    for seed in range(count):
        try:
            silent += not any("Weak" in warning for warning in conduct(market(draws(seed, 200)), **options).warnings)
        except evoind.InputError as refusal:
            assert "not identified" in str(refusal)
    assert silent <= 0.02 * count
