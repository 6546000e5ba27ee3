"""Progress on standard error: a bar on a terminal, and a line now and then in a log. Quick work shows nothing."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

QUIET_SECONDS = 1.5
LOG_EVERY_SECONDS = 15.0


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


@contextmanager
def progress(total: int, unit: str, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work finished."""
    started, at_start = time.monotonic(), done
    next_line = started + QUIET_SECONDS
    bar = None

    def advance(amount: int) -> None:
        nonlocal done, next_line, bar
        done += amount
        now = time.monotonic()
        if now < next_line or done == total:
            return
        text = f"{done:,} of {total:,} {unit}"
        if done > at_start:
            text += f", about {duration((total - done) * (now - started) / (done - at_start))} left"
        if not sys.stderr.isatty():
            print(text, file=sys.stderr, flush=True)
            next_line = now + LOG_EVERY_SECONDS
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress

            bar = stack.enter_context(
                Progress(
                    BarColumn(),
                    "{task.description}",
                    console=Console(stderr=True),
                    transient=True,
                    refresh_per_second=2,
                )
            )
            bar.add_task(text, total=total)
        bar.update(bar.task_ids[0], completed=done, description=text)

    with ExitStack() as stack:
        yield advance
