"""How one column is prepared, as the user or --prepare auto has decided. A model stores it."""

from dataclasses import dataclass

from scalclust.features.treatments import Asinh, Clip, Cycle, Placeholder, Sphere, Treatment

LOG_SCALE = "on a log scale"


@dataclass(frozen=True)
class Preparation:
    """The default is a column as it is."""

    # From the user's options.
    importance: float = 1.0  # multiplies its differences
    cycle: Cycle | None = None
    longitude: str | None = None  # set for a latitude: the other column of its place
    latitude: str | None = None  # set for a longitude

    # From --prepare auto.
    placeholder: Placeholder | None = None
    clip: Clip | None = None
    asinh: Asinh | None = None
    least_spread: float = 0.0  # its features are never divided by less
    least_deviation: float = 0.0  # of a component under EM
    left_out: str | None = None  # why; it is still read, so that the scan can check the reason
    copy_of: str | None = None
    clipped_share: float = 0.0  # of the rows that it was decided on
    reasons: tuple[str, ...] = ()  # what was done and why, in words

    def __post_init__(self) -> None:
        if not (self.importance > 0 and self.least_spread >= 0 and self.least_deviation >= 0):
            raise ValueError("bad preparation")

    @property
    def partner(self) -> str | None:
        """The other column of its place."""
        return self.longitude or self.latitude

    @property
    def is_place(self) -> bool:
        return bool(self.partner)

    @property
    def wraps(self) -> bool:
        return self.is_place or self.cycle is not None

    @property
    def treatments(self) -> tuple[Treatment, ...]:
        """In the order in which they apply. Both columns of a place have the one they share."""
        if self.is_place:
            return (Sphere(),)
        steps = (self.placeholder, self.clip, self.asinh, self.cycle)
        return tuple(step for step in steps if step)

    def as_asked(self) -> "Preparation":
        """Without what --prepare auto decided."""
        return Preparation(self.importance, self.cycle, self.longitude, self.latitude)
