"""Cost and production functions: scale, scope and productivity."""

# By name: module and function, summary, an example formula, and the table of a result folder.
METHODS: dict[str, tuple[str, str, str, str]] = {}
