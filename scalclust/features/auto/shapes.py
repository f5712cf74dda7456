"""One column's treatments, from the shape of its values.

Most rules look at the column's *core*: its values less the few that lie far from the rest.
"""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scalclust import limits
from scalclust.features.preparation import Preparation
from scalclust.features.treatments import Asinh, Clip, Placeholder

# Fewer values than this have no shape to go by.
_FEWEST_VALUES = 20
# The core lacks this share at each end, and then what lies over so many spreads from its mean,
_TAIL = 0.005
_CORE_SPREADS = 4
# as long as it keeps this share. More than that is a group of its own.
_LEAST_CORE = 0.96
_CORE_ROUNDS = 5
_WILD_SPREADS = 5  # further out than a bell curve reaches

_CODES = re.compile(r"-?9{2,}(\.9+)?|-[19]|-32768|32767|65535|-2147483648|2147483647|4294967295")
# A code is this many times further from the median than any other value on its side.
_CODE_REACH = 4
_MOST_CODED = 0.25  # of the rows; a commoner value is a state of its own

# A log scale must make the values this much likelier under a bell curve, in nats a value.
# A log-normal gains that when its largest tenth is about four times its smallest.
_LEAST_GAIN = 0.2
_FEWEST_AMOUNTS = 10  # different ones
# The knee is at a quantile of the sizes: low for plain amounts, and higher the more are zero or of
# the rarer sign, which a sharp knee would set apart as a false group.
_LOWEST_KNEE, _HIGHEST_KNEE = 0.02, 0.5
# Bell curves this wide, in steps, cannot tell neighbouring values apart.
_STEP_DEVIATION = 0.7
# The floor under a spread is worth a mention if it is this much above the spread.
_NOTABLE_FLOOR = 1.2


class Clipping(NamedTuple):
    """How many spreads from the mean a bound is, by whether wild values were seen on its side."""

    against_seen: float
    against_unseen: float


def shaped(
    asked: Preparation, values: np.ndarray, clipping: Clipping, is_amount: bool
) -> Preparation:
    """`asked`, with the treatments that these values call for."""
    present = np.sort(values[np.abs(values) < limits.MAX_MAGNITUDE])
    if not present.size or present[0] == present[-1]:
        return asked
    has_shape = len(present) >= _FEWEST_VALUES
    reasons = []
    placeholder = _placeholder(present) if has_shape and is_amount else None
    if placeholder:
        present = present[present != placeholder.code]
        reasons.append(f"{placeholder.code:.15g} counts as the median, since it looks like a code")
    asinh = _log_scale(present) if has_shape and is_amount else None
    if asinh:
        reasons.append("on a log scale, since its amounts are skewed")
    features = asinh.apply(present) if asinh else present
    core = _core(features)
    grain = _Grain.of(features if core[0] == core[-1] else core)
    spread = max(float(core.std()), grain.least_spread)
    if grain.least_spread > _NOTABLE_FLOOR * features.std():
        reasons.append(f"not standardised, since {grain.why}")
    clip, clipped = _clip(features, core, spread, clipping, asinh) if has_shape else (None, 0.0)
    if clipped:
        reasons.append("clipped, since a few values lie far from the rest")
    # Rows that tie, or that are imputed, must be no denser than the peak of the column's bell.
    tied = max(grain.commonest_share, 1 - len(present) / len(values))
    return replace(
        asked,
        placeholder=placeholder,
        clip=clip,
        asinh=asinh,
        least_spread=grain.least_spread,
        least_deviation=max(_STEP_DEVIATION * grain.step, tied * spread),
        clipped_share=clipped,
        reasons=tuple(reasons),
    )


class _Grain(NamedTuple):
    """Standardising would make a rare change of value look huge. It should count as 1 at most."""

    step: float  # between neighbouring values
    commonest_share: float  # 0 if no value repeats
    least_spread: float
    why: str

    @classmethod
    def of(cls, ordered: np.ndarray) -> "_Grain":
        distinct, counts = np.unique(ordered, return_counts=True)
        if len(distinct) < 2 or counts.max() == 1:
            return cls(0, 0, 0, "")
        step = float(np.median(np.diff(distinct)))
        share = float(counts.max() / len(ordered))
        if len(distinct) == 2:
            return cls(step, share, step, "it is a flag")
        if share <= 0.5:
            return cls(step, share, step, "it has few values")
        commonest = distinct[counts.argmax()]
        departure = float(np.median(np.abs(ordered[ordered != commonest] - commonest)))
        return cls(step, share, departure, "most rows have one value")


def _core(ordered: np.ndarray) -> np.ndarray:
    tail = int(_TAIL * len(ordered))
    core = trimmed = ordered[tail : len(ordered) - tail]
    for _ in range(_CORE_ROUNDS):
        reach = _CORE_SPREADS * core.std()
        inner = core[np.abs(core - core.mean()) <= reach]
        if len(inner) == len(core) or len(inner) < _LEAST_CORE * len(ordered):
            break
        core = inner
    # What differs from a constant is no outlier, but all that the column has to say.
    return core if core[0] < core[-1] else trimmed


def _placeholder(ordered: np.ndarray) -> Placeholder | None:
    """The highest or lowest value, if it repeats, looks like a code and is far from the rest."""
    for code in (float(ordered[-1]), float(ordered[0])):
        if not _CODES.fullmatch(f"{code:.15g}"):
            continue
        others = ordered[ordered != code]
        count = len(ordered) - len(others)
        median = float(others[len(others) // 2])
        reach = max(others[-1] - median, median - others[0])
        is_far = 0 < _CODE_REACH * reach <= abs(code - median)
        if is_far and 1 < count <= _MOST_CODED * len(ordered):
            return Placeholder(code, median)
    return None


def _log_scale(ordered: np.ndarray) -> Asinh | None:
    amounts = ordered[ordered != 0]
    if np.count_nonzero(np.diff(amounts)) < _FEWEST_AMOUNTS:
        return None
    rarer_sign = min((ordered < 0).mean(), (ordered > 0).mean())
    level = 1 - len(amounts) / len(ordered) + 2 * rarer_sign
    knee = float(np.quantile(np.abs(amounts), np.clip(level, _LOWEST_KNEE, _HIGHEST_KNEE)))
    if knee < 1 / limits.MAX_MAGNITUDE:
        return None
    scale = Asinh(float(f"{knee:.2g}"))
    core = _core(amounts)
    features = scale.apply(core)
    if features[0] == features[-1]:
        return None
    log_slope = -np.log(np.hypot(core, scale.knee)).mean()
    gain = math.log(core.std() / features.std()) + log_slope
    return scale if gain > _LEAST_GAIN else None


def _clip(
    features: np.ndarray, core: np.ndarray, spread: float, clipping: Clipping, asinh: Asinh | None
) -> tuple[Clip | None, float]:
    """The bounds in the column's units, and the share of the values that lie beyond them."""
    if not spread:
        return None, 0.0
    mean = float(core.mean())
    bounds = []
    for side, extreme, edge in ((-1, features[0], core[0]), (1, features[-1], core[-1])):
        has_wild = abs(extreme - mean) > _WILD_SPREADS * spread
        spreads = clipping.against_seen if has_wild else clipping.against_unseen
        bounds.append(mean + side * max(spreads * spread, abs(edge - mean)))
    if np.isinf(bounds).all():
        return None, 0.0
    share = float(((features < bounds[0]) | (features > bounds[1])).mean())
    with np.errstate(over="ignore"):
        own = asinh.restore(np.array(bounds)) if asinh else np.array(bounds)
    low, high = own.clip(-limits.MAX_MAGNITUDE / 2, limits.MAX_MAGNITUDE / 2).tolist()
    return Clip(low, high), share
