"""The commands. Each is a thin call of the Python interface.

A command's docstring is its --help, in which a marker keeps click from rewrapping the example.
Flags that a command does not name as parameters arrive in `values`, and go on as keywords of the
same names. One that the user left out is None.
"""

import json
import re
import shlex
from pathlib import Path
from typing import Any

import click

import scalclust
from scalclust.cli.flags import (
    GroupedCommand,
    flags_of,
    json_flag,
    monitor_flag,
    option,
    quiet_flag,
)
from scalclust.cli.progress_bar import showing_progress
from scalclust.cli.running import command_body, scanning
from scalclust.cli.terminal import print_sql, say, say_aside
from scalclust.life import Status
from scalclust.options import PER_SITTING, REFIT, Options
from scalclust.source import Source
from scalclust.target import Target

_DATABASE_SOURCE_FIELDS = ("dsn", "view", "query", "where", "lock_timeout")
_KEPT = "[default: as the model has it]"
model_argument = click.argument("path", metavar="MODEL")
dry_run_flag = flags_of(Target, ["dry_run"])


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(scalclust.__version__, prog_name="scalclust")
def cli() -> None:
    """Cluster a database view of any size in one scan, in a fixed amount of memory.

    \b
    scalclust demo
    scalclust run --dsn postgresql:///shop --view customers -k 8 --label-table segments
    """


cli.command_class = GroupedCommand


def _print_model(model: "scalclust.Model", as_json: bool, quiet: bool = False) -> None:
    """Print a command's result: as JSON, as the SQL of a dry run, or as tables for a person."""
    result = model.to_dict()
    if as_json:
        say(json.dumps(result, allow_nan=False))
    elif "sql" in result.get("labels", {}):
        _print_statements(result["labels"]["sql"])
    elif not quiet:
        from scalclust.cli.display import show_result

        show_result(result)
    if result["status"] == Status.SUSPENDED and result["model"]:
        say_aside(f"To continue: scalclust resume {shlex.quote(result['model'])}")


def _print_statements(statements: list[str]) -> None:
    if statements:
        print_sql("\n".join(f"{statement};" for statement in statements))


def _given(values: dict[str, Any]) -> dict[str, Any]:
    """The flags that the user passed."""
    return {name: value for name, value in values.items() if value is not None}


def _default_model_path(values: dict[str, Any]) -> str:
    """A file in the current folder, named after the view or the file that is read."""
    from scalclust.store.slot import SUFFIX

    name = values.get("view")
    if not name:
        file = str(values.get("file", "query"))
        name = Path(file.removesuffix(".gz")).stem
    safe_name = re.sub(r"[^\w.-]+", "_", str(name)).strip("_.-")
    return (safe_name or "model") + SUFFIX


@cli.command()
@flags_of(Source)
@flags_of(Options)
@flags_of(Target)
@option("--config", metavar="FILE.toml", help="Read options from this file; flags win over it.")
@monitor_flag
@json_flag
@quiet_flag
@command_body
def run(config: str | None, as_json: bool, quiet: bool, monitor: bool, **values: Any) -> None:
    """Cluster a table, view, query or file.

    \b
    scalclust run --dsn postgresql:///shop --view customers -k 8 --label-table segments
    """
    from scalclust.api.functions import with_config

    values = _given(values)
    if config:
        values = with_config(config, values)
    values.setdefault("model", _default_model_path(values))
    with scanning(), showing_progress(quiet) as progress:
        model = scalclust.fit(progress=progress, monitor=monitor, **values)
    _print_model(model, as_json, quiet)


@cli.command()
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
    _print_model(model, as_json, quiet)


@cli.command()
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
    Options, [*PER_SITTING, "model", "overwrite"], model="Write here. [default: MODEL itself]"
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
        updated = scalclust.load(path).update(model=model or path, progress=progress, **values)
    _print_model(updated, as_json, quiet)


@cli.command()
@model_argument
@flags_of(
    Options,
    REFIT,
    k=f"Clusters, or a range of which the best is kept. {_KEPT}",
    model="The model file to write. [default: none]",
    overwrite="Replace an unfinished model.",
    algorithm=f"k-means, or a mixture fitted by EM. {_KEPT}",
    covariance=f"The shape of EM's Gaussians. {_KEPT}",
)
@json_flag
@quiet_flag
@command_body
def refit(path: str, as_json: bool, quiet: bool, **values: Any) -> None:
    """Fit another k or algorithm on a model's summary, with no database.

    \b
    scalclust refit customers.scalclust -k 12 --model twelve.scalclust
    """
    refitted = scalclust.load(path).refit(**values)
    _print_model(refitted, as_json, quiet)


@cli.command()
@model_argument
@json_flag
@command_body
def show(path: str, as_json: bool) -> None:
    """Print a model, or the best one so far of a run that is going on.

    \b
    scalclust show customers.scalclust
    """
    from scalclust.store.slot import Slot

    _print_model(scalclust.Model(Slot(path).to_show(), path), as_json)


@cli.command()
@model_argument
@flags_of(Source)
@flags_of(Target)
@flags_of(
    Options,
    ["overwrite", "threads", "workers", "scheduler"],
    overwrite="Replace a table or column that scalclust did not create.",
    workers="Label on this many local Dask workers.",
    scheduler="Label on the workers of this Dask scheduler.",
)
@json_flag
@quiet_flag
@command_body
def label(path: str, overwrite: bool | None, as_json: bool, quiet: bool, **values: Any) -> None:
    """Write each row's cluster id to a table, a column or a file.

    The source defaults to the model's own.

    \b
    scalclust label customers.scalclust --label-column segment --index
    """
    from scalclust.cli.display import label_line

    with showing_progress(quiet) as progress:
        labels = scalclust.load(path).label(overwrite=bool(overwrite), progress=progress, **values)
    if as_json:
        say(json.dumps(labels))
    elif "sql" in labels:
        _print_statements(labels["sql"])
    elif not quiet:
        say(label_line(labels))


@cli.command()
@model_argument
@option("--name", required=True, metavar="[SCHEMA.]NAME", help="The model's name in the catalog.")
@option(
    "--keep",
    metavar="COLS",
    adds_up=True,
    help="Show only these of the source's columns, or '*' for all. [default: as last published]",
)
@flags_of(Source, _DATABASE_SOURCE_FIELDS)
@flags_of(Options, ["overwrite"], overwrite="Replace a view that scalclust did not create.")
@dry_run_flag
@quiet_flag
@command_body
def publish(
    path: str,
    name: str,
    keep: str | None,
    overwrite: bool | None,
    dry_run: bool | None,
    quiet: bool,
    **values: Any,
) -> None:
    """Write the catalog tables, and a view NAME_scored that scores rows in plain SQL.

    \b
    scalclust publish customers.scalclust --name segments
    """
    model = scalclust.load(path)
    statements = model.publish(
        name=name, keep=keep, overwrite=bool(overwrite), dry_run=bool(dry_run), **values
    )
    if dry_run:
        _print_statements(statements)
    elif not quiet:
        say(f"Published {name}. Query the view {name}_scored and the table scalclust_clusters.")


@cli.command()
@option("--name", required=True, metavar="[SCHEMA.]NAME", help="The name it was published under.")
@flags_of(Source, ["dsn", "lock_timeout"])
@dry_run_flag
@quiet_flag
@command_body
def unpublish(quiet: bool, **values: Any) -> None:
    """Remove a published model's view and catalog rows.

    \b
    scalclust unpublish --dsn postgresql:///shop --name segments
    """
    statements = scalclust.unpublish(**_given(values))
    if values["dry_run"]:
        _print_statements(statements)
    elif not quiet:
        say(f"Removed {values['name']}.")


@cli.command()
@model_argument
@option("--view", metavar="[SCHEMA.]NAME", help="The rows to score. [default: the model's source]")
@option(
    "--dialect", metavar="NAME", help="postgresql, duckdb, sqlite or mysql. [default: the model's]"
)
@command_body
def sql(path: str, view: str | None, dialect: str | None) -> None:
    """Print a SELECT that adds cluster ids to a view.

    \b
    scalclust sql customers.scalclust --view new_customers --dialect postgresql
    """
    print_sql(scalclust.load(path).sql(view, dialect))


@cli.command()
@model_argument
@option("-o", "--output", metavar="FILE.html", help="The page to write. [default: beside MODEL]")
@command_body
def report(path: str, output: str | None) -> None:
    """Write a self-contained HTML report.

    \b
    scalclust report customers.scalclust -o customers.html
    """
    output = output or path.removesuffix(".scalclust") + ".html"
    scalclust.load(path).report(output)
    say(f"Wrote {output}.")


@cli.command()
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
