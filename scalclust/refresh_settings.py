"""What a refresh has beyond the options of a run."""

from dataclasses import dataclass, field

from scalclust.settings import check_settings, setting


@dataclass(frozen=True)
class RefreshSettings:
    publish: str | None = field(
        default=None,
        metadata=setting("[SCHEMA.]NAME", "Also replace the view NAME_scored and the catalog."),
    )
    max_changed: float | None = field(
        default=None,
        metadata=setting(
            "F",
            "Change nothing, and exit with 3, if more than this share of the labels would move.",
            type=float,
            between=(0, 1),
        ),
    )

    def __post_init__(self) -> None:
        check_settings(self)
