"""What distance means, given the rows so far.

Rows and summaries are stored in their columns' own units, and the scale is applied only when a
distance is taken. So standardising needs no scan of its own, and is exact at the end.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from scalclust import limits
from scalclust.engine.summaries import Summaries
from scalclust.errors import DataError
from scalclust.features.layout import Input, Layout
from scalclust.features.treatments import Clip
from scalclust.table import Kind

# A spread below this is a constant's. Its inverse can still be squared.
LEAST_SPREAD = 1e-150
# How far apart, in standard deviations, compression puts an imputed value and a real one. The
# imputed one moves as the mean does, so a subcluster that mixed the two could later come apart.
_FLAG_DISTANCE = 0.5
_DOUBLE_ROUNDING = 16 * float(np.finfo(np.float64).eps)
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)
_SINGLE_PRECISION = ("float4", "float", "FLOAT")  # the names of a 32-bit float


@dataclass(frozen=True, eq=False)
class Geometry:
    """Of the features that models see. Distances are taken after multiplying by `scale`."""

    layout: Layout
    overall: Summaries  # one summary of all rows
    spread: np.ndarray  # standard deviation of the values present; a pool's over all its features
    scale: np.ndarray
    # The columns that hold only 0 and 1.
    yes_no: tuple[str, ...] = field(default=(), metadata={"since": 2})

    @classmethod
    def of(cls, layout: Layout, total: Summaries, standardise: bool) -> "Geometry":
        """`total` summarises all rows in all features, with means imputed."""
        _check_magnitudes(layout, total)
        variance = total.variance[0]
        # An imputed value lies at the mean and adds no scatter, so it must not count as a row.
        numbers, flags = layout.flags
        present = 1 - total.mean[0, flags]
        of_present = variance[numbers] / np.maximum(present, 1e-300)
        variance[numbers] = np.where(present > 0, of_present, 0)
        visible = layout.visible
        layout, overall, variance = layout.only(visible), total.select(visible), variance[visible]
        spread = _spread(layout, overall.mean[0], variance)
        yes_no = _yes_no_columns(layout, overall.mean[0], spread)
        return cls(layout, overall, spread, scale_for(layout, spread, standardise), yes_no)

    def of_part(self, overall: Summaries, standardise: bool) -> "Geometry":
        """That of some of the rows. A column that varies only in the others keeps its spread."""
        layout = self.layout
        before = _spread(layout, self.overall.mean[0], self.overall.variance[0])
        after = _spread(layout, overall.mean[0], overall.variance[0])
        # As a ratio, since these two count imputed values as rows, and `spread` does not.
        spread = self.spread * np.where(after > 0, after * reciprocal(before), 1)
        scale = scale_for(layout, spread, standardise)
        return replace(self, overall=overall, spread=spread, scale=scale)

    def only(self, kept: np.ndarray) -> "Geometry":
        """These features alone, which must be whole columns."""
        layout = self.layout.only(kept)
        overall = self.overall.without_cross().select(kept)
        scale = np.ones(len(kept)) if layout.is_lone_place else self.scale[kept]
        yes_no = tuple(name for name in self.yes_no if name in layout.spans)
        return Geometry(layout, overall, self.spread[kept], scale, yes_no)

    @property
    def weight(self) -> float:
        """Of all rows."""
        return float(self.overall.weight[0])

    @property
    def standard_scale(self) -> np.ndarray:
        """What `scale` is under --scale standard."""
        return scale_for(self.layout, self.spread, standardise=True)


def scale_for(layout: Layout, spread: np.ndarray, standardise: bool) -> np.ndarray:
    """`layout` has only the features that models see."""
    if layout.is_lone_place:
        return np.ones(len(spread))
    scale = np.where(layout.is_ignored, 0, layout.importance)
    if not standardise:
        return scale
    least = layout.by_feature(lambda each: each.preparation.least_spread)
    divisor = np.where(spread > LEAST_SPREAD, np.maximum(spread, least), 0)
    standard: np.ndarray = scale * reciprocal(divisor)
    return standard


def _spread(layout: Layout, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """0 for a column that is ignored, or is constant but for rounding."""
    variance = variance.copy()
    # A pool's features share one spread, so that together they count as much as one number.
    for pool in layout.pools:
        variance[pool] = variance[pool].sum()
    spread = np.sqrt(variance)
    is_rounding = spread <= layout.by_feature(_relative_rounding) * np.abs(mean)
    for pool in layout.pools:
        is_rounding[pool] = is_rounding[pool].any()
    return np.where(is_rounding | layout.is_ignored, 0, spread)


def _relative_rounding(column: Input) -> float:
    """The spread that a few roundings give to a constant, as a share of it."""
    if column.categorical or column.kind not in (Kind.FLOAT, Kind.VECTOR):
        return 0
    is_single = column.type_name in _SINGLE_PRECISION
    return _SINGLE_ROUNDING if is_single else _DOUBLE_ROUNDING


def _yes_no_columns(layout: Layout, mean: np.ndarray, spread: np.ndarray) -> tuple[str, ...]:
    """Only for zeros and ones is the mean of the squares the mean itself."""
    holds = (spread > 0) & np.isclose(spread**2, mean * (1 - mean), rtol=1e-9, atol=0)
    plain = [each for each in layout.numeric_inputs if _keeps_zero_and_one(each)]
    names = [each.name for each in plain if holds[layout.spans[each.name][0]]]
    return () if layout.cosine else tuple(names)


def _keeps_zero_and_one(column: Input) -> bool:
    """--prepare auto gives even a flag a wide clip, against wild values that it has not seen."""
    return column.width == 1 and all(
        isinstance(each, Clip) and each.low < 0 and each.high > 1 for each in column.treatments
    )


def _check_magnitudes(layout: Layout, total: Summaries) -> None:
    magnitudes = np.abs(total.mean[0]) + np.sqrt(total.variance[0])
    too_large = ~(magnitudes < limits.MAX_MAGNITUDE)  # written so that NaN is too large
    if too_large.any():
        name = layout.features[int(too_large.argmax())].column
        raise DataError(
            f"Column {name!r} has values beyond {limits.MAX_MAGNITUDE:g}. "
            "Name it in --log, or leave those rows out with --where."
        )


def compression_scale(layout: Layout, spread: np.ndarray, standardise: bool) -> np.ndarray:
    """A scale for all features, missing flags included."""
    scale = np.zeros(len(layout.features))
    scale[layout.visible] = scale_for(layout.only(layout.visible), spread, standardise)
    numbers, flags = layout.flags
    scaled_spread = spread[numbers] * scale[numbers]
    scale[flags] = _FLAG_DISTANCE * np.where(scaled_spread > 0, scaled_spread, 1)
    return np.where(layout.is_ignored, 0, scale)


def reciprocal(spread: np.ndarray) -> np.ndarray:
    """0 for a constant, which then counts for nothing."""
    return np.where(spread > LEAST_SPREAD, 1 / np.maximum(spread, LEAST_SPREAD), 0)
