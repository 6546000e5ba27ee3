"""What a calibration found, as plain data, with warnings where it cannot answer."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from analysis.calibration.learning import Posterior
from analysis.calibration.moments import MomentEstimate
from analysis.calibration.prior import Floats, Prior
from analysis.calibration.target import Target
from analysis.presentation.documents import plain
from analysis.presentation.words import listed, number, p_value, percent
from scenarios.definition.schema import Sweep
from scenarios.definition.toml_files import format_value
from scenarios.definition.unused_keys import why_unused

LEVEL = 0.05
UNINFORMED = 0.8  # of the prior's interval
TRADE_OFF = 0.8  # the share of a key's variance that the others explain
NOTABLE = 0.2  # of the prior's interval: below it, a trade-off does no harm
AT_BOUND = 1.3  # standard deviations from it. Half a normal has its median at 1.12, and a uniform at 1.73


def summarise(
    target: Target, prior: Prior, estimate: Posterior | MomentEstimate, fresh: Floats, counts: list[Any], seed: int
) -> dict[str, Any]:
    parameters, of_keys = _parameters(target, prior, estimate, seed)
    statistics, fit, of_fit = _fit(target, estimate, fresh)
    warnings = of_fit + of_keys + _lost_runs(counts) + target.warnings
    if isinstance(estimate, MomentEstimate):
        fit |= estimate.j_test | {"converged": estimate.converged}
        if not estimate.converged:
            warnings.insert(0, "The search did not settle, so do not rely on the estimates. Use --method abc.")
    findings = {
        "method": "smm" if isinstance(estimate, MomentEstimate) else "abc",
        "data": target.description,
        "parameters": parameters,
        "fit": fit,
        "statistics": statistics,
        "runs": counts,
        "notes": target.notes,
        "warnings": warnings,
        "scenario": target.scenario.as_tree(),
        "draws": prior.values(estimate.draws).to_dict("list"),
        "series": target.series.reset_index().to_dict("list") if len(target.series.columns) else {},
    }
    return plain(findings)


def _parameters(
    target: Target, prior: Prior, estimate: Posterior | MomentEstimate, seed: int
) -> tuple[dict[str, Any], list[str]]:
    values = prior.values(estimate.draws)
    # Spread over each whole number's stretch, so that a key with few values can be judged like any other.
    unit = prior.unit(values, np.random.default_rng(seed).random(values.shape))
    places = np.quantile(estimate.draws, [0.5, 0.025, 0.975], axis=0)
    widths = np.ptp(np.quantile(unit, [0.025, 0.975], axis=0), axis=0) / 0.95
    if isinstance(estimate, MomentEstimate):
        places = np.clip(estimate.estimate + np.array([[0], [-1.96], [1.96]]) * estimate.errors, 0, 1)
        widths = np.minimum(2 * 1.96 * estimate.errors / 0.95, 1)
    summary, partners = prior.values(places), _trade_offs(unit, prior, widths)
    swept = target.scenario.model_copy(update={"sweep": Sweep(design="lhs", samples=2, parameters=prior.box())})
    parameters, warnings = {}, []
    for place, factor in enumerate(prior.factors):
        key, flags = factor.key, []
        middle, low, high = summary[key].tolist()
        row: dict[str, Any] = {"estimate": middle, "low": low, "high": high, "prior": prior.box()[key]}
        if factor.is_range:
            uninformed = widths[place] > UNINFORMED
            row |= {"sd": values[key].std(), "width_over_prior": min(widths[place], 1)}
        else:
            chances = values[key].value_counts(normalize=True).reindex(factor.values, fill_value=0)
            uninformed = abs(chances - 1 / len(chances)).sum() / 2 < 0.1
            row |= {"estimate": chances.idxmax(), "low": None, "high": None, "probabilities": chances.to_dict()}
        if others := [
            other for other, each in zip(prior.keys, partners, strict=True) if key in each or other in partners[place]
        ]:
            flags.append("trades off")
            row["trades_off_with"] = others
        elif uninformed:
            flags.append("not identified")
            unused = f" It has {why}." if (why := why_unused(swept, key)) else ""
            warnings.append(f"The data do not identify {key}: its range is little more than the prior's.{unused}")
        end = round(places[0, place])
        if factor.is_range and not uninformed and abs(places[0, place] - end) <= AT_BOUND * unit[:, place].std():
            flags.append("at bound")
            bound = format_value(factor.values.tolist()[end])
            warnings.append(
                f"{key} is at the {('lower', 'upper')[end]} bound of its range, {bound}, which may be what holds it "
                "there. Widen the range if it can be."
            )
        parameters[key] = row | {"flags": flags}
    for keys in dict.fromkeys(
        tuple(sorted([key, *each])) for key, each in zip(prior.keys, partners, strict=True) if each
    ):
        warnings.append(
            f"{listed(keys, 10)} trade off: the data fix a combination of them much better than each. Use the draws, "
            "which keep them together, or set one."
        )
    return parameters, warnings


def _trade_offs(unit: Floats, prior: Prior, widths: Floats) -> list[list[str]]:
    """For each key that the others mostly explain, those of them that matter. On ranks, since ridges are curved."""
    precision = np.linalg.inv(np.atleast_2d(pd.DataFrame(unit).rank().corr()) + 1e-4 * np.eye(unit.shape[1]))
    diagonal = np.diag(precision)
    partial = abs(precision / np.sqrt(np.outer(diagonal, diagonal))) - np.eye(len(diagonal))
    tied = (1 - 1 / diagonal > TRADE_OFF) & (widths > NOTABLE)
    return [np.array(prior.keys)[(row > 0.5) & is_tied].tolist() for row, is_tied in zip(partial, tied, strict=True)]


def _fit(
    target: Target, estimate: Posterior | MomentEstimate, fresh: Floats
) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    test, table = estimate.fit, target.statistics
    fresh = fresh[np.isfinite(fresh).all(axis=1)]
    bands = np.quantile(fresh, [0.5, 0.025, 0.975], axis=0) if len(fresh) else np.full((3, len(table)), np.nan)
    table = table.assign(model=bands[0], low=bands[1], high=bands[2], gap=np.clip(test.gaps, -999, 999))
    rounding = 1e-6 * (1 + table["data"].abs())
    inside = table["data"].between(table["low"] - rounding, table["high"] + rounding)
    rejected, furthest = bool(test.p_value < LEVEL), table["gap"].abs().sort_values(ascending=False, kind="stable")
    missed = list(furthest.index[furthest > stats.norm.isf(LEVEL / 2 / len(table))]) if rejected else []
    table["missed"] = table.index.isin(missed)
    fit = {"p_value": test.p_value, "rejected": rejected, "missed": missed, "simulations": test.simulations}
    fit |= {"fresh_runs": len(fresh), "inside_fresh_bands": int(inside.sum())}
    warnings = []
    if rejected:
        worst = [
            f"{name} ({number(table['data'][name], 4)} in the data and {number(table['model'][name], 4)} in the model, "
            f"{number(abs(table['gap'][name]), 2)} s.d. off)"
            for name in missed or furthest.index[:3]
        ]
        how = "It misses" if missed else "It can match each statistic, but not all together. The furthest are"
        warnings.append(
            f"The model cannot reproduce the data (p-value {p_value(test.p_value)}), so do not rely on the estimates. "
            f"{how} {listed(worst, 4)}. The report and --json define each."
        )
    elif np.isnan(test.p_value):
        warnings.append("There are no more statistics than keys, so the fit cannot be tested.")
    return table.to_dict("index"), fit, warnings


def _lost_runs(counts: list[dict[str, Any]]) -> list[str]:
    total, check = pd.DataFrame(counts).sum(numeric_only=True), counts[-1]
    if total["usable"] == total["runs"]:
        return []
    return [
        f"Of {total['runs']:,} runs, {total['extinct']:,} died out, {total['failed']:,} failed and "
        f"{total['lacking']:,} lack some statistic. Those without statistics count as unlike the data. At the draws, "
        f"they are {percent(1 - check['usable'] / check['runs'])} of the runs."
    ]
