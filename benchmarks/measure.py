"""Run commands in turn, and judge the centres that they print."""

import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.peers import arrow_batches, duckdb_connection, matrix

# A child's peak memory starts at its parent's, so commands are started by this small process.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
print(f"\\n{time.perf_counter() - started} {kilobytes / 1024}")
sys.exit(status != 0)
"""


@dataclass
class Entry:
    name: str
    command: Sequence[object]
    rounds: int | None = None  # fewer, for one that takes minutes
    before: Callable[[], object] | None = None
    times: list[float] = field(default_factory=list)
    peaks: list[float] = field(default_factory=list)
    output: Any = None

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)

    @property
    def megabytes(self) -> float:
        return statistics.median(self.peaks)

    def run(self) -> None:
        if self.before:
            self.before()
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, self.command)]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{self.name} failed:\n{done.stderr}")
        printed, _, figures = done.stdout.rstrip().rpartition("\n")
        seconds, megabytes = map(float, figures.split())
        self.times.append(seconds)
        self.peaks.append(megabytes)
        self.output = json.loads(printed) if printed.startswith(("{", "[")) else None

    def centres(self, columns: Sequence[str]) -> np.ndarray | None:
        if isinstance(self.output, dict) and "columns" in self.output:
            # A column that is left out is constant, and so counts for nothing.
            return np.array(
                [[c["center"].get(n, 0) for n in columns] for c in self.output["clusters"]], float
            )
        return np.array(self.output) if isinstance(self.output, list) else None


def run_in_turn(entries: Sequence[Entry], rounds: int) -> None:
    for round_ in range(rounds):
        for entry in entries:
            if round_ < (entry.rounds or rounds):
                entry.run()


def errors(
    url: str, table: str, columns: Sequence[str], entries: Sequence[Entry]
) -> dict[str, float]:
    """Squared error over all rows, standardised, as a ratio to the least among the entries."""
    listed = ", ".join(f"avg({name}), stddev_pop({name})" for name in columns)
    with duckdb_connection(url) as connection:
        mean, spread = np.reshape(
            connection.sql(f"SELECT {listed} FROM {table}").fetchall(), (-1, 2)
        ).T
    scale = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
    found = {e.name: (c - mean) * scale for e in entries if (c := e.centres(columns)) is not None}
    totals = dict.fromkeys(found, 0.0)
    for batch in arrow_batches(url, f"SELECT {', '.join(columns)} FROM {table}") if found else ():
        rows = np.nan_to_num((matrix(batch) - mean) * scale, copy=False)
        norms = np.einsum("ij,ij->", rows, rows)
        for name, centres in found.items():
            scores = (-2 * centres) @ rows.T
            scores += (centres**2).sum(axis=1)[:, None]
            totals[name] += norms + scores.min(axis=0).sum()
    return {name: total / min(totals.values()) for name, total in totals.items()}


def print_table(title: str, heads: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [heads, ["---", *["--:"] * (len(heads) - 1)], *rows]
    print(
        f"\n{title}\n",
        *("| " + " | ".join(map(str, line)) + " |" for line in lines),
        sep="\n",
        flush=True,
    )
