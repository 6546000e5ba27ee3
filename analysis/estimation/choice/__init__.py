"""Discrete choices: binary, ordered and among alternatives."""

_EXIT = "exit != '' ~ 1 + age"  # a small share is itself a rule of exit, and would predict it without error
_CHOICE = "chosen ~ 1 + cost"

# By name: module and function, summary, an example formula, and the table of a result folder.
METHODS: dict[str, tuple[str, str, str, str]] = {
    "linear-probability": ("choice.binary.linear_probability", "Yes or no, by least squares", _EXIT, "firms"),
    "probit": ("choice.binary.probit", "Yes or no, with a normal error", _EXIT, "firms"),
    "binary-logit": ("choice.binary.binary_logit", "Yes or no, with a logistic error", _EXIT, "firms"),
    "cloglog": ("choice.binary.cloglog", "Yes or no, as a hazard", _EXIT, "firms"),
    "fixed-effects-logit": ("choice.fixed_effects.fixed_effects_logit", "Yes or no, within units", "y ~ x", "firms"),
    "ordered": ("choice.ordered.ordered", "Ordered probit or logit", "rating ~ size", "firms"),
    "multinomial": ("choice.multinomial.multinomial", "Logit on the chooser's traits", "action ~ 1 + size", "firms"),
    "conditional-logit": ("choice.alternatives.conditional_logit", "Logit on attributes", _CHOICE, "firms"),
    "nested-choice": ("choice.alternatives.nested_choice", "Nested logit of individual choices", _CHOICE, "firms"),
    "multinomial-probit": ("choice.alternatives.multinomial_probit", "Choice with normal errors", _CHOICE, "firms"),
}
