"""Peers for vectors, which load them as floats: python vector_peers.py PEER URL K METRIC."""

import json
import sys

import numpy as np

# What starts and ends a binary COPY. After the signature come no flags and no header extension.
COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
COPY_TRAILER = b"\xff\xff"


def copy_record(width: int) -> np.dtype:
    """A row of a binary COPY that holds one pgvector."""
    sizes = [("values", ">i2"), ("bytes", ">i4"), ("width", ">i2"), ("unused", ">i2")]
    return np.dtype([*sizes, ("v", ">f4", width)])


def loaded(url: str) -> np.ndarray:
    return _from_duckdb(url) if url.startswith("duckdb") else _from_pgvector(url)


def _from_duckdb(url: str) -> np.ndarray:
    import duckdb

    with duckdb.connect(url.removeprefix("duckdb:///"), read_only=True) as connection:
        lists = connection.sql("SELECT v FROM t").to_arrow_table()["v"]
    parts = [np.from_dlpack(chunk.flatten()) for chunk in lists.chunks]
    return np.concatenate(parts).reshape(len(lists), -1)


def _from_pgvector(url: str) -> np.ndarray:
    import psycopg

    with psycopg.connect(url) as connection:
        (width,) = connection.execute("SELECT vector_dims(v) FROM t LIMIT 1").fetchone()
        with connection.cursor().copy("COPY t (v) TO STDOUT (FORMAT binary)") as copy:
            stream = memoryview(b"".join(copy))
    records = np.frombuffer(stream[len(COPY_HEADER) : -len(COPY_TRAILER)], copy_record(width))
    return records["v"].astype(np.float32)


def write_labels(rows: np.ndarray, centres: np.ndarray) -> None:
    import faiss
    import pyarrow as pa
    import pyarrow.parquet

    distances, labels = faiss.knn(rows, centres, 1)
    columns = {"id": np.arange(len(rows)), "cluster_id": labels[:, 0], "distance": distances[:, 0]}
    pyarrow.parquet.write_table(pa.table(columns), "labels.parquet")


def centres(peer: str, rows: np.ndarray, k: int, is_cosine: bool) -> np.ndarray:
    if peer == "e-means":
        from faiss.contrib.e_means import NumpyEmeans

        return NumpyEmeans(rows.shape[1], k, nepochs=1, spherical=is_cosine).train(rows)[0]
    import faiss

    model = faiss.Kmeans(rows.shape[1], k, seed=0, spherical=is_cosine)
    model.train(rows)
    return model.centroids


if __name__ == "__main__":
    peer, url, k, metric = sys.argv[1:]
    rows = loaded(url)
    if peer == "label":  # any centres take as long
        write_labels(rows, rows[: int(k)])
    else:
        print(json.dumps(centres(peer, rows, int(k), metric == "cosine").tolist()))
