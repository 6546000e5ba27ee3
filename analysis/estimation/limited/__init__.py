"""Outcomes that are censored, selected or counted."""

_SPENT, _PRODUCTIVITY = "investment ~ 1 + share", "log(productivity) ~ 1 + share"
_COUNT = "patents ~ 1 + log(research)"

# By name: module and function, summary, an example formula, and the table of a result folder.
METHODS: dict[str, tuple[str, str, str, str]] = {
    "tobit": ("limited.censored.tobit", "An outcome that piles up at a limit", _SPENT, "firms"),
    "truncated": ("limited.censored.truncated", "A sample that stops at a limit", "hours ~ 1 + age", "firms"),
    "heckman": ("limited.selection.heckman", "An outcome that is seen only if selected", _PRODUCTIVITY, "firms"),
    "roy": ("limited.selection.roy", "Switching regression, with treatment effects", _PRODUCTIVITY, "firms"),
    "poisson": ("limited.counts.poisson", "Counts", _COUNT, "firms"),
    "negative-binomial": ("limited.counts.negative_binomial", "Overdispersed counts", _COUNT, "firms"),
    "hurdle": ("limited.counts.hurdle", "Whether any, and then how many", _COUNT, "firms"),
    "excess-use": ("limited.excess.excess_use", "Counts of the treated, against untreated peers", _COUNT, "firms"),
    "poisson-lognormal": ("limited.lognormal.poisson_lognormal", "Counts with selection or treatment", _COUNT, "firms"),
    "chiappori-salanie": (
        "limited.bivariate.chiappori_salanie",
        "Do cover and risk go together?",
        "claim ~ 1 + age",
        "firms",
    ),
    "two-part": ("limited.parts.two_part", "Whether any, and then how much", _SPENT, "firms"),
    "four-part": ("limited.parts.four_part", "None, a small or a large amount", _SPENT, "firms"),
}
