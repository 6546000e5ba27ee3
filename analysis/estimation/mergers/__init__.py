"""Merger simulation, from a few calibrated numbers or from an estimated demand."""

# By name: module and function, summary, an example formula, and the table of a result folder.
METHODS: dict[str, tuple[str, str, str, str]] = {}
