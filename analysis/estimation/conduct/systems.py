"""Several equations in one result, with their joint covariance."""

from collections.abc import Mapping

import numpy as np

from analysis.estimation.core.covariance import Errors, stack_influence
from analysis.estimation.core.fit import Fit


def joined(title: str, fits: Mapping[str, Fit], errors: Errors) -> Fit:
    """Each key is put before its equation's names and warnings, unless it is empty."""
    first, parts = next(iter(fits.values())), stack_influence([fit.influence for fit in fits.values()])
    warnings: dict[str, str] = {}
    for key, fit in fits.items():
        for warning in fit.warnings:
            shared = all(warning in other.warnings for other in fits.values())
            warnings.setdefault(warning, warning if shared or not key else f"In the equation {key}: {warning}")
    return Fit(
        title=title,
        names=[f"{key}:{name}" if key else name for key, fit in fits.items() for name in fit.names],
        values=np.concatenate([fit.values for fit in fits.values()]),
        covariance=errors.covering(parts).covariance(parts),
        observations=first.observations,
        errors=first.errors,
        freedom=min(fit.freedom for fit in fits.values()),
        dropped=first.dropped,
        converged=all(fit.converged for fit in fits.values()),
        warnings=list(warnings.values()),
        notes=list(dict.fromkeys(note for fit in fits.values() for note in fit.notes)),
        diagnose=lambda: [
            test._replace(key=f"{key}:{test.key}" if key else test.key)
            for key, fit in fits.items()
            for test in fit.diagnostics
        ],
        influence=parts,
    )
