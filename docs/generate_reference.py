"""Writes reference.md from the commands' own help."""

from pathlib import Path

import click

from scalclust.cli.commands import cli

PATH = Path(__file__).with_name("reference.md")


def reference() -> str:
    parts = ["# Commands\n\nThis page is the output of `--help`. `make docs` rewrites it.\n"]
    for name, command in cli.commands.items():
        context = click.Context(
            command, info_name=f"scalclust {name}", terminal_width=98, **cli.context_settings
        )
        parts.append(f"## {name}\n\n```text\n{command.get_help(context)}\n```\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PATH.write_text(reference())
