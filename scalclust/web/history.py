"""One model's path through the engine's history."""

from typing import Any

from scalclust.engine.glimpse import History

_MEASURES = ("energy", "energy_change", "model_difference")


def convergence(history: History, k: int, start: int = 0) -> dict[str, list[Any]]:
    """Each measure by fill. Models go by k, as a resumed or updated run may follow other ones."""
    found: dict[str, list[Any]] = {name: [] for name in ("fill", "rows", *_MEASURES)}
    for entry in history:
        places = [place for place, each in enumerate(entry["k"]) if each == k]
        if start < len(places):
            found["fill"].append(entry["fill"])
            found["rows"].append(entry["rows"])
            for name in _MEASURES:
                found[name].append(entry[name][places[start]])
    return found
