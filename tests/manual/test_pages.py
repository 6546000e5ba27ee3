"""The manual's links, methods and flags, against the files and the command line."""

import io
import re
from contextlib import redirect_stdout
from functools import cache

import pytest

from analysis.estimation.registry import METHODS, SUBJECTS
from evoind.cli import invoke

from .blocks import PAGES, ROOT, blocks_of

PAGE_OF_SUBJECT = {
    "General": "estimation",
    "Demand": "demand",
    "Conduct": "conduct",
    "Mergers": "mergers",
    "Costs and production": "production",
    "Panels": "panels",
    "Choices": "choices",
    "Limited outcomes": "choices",
}
# Besides the methods of its subjects, the commands whose flags a page may name.
COMMANDS_OF_PAGE = {
    "data": ["estimate ols"],
    "mergers": ["merger", "estimate logit"],
    "panels": ["describe"],
    "studies": ["validate", "init", "check", "samples"],
    "feedback": ["validate"],
    "python": ["run"],
    "conduct": ["run"],
}


def read(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def flags(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", text))


@cache
def help_of(command):
    with redirect_stdout(io.StringIO()) as shown:
        assert invoke([*command.split(), "--help"]) == 0
    return shown.getvalue()


def flags_of(*commands):
    """Those that the help declares, and not those that its sentences mention."""
    starts = [re.findall(r"^  (-\S.*?)(?:  |$)", help_of(command), re.M) for command in commands]
    return flags(" ".join(start for each in starts for start in each))


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"^#+ (.*)", prose, re.M)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_anchors_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_few_blocks_are_excused_from_running():
    excused = [block.place.split(":")[0] for page in PAGES for block in blocks_of(page) if block.note("excuse")]
    assert excused == ["README.md", "tutorial-cluster.md"]


def test_the_readme_links_every_page():
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text(encoding="utf-8")]


@pytest.mark.parametrize("subject", SUBJECTS)
def test_each_method_is_under_its_heading_in_the_help_and_on_its_page(subject):
    listed = help_of("estimate").split(f"\n{subject}:\n")[1].split("\n\n")[0]
    assert [line.split()[0] for line in listed.splitlines()] == list(SUBJECTS[subject])
    text = read(PAGE_OF_SUBJECT[subject])
    assert not [name for name in SUBJECTS[subject] if not re.search(f"`{name}[` ]", text)]


def check_examples(text):
    text = text.replace("\\\n", " ")
    code = "\n".join(re.findall(r"```(?s:.*?)```|`[^`]+`", text, re.M))
    for command, rest in re.findall(r"evoind ((?:estimate|audit) [a-z][a-z-]*|[a-z]+) ([^`\n]*)", code):
        if command not in ("estimate", "estimate grouping"):  # METHOD in place of a name; the one that a page adds
            known = flags_of(command, "estimate logit") if "--formula" in rest and command == "merger" else set()
            assert flags(rest) <= known | flags_of(command), command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_example_uses_the_flags_of_its_command(page):
    check_examples(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("wrong", ["sweep a.toml --clusters c.toml", "swep a.toml --cluster c.toml"])
def test_a_wrong_command_is_caught_where_it_is_not_run(wrong):
    with pytest.raises(AssertionError):
        check_examples(f"<!-- not run: needs Slurm -->\n```sh\nevoind {wrong}\n```")


@pytest.mark.parametrize("page", sorted({*PAGE_OF_SUBJECT.values(), *COMMANDS_OF_PAGE}))
def test_each_section_names_only_flags_that_its_methods_have(page):
    of_page = [name for subject, home in PAGE_OF_SUBJECT.items() if home == page for name in SUBJECTS[subject]]
    prose = re.sub(r"```.*?```|<!--.*?-->", "", read(page), flags=re.S)
    for section in re.split(r"^(?=##+ )", prose, flags=re.M):
        title = section.partition("\n")[0]
        methods = [name for name in re.findall(r"`(.*?)`", title) if name in METHODS] or of_page
        if {"costs", "menu"} & set(methods):  # they hand other flags to demand
            methods = [*methods, "logit"]
        known = flags_of(*(f"estimate {name}" for name in methods), *COMMANDS_OF_PAGE.get(page, ()))
        assert flags(section) <= known, title
