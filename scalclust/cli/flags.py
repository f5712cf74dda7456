"""Click options made from the dataclasses of settings, and help that groups them."""

from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any

import click

from scalclust.options import COLUMNS, MODEL, RUNNING, SCAN, TUNING
from scalclust.settings import flag

Decorator = Callable[[Any], Any]
_ORDER = ["Options", COLUMNS, MODEL, "Labels", SCAN, RUNNING, "Reading files", "Output", TUNING]


class GroupedOption(click.Option):
    def __init__(self, *args: Any, group: str | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group or "Options"


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [p for p in self.get_params(ctx) if isinstance(p, click.Option)]
        for group in _ORDER:
            members = [p for p in options if getattr(p, "group", "Output") == group]
            if records := [record for p in members if (record := p.get_help_record(ctx))]:
                with formatter.section(group):
                    formatter.write_dl(records, col_max=26)


def option(*names: str, **details: Any) -> Decorator:
    return click.option(*names, cls=GroupedOption, **details)


def flags_of(kind: type, only: Collection[str] | None = None, **helps: str) -> Decorator:
    """Each defaults to None, so that a config file or a stored model can fill it in."""

    def decorate(command: Any) -> Any:
        for each in reversed(fields(kind)):
            about = each.metadata
            if only is not None and each.name not in only:
                continue
            text = helps.get(each.name, about["help"])
            if each.default and "[default" not in text:
                default = f"{each.default:g}" if isinstance(each.default, float) else each.default
                text += f" [default: {default}]"
            details = (
                {"is_flag": True}
                if about["type"] is bool
                else {"type": about["type"], "metavar": about["metavar"]}
            )
            command = option(
                flag(each.name), each.name, default=None, help=text, group=about["group"], **details
            )(command)
        return command

    return decorate


json_flag = option("--json", "as_json", is_flag=True, group="Output", help="Print one JSON object.")
quiet_flag = option(
    "--quiet", is_flag=True, group="Output", help="Print only warnings, errors and --json."
)
monitor_flag = option(
    "--monitor", is_flag=True, group=RUNNING, help="Watch and steer the run in a browser."
)
