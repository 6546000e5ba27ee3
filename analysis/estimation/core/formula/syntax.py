"""The words of a formula, and the arithmetic inside its terms. The text is parsed here and never given to Python."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

from evoind_errors import InputError, suggest

MAX_LENGTH = 20_000
MAX_DEPTH = 100

# Each with the fewest and the most arguments that it takes.
FUNCTIONS = {
    **dict.fromkeys(("log", "log10", "log1p", "exp", "sqrt", "abs", "I"), (1, 1)),
    **dict.fromkeys(("power", "minimum", "maximum"), (2, 2)),
    **dict.fromkeys(("lag", "diff", "C"), (1, 2)),
    "others_count": (1, 9),
    "others_sum": (2, 9),
    "others_mean": (2, 9),
    "rivals_sum": (3, 9),
}
GROUP_FUNCTIONS = ("others_sum", "others_mean", "others_count", "rivals_sum")
_OTHER_NAMES = {"ln": "log", "pow": "power", "factor": "C", "^": "**", "=": "==", "&": "and", "|": "or"}
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))|(?P<word>[^\W\d][\w.]*)"""
    r"""|`(?P<name>[^`]+)`|(?P<text>'[^']*'|"[^"]*")|(?P<sign>\*\*|[<>=!]=|[-+*/^:~()\[\]{},<>=&|]))"""
)


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


@dataclass(frozen=True, slots=True)
class Node:
    """`action` is "column", "number", "text", an operator or a function. Spelling does not count in comparisons."""

    action: str
    value: Any = None
    arguments: tuple["Node", ...] = ()
    text: str = field(default="", compare=False)
    columns: frozenset[str] = field(default=frozenset(), compare=False)
    depth: int = field(default=0, compare=False)
    current: frozenset[str] = field(init=False, compare=False)  # the columns whose value in the same row it uses

    def __post_init__(self) -> None:
        other_rows = self.action == "lag" or self.action in GROUP_FUNCTIONS
        inner = () if other_rows else (argument.current for argument in self.arguments)
        own = [self.value] if self.action == "column" else []
        object.__setattr__(self, "current", frozenset(own).union(*inner))

    def has(self, *actions: str) -> bool:
        return self.action in actions or any(argument.has(*actions) for argument in self.arguments)


def named_as_log(name: str) -> bool:
    return re.match(r"(ln|log)[_. (pq]|.*[_. ](ln|log)$|l_?(p|q|price|qty|quantity)$", name, re.IGNORECASE) is not None


def log_warnings(names: Iterable[str], mend: str = "give its levels") -> list[str]:
    """For columns that a method takes as levels."""
    return [
        f"{name} is taken as a level. If it holds logs, elasticities are wrong: {mend}."
        for name in names
        if named_as_log(name)
    ]


def column(name: str) -> Node:
    return Node("column", name, (), name, frozenset([name]))


class Parser:
    def __init__(self, source: str) -> None:
        if not isinstance(source, str) or len(source) > MAX_LENGTH:
            raise InputError(f"A formula must be text of at most {MAX_LENGTH:,} characters.")
        self.source = unicodedata.normalize("NFC", source).replace("−", "-").strip()
        self.tokens: list[Token] = []
        self.at = self._nesting = place = 0
        while place < len(self.source):
            if not (match := _TOKEN.match(self.source, place)):
                rest = self.source[place:].strip()
                self.refuse(f"{rest[:20]!r} cannot be read. Put a column's name in backticks if it has such signs")
            kind = match.lastgroup or ""
            self.tokens.append(Token(kind, match[kind], match.end() - len(match[0].lstrip()), match.end()))
            place = match.end()
        self.tokens.append(Token("end", "", place, place))

    def refuse(self, why: str) -> NoReturn:
        shown = self.source if len(self.source) <= 200 else self.source[:197] + "..."
        raise InputError(f'In "{shown}": {why}.')

    def sees(self, *signs: str) -> bool:
        token = self.tokens[self.at]
        return token.kind in ("sign", "word") and token.text in signs

    def take(self, *signs: str) -> str | None:
        if not self.sees(*signs):
            return None
        self.at += 1
        return self.tokens[self.at - 1].text

    def expect(self, sign: str = "") -> None:
        """With no sign, the end."""
        token = self.tokens[self.at]
        if not (self.take(sign) if sign else token.kind == "end"):
            seen = f"{token.text[:40]} is" if token.text else "it ends"
            spaced = ". Put a name with spaces in backticks" if token.kind == "word" else ""
            self.refuse(f"{seen} where {sign or 'an operator or the end'} should be{spaced}")

    def nested(self, read: Callable[[], Any]) -> Any:
        self._nesting += 1
        if self._nesting > 30:
            self.refuse("brackets go more than 30 deep")
        parsed = read()
        self._nesting -= 1
        return parsed

    def node(self, first: int, action: str, *arguments: Node, value: Any = None) -> Node:
        depth = 1 + max((argument.depth for argument in arguments), default=0)
        if depth > MAX_DEPTH:
            self.refuse(f"one term has more than {MAX_DEPTH} operations. Compute it as a column")
        text = " ".join(self.source[self.tokens[first].start : self.tokens[self.at - 1].end].split())
        columns = frozenset().union(*(argument.columns for argument in arguments))
        return Node(_OTHER_NAMES.get(action, action), value, arguments, text, columns, depth)

    def _chain(self, signs: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        first, left = self.at, operand()
        while sign := self.take(*signs):
            if sign in (*COMPARISONS, "=") and left.action in COMPARISONS and self.tokens[first].text != "(":
                self.refuse("comparisons cannot be chained. Join them with and")
            left = self.node(first, sign, left, operand())
        return left

    def expression(self) -> Node:
        return self._chain(("or", "|"), lambda: self._chain(("and", "&"), self._condition))

    def _condition(self) -> Node:
        first = self.at
        if self.take("not"):
            return self.node(first, "not", self.nested(self._condition))
        return self._chain((*COMPARISONS, "="), self.arithmetic)

    def arithmetic(self) -> Node:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self.signed))

    def signed(self) -> Node:
        first = self.at
        if sign := self.take("-", "+"):
            operand: Node = self.nested(self.signed)
            return operand if sign == "+" else self.node(first, "negative", operand)
        base = self.atom()
        return self.node(first, "**", base, self.nested(self.signed)) if self.take("**", "^") else base

    def atom(self) -> Node:
        first, token = self.at, self.tokens[self.at]
        if opening := self.take("(", "{"):
            inner: Node = self.nested(self.expression)
            self.expect(")" if opening == "(" else "}")
            return inner
        if token.kind in ("sign", "end"):
            self.refuse(f"{token.text + ' is' if token.text else 'it ends'} where a column should be")
        self.at += 1
        if token.kind == "number":
            return self.node(first, "number", value=float(token.text))
        if token.kind == "text":
            return self.node(first, "text", value=token.text[1:-1])
        if token.kind == "name" or not self.take("("):
            return column(token.text)
        name = token.text.removeprefix("np.")
        name = _OTHER_NAMES.get(name, name)
        if name not in FUNCTIONS:
            self.refuse(f"{token.text[:40]} is not a function of formulas. {suggest(name, FUNCTIONS).rstrip('.')}")
        arguments = [self.nested(self.expression)]
        while self.take(","):
            arguments.append(self.nested(self.expression))
        self.expect(")")
        fewest, most = FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            self.refuse(
                f"{name} takes {' to '.join(map(str, sorted({fewest, most})))} arguments. Decimals take a point"
            )
        return self.node(first, "**" if name == "power" else name, *arguments)


@lru_cache(maxsize=1024)
def parse_expression(text: str) -> Node:
    parser = Parser(text)
    node = parser.expression()
    parser.expect()
    return node
