"""The command `describe`. Its flags come from `DescribeOptions`."""

import sys

import typer

from evoind.cli.flags import READING, Parser, add_options
from evoind.cli.options import answer
from evoind_errors import log


def describe(context: typer.Context) -> None:
    """Describe a firm panel by its stylised facts: size, growth, productivity, survival and investment."""
    from analysis.facts.census import DescribeOptions
    from evoind.facts import quiet_describe

    parser = Parser(
        prog="evoind describe", usage="%(prog)s FILE [OPTIONS]", description=describe.__doc__, allow_abbrev=False
    )
    parser.add_argument("file", metavar="FILE", help="A result folder, or a CSV, Excel, Stata or Parquet file")
    add_options(parser, DescribeOptions.model_fields.items())
    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="DIR", help="Also write report.html, its figures and the tables there")
    output.add_argument("--overwrite", action="store_true", help="Replace a report that is there")
    output.add_argument("--json", action="store_true", help="Print one JSON document")
    given = vars(parser.parse_args(context.args))
    options = {name: given[name] for name in DescribeOptions.model_fields if name in given}
    reading = {name: given[name] for name in READING if name in given}
    found, page = quiet_describe(given["file"], options, reading, given["out"], given["overwrite"])
    if given["json"] or not sys.stdout.isatty():  # on a terminal they close the table
        for warning in found.warnings:
            log.warning(warning)
    answer(
        given["json"],
        found.to_dict() | ({"report": page} if page else {}),
        str(found) + f"\nReport: {page}" * bool(page),
    )
