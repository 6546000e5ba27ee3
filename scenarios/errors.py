"""The errors live in a package of their own, which estimators can import without reaching the simulator."""

from evoind_errors import InputError, RunError, listing, log, nearest, suggest

__all__ = ["InputError", "RunError", "listing", "log", "nearest", "suggest"]
