"""Centres from outside the scan: a file to start from, or an earlier model to take ids from."""

from dataclasses import dataclass, field

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.features.layout import Feature, Role


@dataclass(frozen=True, eq=False)
class Reference:
    ids: list[int]
    features: tuple[Feature, ...]
    centres: np.ndarray
    numbering: str | None = field(default=None, metadata={"since": 2})  # of an earlier model

    def centres_in(self, geometry: Geometry) -> np.ndarray:
        """The centres in another model's features.

        A column that they lack is at its mean, and a value that their category lacks has share 0.
        """
        place = {feature: index for index, feature in enumerate(self.features)}
        categories = {feature.column for feature in self.features if feature.role is Role.LEVEL}
        centres = np.repeat(geometry.overall.mean, len(self.ids), axis=0)
        for index, feature in enumerate(geometry.layout.features):
            if feature in place:
                centres[:, index] = self.centres[:, place[feature]]
            elif feature.role is Role.LEVEL and feature.column in categories:
                centres[:, index] = 0
        return centres
