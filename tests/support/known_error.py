"""A study whose estimator's error is a known function of two keys, which it reads from its sample.

With u and v the wage and the price of materials, scaled to [0, 1], the bias is u (1 + 2v). Its variance, 16/36, is
12/36 from u, 3/36 from v and 1/36 from both. Intervals cover 95% while v < 0.7, and 38% beyond. So the largest box with
a bias within 1.25 and sound intervals is u < 0.52 and v < 0.7.
"""

from evoind.studies import carry_out, plan_study
from evoind.validation import Validation
from scenarios.execution.runner import Placement

WAGE, MATERIALS, INERT = "production.wage", "production.materials_cost", "finance.tax_rate"
RANGE = {"low": 30.0, "high": 50.0}
NOISE = 0.05


def study(**feedback):
    still = dict.fromkeys(("wage.common", "wage.firm", "materials.common", "shifter.persistence"), 0.0)
    parameters = {INERT: {"low": 0.0, "high": 0.5}, MATERIALS: RANGE, WAGE: RANGE}
    sizes = {"trajectories": 4, "samples": 8, "replicates": 3, "checks": 4}
    return {
        "scenario": "textbook-cournot",
        "replicates": 2,
        "ladder": False,
        "changes": still | {"run.periods": 4, "shifter.common": NOISE},
        "observe": {"columns": ["wage", "materials_price", "shifter", "rotator"]},
        "estimands": {"x": {"truth": 1.0, "tolerance": 1.25}},
        "feedback": {"parameters": parameters} | sizes | feedback,
    }


def read(sample):
    """u, v, and a normal draw with the standard deviation NOISE."""
    wage, materials, luck = (sample[name].iat[-1] for name in ("wage", "materials_price", "shifter"))
    return (wage - 30) / 20, (materials - 30) / 20, luck


def known(sample):
    u, v, luck = read(sample)
    half = NOISE * (1.959964 if v < 0.7 else 0.5)
    return {"estimate": 1 + u * (1 + 2 * v) + luck, "low": 1 + luck - half, "high": 1 + luck + half}


def carried_out(job, out, feedback=True, overwrite=False):
    """As `evoind.validate`, but for the report, which is slow to draw."""
    return Validation(carry_out(job, out, Placement(workers=1, batch_size=500), feedback, overwrite)).feedback


def feedback_of(function, out=None, overwrite=False, **feedback):
    return carried_out(plan_study(study(**feedback), functions={"mine": function}), out, True, overwrite)
