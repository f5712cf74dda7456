"""Commands that fit a model on rows."""

from pathlib import Path
from typing import Any

import scalclust
from scalclust.cli.commands.shared import (
    config_flag,
    default_model_path,
    given,
    model_argument,
    print_gate,
    print_model,
)
from scalclust.cli.flags import command, flags_of, json_flag, monitor_flag, option, quiet_flag
from scalclust.cli.progress_bar import showing_progress
from scalclust.cli.running import command_body, scanning
from scalclust.options import PER_SITTING, Options
from scalclust.refresh_settings import RefreshSettings
from scalclust.source import Source
from scalclust.target import Target


@command
@flags_of(Source)
@flags_of(Options)
@flags_of(Target)
@config_flag
@monitor_flag
@json_flag
@quiet_flag
@command_body
def run(config: str | None, as_json: bool, quiet: bool, monitor: bool, **values: Any) -> None:
    """Cluster a table, view, query or file.

    \b
    scalclust run --dsn postgresql:///shop --view customers -k 8 --label-table segments
    """
    from scalclust.api.arguments import with_config

    values = given(values)
    if config:
        values = with_config(config, values)
    values.setdefault("model", default_model_path(values))
    with scanning(), showing_progress(quiet) as progress:
        model = scalclust.fit(progress=progress, monitor=monitor, **values)
    print_model(model, as_json, quiet)


@command
@flags_of(Source)
@flags_of(
    Options,
    k="Clusters, or a range to choose from once. [default: as the model has it, or auto]",
    model="The model to replace. [default: a file named after the source]",
)
@flags_of(Target)
@flags_of(RefreshSettings)
@config_flag
@monitor_flag
@json_flag
@quiet_flag
@command_body
def refresh(config: str | None, as_json: bool, quiet: bool, monitor: bool, **values: Any) -> None:
    """Fit again with the same ids, and replace labels, view and model together.

    The first time it fits as `run` does. Later, options default to those of the earlier model.

    \b
    scalclust refresh --view customers --model db:segments --label-table segments --publish segments
    """
    from scalclust.api.arguments import REFRESH, with_config

    values = given(values)
    if config:
        values = with_config(config, values, REFRESH)
    values.setdefault("model", default_model_path(values))
    try:
        with scanning(), showing_progress(quiet) as progress:
            model = scalclust.refresh(progress=progress, monitor=monitor, **values)
    except scalclust.GateError as error:
        print_gate(error, as_json, quiet)
        raise
    print_model(model, as_json, quiet)


@command
@model_argument
@flags_of(Source, ["dsn", "lock_timeout"], dsn="The database, if it needs a password or has moved.")
@flags_of(Options, PER_SITTING)
@monitor_flag
@json_flag
@quiet_flag
@command_body
def resume(path: str, as_json: bool, quiet: bool, **values: Any) -> None:
    """Finish a suspended or killed run.

    \b
    scalclust resume customers.scalclust
    """
    with scanning(), showing_progress(quiet) as progress:
        model = scalclust.resume(path, progress=progress, **values)
    print_model(model, as_json, quiet)


@command
@option(
    "--folder",
    default="scalclust-demo",
    metavar="PATH",
    help="Where to work. [default: scalclust-demo]",
)
@command_body
def demo(folder: str) -> None:
    """Cluster a generated customer table in DuckDB, and query its labels."""
    from scalclust.cli.demo import run_demo

    run_demo(Path(folder))
