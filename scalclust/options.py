"""The options of a fit. Flags, config files, Python keywords and the docs all come from here."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

from scalclust import limits
from scalclust.errors import OptionError
from scalclust.settings import ABOVE_ZERO, check_settings, names, setting

AUTO_K = range(2, 21)
COLUMNS, MODEL, SCAN, RUNNING = "Columns", "Model", "Scanning and stopping", "Running"
TUNING = "Tuning (rarely needed)"
_UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
_POSITIVE = (ABOVE_ZERO, math.inf)
_SHARE = (ABOVE_ZERO, 1)
_COUNT = (1, math.inf)


def _text(default: Any, metavar: str, help: str, group: str | None) -> Any:
    return field(default=default, metadata=setting(metavar, help, group=group))


def _choice(default: str | None, choices: str, help: str, group: str) -> Any:
    about = setting(choices, help, choices=choices.split("|"), group=group)
    return field(default=default, metadata=about)


def _number(
    default: float | None, metavar: str, help: str, between: tuple[float, float], group: str
) -> Any:
    kind = int if metavar == "N" else float
    about = setting(metavar, help, type=kind, between=between, group=group)
    return field(default=default, metadata=about)


@dataclass(frozen=True)
class Options:
    k: Any = _text(
        "auto", "N|A..B|auto", "Clusters; of a range (auto is 2..20) the best is kept.", None
    )
    columns: Sequence[str] = _text(
        (),
        "COLS",
        "Columns to cluster on. [default: numbers and booleans, less keys and ids]",
        None,
    )
    model: str | None = _text(
        None, "PATH", "The model file to write. [default: named after the source]", None
    )
    overwrite: bool = field(
        default=False,
        metadata=setting(
            "",
            "Replace an unfinished model, or a table or column that scalclust did not create.",
            type=bool,
        ),
    )

    exclude: Sequence[str] = _text((), "COLS", "Columns to leave out.", COLUMNS)
    categorical: Sequence[str] = _text((), "COLS", "Columns to use as categories.", COLUMNS)
    log: Sequence[str] = _text((), "COLS", "Skewed amounts to use on a log scale.", COLUMNS)
    weight: str | None = _text(None, "COL", "A column of row weights.", COLUMNS)
    scale: str = _choice(
        "standard", "standard|none", "Divide each column by its spread, or not.", COLUMNS
    )
    nulls: str = _choice(
        "mean", "mean|skip|error", "What to do with NULL, NaN and infinity.", COLUMNS
    )
    metric: str = _choice("euclidean", "euclidean|cosine", "Use cosine for embeddings.", COLUMNS)
    max_categories: int = _number(
        100, "N", "Most values in a category column.", (1, limits.MAX_CATEGORIES), COLUMNS
    )

    algorithm: str = _choice("kmeans", "kmeans|em", "k-means, or a mixture fitted by EM.", MODEL)
    covariance: str = _choice("diag", "diag|full", "The shape of EM's Gaussians.", MODEL)
    init: str | None = _text(
        None, "FILE", "Iterate from the centres in this file, in its order.", MODEL
    )
    match: Any = _text(None, "MODEL", "Keep the cluster ids of an earlier model.", MODEL)
    seed: int = _number(
        0, "N", "The same rows, order and seed give the same model.", (0, 2**32 - 1), MODEL
    )

    scan: str = _choice(
        "sequential", "sequential|random|sample", "Which rows, in what order.", SCAN
    )
    fraction: float | None = _number(
        None,
        "F",
        "Share of the rows that a sample or random scan reads. [default: 0.1 for a sample]",
        _SHARE,
        SCAN,
    )
    stop: str | None = _choice(
        None,
        "exhaust|model|energy",
        "When to stop. [default: exhaust; energy for a random scan]",
        SCAN,
    )
    tolerance: float | None = _number(
        None,
        "X",
        "A change that counts as none. [default: 0.001 energy, 0.01 model]",
        (0, math.inf),
        SCAN,
    )
    patience: int = _number(3, "N", "Fills over which the change is measured.", (1, 100), SCAN)
    max_rows: int | None = _number(None, "N", "Suspend after reading this many rows.", _COUNT, SCAN)
    max_time: float | None = _number(None, "S", "Suspend after this many seconds.", _POSITIVE, SCAN)

    buffer: Any = _text("64MB", "SIZE", "Memory for rows and summaries.", RUNNING)
    buffer_rows: int | None = _number(
        None, "N", "The buffer in rows instead; a summary is two.", _COUNT, RUNNING
    )
    checkpoint_every: float = _number(
        30.0, "S", "Seconds between checkpoints.", (0, math.inf), RUNNING
    )
    threads: int | None = _number(
        None, "N", "Threads for computing. [default: all cores]", (1, 1024), RUNNING
    )
    readers: int = _number(1, "N", "Connections that read the table at once.", (1, 64), RUNNING)
    workers: int | None = _number(
        None, "N", "Fit on a local Dask cluster of this size.", (1, 1024), RUNNING
    )
    scheduler: Any = _text(None, "ADDRESS", "Fit on an existing Dask cluster.", RUNNING)

    models: int | None = _number(
        None,
        "N",
        "Starts fitted side by side. [default: 1 in the scan, up to 8 at its end]",
        (1, 100),
        TUNING,
    )
    stop_when: Any = _text("all", "any|all|F", "How many of the models must have settled.", TUNING)
    discard: str = _choice(
        "none",
        "worst-case|threshold|radius|none",
        "Which rows join their cluster's own summary.",
        TUNING,
    )
    discard_share: float = _number(
        0.5, "F", "The most of a fill that is discarded.", _SHARE, TUNING
    )
    confidence: float = _number(
        0.95, "F", "Level of worst-case's intervals.", (0.5, 0.999999), TUNING
    )
    discard_threshold: float = _number(
        1.0,
        "X",
        "Mahalanobis limit of threshold, in standard deviations a column.",
        _POSITIVE,
        TUNING,
    )
    discard_radius: float | None = _number(
        None,
        "X",
        "Limit of radius, in scaled units. [default: the typical distance]",
        _POSITIVE,
        TUNING,
    )
    subclusters: int | None = _number(
        None,
        "N",
        "Most compressed summaries. [default: 2,000; more for EM or a high k]",
        (2, 10**7),
        TUNING,
    )
    density_limit: float | None = _number(
        None,
        "X",
        "Widest scaled spread of a subcluster, while there is room. [default: none]",
        _POSITIVE,
        TUNING,
    )
    min_subcluster_size: int = _number(
        1, "N", "Fewest rows in a new subcluster, while there is room.", _COUNT, TUNING
    )
    variance_floor: float = _number(
        1e-6, "F", "Added to EM's variances, as a share of the column's.", (1e-9, 1), TUNING
    )

    def __post_init__(self) -> None:
        for name in ("columns", "exclude", "categorical", "log"):
            object.__setattr__(self, name, names(getattr(self, name)))
        for name in ("model", "init", "match"):
            if isinstance(getattr(self, name), os.PathLike):
                object.__setattr__(self, name, os.fspath(getattr(self, name)))
        if isinstance(self.k, range) and self.k.step == 1:
            object.__setattr__(self, "k", f"{self.k.start}..{self.k.stop - 1}")
        elif isinstance(self.k, Integral) or str(self.k).isdecimal():
            object.__setattr__(self, "k", int(self.k))
        check_settings(self)
        self._check_together()

    def _check_together(self) -> None:
        conflicts = {
            "--model is empty. Give it a path.": self.model == "",
            f"That is more than {limits.MAX_MODELS} models. Narrow -k or lower --models.": (
                len(self.ks) * (self.models or 1) > limits.MAX_MODELS
            ),
            f"The buffer can be at most {limits.MAX_BUFFER_BYTES >> 30}GB.": (
                self.buffer_bytes > limits.MAX_BUFFER_BYTES
            ),
            "--stop-when must be any, all, or a fraction above 0 and up to 1.": (
                not 0 < self.settled_share <= 1
            ),
            "--fraction needs --scan sample or --scan random.": (
                self.fraction and self.scan == "sequential"
            ),
            "--covariance full needs --algorithm em.": self.full and self.algorithm != "em",
            "--init and --match both set the cluster ids. Use one.": self.init and self.match,
            "--init fits one model. Leave out --models.": self.init and (self.models or 1) > 1,
            "--workers starts a cluster and --scheduler joins one. Use one.": (
                self.workers and self.scheduler
            ),
            "Each Dask worker is a reader already. Leave out --readers.": (
                self.distributed and self.readers > 1
            ),
        }
        for message, applies in conflicts.items():
            if applies:
                raise OptionError(message)

    @property
    def ks(self) -> range:
        if self.k == "auto":
            return AUTO_K
        found = re.fullmatch(r"(\d{1,9})(?:\.\.(\d{1,9}))?", str(self.k))
        if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= limits.MAX_K:
            raise OptionError(
                f"-k cannot be {self.k!r}. Give a number from 1 to {limits.MAX_K:,}, "
                "a range such as 2..30, or auto."
            )
        return range(int(found[1]), int(found[2] or found[1]) + 1)

    @property
    def buffer_bytes(self) -> int:
        found = re.fullmatch(r"(\d+(?:\.\d+)?) *([kmgt]?)(?:i?b)?", str(self.buffer).lower())
        if not found:
            raise OptionError(f"--buffer cannot be {self.buffer!r}. Give a size such as 64MB.")
        return int(float(found[1]) * _UNITS[found[2]])

    @property
    def settled_share(self) -> float:
        try:
            return {"any": ABOVE_ZERO, "all": 1.0}.get(self.stop_when) or float(self.stop_when)
        except (TypeError, ValueError):
            return math.nan

    @property
    def stop_rule(self) -> str:
        return self.stop or ("energy" if self.scan == "random" else "exhaust")

    @property
    def full(self) -> bool:
        return self.covariance == "full"

    @property
    def distributed(self) -> bool:
        return bool(self.workers or self.scheduler)

    @property
    def may_read_part(self) -> bool:
        limited = self.max_rows or self.max_time
        return bool(limited or self.scan != "sequential" or self.stop_rule != "exhaust")


# Options that say how a scan is run and not what it gives, so `resume` and `update` take them too.
PER_SITTING = (
    "max_rows",
    "max_time",
    "checkpoint_every",
    "threads",
    "readers",
    "workers",
    "scheduler",
)
REFIT = (
    "k",
    "model",
    "overwrite",
    "algorithm",
    "covariance",
    "match",
    "seed",
    "models",
    "threads",
    "variance_floor",
)


def for_sitting(options: Options, changes: dict[str, Any], keep_workers: bool) -> Options:
    """Limits do not carry over, and a new way to read in parallel replaces the old."""
    fresh: dict[str, Any] = {"max_rows": None, "max_time": None}
    if not keep_workers or changes.keys() & {"readers", "workers", "scheduler"}:
        fresh |= {"readers": 1, "workers": None, "scheduler": None}
    return replace(options, **(fresh | changes))
