"""Label a row by its nearest centre.

The squared distance is sum(((x - centre) * scale)^2), and the tolerance for ties is relative to it.
The score is its root. With --metric cosine, rows and centres have length 1, and the score is half
the squared distance, which is 1 - cosine. For a lone place, centres lie on the Earth's surface, and
the score is the distance along it.
"""

from typing import Any

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.expressions import BEST, Parameters, Stage, balanced
from scalclust.features.encoding import unit_rows
from scalclust.features.sql import FeatureSql, code_name, flushed
from scalclust.features.treatments.angles import EARTH_RADIUS
from scalclust.kernels.search import nearest
from scalclust.models.predictor import Assignment, Predictor, SqlRule
from scalclust_ext.search import TIE_TOLERANCE

# Rounding must be this many times smaller than a difference that decides a tie.
_ROUNDING_MARGIN = 20
_DIAMETER = 2 * EARTH_RADIUS


class NearestCentre(Predictor):
    score_name = "distance"

    def __init__(self, geometry: Geometry, clusters: Summaries, ids: list[int]) -> None:
        super().__init__(geometry, clusters, ids)
        self.radius: float | None = None  # the length of every centre, if they lie on a sphere
        if self.layout.cosine:
            self.radius = 1
        elif self.layout.is_lone_place:
            self.radius = EARTH_RADIUS
        self.centres = self.radius * unit_rows(clusters.mean) if self.radius else clusters.mean

    def assign(self, rows: np.ndarray) -> Assignment:
        winners, squared = nearest(rows, self.centres, self.scale)
        return Assignment(winners, self._scores(squared), squared)

    def _scores(self, squared: np.ndarray) -> np.ndarray:
        if self.layout.cosine:
            return squared / 2
        if self.layout.is_lone_place:
            return _DIAMETER * np.arcsin(np.minimum(np.sqrt(squared) / _DIAMETER, 1))
        return np.sqrt(squared)

    def _score_sql(self, features: FeatureSql) -> str:
        if self.layout.cosine:
            return f"{BEST} / 2"
        if self.layout.is_lone_place:
            diameter, least = features.real(_DIAMETER), features.scoring.least
            return f"{diameter} * asin({least}(sqrt({BEST}) / {diameter}, 1))"
        return f"sqrt({BEST})"

    def squared_distances(self, rows: np.ndarray, assignment: Assignment) -> np.ndarray:
        return assignment.misfits

    def standings(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        squared = np.square((row - self.centres) * self.scale).sum(axis=1)
        return squared, self._scores(squared)

    def feature_misfits(self, row: np.ndarray, cluster: int) -> np.ndarray:
        misfits: np.ndarray = np.square((row - self.centres[cluster]) * self.scale)
        return misfits

    def figures(self, energy: float) -> dict[str, Any]:
        return {"sse": energy * self.geometry.weight}

    def sql_rule(self, features: FeatureSql) -> SqlRule:
        """The cost is the squared distance."""
        real = features.real
        scales = self.scale[: self.layout.number_count]
        centres = flushed(self.centres, self.scale)
        stages, numbers = features.stages(scales)
        native = self._native_distance(features, numbers, centres)
        if native:
            stages.append(native[0])
        tables = [self._category_costs(name, centres) for name in self.layout.categories]

        def cost(cluster: Parameters) -> str:
            if native:
                terms = [native[1]]
            else:
                terms = [
                    f"power(({sql} - {cluster.value(centres[:, i])}) * {real(scales[i])}, 2)"
                    for i, sql in numbers.items()
                ]
            terms += [cluster.by_code(code_name(i), table) for i, table in enumerate(tables)]
            return balanced(terms or [real(0)])

        tie_limit = f"{BEST} * (1 + {real(TIE_TOLERANCE)})"
        return SqlRule(stages, cost, tie_limit, self._score_sql(features), misfit=BEST)

    def _native_distance(
        self, features: FeatureSql, numbers: dict[int, str], centres: np.ndarray
    ) -> tuple[Stage, str] | None:
        """The numbers' part of the cost by the database's own function, if it has one that will do.

        Such a function takes rows and centres that are already scaled.
        """
        scaled_centres = centres * self.scale
        if not numbers or not _bears_scaling_first(scaled_centres):
            return None
        row = [f"{sql} * {features.real(self.scale[i])}" for i, sql in numbers.items()]
        return features.scoring.squared_distance(row, scaled_centres[:, list(numbers)])

    def _category_costs(self, name: str, centres: np.ndarray) -> np.ndarray:
        """[code, cluster]: what each value of a category adds to the squared distance."""
        levels = self.layout.spans[name]
        # One row for each level, and one of zeros for a value that is new.
        rows = np.eye(len(levels) + 1, len(levels))
        shares, scale = centres[:, levels], self.scale[levels]
        return np.array([(((row - shares) * scale) ** 2).sum(axis=1) for row in rows])


def _bears_scaling_first(centres: np.ndarray) -> bool:
    """Whether x * scale - centre * scale keeps enough digits to settle ties between centres."""
    squared_gaps = np.zeros(len(centres))  # from each centre to its nearest other
    nearest(centres, centres, np.ones(centres.shape[1]), squared_gaps)
    least_gap = np.sqrt(max(squared_gaps.min(), 0))
    rounding = np.linalg.norm(centres, axis=1).max() * np.finfo(float).eps
    return bool(rounding < least_gap * TIE_TOLERANCE / _ROUNDING_MARGIN)
