"""From the utilities of a choice set to the log probability of the choice, with its gradient.

Utilities are choosers × alternatives, and minus infinity for what is not on offer. Each rule also takes its own
parameters, and gives the log probabilities, their slopes in the utilities, and their slopes in those parameters.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from analysis.estimation.core.table import Floats, Indices, Mask

LogChances = tuple[Floats, Floats, Floats]
Rule = Callable[[Floats, Floats, Indices], LogChances]


def logit(utility: Floats, own: Floats, chosen: Indices) -> LogChances:
    logs = special.log_softmax(utility, axis=1)
    taken = chosen[:, None] == np.arange(utility.shape[1])
    return logs[taken], taken - np.exp(logs), np.empty((len(logs), 0))


def nested(nests: Indices, free: Mask, normalised: bool) -> Rule:
    """`nests` has each alternative's nest. The nests marked `free` have a λ, and the others 1."""
    member = nests[:, None] == np.arange(len(free))

    def rule(utility: Floats, own: Floats, chosen: Indices) -> LogChances:
        lambdas = np.ones(len(free))
        lambdas[free] = own
        scale = lambdas[nests] if normalised else np.ones(len(nests))
        offered = np.isfinite(utility)
        scaled = np.where(offered, utility, 0.0) / scale
        masked, open_ = np.where(offered, scaled, -np.inf), offered @ member
        inclusive = np.column_stack([np.logaddexp.reduce(masked[:, each], axis=1) for each in member.T])
        inclusive = np.where(open_, inclusive, 0.0)
        within = masked - inclusive[:, nests]
        logs, upper, _ = logit(np.where(open_, lambdas * inclusive, -np.inf), own, nests[chosen])
        taken = chosen[:, None] == np.arange(len(nests))
        slopes = (taken + np.exp(within) * (lambdas * upper - member[chosen])[:, nests]) / scale
        return logs + within[taken], slopes, (upper * inclusive - normalised * (slopes * scaled) @ member)[:, free]

    return rule


def probit(root: Callable[[Floats], Floats], count: int, draws: int) -> Rule:
    """`root` maps the parameters to a matrix that, times its transpose, is the covariance of the errors."""
    from scipy.stats import qmc

    # Centred Sobol points, the same for all choosers and all calls. With three alternatives it is a midpoint rule.
    points = qmc.Sobol(count, scramble=False).random(draws).T + 0.5 / draws

    def rule(utility: Floats, own: Floats, chosen: Indices) -> LogChances:
        logs, slopes, others = np.zeros(len(chosen)), np.zeros(utility.shape), np.zeros((len(chosen), len(own)))
        kinds = np.isfinite(utility) @ 2 ** np.arange(count) * count + chosen
        roots = np.array([root(own + move) for move in (0, *(1e-6 * np.eye(len(own))), *(-1e-6 * np.eye(len(own))))])
        for kind in np.unique(kinds):
            rows = np.flatnonzero(kinds == kind)
            rivals = np.isfinite(utility[rows[0]]) & (np.arange(count) != kind % count)
            if not rivals.any():
                continue
            contrast = np.eye(count)[kind % count] - np.eye(count)[rivals]
            try:
                factors = np.linalg.cholesky(contrast @ roots @ (contrast @ roots).transpose(0, 2, 1))
            except np.linalg.LinAlgError:
                return logs + np.nan, slopes, others
            leads = np.nan_to_num(utility[rows], neginf=0.0) @ contrast.T
            logs[rows], by_lead, by_factor = _ghk(leads, factors[0], points)
            moves = (factors[1 : 1 + len(own)] - factors[1 + len(own) :]) / 2e-6
            slopes[rows], others[rows] = by_lead @ contrast, np.einsum("nde,pde->np", by_factor, moves)
        return logs, slopes, others

    return rule


def _ghk(bounds: Floats, factor: Floats, points: Floats) -> LogChances:
    """log P(factor @ z < bounds) for standard normal z (Geweke, Hajivassiliou and Keane), with slopes in both."""
    size, shape = len(factor), (len(factor), len(bounds), points.shape[1])
    limits, tails, draws, pull = np.zeros((4, *shape))
    for d in range(size):
        limits[d] = (bounds[:, d, None] - np.tensordot(factor[d, :d], draws[:d], 1)) / factor[d, d]
        tails[d] = special.log_ndtr(limits[d] if d else limits[d, :, :1])
        draws[d] = special.ndtri_exp(np.log(points[d]) + tails[d]) if d < size - 1 else 0.0
    weights = special.softmax(total := tails.sum(axis=0), axis=1)
    by_bound, by_factor = np.zeros(bounds.shape), np.zeros((len(bounds), size, size))
    for d in reversed(range(size)):  # the chain rule, from the last condition back to the first
        slope = weights * np.exp(-(limits[d] ** 2) / 2 - tails[d]) / np.sqrt(2 * np.pi)
        slope = (slope + pull[d] * points[d] * np.exp((draws[d] ** 2 - limits[d] ** 2) / 2)) / factor[d, d]
        pull[:d] -= factor[d, :d, None, None] * slope
        by_bound[:, d], by_factor[:, d, d] = slope.sum(axis=1), -(slope * limits[d]).sum(axis=1)
        by_factor[:, d, :d] = -(slope * draws[:d]).sum(axis=2).T
    return special.logsumexp(total, axis=1) - np.log(shape[2]), by_bound, by_factor
