"""help() on anything public gives each argument, and what is returned."""

import inspect
import re

import pytest

import evoind

OURS = ("evoind", "analysis", "scenarios", "simulator")
PUBLIC = {name: getattr(evoind, name) for name in evoind.__all__}
CLASSES = {name: item for name, item in PUBLIC.items() if inspect.isclass(item)}
FUNCTIONS = {name: item for name, item in PUBLIC.items() if name not in CLASSES}
METHODS = {
    f"{name}.{key}": method
    for name, kind in CLASSES.items()
    for key, method in inspect.getmembers(kind, inspect.isfunction)
    if not key.startswith("_") and method.__module__.partition(".")[0] in OURS
}
MADE_BY_USERS = {name: CLASSES[name] for name in ("Firm", "IndustryModel", "Validation")}


def arguments(item):
    return set(inspect.signature(item).parameters) - {"self"}


def entries(item, heading):
    """The names that are explained under a heading, in NumPy's style or in Google's."""
    text = inspect.getdoc(item) or ""
    if numpy := re.search(rf"(?ms)^(?:{heading})\n-+\n(.*?)(\n\n|\Z)", text):
        lines = re.findall(r"(?m)^([\w*, ]+?)(?: : .*)?\n    \S", numpy[1])
    else:
        google = re.search(rf"(?ms)^(?:{heading}):\n(.*?)(\n\n|\Z)", text)
        lines = re.findall(r"(?m)^    ([\w*]+): \S", google[1] if google else "")
    return set(re.findall(r"\w+", " ".join(lines)))


@pytest.mark.parametrize("name", FUNCTIONS | METHODS | MADE_BY_USERS)
def test_each_argument_is_explained_and_no_other(name):
    item = (FUNCTIONS | METHODS | MADE_BY_USERS)[name]
    text = inspect.getdoc(item)
    assert text
    if name in METHODS and "\n" not in text:  # one sentence may say it all
        assert arguments(item) <= set(re.findall(r"`(\w+)`", text))
    else:
        assert entries(item, "Parameters|Args") == arguments(item)


@pytest.mark.parametrize("name", [*FUNCTIONS, *(name for name, method in METHODS.items() if arguments(method))])
def test_what_is_returned_is_said(name):
    text = inspect.getdoc((FUNCTIONS | METHODS)[name])
    is_one_sentence = name in METHODS and "\n" not in text
    assert is_one_sentence or re.search(r"(?m)^Returns(\n-+|:)\n *\S", text)


@pytest.mark.parametrize("name", ["Counterfactual", "Sensitivity", "Validation"])
def test_a_results_attributes_are_explained(name):
    assert entries(CLASSES[name], "Attributes") == set(inspect.get_annotations(CLASSES[name]))


def test_every_class_has_its_own_words():
    assert [name for name, kind in CLASSES.items() if not kind.__doc__] == []
