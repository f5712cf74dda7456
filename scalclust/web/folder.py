"""The models stored beside the one being fitted."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from scalclust.errors import ModelFileError
from scalclust.life import Life
from scalclust.store.file_slot import FileSlot, read_model
from scalclust.store.run import Run
from scalclust.web.facts import source_name

# A model is read whole to be checked, which takes time from the run.
_MOST_MODELS = 100
_UNFINISHED_WRITE = ".writing"


class _Entry(NamedTuple):
    life: Life  # as it was saved
    facts: dict[str, Any]


class Folder:
    def __init__(self, model_path: Path | None) -> None:
        self._folder = model_path and model_path.parent
        # By name and time of change. None is for a file that is no model.
        self._known: dict[tuple[str, int], _Entry | None] = {}

    def models(self) -> list[dict[str, Any]]:
        """Newest first."""
        known: dict[tuple[str, int], _Entry | None] = {}
        found = []
        for name, (path, modified) in self._files().items():
            key = name, modified
            entry = self._known[key] if key in self._known else _entry(path)
            known[key] = entry
            if entry:
                status = _life_now(path, entry.life).status
                saved = modified / 1e9
                found.append({**entry.facts, "name": name, "status": status, "saved": saved})
            if len(found) == _MOST_MODELS:
                break
        self._known = known
        return found

    def open(self, name: str) -> Run | None:
        """The name is looked up in the listing, and never joined to a path."""
        if listed := self._files().get(name):
            with suppress(ModelFileError):
                run = read_model(listed[0])
                run.life = _life_now(listed[0], run.life)
                return run
        return None

    def _files(self) -> dict[str, tuple[Path, int]]:
        """Plain files only: a link could lead out of the folder."""
        if self._folder is None:
            return {}
        files = {}
        with suppress(OSError), os.scandir(self._folder) as entries:
            for each in entries:
                is_plain = each.is_file(follow_symlinks=False)
                if is_plain and not each.name.endswith(_UNFINISHED_WRITE):
                    with suppress(FileNotFoundError):
                        files[each.name] = Path(each.path), each.stat().st_mtime_ns
        newest_first = sorted(files, key=lambda name: -files[name][1])
        return {name: files[name] for name in newest_first}


def _entry(path: Path) -> _Entry | None:
    try:
        account = read_model(path).account()
    except ModelFileError:
        return None
    facts = {
        "source": source_name(account),
        "method": account.algorithm.title,
        "k": len(account.result.ids) if account.result else None,
        "rows": account.tally.rows_used,
    }
    return _Entry(account.life, facts)


def _life_now(path: Path, saved: Life) -> Life:
    slot = FileSlot(str(path).removesuffix(".partial"))
    return saved if saved.is_finished or slot.is_busy else saved.abandoned()
