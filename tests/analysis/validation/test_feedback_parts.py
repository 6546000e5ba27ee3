"""The feedback's statistics, on arrays whose answers are known."""

import math
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays

from analysis.validation.feedback import measures
from analysis.validation.feedback.axes import Axis, within
from analysis.validation.feedback.effects import effects
from analysis.validation.feedback.region import Limits, find_region, largest_box
from analysis.validation.feedback.stage import Fits
from scenarios.definition.schema import Sweep
from scenarios.designs import Factor, Sobol

LIMITS = Limits(0.1, 0.9)
UNITS = [Factor(key, np.array([0.0, 1.0]), is_range=True) for key in "uv"]


def sobol_errors():
    """2u + v has the indices 0.8 and 0.2. Each replicate's luck is shared by all points, and is far larger."""
    design = Sobol(UNITS, Sweep(design="sobol", samples=256, second_order=False), 1)
    bias = design.unit(0, design.points) @ [2, 1]
    return design, bias[:, None] + np.random.default_rng(1).normal(0, 3, 10)


def test_failed_fits_do_not_pass_for_effects():
    design, errors = sobol_errors()
    errors[np.random.default_rng(2).random(errors.shape) < 0.2] = np.nan
    errors[0] = np.nan
    table, warnings = effects(Fits(errors, errors, "Singular."), design)
    assert table["total_order"].tolist() == pytest.approx([0.8, 0.2], abs=0.02)
    assert f"{np.isnan(errors).sum():,} of 10,240 runs" in warnings[0]
    assert "1 of 256 samples are left out" in warnings[1]


def test_wild_fits_are_clipped_with_a_warning():
    design, errors = sobol_errors()
    assert effects(Fits(errors, errors), design).warnings == []
    errors[[6, 402], 3] = 1e6, -1e5
    table, warnings = effects(Fits(errors, errors), design)
    assert table["total_order"].tolist() == pytest.approx([0.8, 0.2], abs=0.03)
    assert "heavy tails" in warnings[0]


def region_of(bias, noise=0.1, seed=1):
    random = np.random.default_rng(seed)
    inputs = pd.DataFrame(random.random((4000, 2)), columns=["u", "v"])
    errors = bias(inputs["u"].to_numpy(), random) + random.normal(0, noise, 4000)
    return find_region(UNITS, inputs, Fits(errors[:, None], 1.0 * (random.random((4000, 1)) < 0.95)), LIMITS)


def test_opposite_biases_do_not_cancel():
    box = region_of(lambda u, _: u - 0.5).box
    assert 0.4 <= box["u"]["low"] < 0.5 < box["u"]["high"] <= 0.6


def test_an_erratic_part_is_left_out_and_spoils_no_other():
    box = region_of(lambda u, random: (u < 0.2) * 100 * random.standard_cauchy(len(u))).box
    assert box == {"u": {"low": 0.2, "high": 1}, "v": {"low": 0, "high": 1}}


def test_luck_seldom_cuts_a_sound_space():
    assert sum(region_of(lambda u, _: 0 * u, seed=seed).share == 1 for seed in range(20)) >= 18


def test_a_bias_lost_in_noise_is_not_trusted():
    region = region_of(lambda u, _: 0 * u, noise=20)
    assert region.box is None
    assert region.faults["bias"] == 0


@settings(derandomize=True, max_examples=60, deadline=None)
@given(arrays(bool, array_shapes(max_dims=3, max_side=4)))
def test_the_box_is_the_largest_of_all(sound):
    cuts = [[slice(*ends) for ends in combinations(range(size + 1), 2)] for size in sound.shape]
    best = max((sound[part].size for part in product(*cuts) if sound[part].all()), default=None)
    found = largest_box(sound, [np.ones(size) for size in sound.shape])
    assert found is None if best is None else sound[found].all() and sound[found].size == best


@pytest.mark.parametrize(
    "factor",
    [
        Factor("k", np.array([2, 4]), is_range=True),
        Factor("k", np.array([1, 1000]), is_range=True, log=True),
        Factor("k", np.array([1e-4, 0.3]), is_range=True, log=True),
        Factor("k", np.array(["slack", "binding"])),
        Factor("k", np.arange(23.0)[::-1]),
    ],
)
def test_a_value_lies_in_its_own_cell_and_no_other(factor):
    axis, points = Axis(factor, 10), pd.DataFrame({"k": factor.at(np.random.default_rng(1).random(500))})
    for cell in range(len(axis)):
        assert (within({"k": axis.span(cell, cell + 1)}, points) == (axis.cells(points["k"]) == cell)).all()


def test_the_monte_carlo_error_counts_points_and_not_runs():
    assert measures.pooled(np.repeat([[1.0], [2.0], [6.0]], 50, axis=1)) == pytest.approx((3, math.sqrt(7 / 3)))


@pytest.mark.parametrize(
    ("biases", "noise", "verdict"),
    [([0] * 50, 0.05, "held"), ([0.5, -0.5] * 5 + [0] * 40, 0.05, "did not hold"), ([0] * 50, 5, "cannot tell")],
)
def test_the_verdict(biases, noise, verdict):
    errors = np.array(biases)[:, None] + np.random.default_rng(1).normal(0, noise, (50, 20))
    (row,) = measures.by_side(Fits(errors, np.ones_like(errors)), np.ones(50, bool), LIMITS)
    assert measures.verdict(row, LIMITS) == verdict
