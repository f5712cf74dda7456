"""What scalclust is timed against: python peers.py PEER URL TABLE K COLUMNS.

Each imports only what it needs, and one that clusters prints its centres in own units. All
standardise and fill NULLs with the mean, as scalclust does; streaming ones go by their first batch.
"""

import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

_BATCH_ROWS = 1 << 16
_QUICKEST_BATCH_ROWS = 1 << 14  # for reading alone
_SAMPLE_ROWS = 100_000
Fitter = Callable[[Any, int], Any]


def duckdb_connection(url: str, **settings: str) -> Any:
    import duckdb

    return duckdb.connect(url.removeprefix("duckdb:///"), read_only=True, config=settings)


def arrow_batches(url: str, select: str, rows: int = _BATCH_ROWS) -> Iterator[Any]:
    # A low memory limit is the quickest setting; very wide tables need more.
    connection = duckdb_connection(url, memory_limit=f"{64 + select.count(',')}MB")
    yield from connection.sql(select).to_arrow_reader(rows)


def matrix(data: Any) -> Any:
    import numpy as np

    return np.array([column.to_numpy(zero_copy_only=False) for column in data.columns]).T


class Scaler:
    def __init__(self, rows: Any) -> None:
        import numpy as np

        self.has_gaps = bool(np.isnan(rows.sum()))
        self.mean, self.spread = (
            (np.nanmean(rows, axis=0), np.nanstd(rows, axis=0))
            if self.has_gaps
            else (rows.mean(axis=0), rows.std(axis=0))
        )
        self.spread[self.spread == 0] = 1

    def apply(self, rows: Any) -> Any:
        import numpy as np

        scaled = np.subtract(rows, self.mean, order="C")
        scaled /= self.spread
        return (
            np.nan_to_num(scaled, copy=False) if self.has_gaps or np.isnan(scaled.sum()) else scaled
        )

    def undo(self, centres: Any) -> list[list[float]]:
        return (centres * self.spread + self.mean).tolist()


def in_memory(rows: Any, k: int, fitter: Fitter) -> list[list[float]]:
    scaler = Scaler(rows)
    rows = scaler.apply(rows)
    return scaler.undo(fitter(rows, k))


def streamed(url: str, select: str, model: Any) -> Scaler:
    scaler = None
    for batch in arrow_batches(url, select):
        rows = matrix(batch)
        scaler = scaler or Scaler(rows)
        model.partial_fit(scaler.apply(rows))
    assert scaler is not None
    return scaler


def loaded(url: str, select: str) -> Any:
    return matrix(duckdb_connection(url).sql(select).to_arrow_table())


def kmeans(rows: Any, k: int, starts: int = 1) -> Any:
    from sklearn.cluster import KMeans

    return KMeans(k, n_init=starts, random_state=0, copy_x=False).fit(rows).cluster_centers_


def mixture(rows: Any, k: int) -> Any:
    from sklearn.mixture import GaussianMixture

    return GaussianMixture(k, covariance_type="diag", random_state=0).fit(rows).means_


def faiss_kmeans(rows: Any, k: int) -> Any:
    import faiss

    model = faiss.Kmeans(rows.shape[1], k, seed=0)
    model.train(rows.astype("float32"))
    return model.centroids


def run(peer: str, url: str, select: str, k: int) -> Any:
    match peer:
        case "drain-arrow":
            return sum(map(len, arrow_batches(url, select, _QUICKEST_BATCH_ROWS)))
        case "connectorx":
            return drain_connectorx(url, select)
        case "kmeans" | "mixture" | "faiss":
            fitters = {"kmeans": kmeans, "mixture": mixture, "faiss": faiss_kmeans}
            return in_memory(loaded(url, select), k, fitters[peer])
        case "sample" | "sample-10":
            rows = duckdb_connection(url).sql(f"SELECT count(*) FROM ({select})").fetchall()[0][0]
            percent = min(100, 100 * max(_SAMPLE_ROWS, 100 * k) / rows)
            sample = loaded(url, f"{select} USING SAMPLE {percent}% (bernoulli, 0)")
            return in_memory(sample, k, partial(kmeans, starts=10 if peer == "sample-10" else 1))
        case "read-sql":
            import pandas

            frame = pandas.read_sql(select, url.replace("postgresql:", "postgresql+psycopg:"))
            return in_memory(frame.to_numpy(), k, kmeans)
        case "minibatch":
            from sklearn.cluster import MiniBatchKMeans

            model = MiniBatchKMeans(k, random_state=0, compute_labels=False)
            return streamed(url, select, model).undo(model.cluster_centers_)
        case "betula":
            from betula_cluster import Betula

            model = Betula(k, feature="spherical", method="kmeans")
            scaler = streamed(url, select, model)
            return scaler.undo(model.partial_fit().cluster_centers_)
    raise SystemExit(f"no peer {peer}")


def drain_connectorx(url: str, select: str) -> int:
    import connectorx

    url = url.replace("sqlite:///", "sqlite://").replace("unix_socket=", "socket=")
    # As a stream, which is quicker than as one table.
    return sum(map(len, connectorx.read_sql(url, select, return_type="arrow_stream")))


def driver_connection(url: str) -> Any:
    """To SQLite or MySQL, in autocommit mode."""
    if url.startswith("sqlite"):
        import sqlite3

        return sqlite3.connect(url.removeprefix("sqlite:///"), isolation_level=None)
    from urllib.parse import parse_qsl, unquote, urlsplit

    import pymysql

    parts = urlsplit(url)
    return pymysql.connect(
        host=parts.hostname,
        port=parts.port or 3306,
        database=parts.path[1:],
        user=parts.username,
        password=unquote(parts.password or ""),
        autocommit=True,
        local_infile=True,
        **dict(parse_qsl(parts.query)),
    )


if __name__ == "__main__":
    peer, url, table, k, columns = sys.argv[1:]
    print(json.dumps(run(peer, url, f"SELECT {columns} FROM {table}", int(k))))
