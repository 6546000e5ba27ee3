"""Random draws: their generator, their distributions, and what they may depend on."""

import numpy as np
import pytest
from scipy import stats
from sim_scenarios import BANKRUPTCIES, assert_same_results, run, run_batch, scenario

from simulator import draws

SAMPLE = 10_000
KEY = {"seed": 1, "replicate": 0, "purpose": 1, "firm": 1, "period": 1}


def draw(kind, seed, replicate, purpose, firm, period):
    root = np.uint64(draws.replicate_stream(seed, replicate))
    return kind(np.uint64(draws.purpose_stream(root, purpose, firm)), period)


def along(kind, part, **key):
    return np.array([draw(kind, **KEY | key | {part: value}) for value in range(SAMPLE)])


def test_the_published_splitmix64_sequence():
    assert [draws.branch(np.uint64(1234567), index) for index in range(5)] == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]


def test_a_draw_is_the_documented_chain_of_hashes():
    """Published results depend on this chain and on the purposes' numbers."""

    def splitmix(state, index):
        z = (state + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    state = seed = 2**63 - 1
    for index in (0, 17, 2, 5, 99):
        state = splitmix(state, index)
    assert draw(draws.uniform, seed, 17, 2, 5, 99) == ((state >> 12) + 0.5) / 2**52
    purposes = ("DEMAND", "INNOVATION", "IMITATION", "DISCOVERY", "CUSTOM_UNIFORM", "CUSTOM_NORMAL")
    assert [getattr(draws, name) for name in purposes] == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("part", ["seed", "replicate", "firm", "period"])
@pytest.mark.parametrize(("kind", "law"), [(draws.uniform, "uniform"), (draws.normal, "norm")], ids=["uniform", "norm"])
def test_draws_follow_their_law_and_are_uncorrelated_along_each_part_of_the_key(kind, law, part):
    sample = along(kind, part)
    assert len(set(sample)) == SAMPLE
    assert stats.kstest(sample, law).pvalue > 0.001
    assert abs(np.corrcoef(sample[1:], sample[:-1])[0, 1]) < 4 / np.sqrt(SAMPLE)


@pytest.mark.parametrize("part", ["seed", "replicate", "purpose", "firm"])
def test_neighbouring_streams_are_unrelated(part):
    one, other = along(draws.uniform, "period"), along(draws.uniform, "period", **{part: KEY[part] + 1})
    assert not set(one) & set(other)
    assert abs(np.corrcoef(one, other)[0, 1]) < 4 / np.sqrt(SAMPLE)


def test_every_seed_and_replicate_gives_another_run():
    batch = run_batch(scenario(), list(range(20)) * 3, sorted([0, 1, 2] * 20), {"run.seed": [0, 1, 2]})
    assert len(set(batch.final.price)) == 60


def test_the_same_seed_gives_the_same_run():
    assert_same_results(run(scenario(), 3), run(scenario(), 3))


def test_one_groups_research_leaves_the_other_firms_luck_alone():
    # With no selection and no growth every firm sells its orders, so at fixed prices its spending is its own affair.
    steady = {
        "market.selection_speed": 0.0,
        "demand.growth": 0.0,
        "demand.elasticity": 0.0,
        "demand.size": 600.0,
        "firms.weak_innovator.markup_weight": 0.0,
        "firms.strong_innovator.markup_weight": 0.0,
        "firms.imitator.markup_weight": 0.0,
    }
    one, other = (run(scenario(steady | {"firms.strong_innovator.innovation_rd": rd})).firms for rd in (0.06, 0.01))
    changed = one.group == 0
    assert one.innovated[~changed].any()
    assert (one.innovated[~changed] == other.innovated[~changed]).all()
    assert (one.imitated == other.imitated).all()
    assert (one.innovated[changed] >= other.innovated[changed]).all()  # the same draws against a lower chance
    assert (one.innovated[changed] > other.innovated[changed]).any()


def test_demand_shocks_are_the_same_whatever_happens_to_the_firms():
    calm, troubled = (run(scenario(changes)).industry for changes in ({}, BANKRUPTCIES | {"firms.imitator.count": 7}))
    assert troubled.exits[-1] > 0
    np.testing.assert_allclose(troubled.demand * troubled.price, calm.demand * calm.price, rtol=1e-12)
