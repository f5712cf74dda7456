"""How far some rows have moved from those that a model was fitted on."""

import math
import sys
from typing import Any

import numpy as np

from scalclust.engine.geometry import Geometry, reciprocal
from scalclust.engine.summaries import Summaries
from scalclust.features.layout import Input
from scalclust.models.measure import Measure
from scalclust.models.predictor import Predictor
from scalclust.models.profiles import profile
from scalclust.models.result import finite
from scalclust.table import Kind

# An error below this share of the rows' whole variance is rounding, as that of a perfect fit is.
_NEGLIGIBLE_ERROR = 1e-9
_MOST_COLUMNS = 10
# A model is stale at this error ratio, unless so few rows cause it that it may be chance.
_STALE_RATIO = 1.5
_STANDARD_ERRORS = 3
_FEWEST_ROWS = 20
_NOTABLE_SHIFT = 0.1
_MOST_NAMED = 3


class Drift:
    def __init__(self, predictor: Predictor, energy: float, measure: Measure) -> None:
        """`energy` is that of the fit, and `measure` is of at least one row."""
        self._predictor = predictor
        self._measure = measure
        geometry = predictor.geometry
        variance = geometry.overall.error(geometry.scale) / geometry.weight
        least = max(_NEGLIGIBLE_ERROR * variance, sys.float_info.min)
        error = predictor.figures(energy)["sse"]
        if outliers := predictor.outliers:
            error += outliers.weight * outliers.error_cap
        self._error_then = max(error / predictor.sizes.sum(), least)
        ratio = max(measure.error / measure.weight, least) / self._error_then
        # Wild values can overflow, and JSON has no infinity.
        self.error_ratio = ratio if math.isfinite(ratio) else sys.float_info.max
        with np.errstate(all="ignore"):
            centres = {
                when: profile(geometry, summary, 0)["center"]
                for when, summary in (("then", geometry.overall), ("now", measure.overall))
            }
        inputs = geometry.layout.inputs
        columns = [_column(geometry, each, measure.overall, centres) for each in inputs]
        columns.sort(key=lambda column: -column["shift"])
        self._columns = columns[:_MOST_COLUMNS]

    def report(self) -> dict[str, Any]:
        """The JSON object `drift`."""
        predictor, measure = self._predictor, self._measure
        shares_then = predictor.sizes / predictor.sizes.sum()
        shares_now = measure.cluster_weights / measure.weight
        shares = zip(predictor.ids.tolist(), shares_then.tolist(), shares_now.tolist(), strict=True)
        return {
            "rows": measure.rows,
            "error_ratio": self.error_ratio,
            "clusters": [
                {"id": id_, "share_then": then, "share_now": now} for id_, then, now in shares
            ],
            "columns": [finite(column) for column in self._columns],
        }

    @property
    def is_stale(self) -> bool:
        measure = self._measure
        if measure.rows < _FEWEST_ROWS or self.error_ratio < _STALE_RATIO:
            return False
        scatter = measure.squared_errors - measure.error * measure.error / measure.rows
        if not math.isfinite(scatter):
            return True
        standard_error = math.sqrt(max(scatter, 0)) / measure.weight / self._error_then
        return self.error_ratio - _STANDARD_ERRORS * standard_error > 1

    def sentence(self) -> str:
        moved = [each["column"] for each in self._columns if each["shift"] >= _NOTABLE_SHIFT]
        cause = f", and {', '.join(moved[:_MOST_NAMED])} moved most" if moved else ""
        return f"The error on these rows is {self.error_ratio:.3g} times that of the fit{cause}."


def _column(
    geometry: Geometry, column: Input, now: Summaries, centres: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """Its `shift` joins the change of its mean and of its spread, in standard deviations."""
    then, span = geometry.overall, geometry.layout.spans[column.name]
    with np.errstate(over="ignore", invalid="ignore"):
        change = now.mean[0, span] - then.mean[0, span]
        if not column.categorical:  # whose spread follows from its shares
            spreads = np.sqrt([now.variance[0, span], then.variance[0, span]])
            change = np.hypot(change, spreads[0] - spreads[1])
        shifts = np.nan_to_num(np.abs(change) * reciprocal(geometry.spread[span]), nan=math.inf)
        # Each element of a vector has a spread of its own. Other columns' features share one.
        shift = np.linalg.norm(shifts) / math.sqrt(column.width)
    found: dict[str, Any] = {"column": column.name, "shift": float(shift)}
    if column.categorical:
        level = span[shifts.argmax()]
        shares = {"then": float(then.mean[0, level]), "now": float(now.mean[0, level])}
        return found | {"value": geometry.layout.features[level].part} | shares
    if column.kind is Kind.VECTOR or not math.isfinite(shift):
        return found | {"then": None, "now": None}
    return found | {when: centre[column.name] for when, centre in centres.items()}
