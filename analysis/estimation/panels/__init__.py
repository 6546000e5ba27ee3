"""Linear models of firm panels, static and dynamic."""

# By name: module and function, summary, an example formula, and the table of a result folder.
METHODS: dict[str, tuple[str, str, str, str]] = {
    "panel": ("panels.static.panel", "Static models of a panel", "log(labour) ~ 1 + log(sales)", "firms"),
    "pseudo-panel": ("panels.cohorts.pseudo_panel", "Cohort means of repeated surveys", "y ~ x + C(year)", "firms"),
    "did": ("panels.did.did", "Difference in differences", "log(price) ~ 1 + log(wage)", "firms"),
    "dynamic-panel": (
        "panels.dynamic.dynamic_panel",
        "Difference and system GMM",
        "log(labour) ~ lag(log(labour)) + log(wage)",
        "firms",
    ),
}
