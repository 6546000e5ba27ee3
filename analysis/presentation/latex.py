"""Tables in LaTeX."""

import math
import re

from analysis.presentation.words import p_value, printable, significant

_SIGNS = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break it would open an argument
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "−": "$-$",
    "×": r"$\times$",
    "²": "$^2$",
}
_SIGNS |= {
    letter: f"$\\{name}$"
    for letter, name in zip(
        "αβγδεηθκλμξπρσΔ",
        "alpha beta gamma delta varepsilon eta theta kappa lambda mu xi pi rho sigma Delta".split(),  # noqa: SIM905
        strict=True,
    )
}


def escaped(text: str) -> str:
    signs = "".join(_SIGNS.get(sign, sign) for sign in printable(text))
    return re.sub(r"-(?=-)", "-{}", signs)  # two hyphens would make a dash


def maths(value: float) -> str:
    if not math.isfinite(value):
        return ""
    figures, _, power = significant(value, 4).partition("e")
    return rf"${figures} \times 10^{{{int(power)}}}$" if power else f"${figures}$"


def probability(value: float) -> str:
    return "" if math.isnan(value) else f"${p_value(value)}$"


def tabular(blocks: list[list[list[str]]], notes: list[str]) -> str:
    """Blocks of rows, parted by booktabs' rules. Cells are LaTeX already, and notes are plain text."""
    width = len(blocks[0][0])
    lines = [rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}"]
    for place, rows in enumerate(blocks):
        lines += [r"\midrule" if place else r"\toprule", *(" & ".join(row) + r" \\" for row in rows)]
    lines.append(r"\bottomrule")
    lines += [rf"\multicolumn{{{width}}}{{p{{0.8\linewidth}}}}{{\footnotesize {escaped(note)}}} \\" for note in notes]
    return "\n".join([*lines, r"\end{tabular}", ""])
