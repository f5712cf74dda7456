"""What a scan shows of itself: a history of its models, and a glimpse for the monitor."""

from dataclasses import dataclass
from typing import Any

from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.engine.summariser import Summariser
from scalclust.engine.tracking import Tracker

# An entry for each fill: its number, the rows used so far, and `Tracker.figures`.
History = list[dict[str, Any]]
_MOST_ENTRIES = 400


def with_entry(history: History, fill: int, rows: int, tracker: Tracker) -> History:
    """A longer history. One that is full first loses every other entry of its older half."""
    if len(history) >= _MOST_ENTRIES:
        half = _MOST_ENTRIES // 2
        history = history[:half:2] + history[half:]
    return [*history, {"fill": fill, "rows": rows, **tracker.figures()}]


@dataclass(frozen=True)
class Glimpse:
    """The state after a fill. Nothing in it changes later, so another thread may read it."""

    geometry: Geometry
    models: list[Summaries]  # the clusters of each model being fitted
    subclusters: Summaries
    usage: dict[str, int]  # see `Summariser.usage`
    history: History  # the last entry is of these models

    @classmethod
    def of(
        cls, summariser: Summariser, geometry: Geometry, tracker: Tracker, history: History
    ) -> "Glimpse":
        subclusters = summariser.buffer.compressed.without_cross()
        visible = subclusters.select(summariser.layout.visible)
        return cls(geometry, tracker.clusters, visible, summariser.usage(), history)
