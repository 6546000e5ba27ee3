"""The overcharge, against closed forms and the simulator's own counterfactual."""

import numpy as np
import pytest
from one_good import ISOELASTIC, LINEAR, SLOPED, conduct, draws, isoelastic, linear

import evoind

DATA = draws(6, 400)
REGIMES = "price ~ 1 + wage + [theta + theta:cartel + quantity ~ income + z + cartel]"


def cartelised(data):
    return linear(data, 0.25 + 0.75 * data.cartel, demand_noise=2, cost_noise=0.6)


@pytest.mark.parametrize("joint", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("but_for", "during", "rows", "theta"),
    [
        ("cartel = 0", None, "cartel == 1", lambda b, d: b["theta"]),
        ("cartel = 0", "period < 100", "period < 100", lambda b, d: b["theta"]),
        ("theta = 0.25", "cartel == 1", "cartel == 1", lambda b, d: 0.25),
        ("theta = hhi", "cartel", "cartel == 1", lambda b, d: d.hhi),
        ("theta = 0", None, "period >= 0", lambda b, d: 0),
    ],
)
def test_linear_demand_and_cost(but_for, during, rows, theta, joint):
    data = cartelised(DATA)
    found, d = conduct(data, REGIMES, but_for=but_for, during=during, joint=joint), data.query(rows)

    def prices(b):
        steepness, actual = -b["demand:price"] - b["demand:price:z"] * d.z, b["theta"] + b["theta:cartel"] * d.cartel
        flat = 1 + steepness * b["quantity"]
        return d.price - d.quantity * ((flat + actual) / (flat + theta(b, d)) - 1) / steepness

    def overcharge(b):
        return (d.price / prices(b)).mean() - 1

    b = found.estimates
    gradient = np.array([overcharge(b + e) - overcharge(b - e) for e in 1e-6 * np.eye(len(b))]) / 2e-6
    row = found.derived.loc["overcharge"]
    assert found.tables["but_for"].but_for_price.to_numpy() == pytest.approx(prices(b).to_numpy(), rel=1e-9)
    assert row.estimate == pytest.approx(overcharge(b), rel=1e-9)
    assert row.std_error == pytest.approx(np.sqrt(gradient @ found.covariance @ gradient), rel=1e-5)
    assert not found.warnings

    def damages(b):
        return (d.price - prices(b)) @ d.quantity

    gradient = np.array([damages(b + e) - damages(b - e) for e in 1e-6 * np.eye(len(b))]) / 2e-6
    row = found.derived.loc["damages"]
    assert [row.estimate, found.tables["but_for"].damages.sum()] == pytest.approx([damages(b)] * 2, rel=1e-9)
    assert row.std_error == pytest.approx(np.sqrt(gradient @ found.covariance @ gradient), rel=1e-5)


def test_damages_follow_the_units_and_add_up_over_buyers_and_markets():
    data = cartelised(DATA).eval("market = period % 2 \n period = period // 2")

    def damages(data=data, **options):
        found = conduct(data, REGIMES, but_for="cartel = 0", cluster="period", **options)
        return found.derived.loc["damages", ["estimate", "std_error"]].to_numpy()

    whole = damages()
    assert damages(data.eval("price = price / 1e4 \n quantity = quantity * 1e7")) == pytest.approx(1e3 * whole)
    assert damages(purchases="quantity / 4") == pytest.approx(whole / 4)
    first, second = damages(during="market == 0"), damages(purchases="quantity * (market == 1)")
    assert first[0] + second[0] == pytest.approx(whole[0])
    gappy = conduct(data.assign(wage=data.wage.mask(data.index == 2)), REGIMES, but_for="cartel = 0")
    assert gappy.warnings == ["The damages leave out row 3, not in the fit."]


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("log(price) ~ 1 + log(wage) + theta:cartel + [log(quantity) ~ income]", "log(quantity)"),
        ("I(price - exp(0.1) * wage) ~ 1 + [theta:cartel ~ cartel]", None),
    ],
)
def test_constant_elasticity(formula, name):
    data = isoelastic(DATA, 0.8 * DATA.cartel, slope=0.3 if name else 0)
    found = conduct(data, formula, ISOELASTIC, but_for="theta = 0.1", during="cartel == 1")
    b, elasticity = found.estimates, -found.estimates["demand:log(price)"]
    ratio = ((elasticity - 0.1) / (elasticity - b["theta:cartel"])) ** (1 / (1 + b.get(name, 0) * elasticity))
    assert found.derived.estimate["overcharge"] == pytest.approx(ratio - 1, rel=1e-8)
    revenue = data.eval("price * quantity * cartel").sum()
    assert found.derived.estimate["damages"] == pytest.approx(revenue * (1 - 1 / ratio), rel=1e-8)
    with pytest.raises(evoind.InputError, match="no equilibrium"):
        conduct(data, formula, ISOELASTIC, but_for="theta = 3")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"during": "cartel == 1"}, "Add --but-for"),
        ({"purchases": "quantity"}, "Add --but-for"),
        ({"but_for": "theta = 0", "purchases": "income"}, "infinite or negative in row"),
        ({"but_for": "theta"}, "Write it as"),
        ({"but_for": "cartel = 0"}, "must be in the supply relation"),
        ({"but_for": "quantity = 20"}, "cannot set quantity"),
        ({"but_for": "theta = theta / 2"}, "cannot calculate with theta"),
        ({"but_for": "theta = 0", "during": "period"}, "not true or false"),
        ({"but_for": "theta = 0", "during": "period < 0"}, "No row is left"),
    ],
)
def test_a_meaningless_setting_is_refused(options, message):
    with pytest.raises(evoind.InputError, match=message):
        conduct(linear(DATA), **options)


@pytest.mark.parametrize(
    ("formula", "demand", "held"),
    [
        (SLOPED.replace("quantity", "output"), LINEAR, "output"),
        (SLOPED, LINEAR.replace("1 +", "1 + lag(quantity) +"), "lag(quantity)"),
    ],
)
def test_terms_that_do_not_move_with_the_price_are_named(formula, demand, held):
    found = conduct(linear(DATA).eval("output = quantity"), formula, demand, but_for="theta = 0")
    assert any(f"holds {held} as observed" in warning for warning in found.warnings)


def against_the_simulator(replicates):
    """The estimate, its standard error and the truth, for a cartel in quarters 81 to 140."""
    event = {"events.ring.kind": "cartel", "events.ring.period": 81, "events.ring.until": 140}
    true = evoind.counterfactual("textbook-cournot", changes=event, replicates=replicates)
    effects = true.by_replicate.query("measure == 'overcharge' and horizon <= 60").groupby("replicate").effect.mean()
    runs = true.results.runs.query("point == 0").set_index("replicate").run
    industry = evoind.read_table(true.results)
    for replicate, effect in effects.items():
        found = conduct(
            industry[industry.run == runs[replicate]],
            "price ~ 1 + wage + materials_price + [theta + theta:collusion + quantity ~ shifter + rotator + collusion]",
            "quantity ~ 1 + shifter + rotator"
            " + [price + price:rotator ~ (wage + materials_price + collusion) * rotator]",
            but_for="collusion = 0",
        )
        yield *found.derived.loc["overcharge", ["estimate", "std_error"]], effect


@pytest.mark.parametrize("replicates", [2, pytest.param(100, marks=pytest.mark.slow)])
def test_the_simulators_cartel(replicates):
    estimates, errors, truths = np.array(list(against_the_simulator(replicates))).T
    assert errors.max() < 0.05 * truths.min()
    assert abs(np.mean((estimates - truths) / errors)) < 3.5 / np.sqrt(replicates)
    if replicates > 2:
        assert np.std((estimates - truths) / errors) == pytest.approx(1, abs=0.22)


@pytest.mark.slow
def test_the_interval_covers_the_samples_true_overcharge():
    misses = []
    for seed in range(500):
        data = draws(seed, 300)
        actual, but_for = cartelised(data), cartelised(data.assign(cartel=0)).price
        truths = [(actual.price / but_for)[data.cartel == 1].mean() - 1, (actual.price - but_for) @ actual.quantity]
        rows = conduct(actual, REGIMES, but_for="cartel = 0").derived.loc[["overcharge", "damages"]]
        misses.append((rows.estimate - truths) / rows.std_error)
    assert np.std(misses, axis=0) == pytest.approx([1, 1], abs=0.1)
    assert np.mean(np.abs(misses) < 1.96, axis=0) == pytest.approx([0.95, 0.95], abs=0.03)
