"""The command `audit`. It takes the words of `estimate`, so argparse reads them once the method is known."""

from pathlib import Path
from typing import Any

import typer

from analysis.estimation.registry import METHODS
from evoind.cli.flags import FILE, FlagParser, add_options, given_options, loose_flags
from evoind.cli.options import answer, drawn, repeat_warnings
from evoind_errors import InputError

_OVERVIEW = """\
Usage: evoind audit METHOD FILE --formula F [the method's options] --out DIR [--json]

  {summary}
  It takes the words of `evoind estimate`. `evoind audit METHOD --help` gives all the options.

One good:                 demand, conduct
Differentiated products:  logit, nested-logit, costs, merger

To try it:
  evoind init simulated-sales.csv
  evoind audit demand simulated-sales.csv --time month --out audit \\
      --formula "log(quantity) ~ 1 + income + [log(price) ~ freight]\""""


def audit(context: typer.Context) -> None:
    """Find how wrong your estimate is, on simulated industries that look like yours."""
    if not context.args or context.args[0] in ("-h", "--help"):
        print(_OVERVIEW.format(summary=audit.__doc__))
        raise typer.Exit(0 if context.args else 2)
    method, *rest = context.args
    if method.startswith("-"):
        raise InputError("The method comes first: evoind audit METHOD FILE --formula F --out DIR.")
    from analysis.audit.plan import check_method
    from analysis.audit.settings import AuditOptions
    from analysis.estimation.estimator import implementation
    from evoind.audits import cluster_file_in, quiet_audit
    from scenarios.execution.runner import Placement

    check_method(method)
    fields = dict(reversed(implementation(method)[1].model_fields.items())) | AuditOptions.model_fields
    parser = _parser(method, fields)
    asked, others = parser.parse_known_args(rest)
    options = given_options(asked, fields) | loose_flags(others, parser)
    placement = Placement(asked.workers, asked.scheduler, cluster_file_in(options, asked.cluster_file), wait=asked.wait)
    audited, files = quiet_audit(
        method, asked.file, asked.formula, options, asked.function, asked.plugin, asked.out, placement, asked.overwrite
    )
    repeat_warnings(audited.warnings, asked.json)
    text = f"{audited}\n" + (
        f"\nTwins: {files['study'].parent / 'twins'}\nStudy: {files['study']}" if files["study"] else ""
    )
    answer(asked.json, audited.to_dict() | files, text, drawn(audited.write_report) if asked.report else None)


def _parser(method: str, fields: dict[str, Any]) -> FlagParser:
    parser = FlagParser(prog=f"evoind audit {method}", description=audit.__doc__, allow_abbrev=False)
    parser.usage = "%(prog)s FILE --formula F --out DIR [OPTIONS]"
    parser.add_argument("file", metavar="FILE", help=FILE)
    parser.add_argument("--formula", metavar="F", help=f'As in "{METHODS[method].example}"')
    add_options(parser, fields.items())
    group = parser.add_argument_group("your own estimator, in the method's place")
    group.add_argument("--plugin", action="append", default=[], metavar="FILE", help="The Python file that defines it")
    group.add_argument("--function", metavar="NAME", help="Its name there")
    group = parser.add_argument_group("where it runs")
    group.add_argument("--workers", type=int, metavar="N", help="Cores to use [default: all]")
    group.add_argument("--scheduler", metavar="ADDRESS", help="Use a running Dask scheduler")
    group.add_argument(
        "--cluster-file", type=Path, metavar="FILE", help="Start workers as batch jobs; see `evoind template cluster`"
    )
    group.add_argument("--wait", type=float, metavar="SECONDS", help="Give up after this long with no Dask worker")
    group = parser.add_argument_group("output")
    group.add_argument("--out", required=True, metavar="DIR", help="The folder for the report, the twins and the runs")
    group.add_argument("--no-report", dest="report", action="store_false", help="Do not write report.html")
    group.add_argument("--overwrite", action="store_true", help="Replace what evoind wrote there before")
    group.add_argument("--json", action="store_true", help="Print one JSON document")
    return parser
