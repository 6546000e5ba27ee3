"""A page's code blocks, with the notes for the tests that stand above them in HTML comments."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

# docs/development.md says what each note does.
NOTES = {
    "file": r"file: (\S+)",
    "data": r"data: (\S+)",
    "status": r"status: (\d)",
    "swap": r'run with "(.+)" as "(.*)": \S.*',
    "excuse": r"not run: (\S.*)",
}
LANGUAGES = {"sh", "console", "python", "toml", "csv", "diff", "text"}


@dataclass
class Block:
    place: str
    language: str
    text: str
    notes: dict[str, list] = field(default_factory=dict)
    output: str | None = None  # of Python: the text block that comes straight after it

    def note(self, name):
        return self.notes.get(name, [None])[0]

    @property
    def code(self):
        """As the test runs it."""
        text = self.text
        for old, new in self.notes.get("swap", ()):
            assert old in text, f"{self.place} has no {old}"
            text = text.replace(old, new)
        return text


def blocks_of(page):
    blocks, notes, previous = [], {}, None
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        place = f"{page.name}:{token.map[0] + 1 if token.map else ''}"
        language = token.info.strip() or "text"
        if token.type == "html_block":
            for comment in re.findall(r"<!-- (.*?) -->", token.content):
                name, value = _note(comment, place)
                notes.setdefault(name, []).append(value)
        elif token.type not in ("fence", "code_block"):
            assert not notes, f"{place}: the note above belongs to no block"
        elif language == "text" and previous == "fence" and blocks[-1].language == "python":
            blocks[-1].output = token.content
        else:
            assert language in LANGUAGES, f"{place}: no test reads {language}"
            hidden = language == "text" and re.search(r"^(\$ )?evoind[ .]\w+[ (]", token.content, re.M)
            assert not hidden, f"{place}: a command belongs in an sh, console or python block"
            blocks.append(Block(place, language, token.content, notes))
            notes = {}
        previous = token.type
    return blocks


def _note(comment, place):
    for name, pattern in NOTES.items():
        if found := re.findall(f"^{pattern}$", comment):
            return name, found[0]
    raise AssertionError(f"{place}: unknown note {comment}")


def commands_of(block):
    """Each command of an sh or console block, with the output that is shown for it or None."""
    text = block.code.replace("\\\n", "")
    if block.language == "sh":
        return [(line, None) for line in text.splitlines() if line.strip() and not line.startswith("#")]
    assert text.startswith("$ "), f"{block.place} must start with a prompt"
    parts = [part.partition("\n") for part in re.split(r"^\$ ", text, flags=re.M)[1:]]
    return [(command, shown) for command, _, shown in parts]


def agrees(shown, printed):
    """Whether those are the lines printed, but for spacing. A line of three dots stands for any number of lines."""
    pattern = "".join(r"(?:.*\n)*?" if line == "..." else re.escape(line) + "\n" for line in _lines(shown))
    return re.fullmatch(pattern, "".join(line + "\n" for line in _lines(printed))) is not None


def _lines(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]
