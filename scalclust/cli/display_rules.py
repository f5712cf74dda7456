"""The clusters' rules and typical rows, as a person reads them."""

from typing import Any

from rich.console import Console

from scalclust.cli.text import printable
from scalclust.cli.text_table import TextTable


def show_rules(console: Console, clusters: list[dict[str, Any]]) -> None:
    """`clusters` are those of the JSON."""
    rows = [_row(cluster["id"], cluster["rule"]) for cluster in clusters if cluster["rule"]]
    if rows and len(clusters) > 1:
        TextTable(["cluster", "precision", "recall", "rule"], rows, left_aligned=3).print(console)
    typical = [_typical_row(cluster) for cluster in clusters if "typical_rows" in cluster]
    if typical:
        TextTable(["cluster", "most typical rows"], typical, left_aligned=1).print(console)


def key_text(key: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in key.items())


def _typical_row(cluster: dict[str, Any]) -> list[str]:
    return [str(cluster["id"]), printable("; ".join(map(key_text, cluster["typical_rows"])))]


def _row(id_: int, rule: dict[str, Any]) -> list[str]:
    mark = "" if rule["exact"] else "~"
    shares = rule["precision"], rule["recall"]
    figures = ["-" if share is None else f"{mark}{share:.0%}" for share in shares]
    return [str(id_), *figures, printable(rule["text"])]
