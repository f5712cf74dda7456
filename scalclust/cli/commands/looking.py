"""Commands that tell about a model, and write no labels or views."""

import json
from typing import Any

import scalclust
from scalclust.cli.commands.shared import (
    file_name,
    load,
    model_argument,
    model_database_flag,
    print_model,
)
from scalclust.cli.flags import command, flags_of, json_flag, option, quiet_flag
from scalclust.cli.progress_bar import showing_progress
from scalclust.cli.running import command_body
from scalclust.cli.terminal import say
from scalclust.options import Options
from scalclust.source import Source
from scalclust.store.model_names import is_in_database


@command
@model_argument
@model_database_flag
@json_flag
@command_body
def show(path: str, dsn: str | None, as_json: bool) -> None:
    """Print a model, or the best one so far of a run that is going on.

    \b
    scalclust show customers.scalclust
    """
    from scalclust.api.model import model_in
    from scalclust.api.slots import open_slot

    slot = open_slot(path, dsn)
    print_model(model_in(slot, slot.to_show(), dsn), as_json)


@command
@model_argument
@model_database_flag
@json_flag
@quiet_flag
@command_body
def history(path: str, dsn: str | None, as_json: bool, quiet: bool) -> None:
    """List the versions of a model that are kept.

    \b
    scalclust history db:segments --dsn postgresql:///shop
    """
    versions = scalclust.history(path, dsn)
    if as_json:
        say(json.dumps({"model": path, "versions": versions}, allow_nan=False))
    elif not quiet:
        from scalclust.cli.display import open_console
        from scalclust.cli.display_changes import show_history

        show_history(open_console(), versions)


@command
@model_argument
@flags_of(Source)
@option(
    "--max-drift",
    type=float,
    metavar="X",
    help="Exit with 3 if the error is more than X times that of the fit.",
)
@flags_of(
    Options,
    ["scan", "fraction", "seed", "threads"],
    scan="Which rows to read. [default: sequential; sample with --fraction]",
    fraction="Share of the rows to read. [default: all; 0.1 for a sample or random scan]",
    seed="The same seed reads the same sample.",
)
@json_flag
@quiet_flag
@command_body
def check(path: str, as_json: bool, quiet: bool, **values: Any) -> None:
    """Say how far the rows have drifted from a model. Nothing is written.

    The source defaults to the model's own.

    \b
    scalclust check customers.scalclust --fraction 0.1 --max-drift 1.5
    """
    try:
        with showing_progress(quiet) as progress:
            found = load(path, values).check(progress=progress, **values)
    except scalclust.GateError as error:
        _print_check(error.result, as_json, quiet)
        raise
    _print_check(found, as_json, quiet)


@command
@model_argument
@flags_of(Source)
@flags_of(
    Options,
    ["profile", "threads"],
    profile="Columns to describe beside the model's own. [default: as last profiled]",
)
@json_flag
@quiet_flag
@command_body
def profile(path: str, as_json: bool, quiet: bool, **values: Any) -> None:
    """Describe each cluster by its columns and by others, and keep that in the model.

    It reads the source once, and writes no labels.

    \b
    scalclust profile customers.scalclust --profile churned,region
    """
    with showing_progress(quiet) as progress:
        profiled = load(path, values).profile(progress=progress, **values)
    print_model(profiled, as_json, quiet)


def _print_check(found: dict[str, Any], as_json: bool, quiet: bool) -> None:
    if as_json:
        say(json.dumps(found, allow_nan=False))
    elif not quiet:
        from scalclust.cli.display import open_console
        from scalclust.cli.display_changes import show_check

        show_check(open_console(), found)


@command
@model_argument
@option("-o", "--output", metavar="FILE.html", help="The page to write. [default: beside MODEL]")
@model_database_flag
@command_body
def report(path: str, output: str | None, dsn: str | None) -> None:
    """Write a self-contained HTML report.

    \b
    scalclust report customers.scalclust -o customers.html
    """
    output = output or _default_report_path(path)
    scalclust.load(path, dsn).report(output)
    say(f"Wrote {output}.")


def _default_report_path(path: str) -> str:
    if is_in_database(path):
        return file_name(path.removeprefix("db:")) + ".html"
    return path.removesuffix(".scalclust") + ".html"
