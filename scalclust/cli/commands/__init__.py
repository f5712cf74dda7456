"""The commands. Each is a thin call of the Python interface.

A command's docstring is its --help, in which a marker keeps click from rewrapping the example.
Flags that a command does not name as parameters arrive in `values`, and go on as keywords of the
same names. One that the user left out is None.
"""

import click

import scalclust
from scalclust.cli.commands import (
    explaining,
    fitting,
    looking,
    revising,
    scoring,
    updating,
    writing,
)

# In the order of the reference.
_COMMANDS = [
    fitting.run,
    fitting.refresh,
    fitting.resume,
    updating.update,
    revising.refit,
    revising.renumber,
    revising.name,
    looking.show,
    looking.history,
    looking.check,
    explaining.explain,
    looking.profile,
    writing.label,
    writing.publish,
    writing.unpublish,
    scoring.sql,
    looking.report,
    fitting.demo,
]


@click.group(
    commands=_COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(scalclust.__version__, prog_name="scalclust")
def cli() -> None:
    """Cluster a database view of any size in one scan, in a fixed amount of memory.

    \b
    scalclust demo
    scalclust run --dsn postgresql:///shop --view customers -k 8 --label-table segments
    """
