"""Real vectors that a fresh machine can make: embedded text, and pictures of clothes."""

import gzip
import importlib.util
import shutil
import subprocess
import sysconfig
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from pathlib import Path

import duckdb
import numpy as np
import psycopg
import pyarrow as pa
from scipy.sparse import csr_matrix

from benchmarks.tables import FOLDER, made_once, private_postgresql
from benchmarks.vector_peers import COPY_HEADER, COPY_TRAILER, copy_record

FASHION = Path("/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz")
_TEXTS = 400_000
_SHORTEST_LINE = 20
_TOPICS = 20
_PIXELS, _PICTURES_HEADER = 784, 16


def shuffled_texts() -> np.ndarray:
    return np.random.default_rng(0).permutation(_embedded_texts())


def texts_by_topic() -> np.ndarray:
    """A text's topic is the nearest of a few that are drawn at random."""
    rows = shuffled_texts()
    topics = (rows @ rows[:_TOPICS].T).argmax(axis=1)
    return rows[np.argsort(topics, kind="stable")]


def pictures() -> np.ndarray:
    pixels = np.frombuffer(gzip.decompress(FASHION.read_bytes()), np.uint8, offset=_PICTURES_HEADER)
    return pixels.reshape(-1, _PIXELS).astype(np.float32)


def vectors_in_duckdb(rows_of: Callable[[], np.ndarray]) -> str:
    """In the column v of the table t."""

    def write(path: Path) -> None:
        rows = rows_of()
        lists = pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])
        with duckdb.connect(path) as connection:
            connection.from_arrow(pa.table({"id": np.arange(len(rows)), "v": lists})).create("t")

    return f"duckdb:///{made_once(FOLDER / f'{rows_of.__name__}.duckdb', write)}"


def repeated_texts() -> np.ndarray:
    return np.tile(shuffled_texts(), (4, 1))


def vectors_in_pgvector(rows: np.ndarray) -> str:
    """In the column v of the table t."""
    count, width = rows.shape
    records = np.zeros(count, copy_record(width))
    records["values"], records["bytes"] = 1, 4 + 4 * width
    records["width"], records["v"] = width, rows
    url = private_postgresql()
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE EXTENSION vector; CREATE TABLE t (v vector({width}))")
        with connection.cursor().copy("COPY t FROM STDIN (FORMAT binary)") as copy:
            for part in (COPY_HEADER, records.tobytes(), COPY_TRAILER):
                copy.write(part)
        connection.execute("VACUUM ANALYZE t")
        connection.execute("CHECKPOINT")
    return url


@cache
def _embedded_texts() -> np.ndarray:
    """By the model in wordllama's package, whose own loader would try to download a part of it."""
    from safetensors.numpy import load_file
    from tokenizers import Tokenizer

    package = Path(importlib.util.find_spec("wordllama").origin).parent
    tokenizer = Tokenizer.from_file(str(package / "tokenizers/l2_supercat_tokenizer_config.json"))
    (of_tokens,) = load_file(package / "weights/l2_supercat_256.safetensors").values()
    texts = islice(dict.fromkeys(_texts()), _TEXTS)
    tokens = [tokenizer.encode(text, add_special_tokens=False).ids for text in texts]
    starts, flat = np.cumsum([0, *map(len, tokens)]), np.concatenate(tokens)
    shape = len(tokens), len(of_tokens)
    counts = csr_matrix((np.ones(len(flat), np.float32), flat, starts), shape)
    rows = counts @ of_tokens.astype(np.float32)
    return rows / np.linalg.norm(rows, axis=1)[:, None]


def _texts() -> Iterator[str]:
    """Debian's descriptions of its packages, and then the lines of Python's library."""
    if shutil.which("apt-cache"):
        for line in subprocess.check_output(["apt-cache", "dumpavail"], text=True).splitlines():
            if line.startswith("Description: "):
                yield line.removeprefix("Description: ")
    for file in sorted(Path(sysconfig.get_paths()["stdlib"]).rglob("*.py")):
        if "site-packages" not in file.parts:
            lines = map(str.strip, file.read_text(errors="ignore").splitlines())
            yield from (line for line in lines if len(line) >= _SHORTEST_LINE)
