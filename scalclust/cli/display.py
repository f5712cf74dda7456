"""A result as a person reads it: a headline, some tables, and notes.

Everything here is drawn from the object that --json prints, and nothing else.
"""

import math
import shlex
from collections.abc import Iterator
from typing import Any

from rich.console import Console

from scalclust.cli.display_changes import show_moves
from scalclust.cli.display_profile import show_profile
from scalclust.cli.display_rules import show_rules
from scalclust.cli.text import figure, printable
from scalclust.cli.text_table import TextTable
from scalclust.features.preparation import LOG_SCALE
from scalclust.life import Status
from scalclust.models.figures import LEAST_GROUPED, share_text
from scalclust.store.model_names import without_version

_SCORE_HEADINGS = {
    "sse": "SSE",
    "calinski_harabasz": "Calinski-Harabasz",
    "davies_bouldin": "Davies-Bouldin",
    "silhouette": "simplified silhouette",
    "bic": "BIC",
    "log_likelihood": "log-likelihood",
}
# What the headline says of a run that has come to its end.
_ENDINGS = {Status.COMPLETE: "", Status.CONVERGED: " Stopped early: the model had settled."}
# A file or a pipe has no width of its own, and rich's 80 would split most tables.
_PIPED_WIDTH = 120


def open_console() -> Console:
    """On standard output."""
    # Names come from the user's data, so rich must not find markup or emoji codes in them.
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = max(console.width, _PIPED_WIDTH)
    return console


def show_result(result: dict[str, Any]) -> None:
    """Print the result of `Model.to_dict`."""
    console = open_console()
    console.print(_headline(result), style="bold", soft_wrap=True)
    if result["structure"]:
        console.print(result["structure"]["sentence"], soft_wrap=True)

    clusters = result["clusters"]
    if clusters:
        _with_names(_sizes(result), clusters).print(console)
        show_rules(console, clusters)
        _centres(result).print_in_parts(console)
        show_profile(console, result, result["weighted_by"])
        if "standard_error" in clusters[0]:
            _standard_errors(result).print_in_parts(console)
        if len(result["scores"]) > 1:
            _scores(result).print(console)
        console.print()

    for line in _notes(result):
        console.print(printable(line), soft_wrap=True)
    labels = result.get("labels")
    if labels:
        # Every distance changes with the model, so beside the moves that count would mislead.
        shown = labels | {"changed": None} if result.get("moves") else labels
        console.print(label_line(shown), soft_wrap=True)
    if name := result.get("published"):
        console.print(f"Published {printable(name)}_scored.", soft_wrap=True)
    if result.get("moves"):
        show_moves(console, result["moves"])


def label_line(labels: dict[str, Any]) -> str:
    """One sentence on what a labelling pass wrote."""
    clauses = [f"Labelled {labels['labelled']:,} rows in {printable(labels['target'])}"]
    unlabelled = labels["rows"] - labels["labelled"]
    if unlabelled:
        clauses.append(f"{unlabelled:,} got NULL for missing values")
    if "outliers" in labels:
        count = labels["outliers"]
        clauses.append("1 is an outlier" if count == 1 else f"{count:,} are outliers")
    if labels.get("changed") is not None:
        clauses.append(f"{labels['changed']:,} changed")
    return "; ".join(clauses) + "."


def _headline(result: dict[str, Any]) -> str:
    method = "EM" if result["algorithm"] == "em" else "k-means"
    rows = f"{result['rows_used']:,}"
    if result["rows_used"] != result["rows_read"]:
        rows += f" of {result['rows_read']:,}"
    headline = f"{result['k']} clusters by {method} from {rows} rows"
    share = result["share_read"]
    if share is not None and share < 1:
        headline += f", about {share:.1%} of the source"
    status = result["status"]
    ending = _ENDINGS.get(status, f" The run is {status}.")
    return f"{headline}.{ending}"


def _with_names(table: TextTable, clusters: list[dict[str, Any]]) -> TextTable:
    names = [printable(cluster["name"] or "") for cluster in clusters]
    return table.with_words(1, "name", names) if any(names) else table


def _scores(result: dict[str, Any]) -> TextTable:
    """A row for the k that was kept, and for each that is offered beside it."""
    names = [name for name in result["scores"][0] if name != "k"]
    rows = []
    for scores in result["scores"]:
        k = scores["k"]
        if k != result["k"] and k not in result["other_k"] and result["other_k"]:
            continue
        row = [f"{k} (kept)" if k == result["k"] else str(k)]
        for name in names:
            row.append("-" if scores[name] is None else figure(scores[name]))
        rows.append(row)
    headings = [_SCORE_HEADINGS.get(name, name) for name in names]
    return TextTable(["k", *headings], rows)


def _sizes(result: dict[str, Any]) -> TextTable:
    """A row for each cluster. After --match, it also says how far the cluster has moved."""
    exact_sizes = _exact_sizes(result)
    # Counts of rows are no sizes if the rows have weights, so they stand beside those.
    has_rows_apart = bool(exact_sizes and result["weighted_by"])
    labelled = sum(exact_sizes.values())
    moves = result.get("match", {}).get("moved", [])
    distance_moved = {move["id"]: figure(move["distance"]) for move in moves}

    rows = []
    for cluster in result["clusters"]:
        if exact_sizes and not has_rows_apart:
            size = exact_sizes.get(cluster["id"], 0)
            share = size / labelled
        else:
            size = cluster["size"]
            share = cluster["share"]
        row = [str(cluster["id"]), figure(size), f"{share:.1%}"]
        if has_rows_apart:
            row.append(figure(exact_sizes.get(cluster["id"], 0)))
        if moves:
            row.append(distance_moved.get(cluster["id"], "new"))
        row.append(printable(cluster["description"]))
        rows.append(row)

    headings = ["cluster", "size", "share"]
    if has_rows_apart:
        headings.append("rows")
    if moves:
        headings.append("moved")
    headings.append("description")
    return TextTable(headings, rows, left_aligned=headings.index("description"))


def _exact_sizes(result: dict[str, Any]) -> dict[int, int]:
    """Sizes by cluster id, as labelling counted them. Empty unless it covered the model's rows."""
    if result["exact_sizes"]:
        return {cluster["id"]: cluster["rows"] for cluster in result["clusters"]}
    labels = result.get("labels")
    if not labels or labels["labelled"] < result["rows_used"]:
        return {}
    return {cluster["id"]: cluster["size"] for cluster in labels["clusters"]}


def _centres(result: dict[str, Any]) -> TextTable:
    profiles = [*result["clusters"], result["overall"]]
    return _profile_table("centre", "center", profiles, result)


def _standard_errors(result: dict[str, Any]) -> TextTable:
    profiles = result["clusters"]
    return _profile_table("standard error", "standard_error", profiles, result)


def _profile_table(
    title: str, statistic: str, profiles: list[dict[str, Any]], result: dict[str, Any]
) -> TextTable:
    """One statistic of each source column in each profile, which is a cluster or all rows.

    The profiles go across, unless the other way is narrower.
    """
    ids = [str(profile.get("id", "all")) for profile in profiles]
    spreads = result["overall"]["std"]
    ranked = [each["column"] for each in result["separation"]]
    rows = []
    for name in filter(profiles[0][statistic].__contains__, ranked):
        if name in result["yes_no"]:
            cells = [share_text(each[statistic][name], 1) for each in profiles]
        else:
            cells = [_profile_cell(each, statistic, name, spreads.get(name)) for each in profiles]
        rows.append([printable(name), *cells])
    table = TextTable([title, *ids], rows)
    return table.transposed() if len(rows) < len(profiles) else table


def _profile_cell(profile: dict[str, Any], statistic: str, name: str, spread: Any) -> str:
    value = profile[statistic][name]
    is_category = name in profile.get("shares", {})
    if is_category:
        commonest = profile["shares"][name][0]
        return f"{figure(value)} {commonest['share']:.0%}"
    # A vector's spread is a list, which does not set the digits.
    text = figure(value, spread if isinstance(spread, float) else None)
    may_be_year = isinstance(value, float) and abs(value) < LEAST_GROUPED
    return text.replace(",", "") if may_be_year else text


def _notes(result: dict[str, Any]) -> Iterator[str]:
    """The lines below the tables."""
    if result["weighted_by"]:
        yield f"Sizes, shares and centres go by the weight {result['weighted_by']}."
    if result["pass_gains"]:
        yield _passes_line(result)
    if result["other_k"]:
        yield _other_k_line(result)
    if result["preparation"]:
        yield from _preparation_lines(result["preparation"])
    if result["hint"]:
        yield result["hint"]
    if "outliers" in result:
        share = result["outliers"]["share"]
        yield f"Outliers: {share:.2%} of the rows. They count in the sizes, and move no centre."
    if result["left_out"]:
        yield _left_out_line(result["left_out"])
    if result["nulls"]:
        counts = [f"{name} {count:,}" for name, count in result["nulls"].items()]
        yield f"Missing values: {', '.join(counts)}."
    gone = result.get("match", {}).get("gone")
    if gone:
        yield f"Clusters of the earlier model that are gone: {', '.join(map(str, gone))}."
    if result["clusters"]:
        if result["exact_sizes"] or (_exact_sizes(result) and not result["weighted_by"]):
            caveat = "It is a close estimate"
        else:
            caveat = "It and the sizes are close estimates"
        yield f"SSE {figure(result['sse'])} (scaled). {caveat}."
    if result["model"]:
        version = f"@{result['version']}" if "version" in result else ""
        yield f"Model: {without_version(result['model'])}{version}"


def _passes_line(result: dict[str, Any]) -> str:
    gains = result["pass_gains"]
    if result["algorithm"] == "em":
        gain = f"raised the log-likelihood by at least {sum(gains):.4f} a row"
    else:
        gain = f"lowered the error by at least {1 - math.prod(1 - each for each in gains):.2%}"
    return f"The rows were read {result['passes']} times, which {gain}."


def _other_k_line(result: dict[str, Any]) -> str:
    others, model = result["other_k"], result["model"] or "MODEL"
    listed = ", ".join(map(str, others))
    next_k = next((k for k in others if k > result["k"]), others[-1])
    words = ["scalclust", "refit", model, "-k", str(next_k), "--model", without_version(model)]
    return f"Other good values of k: {listed}. To take one, with no scan: {shlex.join(words)}"


def _preparation_lines(preparation: dict[str, Any]) -> Iterator[str]:
    """One for each treatment, with the columns that got it."""
    columns_by_note: dict[str, list[str]] = {}
    for each in preparation["columns"]:
        for note in each["notes"]:
            columns_by_note.setdefault(note, []).append(each["column"])
    if not columns_by_note:
        return
    basis = preparation["decided_from"]
    yield f"Prepared, by what the {basis.removeprefix('all ')} show:" if basis else "Prepared:"
    for note, columns in columns_by_note.items():
        yield f"  {', '.join(columns)}: {note}."
    if any(note.startswith(LOG_SCALE) for note in columns_by_note):
        yield "  On a log scale a centre is a typical value, like a median, and not the mean."


def _left_out_line(left_out: list[dict[str, str]]) -> str:
    columns_by_reason: dict[str, list[str]] = {}
    for each in left_out:
        columns_by_reason.setdefault(each["reason"], []).append(each["column"])
    groups = [f"{', '.join(columns)} ({reason})" for reason, columns in columns_by_reason.items()]
    return f"Left out: {'; '.join(groups)}."
