"""The clusters' rules, as a person reads them."""

from typing import Any

from rich.console import Console

from scalclust.cli.text import printable
from scalclust.cli.text_table import TextTable


def show_rules(console: Console, clusters: list[dict[str, Any]]) -> None:
    """`clusters` are those of the JSON."""
    rows = [_row(cluster["id"], cluster["rule"]) for cluster in clusters if cluster["rule"]]
    if rows and len(clusters) > 1:
        TextTable(["cluster", "precision", "recall", "rule"], rows, left_aligned=3).print(console)


def _row(id_: int, rule: dict[str, Any]) -> list[str]:
    mark = "" if rule["exact"] else "~"
    figures = [f"{mark}{rule[name]:.0%}" for name in ("precision", "recall")]
    return [str(id_), *figures, printable(rule["text"])]
