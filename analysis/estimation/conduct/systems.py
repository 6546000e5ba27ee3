"""Several equations in one result, with their joint covariance."""

from collections.abc import Mapping, Sequence

import numpy as np

from analysis.estimation.core.covariance import Errors, Influence
from analysis.estimation.core.fit import Fit


def stacked(fits: Sequence[Fit]) -> list[Influence]:
    """The fits' parts, as parts in the error of all their coefficients in a row."""
    ends = np.cumsum([len(fit.values) for fit in fits])
    places = np.eye(ends[-1])
    return [
        part.through(places[:, end - len(fit.values) : end])
        for fit, end in zip(fits, ends, strict=True)
        for part in fit.influence
    ]


def joined(title: str, fits: Mapping[str, Fit], errors: Errors) -> Fit:
    """Each key is put before its equation's names and warnings, unless it is empty."""
    first, parts = next(iter(fits.values())), stacked(list(fits.values()))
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
