"""Designs: which points of the parameter space a sweep visits. A new design is a file here and a line in DESIGNS."""

from evoind_errors import InputError
from scenarios.definition.schema import Scenario, Sweep
from scenarios.designs.base import Design
from scenarios.designs.factors import Factor, factors_of
from scenarios.designs.listed import Grid, Listed
from scenarios.designs.morris import Morris
from scenarios.designs.sampled import LatinHypercube, Random
from scenarios.designs.sobol import Sobol
from simulator.fields import MAX_RUNS

__all__ = ["Design", "Factor", "Morris", "Sobol", "design_of"]

DESIGNS: dict[str, type[Design]] = {
    "grid": Grid,
    "points": Listed,
    "random": Random,
    "lhs": LatinHypercube,
    "morris": Morris,
    "sobol": Sobol,
}


def design_of(scenario: Scenario) -> Design:
    """Without a sweep, the design is the scenario's one point."""
    sweep = scenario.sweep or Sweep()
    if scenario.sweep and not sweep.parameters:
        raise InputError("[sweep] varies nothing. List keys under [sweep.parameters], or give a file of points.")
    design = DESIGNS[sweep.design](factors_of(sweep, scenario), sweep, scenario.run.seed)
    if design.points * scenario.run.replicates > MAX_RUNS:
        raise InputError(
            f"{design.points:,} points times {scenario.run.replicates:,} replicates is past the limit of "
            f"{MAX_RUNS:,} runs. Use fewer values, samples or replicates."
        )
    return design
