"""Discrete choices: binary, ordered and among alternatives."""

_EXIT = "exit != '' ~ 1 + log(share)"

# By name: module and function, summary, an example formula, and the table of a result folder.
METHODS: dict[str, tuple[str, str, str, str]] = {
    "linear-probability": ("choice.binary.linear_probability", "Yes or no, by least squares", _EXIT, "firms"),
    "probit": ("choice.binary.probit", "Yes or no, with a normal error", _EXIT, "firms"),
    "binary-logit": ("choice.binary.binary_logit", "Yes or no, with a logistic error", _EXIT, "firms"),
    "cloglog": ("choice.binary.cloglog", "Yes or no, as a hazard", _EXIT, "firms"),
}
