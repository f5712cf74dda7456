"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from scalclust.cli.text import duration
from scalclust.progress import Progress, ProgressCallback

_SECONDS_BETWEEN_LINES = 10
_BAR_WIDTH = 20


@contextmanager
def showing_progress(quiet: bool) -> Iterator[ProgressCallback | None]:
    """A callback that shows progress in the way that suits standard error, or None if quiet."""
    if quiet:
        yield None
    elif sys.stderr.isatty():
        with _bar() as update:
            yield update
    else:
        yield _LogLines()


def _title(progress: Progress) -> str:
    title = progress.phase.capitalize()
    return title if progress.pass_number == 1 else f"{title}, pass {progress.pass_number}"


def _figures(progress: Progress) -> str:
    text = f"{progress.rows:,} rows"
    if progress.phase == "fitting":
        return f"{text} read"  # the scan is over, so there is no rate to give
    if progress.total_rows:
        text += f" of about {progress.total_rows:,}"
    text += f", {progress.rows_per_second:,.0f} rows/s"
    if progress.seconds_left is not None:
        text += f", {duration(progress.seconds_left)} left"
    return text


class _LogLines:
    """A callback that prints a line now and then. A short run prints none."""

    def __init__(self) -> None:
        self._printed_at = time.monotonic()

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        if now - self._printed_at >= _SECONDS_BETWEEN_LINES:
            self._printed_at = now
            line = f"{_title(progress)}: {_figures(progress)}"
            print(line, file=sys.stderr, flush=True)


@contextmanager
def _bar() -> Iterator[ProgressCallback]:
    import rich.progress
    from rich.console import Console

    bar = rich.progress.Progress(
        "{task.description}",
        rich.progress.BarColumn(_BAR_WIDTH),
        "{task.fields[figures]}",
        console=Console(stderr=True, soft_wrap=True),
        transient=True,  # erased when the work ends
        redirect_stdout=False,  # rich would send standard output to the bar's console
    )
    with bar:
        task = bar.add_task("Opening", total=None, figures="")

        def update(progress: Progress) -> None:
            bar.update(
                task,
                description=_title(progress),
                completed=progress.rows,
                total=progress.total_rows,
                figures=_figures(progress),
            )

        yield update
