"""What is compared with what."""

import shutil
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import psycopg

from benchmarks import chart
from benchmarks.measure import Entry, errors, print_table, run_in_turn
from benchmarks.real import real_tables
from benchmarks.tables import (
    FOLDER,
    Rows,
    Shape,
    in_duckdb,
    in_postgresql,
)
from scalclust_ext.search import instruction_sets

HERE = Path(__file__).resolve().parent
SCALCLUST = Path(sys.executable).with_name("scalclust")
MAIN = Shape()
MILLION = 1_000_000
PEERS = {
    "drain-arrow": "read only (the floor)",
    "connectorx": "connectorx, read only (the floor)",
    "kmeans": "load, KMeans",
    "betula": "stream, betula-cluster",
    "minibatch": "stream, MiniBatchKMeans",
    "sample": "sample, KMeans",
    "sample-10": "sample, KMeans(n_init=10)",
    "faiss": "load, faiss",
    "mixture": "load, GaussianMixture",
    "read-sql": "pandas.read_sql, KMeans",
}


def ours(url: str, shape: Rows, *more: object, name: str = "scalclust") -> Entry:
    source = ["--dsn", url, "--view", shape.name, "--columns", ",".join(shape.columns)]
    return Entry(name, [SCALCLUST, "run", *source, "-k", shape.k, "--json", *more])


def peer(name: str, url: str, shape: Rows, rounds: int | None = None) -> Entry:
    command = [
        sys.executable,
        HERE / "peers.py",
        name,
        url,
        shape.name,
        shape.k,
        ", ".join(shape.columns),
    ]
    return Entry(PEERS[name], command, rounds)


def psql(name: str, url: str, *statements: str) -> Entry:
    commands = [word for statement in statements for word in ("-c", statement)]
    return Entry(
        name,
        [
            shutil.which("psql") or "psql",
            url,
            "-Xq",
            "-v",
            "ON_ERROR_STOP=1",
            "-o",
            "/dev/null",
            *commands,
        ],
    )


def copy_out(shape: Rows, columns: Sequence[str]) -> str:
    return f"COPY (SELECT {', '.join(columns)} FROM {shape.name}) TO STDOUT (FORMAT binary)"


def compare(
    title: str, entries: list[Entry], args: Namespace, judged_on: Rows | None = None
) -> dict[str, float]:
    """Times are ratios to the first entry."""
    run_in_turn(entries, args.rounds)
    found = (
        errors(in_duckdb(judged_on), judged_on.name, judged_on.columns, entries)
        if judged_on
        else {}
    )
    rows = [
        [e.name, f"{e.seconds:.2f}", f"{e.seconds / entries[0].seconds:.2f}", f"{e.megabytes:,.0f}"]
        + [f"{found[e.name]:.4f}" if e.name in found else ""] * bool(found)
        for e in entries
    ]
    print_table(title, ["", "seconds", "ratio", "MB", *["error"] * bool(found)], rows)
    return found


def duckdb(args: Namespace) -> None:
    for rows in (MAIN, *real_tables(args)):
        url, title = in_duckdb(rows), f"DuckDB, {rows.title}"
        others = ("sample", "sample-10", "minibatch", "betula", "kmeans")
        entries = [peer("drain-arrow", url, rows), ours(url, rows)]
        entries += [peer(name, url, rows) for name in others]
        found = compare(title, entries, args, rows)
        if args.chart and rows is MAIN:
            chart.draw(title, entries, found)


def postgresql(args: Namespace) -> None:
    for rows in (MAIN, *real_tables(args)):
        url = in_postgresql(rows)
        entries = [
            psql("psql, binary COPY to nowhere", url, copy_out(rows, rows.columns)),
            peer("connectorx", url, rows),
            ours(url, rows),
            ours(url, rows, "--readers", 2, name="--readers 2"),
            peer("read-sql", url, rows, rounds=1),
        ]
        entries[1].name = "connectorx, read only"
        compare(f"PostgreSQL, {rows.title}", entries, args, rows)


def growth(args: Namespace) -> None:
    lines = []
    for millions in (2, 5, 20, 50):
        shape = Shape(millions * MILLION)
        url = in_duckdb(shape)
        floor, usual = peer("drain-arrow", url, shape), ours(url, shape)
        narrower = Entry("AVX2", ["env", "SCALCLUST_ISA=avx2", *usual.command])
        entries = [floor, usual, narrower] if "avx512" in instruction_sets() else [floor, usual]
        run_in_turn(entries, args.rounds)
        ratios = [f"{each.seconds / floor.seconds:.2f}" for each in entries[1:]]
        seconds = f"{floor.seconds:.2f}", f"{usual.seconds:.2f}"
        lines.append([f"{millions}M rows", *seconds, f"{usual.megabytes:.0f}", *ratios])
    heads = ["", "floor, seconds", "scalclust, seconds", "MB", "ratio", "ratio with AVX2"]
    print_table("DuckDB, by number of rows", heads[: len(lines[0])], lines)


def options(args: Namespace) -> None:
    url = in_duckdb(MAIN)
    variants = [
        ("-k", "auto"),
        *(("--discard", rule) for rule in ("worst-case", "threshold", "radius")),
        ("--models", 16),
    ]
    entries = [
        ours(url, MAIN, name="default"),
        *(ours(url, MAIN, *v, name=" ".join(map(str, v))) for v in variants),
    ]
    entries.append(Entry("scalclust --help", [SCALCLUST, "--help"]))
    compare("Options, on DuckDB, 5M rows", entries, args, MAIN)


def prepare(args: Namespace) -> None:
    tables = {"5M rows": MAIN, "5M rows, 8 columns skewed": Shape(skewed=8)}
    tables |= {each.title: each for each in real_tables(args)}
    ways = [("--prepare", "plain"), ("--prepare", "auto"), ("--outliers", 0.01)]
    rows = []
    for title, table in tables.items():
        entries = [ours(in_duckdb(table), table, *way) for way in ways]
        entries[-1].rounds = args.rounds
        run_in_turn(entries, 3 * args.rounds)  # the first two are close, and the runs short
        plain = entries[0].seconds
        rows.append([title, f"{plain:.2f}", *(f"{e.seconds / plain:.2f}" for e in entries[1:])])
    heads = ["", "plain, seconds", "--prepare auto", "--outliers 0.01"]
    print_table("Times as ratios to a plain run", heads, rows)


def monitor(args: Namespace) -> None:
    shape = Shape(20 * MILLION)
    plain = ours(in_duckdb(shape), shape, name="default")
    watched = Entry(
        "--monitor, polled as a page does", [sys.executable, HERE / "watched.py", *plain.command]
    )
    no_wait = ["env", "SCALCLUST_MONITOR_WAIT=0"]
    unwatched = Entry("--monitor, no page open", [*no_wait, *plain.command, "--monitor"])
    compare(
        "The monitor, on DuckDB, 20M rows",
        [plain, unwatched, watched],
        Namespace(rounds=3 * args.rounds),
    )


def em(args: Namespace) -> None:
    url = in_duckdb(MAIN)
    entries = [ours(url, MAIN, "--algorithm", "em"), peer("mixture", url, MAIN, rounds=1)]
    compare("EM with diagonal covariance, on DuckDB, 5M rows", entries, args, MAIN)


def early(args: Namespace) -> None:
    shape = Shape(20 * MILLION, order="sorted")
    for name, url in (("DuckDB", in_duckdb(shape)), ("PostgreSQL", in_postgresql(shape))):
        entries = [ours(url, shape, name="full scan")]
        entries += [
            ours(url, shape, "--scan", "random", "--seed", s, name=f"random, seed {s}")
            for s in range(3)
        ]
        compare(f"{name}, 20M rows sorted by cluster", entries, args, shape)
        print(
            "\nShare of rows read:",
            ", ".join(f"{e.output['rows_read'] / shape.rows:.1%}" for e in entries[1:]),
        )


def labels(args: Namespace) -> None:
    small, model, dump = Shape(500_000), FOLDER / "labels.scalclust", FOLDER / "labels.bin"
    FOLDER.mkdir(exist_ok=True)
    url = in_postgresql(MAIN)
    ours(in_postgresql(small), small, "--model", model, "--overwrite").run()

    def drop() -> None:
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("DROP TABLE IF EXISTS bench_labels, bench_bare")
            connection.execute("CHECKPOINT")

    def label(name: str, shape: Shape, fresh: bool = True) -> Entry:
        words = [
            "label",
            model,
            "--dsn",
            url,
            "--view",
            shape.name,
            "--label-table",
            "bench_labels",
        ]
        return Entry(name, [SCALCLUST, *words], before=drop if fresh else None)

    label("", MAIN).run()
    psql("", url, f"\\copy bench_labels TO '{dump}' (FORMAT binary)").run()
    bare = psql(
        "bare COPY out, and COPY into a keyed table",
        url,
        copy_out(MAIN, ["id", *MAIN.columns]),
        "CREATE TABLE bench_bare (id bigint PRIMARY KEY, cluster_id int, distance float8)",
        f"\\copy bench_bare FROM '{dump}' (FORMAT binary)",
    )
    bare.before = drop
    entries = [
        bare,
        label("label, 5M rows", MAIN),
        label("again, nothing changed", MAIN, False),
        label("label, 500,000 rows", small),
    ]
    compare("A label table on PostgreSQL", entries, args)
    drop()


def profiles(args: Namespace) -> None:
    plain, profiled = FOLDER / "plain.scalclust", FOLDER / "profiled.scalclust"
    FOLDER.mkdir(exist_ok=True)

    def drop() -> None:
        with psycopg.connect(in_postgresql(MAIN), autocommit=True) as connection:
            connection.execute("DROP TABLE IF EXISTS bench_labels")

    def label(url: str, shape: Shape, target: list[str], further: str) -> list[Entry]:
        # Two copies, since a model remembers that it is profiled.
        ours(url, shape, "--key", "id", "--model", plain, "--overwrite").run()
        shutil.copy(plain, profiled)
        variants = {
            "label": [plain],
            "profiling the 16 columns": [profiled, "--profile", "x0"],
            f"profiling those and {further}": [profiled, "--profile", further],
        }
        before = drop if "--label-table" in target else None
        return [
            Entry(name, [SCALCLUST, "label", *words, *target, "--quiet"], before=before)
            for name, words in variants.items()
        ]

    entries = label(in_postgresql(MAIN), MAIN, ["--label-table", "bench_labels"], "id")
    compare("Profiles, with a label table on PostgreSQL, 5M rows", entries, args)
    drop()
    with_text = Shape(categories=1)
    entries = label(in_duckdb(with_text), with_text, ["--output", "labels.parquet"], "c0")
    compare("Profiles, from DuckDB to a Parquet file, 5M rows; c0 is text", entries, args)


def workers(args: Namespace) -> None:
    big = Shape(20 * MILLION, order="sorted")
    for title, url, shape in (
        ("PostgreSQL, 5M", in_postgresql(MAIN), MAIN),
        ("DuckDB, 20M sorted", in_duckdb(big), big),
    ):
        entries = [ours(url, shape, "--workers", n, name=f"--workers {n}") for n in (1, 2)]
        compare(
            f"Dask on {title} rows (MB is the largest process)",
            [ours(url, shape, name="no Dask"), *entries],
            args,
            shape,
        )
