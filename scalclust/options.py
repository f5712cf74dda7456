"""The options of a fit. Flags, config files, Python keywords and the docs all come from here.

Each field of `Options` gives its default, its help and its bounds in one place. An `Options` is
checked as it is made and never changes, so code that is handed one need not check it again.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

from scalclust import limits
from scalclust.errors import OptionError
from scalclust.settings import (
    ABOVE_ZERO,
    check_settings,
    named_numbers,
    names,
    set_field,
    set_paths_as_text,
    setting,
)

AUTO_K = range(2, 21)

# The headings in --help. An option without one comes first, among the common ones.
COLUMNS = "Columns"
MODEL = "Model"
SCAN = "Scanning and stopping"
RUNNING = "Running"
TUNING = "Tuning (rarely needed)"

# Bounds, each the least and the most that is allowed.
_POSITIVE = (ABOVE_ZERO, math.inf)
_NOT_NEGATIVE = (0, math.inf)
_SHARE = (ABOVE_ZERO, 1)
_COUNT = (1, math.inf)

_K_OR_RANGE = r"(?P<first>\d{1,9})(?:\.\.(?P<last>\d{1,9}))?"  # 8 or 2..30
_SIZE = r"(?P<amount>\d+(?:\.\d+)?) *(?P<unit>[kmgt]?)(?:i?b)?"  # 64mb, 1.5g or 2 gib
_UNIT_BYTES = {"": 1, "k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40}
_KEEP_PLAIN = ("k", "columns", "scale", "log", "metric", "init")
_NAMED_SHARES = {"any": ABOVE_ZERO, "all": 1.0}  # for --stop-when


def _text(default: Any, metavar: str, help: str, group: str | None) -> Any:
    """A field whose flag takes text."""
    return field(default=default, metadata=setting(metavar, help, group=group))


def _choice(default: str | None, choices: str, help: str, group: str) -> Any:
    """A field that holds one of `choices`, which are written as in --help: a|b|c."""
    about = setting(choices, help, choices=choices.split("|"), group=group)
    return field(default=default, metadata=about)


def _number(
    default: float | None, metavar: str, help: str, between: tuple[float, float], group: str
) -> Any:
    """A field that holds a number. The metavar N makes it a whole one."""
    value_type = int if metavar == "N" else float
    about = setting(metavar, help, type=value_type, between=between, group=group)
    return field(default=default, metadata=about)


@dataclass(frozen=True)
class Options:
    """How to fit. A field is `Any` where it takes several types, as `k` takes 8 or "2..30"."""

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
        None,
        "PATH|db:NAME",
        "Where to keep the model. [default: a file named after the source]",
        None,
    )
    overwrite: bool = field(
        default=False,
        metadata=setting(
            "",
            "Replace an unfinished model, or a table or column that scalclust did not create.",
            type=bool,
        ),
    )

    prepare: str | None = _choice(
        None,
        "auto|plain",
        "Treat each column as its values call for, or not. [default: auto, but plain with -k, "
        "--columns, --scale, --log, --metric, --init or --match]",
        COLUMNS,
    )
    exclude: Sequence[str] = _text((), "COLS", "Columns to leave out.", COLUMNS)
    profile: Sequence[str] = _text(
        (),
        "COLS",
        "Describe each cluster by these columns too, without clustering on them.",
        COLUMNS,
    )
    categorical: Sequence[str] = _text((), "COLS", "Columns to use as categories.", COLUMNS)
    log: Sequence[str] = _text((), "COLS", "Skewed amounts to use on a log scale.", COLUMNS)
    geo: Sequence[str] = _text((), "LAT,LON", "A place on the Earth, in degrees.", COLUMNS)
    cyclic: Sequence[str] = _text(
        (), "COL=PERIOD", "Columns that wrap around, such as hour=24.", COLUMNS
    )
    importance: Sequence[str] = _text(
        (), "COL=X", "Multiply a column's differences, as in income=2.", COLUMNS
    )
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
    outliers: float | None = _number(
        None,
        "SHARE",
        "Leave this share of the worst-fitting rows out of the fit, and mark them is_outlier.",
        (0, 0.5),
        MODEL,
    )
    init: str | None = _text(
        None, "FILE", "Iterate from the centres in this file, in its order.", MODEL
    )
    match: Any = _text(None, "MODEL", "Keep the cluster ids of an earlier model.", MODEL)
    keep_versions: int | None = _number(
        None,
        "N",
        "Versions of a db: model to keep. [default: as last given for it, or 10]",
        (1, 10**6),
        MODEL,
    )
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
    passes: int = _number(
        1, "N", "Read the rows up to this many times, for a better fit.", (1, 1000), SCAN
    )
    stop: str | None = _choice(
        None,
        "exhaust|model|energy",
        "When to stop. [default: exhaust; energy for a random scan of one pass]",
        SCAN,
    )
    tolerance: float | None = _number(
        None,
        "X",
        "A change that counts as none. [default: 0.001 energy, 0.01 model]",
        _NOT_NEGATIVE,
        SCAN,
    )
    patience: int = _number(3, "N", "Fills over which the change is measured.", (1, 100), SCAN)
    since_column: str | None = _text(
        None,
        "COL",
        "A growing integer, date or timestamp by which `update` tells new rows. "
        "[default: as last given, or the key]",
        SCAN,
    )
    max_rows: int | None = _number(None, "N", "Suspend after reading this many rows.", _COUNT, SCAN)
    max_time: float | None = _number(None, "S", "Suspend after this many seconds.", _POSITIVE, SCAN)

    buffer: Any = _text("64MB", "SIZE", "Memory for rows and summaries.", RUNNING)
    buffer_rows: int | None = _number(
        None, "N", "The buffer in rows instead; a summary is two.", _COUNT, RUNNING
    )
    checkpoint_every: float = _number(
        30.0, "S", "Seconds between checkpoints.", _NOT_NEGATIVE, RUNNING
    )
    threads: int | None = _number(
        None, "N", "Threads for computing. [default: all cores]", (1, 1024), RUNNING
    )
    readers: int = _number(1, "N", "Connections that read the table at once.", (1, 64), RUNNING)
    workers: int | None = _number(
        None, "N", "Fit on this many local Dask workers.", (1, 1024), RUNNING
    )
    scheduler: Any = _text(None, "ADDRESS", "Fit on the workers of this Dask scheduler.", RUNNING)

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
        "Most compressed summaries. [default: 2,000, or by the algorithm, k and width]",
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
        for name in ("columns", "exclude", "profile", "categorical", "log", "geo"):
            set_field(self, name, names(getattr(self, name)))
        for name in ("cyclic", "importance"):
            pairs = named_numbers(name, getattr(self, name)).items()
            set_field(self, name, tuple(f"{column}={number:.15g}" for column, number in pairs))
        set_paths_as_text(self, "model", "init", "match")
        set_field(self, "k", _plain_k(self.k))
        check_settings(self)
        self._check_sizes_and_pairs()

    def _check_sizes_and_pairs(self) -> None:
        """The checks that a field's own metadata cannot state."""
        # Reading `ks` and `buffer_bytes` also refuses text that does not parse.
        starts = self.models or 1
        model_count = len(self.ks) * starts
        buffer_bytes = self.buffer_bytes
        if self.model == "":
            raise OptionError("--model is empty. Give it a path.")
        if model_count > limits.MAX_MODELS:
            raise OptionError(
                f"That is more than {limits.MAX_MODELS} models. Narrow -k or lower --models."
            )
        if buffer_bytes > limits.MAX_BUFFER_BYTES:
            gigabytes = limits.MAX_BUFFER_BYTES // _UNIT_BYTES["g"]
            raise OptionError(f"The buffer can be at most {gigabytes}GB.")
        if not 0 < self.settled_share <= 1:
            raise OptionError("--stop-when must be any, all, or a fraction above 0 and up to 1.")
        if self.fraction and self.scan == "sequential":
            raise OptionError("--fraction needs --scan sample or --scan random.")
        if self.passes > 1 and self.stop_rule != "exhaust":
            raise OptionError(
                f"--stop {self.stop} saves reading, and --passes reads more. "
                "Give --stop exhaust, or --passes 1."
            )
        if self.full and self.algorithm != "em":
            raise OptionError("--covariance full needs --algorithm em.")
        if self.full and self.importance:
            raise OptionError("--importance weighs columns one by one. Use --covariance diag.")
        if len(self.geo) % 2:
            raise OptionError("--geo needs two columns for a place, as in --geo lat,lon.")
        if self.metric == "cosine" and (self.geo or self.cyclic or self.importance):
            raise OptionError(
                "--metric cosine compares whole rows. Leave out --geo, --cyclic and --importance."
            )
        if self.init and self.match:
            raise OptionError("--init and --match both set the cluster ids. Use one.")
        if self.init and starts > 1:
            raise OptionError("--init fits one model. Leave out --models.")
        if self.workers and self.scheduler:
            raise OptionError("--workers starts Dask and --scheduler joins it. Use one.")
        if self.distributed and self.readers > 1:
            raise OptionError("Each Dask worker is a reader already. Leave out --readers.")

    @property
    def ks(self) -> range:
        """Every k to try."""
        if self.k == "auto":
            return AUTO_K
        found = re.fullmatch(_K_OR_RANGE, str(self.k))
        if found:
            first = int(found["first"])
            last = int(found["last"] or first)
            if 1 <= first <= last <= limits.MAX_K:
                return range(first, last + 1)
        raise OptionError(
            f"-k cannot be {self.k!r}. Give a number from 1 to {limits.MAX_K:,}, "
            "a range such as 2..30, or auto."
        )

    @property
    def buffer_bytes(self) -> int:
        found = re.fullmatch(_SIZE, str(self.buffer).lower())
        if not found:
            raise OptionError(f"--buffer cannot be {self.buffer!r}. Give a size such as 64MB.")
        return int(float(found["amount"]) * _UNIT_BYTES[found["unit"]])

    @property
    def settled_share(self) -> float:
        """The share of the models that must have settled for the scan to stop; NaN if invalid."""
        try:
            if self.stop_when in _NAMED_SHARES:
                return _NAMED_SHARES[self.stop_when]
            return float(self.stop_when)
        except (TypeError, ValueError):
            return math.nan

    @property
    def stop_rule(self) -> str:
        """--stop, or its default for this kind of scan."""
        if self.stop:
            return self.stop
        return "energy" if self.scan == "random" and self.passes == 1 else "exhaust"

    @property
    def standardises(self) -> bool:
        """Whether features are divided by their spreads."""
        return self.scale == "standard" and self.metric != "cosine"

    @property
    def full(self) -> bool:
        """Whether covariances are full matrices, for which summaries must keep cross products."""
        return self.covariance == "full"

    @property
    def distributed(self) -> bool:
        """Whether Dask workers do the work."""
        return bool(self.workers or self.scheduler)

    @property
    def may_read_part(self) -> bool:
        """Whether a model may be made from only some of the source's rows."""
        is_limited = bool(self.max_rows or self.max_time)
        return is_limited or self.scan != "sequential" or self.stop_rule != "exhaust"


def with_default_preparation(given: dict[str, Any]) -> dict[str, Any]:
    """The options of a first fit, with --prepare. It is auto only for a user who chose nothing."""
    if "match" in given:  # the earlier model's preparation is then kept
        return given
    has_chosen = any(name in given for name in _KEEP_PLAIN)
    return {"prepare": "plain" if has_chosen else "auto", **given}


def _plain_k(k: Any) -> Any:
    """A range as text and a number as an int, which a model file can store. The rest as it is."""
    if isinstance(k, range) and k.step == 1:
        return f"{k.start}..{k.stop - 1}"
    if isinstance(k, Integral) or str(k).isdecimal():
        return int(k)
    return k


# A sitting is one stretch of work on a run: the first `run`, a `resume` or an `update`. These
# options say how a scan is run and not what it gives, so each sitting may have its own.
PER_SITTING = (
    "max_rows",
    "max_time",
    "checkpoint_every",
    "threads",
    "readers",
    "workers",
    "scheduler",
)
# The options that can change when a model is fitted again from its summaries, with no scan.
REFIT = (
    "k",
    "model",
    "overwrite",
    "keep_versions",
    "algorithm",
    "covariance",
    "outliers",
    "match",
    "seed",
    "models",
    "threads",
    "variance_floor",
)


def for_sitting(options: Options, changes: dict[str, Any], keep_workers: bool) -> Options:
    """The options for a new sitting, from those of the last and the user's `changes`.

    Limits never carry over. The way to read in parallel does if `keep_workers` is set, unless
    `changes` names a new one.
    """
    reset: dict[str, Any] = {"max_rows": None, "max_time": None}
    not_parallel = {"readers": 1, "workers": None, "scheduler": None}
    names_new_way = any(name in changes for name in not_parallel)
    if names_new_way or not keep_workers:
        reset |= not_parallel
    return replace(options, **(reset | changes))
