"""A Dask cluster to run tasks on."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from scalclust.databases.urls import plain_path, url_text, without_secrets
from scalclust.errors import OptionError, ScalclustError, SourceError
from scalclust.options import Options
from scalclust.source import Source

_CONNECT_SECONDS = 20


class _Sealed:
    """A call whose arguments Dask cannot print, since they may hold a password."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def __repr__(self) -> str:
        return "<scalclust task>"


def _run_sealed(call: _Sealed, *results: Any) -> Any:
    """Our own errors come back as values, which keeps them out of the workers' logs."""
    if error := next((each for each in results if isinstance(each, ScalclustError)), None):
        return error
    try:
        return call.function(*call.arguments, *results)
    except ScalclustError as error:
        return type(error)(str(error))


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class DaskWorkers:
    def __init__(self, client: Any) -> None:
        self.client = client

    @property
    def slots(self) -> int:
        return max(sum(self.client.nthreads().values()), 1)

    def submit(
        self, function: Callable[..., Any], *arguments: Any, after: tuple[Any, ...] = ()
    ) -> Any:
        """A future of `function(*arguments, *results of after)`. It may run more than once."""
        return self.client.submit(_run_sealed, _Sealed(function, arguments), *after, pure=False)

    def result(self, future: Any, seconds: float | None = None) -> Any:
        """Raises TimeoutError if it takes longer than `seconds`."""
        import distributed

        try:
            value = future.result(timeout=seconds)
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise SourceError(
                "Dask's workers kept dying, or its scheduler went away. "
                "Check their logs and memory limits, then `resume`."
            ) from error
        if isinstance(value, ScalclustError):
            raise value
        return value


def portable(source: Source) -> Source:
    """The source as another process can open it."""
    is_file = plain_path(source.dsn) is not None
    return replace(source, dsn=without_secrets(source.dsn) if is_file else url_text(source.dsn))


@contextmanager
def open_workers(options: Options) -> Iterator[DaskWorkers]:
    try:
        import distributed
    except ImportError:
        raise OptionError(
            "--workers and --scheduler need Dask. Install scalclust with its dask extra."
        ) from None
    if isinstance(options.scheduler, distributed.Client):
        yield DaskWorkers(options.scheduler)
    elif options.scheduler:
        try:
            client = distributed.Client(
                options.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise SourceError(
                f"Cannot reach the Dask scheduler: {error}. Check --scheduler."
            ) from error
        with client:
            yield DaskWorkers(client)
    else:
        local = distributed.LocalCluster(
            n_workers=options.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            memory_limit=0,
        )
        with local, distributed.Client(local, set_as_default=False) as client:
            # Ctrl-C reaches the whole process group, and it is for the client to act on.
            client.run(_ignore_interrupts)
            yield DaskWorkers(client)
