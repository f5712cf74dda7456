"""Commands that make another model of a stored one, and read no rows."""

import re
from typing import Any

import click

import scalclust
from scalclust.cli.commands.shared import (
    load,
    model_argument,
    model_database_flag,
    print_model,
)
from scalclust.cli.flags import command, flags_of, json_flag, quiet_flag
from scalclust.cli.running import command_body
from scalclust.errors import OptionError
from scalclust.options import REFIT, Options
from scalclust.store.model_names import without_version

_KEPT = "[default: as the model has it]"


@command
@model_argument
@flags_of(
    Options,
    REFIT,
    k=f"Clusters, or a range of which the best is kept. {_KEPT}",
    model="Where to keep the new model. [default: nowhere]",
    overwrite="Replace an unfinished model.",
    algorithm=f"k-means, or a mixture fitted by EM. {_KEPT}",
    covariance=f"The shape of EM's Gaussians. {_KEPT}",
)
@model_database_flag
@json_flag
@quiet_flag
@command_body
def refit(path: str, as_json: bool, quiet: bool, **values: Any) -> None:
    """Fit another k or algorithm on a model's summary, reading no rows.

    \b
    scalclust refit customers.scalclust -k 12 --model twelve.scalclust
    """
    refitted = load(path, values).refit(**values)
    print_model(refitted, as_json, quiet)


@command
@model_argument
@click.argument("changes", metavar="OLD=NEW...", nargs=-1, required=True)
@model_database_flag
@json_flag
@quiet_flag
@command_body
def renumber(
    path: str, changes: tuple[str, ...], dsn: str | None, as_json: bool, quiet: bool
) -> None:
    """Give a model's clusters other ids. Label and publish it again afterwards.

    \b
    scalclust renumber customers.scalclust 0=1 1=0
    """
    ids: dict[int, int] = {}
    for change in changes:
        found = re.fullmatch(r"(\d{1,9})=(\d{1,9})", change, re.ASCII)
        if not found or int(found[1]) in ids:
            raise OptionError(f"Cannot read {change!r}. Name each id once, as in 0=1 1=0.")
        ids[int(found[1])] = int(found[2])
    renumbered = scalclust.load(path, dsn).renumber(ids, model=without_version(path))
    print_model(renumbered, as_json, quiet)


@command
@model_argument
@click.argument("changes", metavar="ID=NAME...", nargs=-1, required=True)
@model_database_flag
@json_flag
@quiet_flag
@command_body
def name(path: str, changes: tuple[str, ...], dsn: str | None, as_json: bool, quiet: bool) -> None:
    """Name a model's clusters. An empty name clears one.

    \b
    scalclust name customers.scalclust 0="Young savers" 1="Big spenders"
    """
    names: dict[int, str] = {}
    for change in changes:
        found = re.fullmatch(r"(\d{1,9})=(.*)", change, re.ASCII | re.DOTALL)
        if not found or int(found[1]) in names:
            raise OptionError(f'Cannot read {change!r}. Name each id once, as in 0="Young savers".')
        names[int(found[1])] = found[2]
    named = scalclust.load(path, dsn).name(names, model=without_version(path))
    print_model(named, as_json, quiet)
