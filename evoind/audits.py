"""`evoind.audit` and its result, for scripts and for the command line alike."""

from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.audit import printing
from analysis.audit.files import STUDY_FILE, twin_files
from analysis.audit.findings import carry_out
from analysis.audit.plan import Subject, check_method
from analysis.audit.result import StoredAudit, without_twins
from analysis.audit.settings import AuditOptions
from analysis.estimation.core.options import checked, flag
from analysis.estimation.estimator import implementation
from analysis.presentation.documents import plain
from analysis.presentation.saving import named_folder
from analysis.presentation.words import warning_lines
from evoind.estimation import estimate_with_table
from evoind.sources import split_reading
from evoind.view import View
from evoind_errors import InputError, RunError, log, prefixed
from scenarios.execution.plugins import Location, UserCode
from scenarios.execution.runner import Placement
from scenarios.loading import plain_values
from scenarios.storage.results import write_derived


class Audit(View[StoredAudit]):
    """What `evoind.audit` returns. It prints as the answer, with a table of the rungs.

    Attributes
    ----------
    answer : str
        The verdict and its reasons, in sentences.
    estimands : DataFrame
        A row for each estimand: your estimate and interval, the `verdict`, and the audited estimate and interval.
    rungs : DataFrame
        A row for each kind of industry: whether it `fits_data`, the `p_value` of that test, and its lost runs.
    scores : DataFrame
        A row for each rung and estimand: the estimator's bias, RMSE and coverage there.
    notes, warnings : list of str
        How the twins were made; and reasons for doubt, with those of the estimate itself.
    """

    answer: str
    estimands: pd.DataFrame
    rungs: pd.DataFrame
    scores: pd.DataFrame
    notes: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A missing number is None."""
        return plain(self._data.document())

    def write_report(self) -> Path:
        """Write report.html and its figures into the folder, and return the page's path."""
        from analysis.audit.page import write_page  # loads matplotlib

        return write_page(self._data)

    def __repr__(self) -> str:
        return "\n".join([printing.text(self._data.findings), *warning_lines(self.warnings)])


def audit(
    method: str,
    data: Any,
    formula: str,
    out: Location | None = None,
    function: Callable[..., Any] | str | None = None,
    *,
    twins: int | None = None,
    periods_per_year: int | None = None,
    seed: int | None = None,
    plugins: Iterable[Location] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cluster_file: Location | None = None,
    wait: float | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Audit:
    """Find how wrong an estimate is, on simulated industries that are calibrated to the same data.

    Parameters
    ----------
    method : str
        "demand" or "conduct" for one good; "logit", "nested-logit", "costs" or "merger" for differentiated products.
    data, formula
        As for `estimate`.
    out : path, optional
        A folder for the runs, the report, a scenario file for each rung and a study file. A second call resumes there.
    function : callable or str, optional
        Your own estimator, or its name in one of the `plugins`, to audit in the method's place. It takes a DataFrame
        with your columns, and returns as in ``{"elasticity": (estimate, standard error)}``. The method, formula and
        options still say what each column is.
    twins : int, optional
        Twins to score on each rung; by default 200.
    periods_per_year : int, optional
        12 for monthly data. By default, as the periods show, or else 4.
    seed : int, optional
        Of the twins' random draws.
    plugins, workers, scheduler, wait, overwrite
        As for `sweep`.
    cluster_file : path, optional
        What `sweep` calls `cluster`. Here `cluster` is the method's option, which clusters the standard errors.
    **options
        Those of `estimate`.

    Returns
    -------
    Audit

    Examples
    --------
    >>> print(evoind.audit("demand", "sales.csv", "log(q) ~ 1 + income + [log(p) ~ freight]", time="month").answer)
    """
    options |= {"twins": twins, "periods_per_year": periods_per_year, "seed": seed}
    placement = Placement(workers, scheduler, cluster_file_in(options, cluster_file), wait=wait)
    audited, _ = quiet_audit(method, data, formula, options, function, plugins, out, placement, overwrite)
    for warning in audited.warnings:
        log.warning(warning)
    if out is not None:
        audited.write_report()
    return audited


def cluster_file_in(options: dict[str, Any], given: Location | None) -> Location | None:
    """Other commands call it --cluster, so a TOML file under that name is taken out of the method's options."""
    cluster = options.get("cluster")
    if given is None and isinstance(cluster, str | PathLike) and str(cluster).lower().endswith(".toml"):
        return Path(options.pop("cluster"))
    return given


def quiet_audit(
    method: str,
    data: Any,
    formula: str,
    options: dict[str, Any],
    function: Callable[..., Any] | str | None,
    plugins: Iterable[Location],
    out: Location | None,
    placement: Placement,
    overwrite: bool,
) -> tuple[Audit, dict[str, Any]]:
    """With the paths of the study and of the scenarios, if there are any."""
    check_method(method := str(method))
    if out is not None:
        named_folder(out)
    settings, options = _split(method, options)
    name, code = _users_code(function, plugins)
    fitted, table = estimate_with_table(method, data, formula, options)
    if not fitted.converged:
        raise RunError(f"{method} did not converge, so there is no estimate to audit.")
    subject = Subject(method, formula, plain_values(split_reading(options)[0]), name, table, code)
    findings, auditor = carry_out(subject, settings, out, placement, overwrite)

    of_estimate = [each["warning"] for each in findings["estimands"].values() if each["warning"] and name]
    findings["warnings"] = list(dict.fromkeys([*fitted.warnings, *of_estimate, *findings["warnings"]]))
    stages = (auditor and auditor.stages) or without_twins(findings, code, out, overwrite)
    files = twin_files(subject, auditor, findings) if auditor and out is not None else {}
    for file, text in files.items():
        write_derived(stages.parent, file, text.encode())
    stages.finish(plain(findings))
    paths = {Path(file).stem: stages.parent.path / file for file in files}
    study = paths.pop(Path(STUDY_FILE).stem, None)
    return Audit(StoredAudit.read(stages.parent)), {"study": study, "scenarios": paths}


def _split(method: str, given: dict[str, Any]) -> tuple[AuditOptions, dict[str, Any]]:
    """The audit's options and the estimate's."""
    given = {name: value for name, value in sorted(given.items()) if value is not None}
    kind = implementation(method)[1]
    for name in given.keys() & set(getattr(kind, "tables", ())):
        raise InputError(f"An audit cannot give {flag(name)} to its twins. Leave it out.")
    own = {name: value for name, value in given.items() if name in AuditOptions.model_fields}
    rest = {name: value for name, value in given.items() if name not in own}
    return checked(AuditOptions, own, "audit"), rest


def _users_code(function: Any, plugins: Iterable[Location]) -> tuple[str | None, UserCode]:
    if callable(function):
        name = getattr(function, "__name__", "function")
        return name, UserCode.read(plugins, given_functions={name: function})
    code = UserCode.read(plugins)
    if function is None:
        if code.plugins:
            raise InputError("A plugin is audited only if --function names a function in it. Add that, or drop it.")
        return None, code
    if not isinstance(function, str):
        raise InputError(f"function is your estimator, or its name in a plugin, and not a {type(function).__name__}.")
    with prefixed("--function: "):
        code.function(function)
    return function, code
