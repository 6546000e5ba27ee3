"""Linear models of firm panels, static and dynamic."""

# By name: module and function, summary, an example formula, and the table of a result folder.
METHODS: dict[str, tuple[str, str, str, str]] = {
    "dynamic-panel": (
        "panels.dynamic.dynamic_panel",
        "Difference and system GMM",
        "log(labour) ~ lag(log(labour)) + log(wage)",
        "firms",
    ),
}
