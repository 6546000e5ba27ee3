"""The command `estimate`. A method's flags come from its options, so argparse reads them once it is known."""

import argparse
from typing import Any

import typer

from analysis.estimation.registry import METHODS, SUBJECTS
from evoind.cli.flags import FILE, FlagParser, add_options, given_options, loose_flags
from evoind.cli.options import answer, repeat_warnings
from evoind_errors import InputError, RunError

RAW = {"ignore_unknown_options": True, "allow_extra_args": True, "help_option_names": []}


def estimate(context: typer.Context) -> None:
    """Estimate demand, conduct, costs, productivity and more."""
    if not context.args or context.args[0] in ("-h", "--help"):
        print(_overview())
        raise typer.Exit(0 if context.args else 2)
    method, *rest = context.args
    if method.startswith("-"):
        raise InputError("The method comes first: evoind estimate METHOD FILE --formula F.")
    from analysis.estimation.estimator import implementation
    from evoind.estimation import quiet_estimate

    kind = implementation(method)[1]
    parser = _parser(method, kind)
    parsed, others = parser.parse_known_args(rest)
    options = given_options(parsed, kind.model_fields) | loose_flags(others, parser)
    if parsed.json and parsed.latex:
        raise InputError("--json and --latex each print the whole result. Choose one.")
    if "out" in options:
        raise InputError("estimate writes no folder. Send what it prints to a file, as in --json > estimate.json.")
    fitted = quiet_estimate(method, parsed.file, parsed.formula, options)
    _show(fitted, parsed)
    if not fitted.converged:
        raise RunError(f"{method} did not converge.")


def _show(fitted: Any, asked: argparse.Namespace) -> None:
    from analysis.estimation.printing import table_lines
    from analysis.presentation.documents import records

    more = {}
    if asked.derive:
        more["functions"] = fitted.derive(*asked.derive)
    if asked.wald:
        more["wald"] = fitted.wald(*asked.wald).to_frame().T.rename_axis("restrictions").infer_objects()
    if asked.marginal_effects:
        more["marginal_effects"] = fitted.marginal_effects(asked.marginal_effects)
    if asked.predict:
        more["predictions"] = fitted.predict()
    if asked.elasticities is not None:
        market = asked.elasticities or None
        more |= {"elasticities": fitted.elasticities(market), "diversion": fitted.diversion(market)}
    repeat_warnings(fitted.warnings, asked.json or asked.latex)
    if asked.json:
        answer(True, fitted.to_dict() | {name: records(frame) for name, frame in more.items()}, "")
    elif asked.latex:
        if more:
            raise InputError("--latex prints the regression table alone. For the rest, use --json or neither.")
        print(fitted.to_latex(), end="")
    else:
        extra = [line for name, frame in more.items() for line in table_lines(name, frame, whole=True)]
        print("\n".join([str(fitted), *extra]))


def _overview() -> str:
    width = max(map(len, METHODS))
    lines = [
        "Usage: evoind estimate METHOD FILE --formula F [--cov classical|robust|cluster|hac] [--json]",
        "",
        f"  {estimate.__doc__}",
        "  FILE is a result folder, or a CSV, Excel, Stata or Parquet file.",
        "  `evoind estimate METHOD --help` gives a method's options.",
    ]
    for subject, methods in SUBJECTS.items():
        lines += ["", f"{subject}:", *(f"  {name:{width}}  {method.summary}" for name, method in methods.items())]
    return "\n".join(lines)


def _parser(method: str, kind: Any) -> FlagParser:
    parser = FlagParser(prog=f"evoind estimate {method}", description=METHODS[method].summary + ".", allow_abbrev=False)
    parser.usage = "%(prog)s FILE --formula F [OPTIONS]"
    parser.add_argument("file", metavar="FILE", help=FILE)
    parser.add_argument("--formula", metavar="F", help=f'As in "{METHODS[method].example}"')
    add_options(parser, reversed(kind.model_fields.items()))
    group = parser.add_argument_group("output")
    group.add_argument("--derive", action="append", metavar="EXPR", help='Also a function, as in "a / b". Repeatable')
    group.add_argument(
        "--wald", action="append", metavar="EQUATION", help='A Wald test, as in "a = b". Several are joint'
    )
    group.add_argument(
        "--elasticities", nargs="?", const="", metavar="MARKET", help="Also elasticities and diversion, by product"
    )
    group.add_argument(
        "--marginal-effects", nargs="?", const="average", choices=["average", "means"], help="Also marginal effects"
    )
    group.add_argument("--predict", action="store_true", help="Also each row's prediction")
    group.add_argument("--json", action="store_true", help="Print one JSON document")
    group.add_argument("--latex", action="store_true", help="Print a LaTeX table")
    return parser
