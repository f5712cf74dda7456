"""Centres from outside the scan: a file to start from, or an earlier model to take ids from."""

from dataclasses import dataclass, field

import numpy as np

from scalclust.engine.geometry import Geometry
from scalclust.features.layout import Feature, Input, Layout, Role
from scalclust.features.units import own_values, treated


@dataclass(frozen=True, eq=False)
class Reference:
    ids: list[int]
    features: tuple[Feature, ...]
    centres: np.ndarray
    numbering: str | None = field(default=None, metadata={"since": 2})  # of an earlier model
    inputs: tuple[Input, ...] = field(default=(), metadata={"since": 2})  # of those features
    names: dict[int, str] = field(default_factory=dict, metadata={"since": 2})  # by id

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
        if retreated := self._treated_otherwise(geometry.layout):
            features = np.concatenate([geometry.layout.spans[name] for name in retreated])
            centres[:, features] = self._through_own_units(geometry)[:, features]
        return centres

    def _treated_otherwise(self, layout: Layout) -> list[str]:
        ours = {each.name: each.treatments for each in self.inputs if not each.categorical}
        shared = [each for each in layout.numeric_inputs if each.name in ours]
        return [each.name for each in shared if each.treatments != ours[each.name]]

    def _through_own_units(self, geometry: Geometry) -> np.ndarray:
        """The features of the numbers, from the centres in their columns' units."""
        ours, theirs = Layout.of(self.inputs), geometry.layout
        our_numbers = own_values(ours, self.centres)
        numbers = np.repeat(own_values(theirs, geometry.overall.mean), len(self.ids), axis=0)
        for name, span in theirs.number_spans.items():
            if len(ours.number_spans.get(name, ())) == len(span):
                numbers[:, span] = our_numbers[:, ours.number_spans[name]]
        return treated(theirs, numbers)
