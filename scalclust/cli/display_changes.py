"""What has changed, as a person reads it: moves between clusters, drift, and a model's versions."""

from typing import Any

from rich.console import Console

from scalclust.cli.text import figure, printable
from scalclust.cli.text_table import TextTable

_MOST_MOVES = 20  # rows of their table
_MOST_COLUMNS = 5


def moves_line(moves: dict[str, Any], verb: str = "moved") -> str:
    return (
        f"{moves['moved']:,} of {moves['rows']:,} labelled rows ({moves['share']:.1%}) "
        f"{verb} to another cluster."
    )


def show_moves(console: Console, moves: dict[str, Any], verb: str = "moved") -> None:
    """The largest first."""
    console.print(moves_line(moves, verb), soft_wrap=True)
    pairs = [each for each in moves["pairs"] if each["from"] != each["to"]]
    pairs.sort(key=lambda pair: -pair["rows"])
    rows = [[str(each["from"]), figure(each["to"]), figure(each["rows"])] for each in pairs]
    if rows:
        TextTable(["from", "to", "rows"], rows[:_MOST_MOVES], left_aligned=-1).print(console)
        console.print()
    if hidden := len(rows[_MOST_MOVES:]):
        console.print(f"--json has {hidden:,} smaller moves too.")


def drift_line(drift: dict[str, Any]) -> str:
    return f"The error on these rows is {figure(drift['error_ratio'])} times that of the fit."


def show_check(console: Console, found: dict[str, Any]) -> None:
    drift = found["drift"]
    console.print(f"Read {found['rows']:,} rows. {drift_line(drift)}", style="bold", soft_wrap=True)
    shares = [
        [str(each["id"]), f"{each['share_then']:.1%}", f"{each['share_now']:.1%}"]
        for each in drift["clusters"]
    ]
    TextTable(["cluster", "share then", "share now"], shares).print(console)
    columns = [_column_row(each) for each in drift["columns"][:_MOST_COLUMNS]]
    TextTable(["column", "mean then", "mean now", "shift"], columns).print(console)
    console.print("\nA shift is in standard deviations of the fit's rows.", soft_wrap=True)


def _column_row(column: dict[str, Any]) -> list[str]:
    name = printable(column["column"])
    shift = "huge" if column["shift"] is None else f"{column['shift']:,.2f}"
    means = [column["then"], column["now"]]
    if "value" in column:
        return [f"{name} = {figure(column['value'])}", *(f"{each:.1%}" for each in means), shift]
    return [name, *("-" if each is None else figure(each) for each in means), shift]


def show_history(console: Console, versions: list[dict[str, Any]]) -> None:
    rows = [
        [
            str(each["version"] or "unfinished"),
            each["saved_at"].replace("T", " ").removesuffix("Z"),
            each["algorithm"],
            str(each["k"]),
            figure(each["rows_used"]),
            "-" if each["sse"] is None else figure(each["sse"]),
        ]
        for each in versions
    ]
    TextTable(["version", "saved (UTC)", "algorithm", "k", "rows", "SSE"], rows).print(console)
