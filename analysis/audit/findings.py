"""Carries out an audit, and gathers what it found in one document. Every sentence and figure is made from that."""

from typing import Any

import numpy as np
import pandas as pd

from analysis.audit import rungs as ladder
from analysis.audit import verdicts
from analysis.audit.fitting import RungFit
from analysis.audit.plan import Subject
from analysis.audit.run import Auditor
from analysis.audit.settings import AuditOptions
from analysis.audit.twin import NoVerdict, Twin
from evoind_errors import InputError, listing
from scenarios.execution.plugins import Location
from scenarios.execution.runner import Placement

Findings = dict[str, Any]

YOURS = "yours"
MISFIT = 3.0  # standard deviations
PRIOR_ONLY = 0.7  # of a parameter's range: a 95% interval this wide has learned little
LIMITED = ("response", "pass_through", "shifter", "slope", "inertia")  # whose upper limits are only ours
MOST_DRAWN = 600  # rows of the data, and of a twin beside them


def carry_out(
    subject: Subject,
    settings: AuditOptions,
    out: Location | None,
    placement: Placement,
    overwrite: bool,
    mends: bool = True,
) -> tuple[Findings, Auditor | None]:
    """There is no auditor, and nothing is simulated, if the data allow no verdict."""
    tried = subject.estimates()
    if not (own := {name: each for name, each in tried.items() if each["estimate"] is not None}):
        raise InputError(f"It gives no {listing(tried)} on these data. {next(iter(tried.values()))['reason']}")
    asked: Findings = {"method": subject.method, "formula": subject.formula, "options": subject.options}
    asked |= {"function": subject.function, "seed": settings.seed}
    findings: Findings = asked | {"estimands": own, "rungs": {}, "statistics": [], "obstacle": ""}
    try:
        twin = subject.twin(settings, {name: each["estimate"] for name, each in own.items()})
    except NoVerdict as obstacle:
        for each in own.values():
            each |= {"verdict": obstacle.kind, "audited": None, "failing": [], "prior_only": [], "mends": {}}
        return findings | {"obstacle": str(obstacle), "notes": [], "warnings": []}, None

    own = findings["estimands"] = {name: own[name] for name in twin.estimands if name in own}
    twin.estimands = {name: twin.estimands[name] for name in own}
    auditor = Auditor(
        twin, asked | {"periods_per_year": twin.layout.per_year}, settings.twins, settings.seed, subject.code
    )
    auditor.calibrate(out, placement, overwrite)
    rungs = findings["rungs"] = {rung: _calibration(rung, fit, auditor) for rung, fit in auditor.fits.items()}
    _score(subject, auditor, findings)
    kept = [rung for rung, each in rungs.items() if each["fits_data"]]
    for name, each in own.items():
        each |= verdicts.judge(each, {rung: rungs[rung]["scores"].get(name) for rung in kept})
        each |= {
            "prior_only": [rung for rung in kept if _only_prior(name, rungs[rung], auditor.fits[rung])],
            "mends": {},
        }
    if mends and twin.mends and any(each["audited"] and each["verdict"] != verdicts.HOLDS for each in own.values()):
        _try_mends(subject, auditor, findings, kept)

    findings |= {"twin": _sizes(twin), "statistics": _statistics(auditor), "series": _series(auditor, rungs)}
    findings |= {"notes": twin.notes, "warnings": twin.warnings + _at_limits(auditor, kept, rungs)}
    return findings, auditor


def _calibration(rung: str, fit: RungFit, auditor: Auditor) -> Findings:
    about = {
        "description": ladder.description(rung, auditor.twin.layout),
        "fits_data": rung in auditor.kept,
        "reason": fit.reason,
    }
    about |= {
        "p_value": None if fit.reason else fit.p_value,
        "runs": fit.runs,
        "lost": fit.lost,
        "settled": fit.settled,
    }
    if fit.reason:
        return about | {"parameters": {}, "misfits": [], "scores": {}, "mends": {}}
    values = fit.values(fit.cloud.draws(500, np.random.default_rng(auditor.seed)))
    parameters = {
        each.name: {"meaning": each.meaning}
        | dict(
            zip(("low", "estimate", "high"), np.quantile(values[each.name], [0.025, 0.5, 0.975]).tolist(), strict=True)
        )
        for each in fit.parameters
    }
    statistics, order = auditor.twin.forms.statistics, np.argsort(-abs(fit.gaps)).tolist()
    misfits = [
        {"statistic": statistics[place].meaning, "gap": float(fit.gaps[place]), "tested": statistics[place].tested}
        for place in order
        if abs(fit.gaps[place]) > MISFIT
    ]
    return about | {"parameters": parameters, "misfits": misfits, "scores": {}, "mends": {}}


def _scores(estimates: pd.DataFrame, twin: Twin) -> dict[str, Any]:
    scores = {
        name: verdicts.scores_of(estimates[estimates["estimand"] == name], each)
        for name, each in twin.estimands.items()
    }
    return {name: each for name, each in scores.items() if each}


def _score(subject: Subject, auditor: Auditor, findings: Findings) -> None:
    """A rung that is ruled out gets a few twins too, to show what the estimator would do there."""
    rungs, own = findings["rungs"], findings["estimands"]
    counts = {
        rung: auditor.draws if each["fits_data"] else max(auditor.draws // 8, 25)
        for rung, each in rungs.items()
        if not each["reason"]
    }
    if not counts:
        return
    for rung, estimates in auditor.score("scores", counts, {YOURS: subject.spec(list(own))}).groupby("rung"):
        rungs[rung]["scores"] = _scores(estimates, auditor.twin)
        for name, fits in estimates.groupby("estimand"):
            if rungs[rung]["fits_data"] and verdicts.is_unlike(own[name]["estimate"], fits):
                rungs[rung] |= {"fits_data": False, "reason": f"none of its twins gives a {name} near yours."}


def _try_mends(subject: Subject, auditor: Auditor, findings: Findings, kept: list[str]) -> None:
    twin, rungs, own = auditor.twin, findings["rungs"], findings["estimands"]
    specs = {flags: subject.spec(list(own), options) for flags, options in twin.mends.items()}
    estimates = auditor.score("mends", dict.fromkeys(kept, max(auditor.draws // 2, 50)), specs)
    for (rung, flags), fits in estimates.groupby(["rung", "estimator"]):
        rungs[rung]["mends"][flags] = _scores(fits, twin)
    for flags, options in twin.mends.items():
        for name, mended in subject.estimates(list(own), options).items():
            judged = verdicts.judge(mended, {rung: rungs[rung]["mends"][flags].get(name) for rung in kept})
            works = judged["verdict"] == verdicts.HOLDS and mended["estimate"] is not None
            own[name]["mends"][flags] = mended | {
                "works": works,
                "verdict": judged["verdict"],
                "failing": judged["failing"],
            }


def _only_prior(estimand: str, rung: Findings, fit: RungFit) -> bool:
    widths = [
        (rung["parameters"][each.name]["high"] - rung["parameters"][each.name]["low"]) / (each.high - each.low)
        for each in fit.parameters
        if estimand in each.decides
    ]
    return max(widths, default=0.0) > PRIOR_ONLY


def _at_limits(auditor: Auditor, kept: list[str], rungs: Findings) -> list[str]:
    """A calibration that a limit of ours holds back may make up for it with a wrong truth."""
    held = [
        f"{each.name} on {rung}"
        for rung in kept
        for each in auditor.fits[rung].parameters
        if each.name in LIMITED and rungs[rung]["parameters"][each.name]["low"] > 0.1 * each.low + 0.9 * each.high
    ]
    return (
        [f"The calibration is at the upper limit of {listing(held)}, so the audited interval may be off."]
        if held
        else []
    )


def _sizes(twin: Twin) -> Findings:
    (markets, products, periods), layout = twin.layout.shape, twin.layout
    sizes = {"rows": len(layout.markets), "markets": markets, "periods": periods - layout.burn_in}
    return sizes | {"products": None if layout.products is None else products, "periods_per_year": layout.per_year}


def _statistics(auditor: Auditor) -> list[Findings]:
    fitted = {rung: fit.expected for rung, fit in auditor.fits.items() if not fit.reason}
    return [
        {"meaning": each.meaning, "tested": each.tested, "data": float(auditor.observed[place])}
        | {
            "rungs": {
                rung: dict(zip(("mean", "sd"), both[:, place].tolist(), strict=True)) for rung, both in fitted.items()
            }
        }
        for place, each in enumerate(auditor.twin.forms.statistics)
    ]


def _series(auditor: Auditor, rungs: Findings) -> Findings:
    """The first rows of the data and of one twin on each rung, with their places."""
    layout = auditor.twin.layout
    first = np.lexsort((layout.periods, layout.markets if layout.products is None else layout.products, layout.markets))
    first = first[:MOST_DRAWN]

    def drawn(series: dict[str, Any]) -> Findings:
        return {
            name: [float(f"{v:.6g}") if np.isfinite(v) else None for v in each[first]] for name, each in series.items()
        }

    places = {"market": layout.markets, "period": layout.periods - layout.burn_in, "product": layout.products}
    twins = {rung: drawn(auditor.example(rung)) for rung, each in rungs.items() if each["parameters"]}
    return {name: each[first].tolist() for name, each in places.items() if each is not None} | {
        "data": drawn(auditor.twin.series(None)),
        "twins": twins,
    }
