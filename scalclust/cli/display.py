"""A result as a person reads it."""

from collections.abc import Iterator, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from scalclust.cli.text import figure, printable

_HEADINGS = {
    "sse": "SSE",
    "calinski_harabasz": "Calinski-Harabasz",
    "davies_bouldin": "Davies-Bouldin",
    "bic": "BIC",
    "log_likelihood": "log-likelihood",
}
_STATUS = {"complete": "", "converged": " Stopped early: the model had settled."}


def show_result(result: dict[str, Any]) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = max(console.width, 120)
    clusters, labels = result["clusters"], result.get("labels")
    console.print(_headline(result), style="bold", soft_wrap=True)
    if len(result["scores"]) > 1:
        _print(console, *_scores(result), left={0})
    if clusters:
        _print(console, *_sizes(result), left={3 if "match" not in result else 4})
        _print_wide(console, *_centres(result, "center"))
        if "standard_error" in clusters[0]:
            _print_wide(console, *_centres(result, "standard_error"))
        console.print()
    for line in _notes(result):
        console.print(printable(line), soft_wrap=True)
    if labels:
        console.print(label_line(labels), soft_wrap=True)


def label_line(labels: dict[str, Any]) -> str:
    unlabelled = labels["rows"] - labels["labelled"]
    line = f"Labelled {labels['labelled']:,} rows in {printable(labels['target'])}"
    changed = "" if labels.get("changed") is None else f"; {labels['changed']:,} changed"
    return (
        line
        + (f"; {unlabelled:,} got NULL for missing values" if unlabelled else "")
        + f"{changed}."
    )


def _headline(result: dict[str, Any]) -> str:
    rows, share = f"{result['rows_used']:,}", result["share_read"]
    if result["rows_used"] != result["rows_read"]:
        rows += f" of {result['rows_read']:,}"
    part = f", about {share:.1%} of the source" if share is not None and share < 1 else ""
    method = "EM" if result["algorithm"] == "em" else "k-means"
    status = _STATUS.get(result["status"], f" The run is {result['status']}.")
    return f"{result['k']} clusters by {method} from {rows} rows{part}.{status}"


def _scores(result: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    names = [name for name in result["scores"][0] if name != "k"]
    rows = [
        [
            f"{row['k']}{' (kept)' * (row['k'] == result['k'])}",
            *("-" if row[n] is None else figure(row[n]) for n in names),
        ]
        for row in result["scores"]
    ]
    return ["k", *(_HEADINGS.get(name, name) for name in names)], rows


def _sizes(result: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    exact = _exact_sizes(result)
    moved = {
        each["id"]: figure(each["distance"]) for each in result.get("match", {}).get("moved", [])
    }
    rows = []
    for cluster in result["clusters"]:
        size = exact.get(cluster["id"], 0) if exact else cluster["size"]
        share = size / sum(exact.values()) if exact else cluster["share"]
        movement = [moved.get(cluster["id"], "new")] if moved else []
        rows.append(
            [
                str(cluster["id"]),
                figure(size),
                f"{share:.1%}",
                *movement,
                printable(cluster["description"]),
            ]
        )
    return ["cluster", "size", "share", *(["moved"] if moved else []), "description"], rows


def _exact_sizes(result: dict[str, Any]) -> dict[int, int]:
    labels = result.get("labels")
    if not labels or labels["labelled"] < result["rows_used"]:
        return {}
    return {each["id"]: each["size"] for each in labels["clusters"]}


def _centres(result: dict[str, Any], what: str) -> tuple[list[str], list[list[str]]]:
    """A line for each column and a column for each cluster, unless the other way is narrower."""
    clusters, overall = result["clusters"], result["overall"]
    profiles = [*clusters, overall] if what == "center" else clusters
    ids = [str(profile.get("id", "all")) for profile in profiles]
    title = "centre" if what == "center" else "standard error"

    def cell(profile: dict[str, Any], name: str) -> str:
        value, spread = profile[what][name], overall["std"].get(name)
        if name in profile.get("shares", {}):
            return f"{figure(value)} {profile['shares'][name][0]['share']:.0%}"
        return figure(value, spread if isinstance(spread, float) else None)

    grid = [[title, *ids]] + [
        [printable(n), *(cell(p, n) for p in profiles)] for n in clusters[0][what]
    ]
    if len(grid) <= len(ids):
        grid = [list(line) for line in zip(*grid, strict=True)]
    return grid[0], grid[1:]


def _notes(result: dict[str, Any]) -> Iterator[str]:
    reasons: dict[str, list[str]] = {}
    for each in result["left_out"]:
        reasons.setdefault(each["reason"], []).append(each["column"])
    if reasons:
        yield (
            "Left out: "
            + "; ".join(f"{', '.join(names)} ({why})" for why, names in reasons.items())
            + "."
        )
    if result["nulls"]:
        yield (
            "Missing values: "
            + ", ".join(f"{n} {count:,}" for n, count in result["nulls"].items())
            + "."
        )
    if gone := result.get("match", {}).get("gone"):
        yield f"Clusters of the earlier model that are gone: {', '.join(map(str, gone))}."
    if result["clusters"]:
        estimates = (
            "It is a close estimate"
            if _exact_sizes(result)
            else "It and the sizes are close estimates"
        )
        yield f"SSE {figure(result['sse'])} (scaled). {estimates}."
    if result["model"]:
        yield f"Model: {result['model']}"


def _print_wide(console: Console, heads: list[str], rows: list[list[str]]) -> None:
    """In as many tables as it takes, since a cut number is worse than a second table."""
    widths = [max(map(cell_len, column)) + 3 for column in zip(heads, *rows, strict=True)]
    first = 1
    while rows and first < len(heads):
        last = first + 1
        while last < len(heads) and widths[0] + sum(widths[first : last + 1]) <= console.width:
            last += 1
        parts = [[line[0], *line[first:last]] for line in (heads, *rows)]
        _print(console, parts[0], parts[1:], left={0})
        first = last


def _print(
    console: Console, heads: Sequence[str], rows: Sequence[Sequence[str]], left: set[int]
) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, head in enumerate(heads):
        table.add_column(Text(head), justify="left" if index in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console.print()
    console.print(table)
