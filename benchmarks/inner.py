"""Timings inside one process: the search kernel, and merging summaries."""

import os
import pickle
import time
import timeit
from functools import partial

import numpy as np

from benchmarks.measure import print_table
from benchmarks.peers import matrix
from benchmarks.tables import Shape
from scalclust.engine.loop import Engine
from scalclust.features.layout import Input, Layout
from scalclust.jobs.distributed import Summarised, merge
from scalclust.kernels import machine, search
from scalclust.models import algorithm_for
from scalclust.options import Options
from scalclust.table import Batch, Kind
from scalclust_ext.search import instruction_sets


def kernel() -> None:
    rng, scale, table = np.random.default_rng(0), np.ones(16), []
    rows = rng.normal(size=(8192, 16))
    for isa in instruction_sets():
        os.environ["SCALCLUST_ISA"] = isa
        calls = [partial(search.nearest, rows, rng.normal(size=(k, 16)), scale) for k in (24, 96)]
        with machine.thread_limit(1):
            seconds = [np.median(timeit.repeat(call, number=10, repeat=50)) / 10 for call in calls]
        table.append([isa, *(f"{len(rows) / each / 1e6:.0f}" for each in seconds)])
    del os.environ["SCALCLUST_ISA"]
    print_table(
        "Exact search of 16 columns on one core, in M rows/s",
        ["instructions", "24 centres", "96 centres"],
        table,
    )


def merging() -> None:
    options, table = Options(k=20), []
    layout = Layout.of([Input(f"x{i}", Kind.FLOAT) for i in range(16)])
    parts = []
    for chunk in Shape(rows=8 << 18).chunks():
        engine = Engine(options, layout, algorithm_for(options), follows_scan=False)
        engine.add(Batch(matrix(chunk.drop_columns("id"))))
        engine.flush()
        parts.append(Summarised(engine, None))
    for count in (64, 1024):
        level, started = [parts[i % len(parts)] for i in range(count)], time.perf_counter()
        while len(level) > 1:
            level = [merge(*level[i : i + 2]) for i in range(0, len(level), 2)]
        seconds = time.perf_counter() - started
        size = len(pickle.dumps(level[0])) / 2**20
        table.append(
            [f"{count:,}", f"{seconds:.1f}", f"{1000 * seconds / (count - 1):.0f}", f"{size:.1f}"]
        )
    print_table(
        "Merging summaries in a tree, on one core",
        ["summaries", "seconds", "ms a merge", "MB a summary"],
        table,
    )
