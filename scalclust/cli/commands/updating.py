"""The command that folds new rows into a model."""

from typing import Any

from scalclust.cli.commands.shared import (
    load,
    model_argument,
    print_model,
)
from scalclust.cli.flags import command, flags_of, json_flag, monitor_flag, option, quiet_flag
from scalclust.cli.progress_bar import showing_progress
from scalclust.cli.running import command_body, scanning
from scalclust.options import PER_SITTING, Options
from scalclust.source import Source
from scalclust.store.model_names import without_version
from scalclust.target import Target


@command
@model_argument
@flags_of(Source)
@option(
    "--new-weight",
    type=float,
    default=1.0,
    metavar="X",
    help="Weight of the new rows. [default: 1]",
)
@flags_of(
    Options,
    [*PER_SITTING, "model", "overwrite", "keep_versions", "since_column"],
    model="Write here. [default: MODEL itself]",
)
@flags_of(Target)
@monitor_flag
@json_flag
@quiet_flag
@command_body
def update(path: str, model: str | None, as_json: bool, quiet: bool, **values: Any) -> None:
    """Fold in new rows, keeping cluster ids.

    It takes the rows past the highest key seen. The source defaults to the model's own.

    \b
    scalclust update customers.scalclust --label-table segments
    """
    with scanning(), showing_progress(quiet) as progress:
        old = load(path, values)
        updated = old.update(model=model or without_version(path), progress=progress, **values)
    print_model(updated, as_json, quiet)
