"""An audit's twins as ordinary scenario files, and a study file that scores the estimator on them."""

import math
import re
from typing import Any

from analysis.audit import phrases
from analysis.audit.findings import YOURS, Findings
from analysis.audit.plan import Subject
from analysis.audit.run import Auditor
from analysis.validation.definition.ladder import TEXTBOOK
from analysis.validation.definition.schema import EstimatorSpec
from scenarios.definition.template import commented_toml
from scenarios.definition.toml_files import format_key, format_value

STUDY_FILE = "study.toml"

_OPENING = """\
# The audited estimator on twins of your market. It holds a copy of the columns that the estimator reads.
#   evoind validate {file} --out results{plugin}
# Each rung is at the centre of its calibration. The audit drew from all of it, so its scores differ a little.
# The audit writes this file anew whenever it runs. Copy it, and twins/, before you edit them.
"""
_STATUSES = {
    phrases.FITS: "fits the data",
    phrases.RULED_OUT: "is ruled out by the data",
    phrases.UNTESTED: "could not be calibrated",
}


def twin_files(subject: Subject, auditor: Auditor, findings: Findings) -> dict[str, str]:
    """By their paths in the folder. A study always has a textbook rung, so that one is there even if uncalibrated."""
    if not (calibrated := [rung for rung, fit in auditor.fits.items() if not fit.reason]):
        return {}
    files, rungs = {}, {}
    for rung in dict.fromkeys([TEXTBOOK, *calibrated]):
        found, path = findings["rungs"][rung], f"twins/{rung}.toml"
        description = f"{found['description']}. This twin {_STATUSES[phrases.status_of(found)]}"
        scenario = auditor.twin.scenario(rung, auditor.fits[rung].centre)
        files[path] = commented_toml(scenario.model_copy(update={"description": description}), path)
        rungs[rung] = {"description": description, "scenario": path}
    return files | {STUDY_FILE: _study(subject, auditor, rungs)}


def _study(subject: Subject, auditor: Auditor, rungs: dict[str, dict[str, str]]) -> str:
    twin, estimators = auditor.twin, _estimators(subject, auditor, list(rungs))
    observe = twin.observe(subject.function is not None).model_dump(exclude_defaults=True)
    carry = observe.pop("carry", {})
    own = {"description": f"The audit of {subject.function or subject.method}", "replicates": auditor.draws}
    tables: dict[str, dict[str, Any]] = {"": own | {"seed": auditor.seed, "ladder": False}}
    for kind, named in (("estimands", twin.estimands), ("estimators", estimators)):
        tables |= {f"{kind}.{format_key(name)}": each.model_dump(exclude_defaults=True) for name, each in named.items()}
    tables |= {f"rungs.{format_key(name)}": each for name, each in rungs.items()}
    # TOML has no word for a missing value but nan.
    columns = {name: [math.nan if value is None else value for value in values] for name, values in carry.items()}
    tables |= {"observe": observe, "observe.carry": columns}
    opening = _OPENING.format(file=STUDY_FILE, plugin=" --plugin FILE" if subject.function else "")
    return "\n".join([opening, *(_table(name, keys) for name, keys in tables.items())])


def _estimators(subject: Subject, auditor: Auditor, rungs: list[str]) -> dict[str, EstimatorSpec]:
    """An estimand that means nothing on some rung gets an estimator of its own, which is kept to the other rungs."""
    twin = auditor.twin
    meant = {name: [rung for rung in rungs if name not in twin.lacks_truth(rung)] for name in twin.estimands}
    mends = {"-".join(["with", *re.findall(r"\w+", flags)])[:60]: options for flags, options in twin.mends.items()}
    estimators = {}
    for label, mend in {YOURS: None, **mends}.items():
        if everywhere := [name for name, where in meant.items() if where == rungs]:
            estimators[label] = subject.spec(everywhere, mend)
        for name, where in meant.items():
            if where and where != rungs:
                estimators[f"{label}-{name}"] = subject.spec([name], mend).model_copy(update={"rungs": where})
    return estimators


def _table(name: str, keys: dict[str, Any]) -> str:
    lines = [f"{format_key(key)} = {format_value(value)}\n" for key, value in keys.items()]
    return "".join([f"[{name}]\n", *lines] if name else lines)
