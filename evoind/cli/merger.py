"""The command `merger`. Its flags come from `EstimatedOptions`, and any others go to the demand method."""

import argparse
import sys

import typer

from analysis.estimation.mergers import MODELS
from evoind.cli.estimate import loose_flags
from evoind.cli.flags import READING, Parser, add_options
from evoind.cli.options import answer
from evoind_errors import log

_FILE = """FILE is a CSV, Excel, Stata or Parquet file with a row for each product. Its columns:
  product, owner_pre, owner_post   Products that share an owner are priced together
  share or revenue_share           As fractions; or else quantity or revenue
  price, margin                    As the model needs. A margin is (price - cost) / price, and may be empty
  cost_saving, nest                If any. A saving is a fraction of marginal cost

With --formula, MODEL is a demand method of `evoind estimate`, such as logit, nested-logit, blp, aids,
distance-metric, linear or log-linear. FILE is then its data, its flags apply, and results have intervals."""


def merger(context: typer.Context) -> None:
    """Predict a merger's effects from shares and a few numbers, or from estimated demand."""
    from analysis.estimation.mergers.estimated import EstimatedOptions

    models = "\n".join(f"  {name:14} {summary}" for name, summary in MODELS.items())
    parser = Parser(
        prog="evoind merger",
        usage="%(prog)s MODEL FILE [OPTIONS]",
        description=f"{merger.__doc__}\n\nMODEL is one of:\n{models}\n\n{_FILE}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    for name in ("model", "file"):
        parser.add_argument(name, metavar=name.upper(), help=argparse.SUPPRESS)
    parser.add_argument("--formula", metavar="F", help='Estimate demand, as in "orders ~ 1 + [price ~ wage]"')
    add_options(parser, EstimatedOptions.model_fields.items())
    group = parser.add_argument_group("output")
    group.add_argument("--out", metavar="DIR", help="Also write report.html, its figures and effects.csv there")
    group.add_argument("--overwrite", action="store_true", help="Replace a report that is there")
    group.add_argument("--json", action="store_true", help="Print one JSON document, with changes as fractions")
    if not context.args:
        parser.print_help()
        raise typer.Exit(2)
    asked, others = parser.parse_known_args(context.args)
    if others and asked.formula is None:
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    from evoind.mergers import quiet_merger

    options, reading = (
        {name: value for name, value in vars(asked).items() if name in names}
        for names in (EstimatedOptions.model_fields, READING)
    )
    found = quiet_merger(asked.model, asked.file, asked.formula, options | loose_flags(others, parser), reading)
    page = None
    if asked.out is not None:
        from analysis.reports.merger_page import write_page

        page = write_page(found, asked.out, asked.overwrite)
    if asked.json or not sys.stdout.isatty():  # on a terminal they close the tables
        for warning in found.warnings:
            log.warning(warning)
    report = {"report": page} if page else {}
    answer(asked.json, found.to_dict() | report, str(found) + f"\nReport: {page}" * bool(page))
