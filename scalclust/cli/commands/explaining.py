"""The command that says why rows are in their clusters."""

import json
from typing import Any

from scalclust.cli.commands.shared import given, load, model_argument
from scalclust.cli.flags import command, flags_of, json_flag, option
from scalclust.cli.running import command_body
from scalclust.cli.terminal import say
from scalclust.source import Source


@command
@model_argument
@flags_of(Source)
@option("--limit", type=int, metavar="N", help="The most rows to explain. [default: 10]")
@json_flag
@command_body
def explain(path: str, as_json: bool, **values: Any) -> None:
    """Say why some rows are in their clusters. Nothing is written.

    The source defaults to the model's own.

    \b
    scalclust explain customers.scalclust --where "id = 42"
    """
    found = load(path, values).explain(**given(values))
    if as_json:
        say(json.dumps(found, allow_nan=False))
        return
    from scalclust.cli.display import open_console
    from scalclust.cli.display_reasons import show_reasons

    show_reasons(open_console(), found)
