"""The command `merger`. Its flags come from `EstimatedOptions`, and any others go to the demand method."""

import argparse

import typer

from analysis.estimation.mergers import MODELS
from evoind.cli.flags import FlagParser, add_options, add_output, given_options, loose_flags
from evoind.cli.options import answer_with_page

_FILE = """FILE is a CSV, Excel, Stata or Parquet file with a row for each product. Its columns:
  product, owner_pre, owner_post   Products that share an owner are priced together
  share or revenue_share           As fractions; or else quantity or revenue
  price, margin                    As the model needs. A margin is (price - cost) / price, and may be empty
  cost_saving, nest                If any. A saving is a fraction of marginal cost

With --formula, MODEL is a demand method of `evoind estimate`, such as logit, nested-logit, blp, aids,
distance-metric, linear or log-linear. FILE is then its data, its flags apply, and results have intervals.
With --json, changes are fractions."""


def merger(context: typer.Context) -> None:
    """Predict a merger's effects from shares and a few numbers, or from estimated demand."""
    from analysis.estimation.mergers.options import EstimatedOptions

    models = "\n".join(f"  {name:14} {summary}" for name, summary in MODELS.items())
    parser = FlagParser(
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
    add_output(parser, "effects.csv")
    parser.help_if_empty(context.args)
    asked, others = parser.parse_known_args(context.args)
    if others and asked.formula is None:
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    from evoind.mergers import quiet_merger

    options = given_options(asked, EstimatedOptions.model_fields) | loose_flags(others, parser)
    effects, page = quiet_merger(asked.model, asked.file, asked.formula, options, asked.out, asked.overwrite)
    answer_with_page(effects, page, asked.json)
