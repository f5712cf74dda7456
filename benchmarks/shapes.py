"""Tables of other widths, sizes and kinds, generated and real, beside the peers."""

from argparse import Namespace

from benchmarks import real, vectors
from benchmarks.measure import errors, print_table, run_in_turn
from benchmarks.suites import MILLION, PEERS, ours, peer
from benchmarks.tables import Rows, Shape, in_duckdb

_GENERATED = {
    "2 columns, 5M rows": Shape(width=2),
    "128 columns, 1M rows": Shape(MILLION, 128),
    "768 columns, 200,000 rows": Shape(200_000, 768),
    "k=5, 2M rows": Shape(2 * MILLION, k=5),
    "k=100, 2M rows": Shape(2 * MILLION, k=100),
    "k=1,000, 1M rows": Shape(MILLION, k=1000),
    "sorted, 2M rows": Shape(2 * MILLION, order="sorted"),
    "30% NULLs, 2M rows": Shape(2 * MILLION, nulls=30),
    "4 categories besides, 2M rows": Shape(2 * MILLION, categories=4),
}
_PEERS = ["drain-arrow", "sample", "sample-10", "minibatch", "kmeans", "faiss"]
_SLOW_PEERS = {"sample-10", "kmeans", "faiss"}
_WIDE = 128


def shapes(args: Namespace) -> None:
    real_ones = [*real.real_tables(args), real.flights(100)]
    if vectors.FASHION.exists():
        real_ones.append(real.fashion(10))
    tables = {each.title: each for each in real_ones} | _GENERATED
    lines = [[title, *_cells(rows, args)] for title, rows in tables.items()]
    heads = ["", "our MB", "scalclust", *map(PEERS.get, _PEERS)]
    print_table("Other shapes on DuckDB: seconds (error)", heads, lines)


def _cells(rows: Rows, args: Namespace) -> list[str]:
    url = in_duckdb(rows)
    is_numeric = "c0" not in rows.columns  # the peers take numbers only
    chosen = _PEERS if len(rows.columns) >= _WIDE else _PEERS[:-1]
    entries = [ours(url, rows)]
    for name in chosen if is_numeric else chosen[:1]:
        entries.append(peer(name, url, rows, rounds=1 if name in _SLOW_PEERS else None))
    run_in_turn(entries, args.rounds)
    found = errors(url, rows.name, rows.columns, entries) if is_numeric else {}
    cells = [
        f"{each.seconds:.1f}" + (f" ({found[each.name]:.3f})" if each.name in found else "")
        for each in entries
    ]
    return [f"{entries[0].megabytes:.0f}", *cells, *[""] * (1 + len(_PEERS) - len(cells))]
