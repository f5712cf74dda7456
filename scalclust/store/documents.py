"""A run as the document in a model file, and back.

The document is the run's options, the fields of its `EngineState` and its own other fields, side by
side. When the format changes, this is where older documents are converted.
"""

import io
from dataclasses import fields, replace
from typing import IO, Any

from scalclust.engine.loop import Engine, EngineState
from scalclust.errors import ScalclustError
from scalclust.models import algorithm_for
from scalclust.options import Options
from scalclust.store import container
from scalclust.store.checks import check_engine_state, check_run
from scalclust.store.records import Document, from_document, to_document
from scalclust.store.run import Run, safe_to_pass_on

# What a document that has been tampered with can cause.
_FAULTS = (ScalclustError, LookupError, TypeError, ValueError, AttributeError, OverflowError)
_LONGEST_REASON = 200
_OF_FORMAT_1: dict[str, Any] = {"prepare": "plain"}  # which had no such option


def write_run(file: IO[bytes], run: Run) -> None:
    update_source = run.update_source and safe_to_pass_on(run.update_source)
    run = replace(run, source=safe_to_pass_on(run.source), update_source=update_source)
    document = {
        "options": stored_options(run.options),
        **to_document(run, without=("engine",)),
        **to_document(run.engine.to_state()),
    }
    container.write(file, document)


def read_run(file: IO[bytes], name: str) -> Run:
    """`name` is the file's, for errors."""
    document = container.read(file, name)
    try:
        return _run(document)
    except _FAULTS as error:
        reason = f"{type(error).__name__}: {error}"
        raise container.damaged(name, reason[:_LONGEST_REASON]) from error


def run_to_bytes(run: Run) -> bytes:
    file = io.BytesIO()
    write_run(file, run)
    return file.getvalue()


def run_from_bytes(data: bytes) -> Run:
    return read_run(io.BytesIO(data), "The pickled model")


def stored_options(options: Options) -> dict[str, Any]:
    values = {each.name: getattr(options, each.name) for each in fields(options)}
    # A Model or a Dask Client, given in Python, has no name to store.
    for name in ("match", "scheduler"):
        if not isinstance(values[name], str):
            values[name] = None
    return values


def _run(document: Document) -> Run:
    # A Dask client runs what its scheduler sends, so a file does not get to name one.
    options = Options(**_OF_FORMAT_1 | document["options"] | {"scheduler": None})
    state = from_document(EngineState, document)
    check_engine_state(state, options)
    engine = Engine.from_state(state, options, algorithm_for(options))
    run = from_document(Run, document, engine=engine)
    check_run(run)
    if run.result and run.life.is_finished and not run.result.rules:  # format 1 had none
        run.result = run.with_rules(run.result)
    return run
