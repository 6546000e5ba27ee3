"""Discrete choices: binary, ordered and among alternatives."""

# By name: module and function, summary, an example formula, and the table of a result folder.
METHODS: dict[str, tuple[str, str, str, str]] = {}
