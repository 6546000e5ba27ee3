"""The command `describe`. Its flags come from `DescribeOptions`."""

import typer

from evoind.cli.flags import FILE, FlagParser, add_options, add_output, given_options
from evoind.cli.options import answer_with_page


def describe(context: typer.Context) -> None:
    """Describe a firm panel by its stylised facts: size, growth, productivity, survival and investment."""
    from analysis.facts.options import DescribeOptions

    parser = FlagParser(
        prog="evoind describe", usage="%(prog)s FILE [OPTIONS]", description=describe.__doc__, allow_abbrev=False
    )
    parser.add_argument("file", metavar="FILE", help=FILE)
    add_options(parser, DescribeOptions.model_fields.items())
    add_output(parser, "the tables")
    parser.help_if_empty(context.args)
    asked = parser.parse_args(context.args)
    from evoind.facts import quiet_describe

    options = given_options(asked, DescribeOptions.model_fields)
    answer_with_page(*quiet_describe(asked.file, options, asked.out, asked.overwrite), asked.json)
