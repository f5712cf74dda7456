"""The name of a model in a database: db:[SCHEMA.]NAME, with @N for one of its versions."""

import os
import re
from typing import Any, NamedTuple

from scalclust.errors import OptionError

_PREFIX = "db:"
# An @ before a dot or a quote is part of the name, as a schema's may have one.
_NAME = re.compile(r'(?P<name>.*?)(@(?P<version>[^."]*))?', re.DOTALL)
_BARE_PART_WITH_AT = re.compile(r'[^."]*@[^."]*\Z')
_VERSION = re.compile(r"[1-9][0-9]{0,8}")


class DatabaseName(NamedTuple):
    name: str  # [SCHEMA.]NAME
    version: int | None = None

    def __str__(self) -> str:
        # An @ in the last part would be read back as a version.
        name = _BARE_PART_WITH_AT.sub(r'"\g<0>"', self.name)
        return _PREFIX + name + (f"@{self.version}" if self.version else "")


def is_in_database(path: Any) -> bool:
    return isinstance(path, str | os.PathLike) and str(os.fspath(path)).startswith(_PREFIX)


def database_name(path: str) -> DatabaseName:
    found = _NAME.fullmatch(path.removeprefix(_PREFIX))
    assert found
    name, version = found["name"], found["version"]
    if not name.strip():
        raise OptionError(f"{path!r} names no model. Write db:NAME, or ./{path} for a file.")
    if version is not None and not _VERSION.fullmatch(version):
        raise OptionError(
            f"{path!r} names no version. They count from 1, as in {_PREFIX}{name}@1; "
            "leave out @ for the latest."
        )
    return DatabaseName(name, int(version) if version else None)


def without_version(path: str) -> str:
    return str(DatabaseName(database_name(path).name)) if is_in_database(path) else path
