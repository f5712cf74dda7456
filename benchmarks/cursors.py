"""SQLite and MariaDB: a fit beside the fastest reader, and a label table beside a bare load."""

import csv
import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import Entry
from benchmarks.peers import driver_connection
from benchmarks.real import real_tables
from benchmarks.suites import HERE, MILLION, SCALCLUST, compare, ours, peer
from benchmarks.tables import FOLDER, Rows, Shape, in_mysql, in_sqlite

_MODEL = FOLDER / "cursors.scalclust"
_LABEL_COLUMNS = np.dtype([("id", np.int64), ("cluster_id", np.int32), ("distance", np.float64)])


def cursors(args: Namespace) -> None:
    for rows in (Shape(2 * MILLION), *real_tables(args)):
        for name, url in (("SQLite", in_sqlite(rows)), ("MariaDB", in_mysql(rows))):
            if url:
                _compare_on(f"{name}, {rows.title}", url, rows, args)
            else:
                print(f"\n{name} is left out: set SCALCLUST_BENCH_MYSQL to a scratch database.")


def _compare_on(title: str, url: str, rows: Rows, args: Namespace) -> None:
    def drop() -> None:
        for table in ("bench_labels", "bench_bare"):
            _execute(url, f"DROP TABLE IF EXISTS {table}")

    label = [SCALCLUST, "label", _MODEL, "--label-table", "bench_labels"]
    drop()
    ours(url, rows, "--model", _MODEL, "--overwrite").run()
    Entry("label", label).run()
    load = [sys.executable, HERE / "bare_load.py", url, _labels_in_file(url)]
    entries = [
        peer("connectorx", url, rows),
        ours(url, rows, name="fit"),
        Entry("bare load of the labels", load, before=drop),
        Entry("label table", label, before=drop),
        Entry("again, nothing changed", label, rounds=1),
    ]
    compare(title, entries, args)
    drop()


def _labels_in_file(url: str) -> Path:
    """In the form that the database loads most quickly."""
    labels = _execute(url, "SELECT id, cluster_id, distance FROM bench_labels ORDER BY id")
    if url.startswith("sqlite"):
        np.save(FOLDER / "labels.npy", np.array(labels, _LABEL_COLUMNS))
        return FOLDER / "labels.npy"
    with open(FOLDER / "labels.tsv", "w") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows(labels)
    return FOLDER / "labels.tsv"


def _execute(url: str, sql: str) -> list[Any]:
    with closing(driver_connection(url)) as connection:
        cursor = connection.cursor()
        cursor.execute(sql)
        return list(cursor.fetchall())
