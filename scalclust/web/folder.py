"""The models stored beside the one being fitted."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from scalclust.errors import ModelFileError
from scalclust.store.run import Run
from scalclust.store.slot import Slot, read_model
from scalclust.web.facts import METHODS, source_name

# A model is read whole to be checked, which takes time from the run.
_MOST_MODELS = 100
_UNFINISHED_WRITE = ".writing"


class Folder:
    def __init__(self, model_path: Path | None) -> None:
        self._folder = model_path and model_path.parent
        self._known: dict[tuple[str, int], dict[str, Any] | None] = {}

    def models(self) -> list[dict[str, Any]]:
        """Newest first."""
        known: dict[tuple[str, int], dict[str, Any] | None] = {}
        found = []
        for name, (path, modified) in self._files().items():
            key = name, modified
            known[key] = entry = self._known[key] if key in self._known else _entry(path)
            if entry:
                status = _status(path, entry["status"])
                found.append({**entry, "name": name, "status": status, "saved": modified / 1e9})
            if len(found) == _MOST_MODELS:
                break
        self._known = known
        return found

    def open(self, name: str) -> Run | None:
        """The name is looked up in the listing, and never joined to a path."""
        if listed := self._files().get(name):
            with suppress(ModelFileError):
                run = read_model(listed[0])
                run.status = _status(listed[0], run.status)
                return run
        return None

    def _files(self) -> dict[str, tuple[Path, int]]:
        """Plain files only: a link could lead out of the folder."""
        if self._folder is None:
            return {}
        files = {}
        with suppress(OSError), os.scandir(self._folder) as entries:
            for each in entries:
                if each.is_file(follow_symlinks=False) and not each.name.endswith(
                    _UNFINISHED_WRITE
                ):
                    with suppress(FileNotFoundError):
                        files[each.name] = Path(each.path), each.stat().st_mtime_ns
        return dict(sorted(files.items(), key=lambda item: -item[1][1]))


def _entry(path: Path) -> dict[str, Any] | None:
    try:
        run = read_model(path)
    except ModelFileError:
        return None
    return {
        "status": run.status,
        "source": source_name(run),
        "method": METHODS[run.options.algorithm],
        "k": len(run.result.ids) if run.result else None,
        "rows": run.engine.tally.rows_used,
    }


def _status(path: Path, stored: str) -> str:
    """A killed run's checkpoint still says that it is running."""
    is_dead = stored == "running" and not Slot(str(path).removesuffix(".partial")).is_busy
    return "suspended" if is_dead else stored
