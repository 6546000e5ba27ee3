"""`evoind.write_report`."""

from os import PathLike
from pathlib import Path

from analysis.reports.results_page import write_page
from scenarios.storage.results import Results, complete


def write_report(results: Results | str | PathLike[str]) -> Path:
    """Write report.html, and its figures as PNG and PDF, into a result folder.

    Parameters
    ----------
    results : Results or path
        A finished run, sweep, study, calibration or audit.

    Returns
    -------
    Path
        Of the page.
    """
    results = complete(results)
    if "study" in results.manifest:
        from evoind.validation import Validation  # loads the estimators

        return Validation(results).write_report()
    if "calibration" in results.manifest:
        from evoind.calibration import Calibration, StoredCalibration

        return Calibration(StoredCalibration.read(results)).write_report()
    if "audit" in results.manifest:
        from evoind.audits import Audit, StoredAudit

        return Audit(StoredAudit.read(results)).write_report()
    return write_page(results)
