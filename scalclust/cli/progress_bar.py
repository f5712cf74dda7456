"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from scalclust.cli.text import duration
from scalclust.progress import Progress, ProgressCallback

_LOG_SECONDS = 10


@contextmanager
def showing_progress(quiet: bool) -> Iterator[ProgressCallback | None]:
    if quiet:
        yield None
    elif sys.stderr.isatty():
        with _bar() as update:
            yield update
    else:
        yield _Lines()


def _figures(now: Progress) -> str:
    rows = f"{now.rows:,} rows" + (f" of about {now.total_rows:,}" if now.total_rows else "")
    if now.phase == "fitting":
        return f"{now.rows:,} rows read"
    left = "" if now.seconds_left is None else f", {duration(now.seconds_left)} left"
    return f"{rows}, {now.rows_per_second:,.0f} rows/s{left}"


class _Lines:
    def __init__(self) -> None:
        self.last = time.monotonic()

    def __call__(self, now: Progress) -> None:
        if time.monotonic() - self.last >= _LOG_SECONDS:
            self.last = time.monotonic()
            print(f"{now.phase.capitalize()}: {_figures(now)}", file=sys.stderr, flush=True)


@contextmanager
def _bar() -> Iterator[ProgressCallback]:
    from rich import progress
    from rich.console import Console

    columns = ("{task.description}", progress.BarColumn(20), "{task.fields[figures]}")
    console = Console(stderr=True, soft_wrap=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Opening", total=None, figures="")

        def update(now: Progress) -> None:
            phase, figures = now.phase.capitalize(), _figures(now)
            bar.update(
                task, description=phase, completed=now.rows, total=now.total_rows, figures=figures
            )

        yield update
