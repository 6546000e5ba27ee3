"""An audit's answer, in sentences that can be quoted. Each is computed from the findings."""

from statistics import median

from analysis.audit import phrases
from analysis.audit.phrases import FITS, INERTIA, RULED_OUT, UNTESTED, Findings, Numbers, industries, name_of, shares
from analysis.audit.verdicts import (
    HOLDS,
    NO_RUNG_FITS,
    NOT_IDENTIFIED,
    OVERCONFIDENT,
    UNCERTAIN,
    UNINFORMATIVE,
    UNRELIABLE,
)
from analysis.presentation.words import joined, percent
from analysis.validation.definition.ladder import TEXTBOOK

MANY_LOST = 0.02  # of a rung's runs. The tables count every one
MANY_FAILED = 0.05  # of an estimator's fits
LITTLE_INERTIA = 0.25
MOST_NAMED = 3  # statistics that are missed

_HEADLINES = {
    HOLDS: "It holds up in the simulated industries that fit your data.",
    OVERCONFIDENT: "It is about right, but its interval is too narrow.",
    UNINFORMATIVE: "It seldom misleads, but says far less than your data can.",
    UNCERTAIN: "Your data cannot tell whether it can be relied on.",
    UNRELIABLE: "Do not rely on it.",
}
_NO_VERDICT = "The audit can give no verdict on it."
_CROSS_SECTION = (
    "These data are read as a single cross-section, which cannot show slow customers, lasting shocks, technical "
    "change, capacity limits or entry, so none of those was tried. Data over several periods, with --time, would."
)
_LIMITS = (
    "An audit tries only the mechanisms that evoind has. It cannot vouch for an instrument's exclusion: it takes "
    "yours as valid."
)


def paragraphs(findings: Findings) -> list[str]:
    main, *others = phrases.in_order(findings)
    if findings["obstacle"]:
        return [_opening(main, findings), findings["obstacle"]]
    parts = [
        _opening(main, findings),
        *_reasons(main, findings),
        _sentences(*(_brief(name, findings) for name in others)),
        _sentences(*_gaps(findings), _CROSS_SECTION if findings["twin"]["periods"] == 1 else "", _LIMITS),
    ]
    return [part for part in parts if part]


def _sentences(*parts: str) -> str:
    return " ".join(part for part in parts if part)


def _opening(name: str, findings: Findings) -> str:
    own = findings["estimands"][name]
    estimate = Numbers(name, own).with_interval(own)
    return f"Your {name_of(name)} is {estimate}. {_HEADLINES.get(own['verdict'], _NO_VERDICT)}"


def _reasons(name: str, findings: Findings) -> list[str]:
    own, kept = findings["estimands"][name], phrases.rungs_that(findings, FITS)
    if own["audited"] is None:
        return [_why_no_verdict(name, findings)]
    likeness, needed = _likeness(findings, kept)
    return [
        _sentences(_ruled_out(findings), likeness, _left_open(own["verdict"], kept, needed)),
        _sentences(*_errors(name, own, kept), _audited(name, own), _only_prior(own, kept)),
        _mends(name, own, findings),
    ]


def _ruled_out(findings: Findings) -> str:
    out, kept = (phrases.rungs_that(findings, status) for status in (RULED_OUT, FITS))
    tried = f"of the {len(out) + len(kept)} kinds that were simulated"
    if TEXTBOOK in out:
        return "Your data rule out a textbook industry" + (
            f", and {len(out) - 1} more {tried}." if len(out) > 1 else "."
        )
    if TEXTBOOK not in kept:
        return f"Your data rule out {industries(out)}." if out else ""
    others = f", and rule out {industries(out) if out else f'none {tried}'}" if out or len(kept) > 1 else ""
    return f"Your data could come from a textbook industry{others}."


def _likeness(findings: Findings, kept: dict[str, Findings]) -> tuple[str, set[str]]:
    """What the data look like, and the mechanisms that every rung which fits them needs."""
    if TEXTBOOK in kept:
        return "", set()
    found = [frozenset(phrases.present(name, rung)) for name, rung in kept.items()]
    subject = "They" if phrases.rungs_that(findings, RULED_OUT) else "Your data"
    if not all(found):
        return "No one mechanism stands out in the industries that fit.", set()
    if needed := set(frozenset.intersection(*found)):
        repeats = [rung["parameters"]["inertia"]["estimate"] for rung in kept.values()] if INERTIA in needed else []
        how = f": about {percent(median(repeats))} of orders repeat the last period's" if repeats else ""
        what = joined(phrases.clauses(needed - {INERTIA}) + phrases.clauses(needed & {INERTIA}))
        return f"{subject} look like an industry in which {what}{how}.", needed
    simplest = dict.fromkeys(joined(phrases.clauses(own)) for own in found if not any(other < own for other in found))
    return f"{subject} look like an industry in which {', or one in which '.join(simplest)}.", set()


def _errors(name: str, own: Findings, kept: dict[str, Findings]) -> list[str]:
    numbers, scores = Numbers(name, own), {rung: each["scores"][name] for rung, each in kept.items()}
    if own["verdict"] != UNCERTAIN:
        return [f"In the industries that fit, this estimator {_performance(list(scores.values()), numbers)}."]
    performance = _performance([scores[rung] for rung in own["failing"]], numbers)
    return [
        f"This estimator fails {_where(own['failing'], kept)}. There it {performance}.",
        "It seldom misleads in the others. Your data cannot tell them apart, and here that matters.",
    ]


def _where(failing: list[str], kept: dict[str, Findings]) -> str:
    """A mechanism is blamed only if all the failing rungs need it, and no other does."""
    found = {name: phrases.present(name, rung) for name, rung in kept.items()}
    causes = set.intersection(*(found[name] for name in failing)).difference(
        *(own for name, own in found.items() if name not in failing)
    )
    which = f": those in which {joined(phrases.clauses(causes))}" if causes else ""
    return f"in {len(failing)} of the {len(kept)} kinds of industry that fit{which}"


def _performance(scores: list[Findings], numbers: Numbers) -> str:
    """The numbers are those of the rung with the middle error, and the rates span all."""
    fitted = sorted((each for each in scores if each["median_bias"] is not None), key=lambda s: abs(s["median_bias"]))
    if not fitted:
        return "gives no estimate"
    usual = fitted[len(fitted) // 2]
    if abs(usual["median_bias"]) > usual["tolerance"]:
        parts = [f"typically gives {numbers(usual['estimate'])} where the truth is {numbers(usual['truth'])}"]
    else:
        parts = [f"has a bias of about {numbers(usual['median_bias'])} and a typical error of {numbers(usual['rmse'])}"]
    if coverages := [each["coverage"] for each in scores if each["coverage"] is not None]:
        parts.append(f"its 95% interval covers the truth {shares(coverages)} of the time")
    if (failed := max(each["failure_rate"] for each in scores)) > MANY_FAILED:
        parts.append(f"it gives no estimate up to {percent(failed)} of the time")
    return joined(parts) if len(parts) > 2 else ", and ".join(parts)


def _audited(name: str, own: Findings) -> str:
    opening = "Allowing for that" if own["verdict"] in (UNRELIABLE, OVERCONFIDENT) else "Across all that fit"
    return f"{opening}, the {name_of(name)} is {Numbers(name, own).with_interval(own['audited'])}."


def _only_prior(own: Findings, kept: dict[str, Findings]) -> str:
    if not own["prior_only"]:
        return ""
    where = "" if len(own["prior_only"]) == len(kept) else f" in {industries(own['prior_only'])}"
    return f"Your data say little of it{where}, so that range is only the prior's: what the audit allowed beforehand."


def _mends(name: str, own: Findings, findings: Findings) -> str:
    mends, numbers = own["mends"], Numbers(name, own)
    if own["verdict"] == HOLDS or not mends:
        return ""
    method = f"evoind's {findings['method']} with " if findings["function"] else ""
    for flags, mend in mends.items():
        if mend["works"]:
            warning = f"It warns: {mend['warning']}" if mend["warning"] not in ("", own["warning"]) else ""
            return _sentences(f"Using {method}{flags} mends it, and gives {numbers.with_interval(mend)}.", warning)
    for flags, mend in mends.items():
        if mend["verdict"] == OVERCONFIDENT != own["verdict"] and mend["estimate"] is not None:
            return (
                f"Using {method}{flags} mends the estimate, to {numbers(mend['estimate'])}, but its interval is too "
                "narrow."
            )
    return f"None of evoind's mends works here: it tried {joined(list(mends))}."


def _left_open(verdict: str, kept: dict[str, Findings], needed: set[str]) -> str:
    """Under "cannot tell", the errors have already said which of the open mechanisms matter."""
    if verdict == UNCERTAIN:
        return ""
    unknown, bound = set().union(*(phrases.allowed(name, rung) for name, rung in kept.items())) - needed, ""
    highest = [rung["parameters"]["inertia"]["high"] for rung in kept.values() if "inertia" in rung["parameters"]]
    if INERTIA in unknown and highest and max(highest) <= LITTLE_INERTIA:
        unknown.remove(INERTIA)
        bound = f"If customers adjust slowly, at most {percent(max(highest))} of orders repeat."
    if not unknown:
        return bound
    what = phrases.either(phrases.clauses(unknown))
    return _sentences(bound, f"Your data cannot tell whether {what}, and the verdict is the same either way.")


def _why_no_verdict(name: str, findings: Findings) -> str:
    own, kept = findings["estimands"][name], phrases.rungs_that(findings, FITS)
    if own["verdict"] == NOT_IDENTIFIED:
        unscored = [rung for rung, each in kept.items() if name not in each["scores"]]
        fails = f"The estimator also fails {_where(own['failing'], kept)}." if own["failing"] else ""
        return _sentences(
            f"Your data do not identify it: they fit {industries(unscored)}, in which it has no true value to compare "
            "with.",
            fails,
        )
    if own["verdict"] == NO_RUNG_FITS and kept:
        return (
            f"The industries that match your data's statistics have a true {name_of(name)} outside your interval, "
            "though this estimator works in them. So they miss something in your data, and no rung can be said to fit."
        )
    if not (out := phrases.rungs_that(findings, RULED_OUT)):
        return "No twin of your market could be simulated."
    restless = sum(not rung["settled"] for rung in out.values())
    return _sentences(
        f"None of the {len(out)} kinds of industry that were simulated reproduces your data.",
        _missed(out),
        f"The search did not settle for {restless} of them, so it may have missed one that does." if restless else "",
    )


def _missed(out: dict[str, Findings]) -> str:
    name = phrases.nearest_first(out)[0]
    if out[name]["reason"]:
        return f"The nearest, {name}, is ruled out since {out[name]['reason']}"
    if not (misfits := phrases.tested_misfits(out[name])):
        return f"The nearest, {name}, misses no one statistic by much, but cannot match them all together."
    named = [
        f"{each['statistic'][0].lower()}{each['statistic'][1:]} (by {abs(each['gap']):.1f})"
        for each in misfits[:MOST_NAMED]
    ]
    more = [f"{len(misfits) - MOST_NAMED} more"] if len(misfits) > MOST_NAMED else []
    return f"The nearest, {name}, misses these statistics, in standard deviations: {joined(named + more)}."


def _brief(name: str, findings: Findings) -> str:
    own = findings["estimands"][name]
    numbers = Numbers(name, own)
    verdicts = {
        HOLDS: "holds up",
        OVERCONFIDENT: "has too narrow an interval",
        UNINFORMATIVE: "says far less than your data can",
        UNCERTAIN: f"fails in {len(own['failing'])} of the {len(phrases.rungs_that(findings, FITS))} kinds that fit",
        UNRELIABLE: "is not to be relied on",
        NOT_IDENTIFIED: "is not identified by your data",
    }
    text = f"Your {name_of(name)}, {numbers.with_interval(own)}, {verdicts.get(own['verdict'], 'gets no verdict')}"
    if own["audited"] is None:
        return f"{text}."
    prior = ", a range that is only the prior's" if own["prior_only"] else ""
    return f"{text}; audited, it is {numbers.with_interval(own['audited'])}{prior}."


def _gaps(findings: Findings) -> list[str]:
    """What the verdict does not cover."""
    gaps = []
    if untested := phrases.rungs_that(findings, UNTESTED):
        gaps.append(f"The audit could not simulate {industries(untested)}. Those are neither ruled out nor covered.")
    lost = {name: rung["lost"] / rung["runs"] for name, rung in findings["rungs"].items() if name not in untested}
    if many := {name: share for name, share in lost.items() if share > MANY_LOST}:
        gaps.append(f"In {industries(many)}, {shares(many.values())} of the twins died out or could not be used.")
    return gaps
