"""Help on options in Python, from the same declarations as the command line's."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import BaseModel

from analysis.estimation.estimator import implementation
from analysis.estimation.mergers import MODELS
from analysis.estimation.registry import METHODS
from analysis.presentation.tables import aligned
from analysis.presentation.words import choices, wrapped

Function = TypeVar("Function", bound=Callable[..., Any])


def method_help(method: str | None = None) -> str:
    """Describe a method of `estimate` and all its options, or list the methods.

    Parameters
    ----------
    method : str, optional
        Such as "blp". Without it, the text lists the methods, and the models that `merger` calibrates.

    Returns
    -------
    str
        To print.
    """
    if method is None:
        methods = aligned([(name, each.summary) for name, each in METHODS.items()], left=(0, 1))
        models = aligned(list(MODELS.items()), left=(0, 1))
        return "\n".join(["Methods of estimate:", *methods, "", "Models that merger calibrates:", *models])
    options = _option_lines(implementation(str(method))[1])
    return "\n".join([f'{METHODS[method].summary}, as in "{METHODS[method].example}".', "", *options])


def documents(options: type[BaseModel]) -> Callable[[Function], Function]:
    """Adds those options to a function's docstring, before its examples."""

    def add(function: Function) -> Function:
        section = "\n".join(["Other Parameters", "----------------", *_option_lines(options)])
        function.__doc__ = (inspect.getdoc(function) or "").replace("\nExamples\n", f"\n{section}\n\nExamples\n")
        return function

    return add


def _option_lines(options: type[BaseModel]) -> list[str]:
    lines = []
    for name, field in options.model_fields.items():
        about = ["{" + ", ".join(map(repr, words)) + "}"] if (words := choices(field.annotation)) else []
        if field.is_required():
            about.append("required")
        else:
            about.append("optional" if field.default is None else f"default {field.default!r}")
        text = re.sub(r"--([a-z][\w-]*)", lambda flag: f"`{flag[1].replace('-', '_')}`", field.description or "")
        lines += [f"{name} : {', '.join(about)}", *(f"    {line}" for line in wrapped(text, indent=""))]
    return lines
