"""Many clusters of real vectors, beside faiss."""

import sys
from argparse import Namespace

import numpy as np

from benchmarks import vectors
from benchmarks.measure import Entry, print_table, run_in_turn
from benchmarks.suites import HERE, SCALCLUST, compare, psql
from benchmarks.tables import FOLDER
from benchmarks.vector_peers import loaded

_ROWS_AT_ONCE = 8192
_PEER = [sys.executable, HERE / "vector_peers.py"]


def embeddings(args: Namespace) -> None:
    cases = [
        (f"{title}, k={k:,}", rows_of, k, "cosine")
        for title, rows_of in (
            ("text", vectors.shuffled_texts),
            ("text by topic", vectors.texts_by_topic),
        )
        for k in (256, 1000)
    ]
    if vectors.FASHION.exists():
        cases.append(("Fashion-MNIST, k=100", vectors.pictures, 100, "euclidean"))
    lines = []
    for title, rows_of, k, metric in cases:
        url = vectors.vectors_in_duckdb(rows_of)
        entries = _entries(url, k, metric)
        if rows_of is vectors.texts_by_topic:  # faiss draws its own sample, in any order
            entries.pop()
        elif rows_of is vectors.shuffled_texts:
            entries.append(Entry("--passes 3", [*entries[1].command, "--passes", 3], rounds=1))
        run_in_turn(entries, args.rounds)
        rows = loaded(url)
        errors = [_error(rows, _centres(each), metric) for each in entries]
        for entry, error in zip(entries, errors, strict=True):
            figures = f"{entry.seconds:.1f}", f"{error / errors[0]:.3f}", f"{entry.megabytes:,.0f}"
            lines.append([title if entry is entries[0] else "", entry.name, *figures])
    print_table("Vectors in DuckDB", ["", "", "seconds", "error", "MB"], lines)


def other_work(args: Namespace) -> None:
    """The same texts from pgvector, four times as many of them, and their labels."""
    url = vectors.vectors_in_duckdb(vectors.shuffled_texts)
    server = vectors.vectors_in_pgvector(loaded(url))
    floor = psql("psql, binary COPY to nowhere", server, "COPY t TO STDOUT (FORMAT binary)")
    compare("Text in pgvector, k=256", [floor, *_entries(server, 256, "cosine")[:2]], args)

    repeated = vectors.vectors_in_duckdb(vectors.repeated_texts)
    sizes = {"400,000 rows": url, "1,600,000 rows": repeated}
    fits = [Entry(name, _entries(each, 1000, "cosine")[1].command) for name, each in sizes.items()]
    compare("Text in DuckDB, k=1,000, by number of rows", fits, Namespace(rounds=1))

    model = FOLDER / "vectors.scalclust"
    Entry("fit", [*fits[0].command, "--key", "id", "--model", model, "--overwrite"]).run()
    entries = [
        Entry("load, faiss knn", [*_PEER, "label", url, 1000, "cosine"]),
        Entry("scalclust label", [SCALCLUST, "label", model, "--output", "labels.parquet"]),
    ]
    compare("Labels of that text in a Parquet file, k=1,000", entries, args)


def _entries(url: str, k: int, metric: str) -> list[Entry]:
    how = ["--metric", "cosine"] if metric == "cosine" else ["--scale", "none"]
    ours = [SCALCLUST, "run", "--dsn", url, "--view", "t", "--columns", "v", "-k", k, *how]
    return [
        Entry("e-means, one pass", [*_PEER, "e-means", url, k, metric]),
        Entry("scalclust", [*ours, "--json"]),
        Entry("faiss Kmeans", [*_PEER, "faiss", url, k, metric], rounds=1),
    ]


def _centres(entry: Entry) -> np.ndarray:
    if isinstance(entry.output, list):
        return np.array(entry.output, np.float32)
    return np.array([each["center"]["v"] for each in entry.output["clusters"]], np.float32)


def _error(rows: np.ndarray, centres: np.ndarray, metric: str) -> float:
    if metric == "cosine":
        centres = centres / np.linalg.norm(centres, axis=1)[:, None]
    norms = np.square(centres).sum(axis=1)
    total = 0.0
    for part in np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1):
        squared = np.square(part).sum(axis=1) + (norms - 2 * part @ centres.T).min(axis=1)
        total += squared.sum(dtype=float)
    return total
