"""A result as a regression table, in plain text and in LaTeX."""

import math
import textwrap
from collections.abc import Mapping

import pandas as pd

from analysis.estimation.core.fit import Fit

WIDTH = 110
SHOWN_ROWS = 30

_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break it would open an argument
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
    "−": "$-$",
    "×": r"$\times$",
    "²": "$^2$",
}
_LATEX |= {
    letter: f"$\\{name}$"
    for letter, name in zip(
        "αβγδεηθκλμξπρσΔ",
        "alpha beta gamma delta varepsilon eta theta kappa lambda mu xi pi rho sigma Delta".split(),  # noqa: SIM905
        strict=True,
    )
}


def number(value: float, digits: int = 5) -> str:
    return "" if math.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def _p_value(value: float) -> str:
    return "" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def aligned(rows: list[list[str]], left: tuple[int, ...] = (0,)) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if place in left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def estimate_lines(frame: pd.DataFrame, freedom: float) -> list[str]:
    head = ["", "estimate", "std. error", "z" if freedom == math.inf else "t", "p", "95% interval", ""]
    rows = [
        [
            str(name),
            number(row.estimate),
            number(row.std_error),
            "" if math.isnan(row.statistic) else f"{row.statistic:.2f}" if abs(row.statistic) < 1e6 else "",
            _p_value(row.p_value),
            number(row.low),
            number(row.high),
        ]
        for name, row in zip(frame.index, frame.itertuples(), strict=True)
    ]
    head[-2:] = "95% from", "to"
    return aligned([head, *rows])


def frame_lines(title: str, frame: pd.DataFrame, whole: bool = False) -> list[str]:
    shown = frame if whole or len(frame) <= SHOWN_ROWS else frame.head(5)
    more = [f"... and {len(frame) - len(shown):,} more rows"] if len(shown) < len(frame) else []
    named = any(name is not None for name in frame.index.names)
    body = shown.to_string(index=named, float_format=lambda value: number(value, 4), na_rep="")
    return ["", title, *(line.rstrip() for line in body.splitlines()), *more]


def _sample(fit: Fit) -> str:
    reasons = "; ".join(f"{count:,} {why}" for why, count in fit.dropped.items())
    return f"{fit.observations:,} observations" + (
        f", and {sum(fit.dropped.values()):,} dropped: {reasons}" * bool(reasons)
    )


def text(fit: Fit, formula: str, frame: pd.DataFrame, derived: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> str:
    lines = [fit.title + ("" if fit.converged else ": NOT CONVERGED"), *_wrapped(formula)]
    lines += _wrapped(f"{_sample(fit)}. Standard errors: {fit.errors}.")
    if len(frame) + len(derived):
        body = estimate_lines(pd.concat([frame, derived]), fit.freedom)
        lines += ["", *body[: len(frame) + 1], *([""] if len(derived) and len(frame) else []), *body[len(frame) + 1 :]]
    if fit.diagnostics:
        rows = [[d.key, number(d.statistic, 4), _p_value(d.p_value), d.distribution, d.text] for d in fit.diagnostics]
        lines += ["", *aligned([["", "statistic", "p", "", ""], *rows], left=(0, 3, 4))]
    for name, table in tables.items():
        lines += frame_lines(name, table)
    closing = [f"Not rejected: {', '.join(fit.selected) or 'none'}."] if fit.selected is not None else []
    closing += [*fit.notes, *(f"Warning: {warning}" for warning in fit.warnings)]
    return "\n".join(lines + [""] * bool(closing) + [line for remark in closing for line in _wrapped(remark)])


def _wrapped(remark: str) -> list[str]:
    return textwrap.wrap(remark, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def _escaped(words: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in words)


def _maths(value: float, digits: int = 4) -> str:
    figures, _, power = number(value, digits).partition("e")
    return f"${figures}" + (rf" \times 10^{{{int(power)}}}$" if power else "$") if math.isfinite(value) else ""


def latex(fit: Fit, frame: pd.DataFrame) -> str:
    def line(*cells: str) -> str:
        return " & ".join([*cells, *[""] * (4 - len(cells))]) + r" \\"

    def remark(words: str) -> str:
        return rf"\multicolumn{{4}}{{p{{0.8\linewidth}}}}{{\footnotesize {_escaped(words)}}} \\"

    lines = [r"\begin{tabular}{lrrr}", r"\toprule", line("", "Estimate", "Std.\\ error", "$p$"), r"\midrule"]
    for name, row in zip(frame.index, frame.itertuples(), strict=True):
        lines.append(line(_escaped(name), _maths(row.estimate), _maths(row.std_error), _tail(row.p_value)))
    lines += [r"\midrule", line("Observations", str(fit.observations))]
    tests = [test for test in fit.diagnostics if not math.isnan(test.statistic)]
    lines += [
        line(_escaped(test.key.replace("_", " ")), _maths(test.statistic), "", _tail(test.p_value)) for test in tests
    ]
    remarks = [f"{fit.title}. {_sample(fit)}. Standard errors: {fit.errors}.", *fit.notes]
    remarks += [f"Not rejected: {', '.join(fit.selected) or 'none'}."] if fit.selected is not None else []
    remarks += [f"Warning: {warning}" for warning in fit.warnings]
    return "\n".join([*lines, r"\bottomrule", *map(remark, remarks), r"\end{tabular}"]) + "\n"


def _tail(p_value: float) -> str:
    return "" if math.isnan(p_value) else f"${_p_value(p_value)}$"
