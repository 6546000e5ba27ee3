"""The command line. Commands import what they need when they run, so that --help is quick."""

import gc
import logging
import os
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import evoind
from evoind.cli import (
    analyse,
    audit,
    calibrate,
    counterfactual,
    dashboard,
    describe,
    estimate,
    files,
    merger,
    simulate,
    studies,
)
from evoind.cli.flags import refuse_repeats
from evoind_errors import RESUME, InputError, RunError, log, one_line

_SECTIONS: dict[str, dict[str, Any]] = {
    "Scenario and study files": {"list": files.list_scenarios, "init": files.init, "check": files.check},
    "Simulate": {
        "run": simulate.run,
        "sweep": simulate.sweep,
        "dashboard": dashboard.dashboard,
        "counterfactual": counterfactual.counterfactual,
        "replicate": analyse.replicate,
        "template": files.template,
    },
    "Work with a result folder": {
        "status": simulate.status,
        "report": analyse.report,
        "sensitivity": analyse.sensitivity,
        "export": analyse.export,
    },
    "Estimate, on results or on your own data": {
        "estimate": estimate.estimate,
        "audit": audit.audit,
        "merger": merger.merger,
        "describe": describe.describe,
        "calibrate": calibrate.calibrate,
    },
    "Score estimators": {"validate": studies.validate, "samples": studies.samples, "score": studies.score},
}
_OWN_FLAGS = ("estimate", "audit", "merger", "describe")
_RESUMED = ("run", "sweep", "counterfactual", "replicate", "validate", "calibrate", "audit")


class _InSections(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), self.commands[name].short_help) for name in names])


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if self.name not in _OWN_FLAGS:  # their own parser checks them
            repeatable = [option for option in self.params if option.multiple or getattr(option, "is_flag", False)]
            refuse_repeats(args, [flag for option in repeatable for flag in option.opts + option.secondary_opts])
        return super().parse_args(ctx, args)


app = typer.Typer(
    cls=_InSections,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for name, command in (item for section in _SECTIONS.values() for item in section.items()):
    # The whole first sentence, which the list of commands would otherwise cut short.
    summary = (command.__doc__ or "").strip().split(". ")[0].split("\n")[0].removesuffix(".") + "."
    settings = estimate.RAW if name in _OWN_FLAGS else None
    app.command(name, cls=_Command, short_help=summary, context_settings=settings)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"evoind {evoind.__version__}")
        raise typer.Exit


@app.callback()
def _evoind(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Simulate evolving industries (Possas et al. 2001), score estimators on them, and estimate on your own data.

    Start with: evoind run standard --out results
    """


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, since a progress bar replaces it.
        print(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), file=sys.stderr)


class _Stopped(BaseException):
    """Ctrl-C, or a batch system's request to end."""


def _stop(number: int, frame: object) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
    raise _Stopped(number)


def invoke(arguments: list[str]) -> int:
    """Run one command, and give its exit status."""
    notices = _Notices()
    log.addHandler(notices)
    log.setLevel(logging.INFO)
    try:
        app(arguments, prog_name="evoind")
    except SystemExit as done:
        return int(done.code or 0)
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError as error:
        mend = " Use fewer --workers, or a lower --record level." if set(arguments[:1]) <= set(_RESUMED) else ""
        print(f"Error: out of memory ({one_line(error)}).{mend}", file=sys.stderr)
        return 1
    finally:
        log.removeHandler(notices)
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    # The libraries make a million objects as they load, which the collector would scan again and again.
    gc.set_threshold(100_000)
    try:
        status = invoke(sys.argv[1:])
        gc.freeze()
        sys.exit(status)
    except _Stopped as stopped:
        resumes = any(name in sys.argv[1:2] for name in _RESUMED) and any(w.startswith("--out") for w in sys.argv)
        print(f"\nStopped. {RESUME}" if resumes else "\nStopped.", file=sys.stderr, flush=True)
        os._exit(128 + stopped.args[0])  # compiled code cannot be interrupted, and is not worth waiting for
