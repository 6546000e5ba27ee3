"""Whether some direction of the coefficients raises the likelihood for ever (Albert and Anderson 1984)."""

import numpy as np

from analysis.estimation.core.linear import COLLINEAR, Unidentified, independent, triangle
from analysis.estimation.core.table import Floats, Indices, Mask, Table
from evoind_errors import listing

CERTAIN = 1e-7  # a chance of the other outcome that a search only reaches on its way to infinity, or at an outlier


def refuse_separation(leads: Floats, certain: Mask, names: list[str], table: Table, rows: Indices) -> None:
    """Each row of `leads`, times the coefficients, is how far what was chosen is ahead of something that was not.

    `certain` marks those that the search left without doubt, and `rows` gives the table's row of each.
    """
    # A separating direction is zero on every doubtful row. If there is no such direction, the program is spared.
    if not certain.any():
        return
    floors = COLLINEAR * np.linalg.norm(leads, axis=0)
    if not certain.all() and len(independent(triangle(leads[~certain]), floors)) == len(names):
        return
    from scipy.optimize import linprog

    scaled = leads / np.maximum(abs(leads).max(axis=0), 1e-300)
    constant = np.array([name.startswith(("Intercept", "cut[")) for name in names])
    both = np.hstack([scaled, -scaled])
    # The shortest direction, in absolute values, uses few variables.
    cost = np.tile(np.where(constant, 1e-3, 1.0), 2)
    program = linprog(cost, -np.vstack([both, both.mean(axis=0)]), np.append(np.zeros(len(both)), -1.0))
    if program.status != 0:
        return
    direction = program.x[: len(names)] - program.x[len(names) :]
    used = abs(direction) > 1e-7 * abs(direction).max()
    blamed = [names[place] for place in np.flatnonzero(used & ~constant if (used & ~constant).any() else used)]
    ahead = scaled @ direction > 1e-7
    where = "every row (perfect separation)"
    if not certain.all():
        where = f"{table.name_rows(np.unique(rows[ahead]))} (quasi-complete separation)"
    raise Unidentified(
        f"The likelihood has no maximum: {listing(blamed)} predict{'s' * (len(blamed) == 1)} the outcome without "
        f"error in {where}, so a coefficient is infinite. Remove the term, merge rare categories, or leave those rows "
        "out with --where."
    )
