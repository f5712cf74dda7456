"""The command that folds new rows into a model."""

from typing import Any

import click

from scalclust.cli.commands.shared import (
    config_flag,
    default_model_path,
    given,
    load,
    print_gate,
    print_model,
)
from scalclust.cli.flags import command, flags_of, json_flag, monitor_flag, option, quiet_flag
from scalclust.cli.progress_bar import showing_progress
from scalclust.cli.running import command_body, scanning
from scalclust.errors import GateError, OptionError
from scalclust.options import PER_SITTING, Options
from scalclust.source import Source
from scalclust.store.model_names import without_version
from scalclust.target import Target


@command
@click.argument("path", metavar="[MODEL]", required=False)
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
@config_flag
@monitor_flag
@json_flag
@quiet_flag
@command_body
def update(path: str | None, config: str | None, as_json: bool, quiet: bool, **values: Any) -> None:
    """Fold in new rows, keeping cluster ids.

    It takes the rows past the highest key seen, or the highest value of --since-column. The source
    defaults to the model's own, and MODEL to that of --config. If rows change, use `refresh`.

    \b
    scalclust update customers.scalclust --label-table segments
    """
    from scalclust.api.arguments import REFRESH
    from scalclust.config import read_config

    values = given(values)
    # The model has to be found before it can be given the file.
    stored = read_config(config, REFRESH) if config else {}
    path = path or _model_in(stored)
    values.setdefault("model", without_version(path))
    try:
        with scanning(), showing_progress(quiet) as progress:
            updated = load(path, stored | values).update(config=config, progress=progress, **values)
    except GateError as error:
        print_gate(error, as_json, quiet)
        raise
    print_model(updated, as_json, quiet)


def _model_in(config: dict[str, Any]) -> str:
    """The one that `run` or `refresh` writes with this config."""
    if not config.keys() & {"model", "view", "query", "file"}:
        raise OptionError("Name the model to update, as MODEL or in a --config file.")
    return Options(model=config.get("model")).model or default_model_path(config)
