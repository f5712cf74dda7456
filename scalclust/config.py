"""A run's options as a TOML file or a command line."""

import json
import os
import shlex
import tomllib
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from scalclust.errors import OptionError
from scalclust.options import Options
from scalclust.settings import flag, names, suggestion
from scalclust.source import Source
from scalclust.target import Target

DEFAULTS = {each.name: each.default for kind in (Source, Target, Options) for each in fields(kind)}


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Keys are the flags of `run`, with - or _."""
    try:
        with open(path, "rb") as file:
            data = file.read()
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        values = tomllib.loads(data.decode(encoding))
    except OSError as error:
        raise OptionError(f"Cannot read --config {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise OptionError(
            f'{path} is not UTF-8 TOML ({error}). Write lines like view = "sales".'
        ) from None
    values = {name.replace("-", "_"): value for name, value in values.items()}
    refuse_unknown(values, list(DEFAULTS))
    return values


def refuse_unknown(values: dict[str, Any], known: Sequence[str]) -> None:
    if unknown := next((name for name in values if name not in known), None):
        raise OptionError(f"There is no option {unknown!r} here. {suggestion(unknown, known)}")


def changed(values: dict[str, Any]) -> dict[str, Any]:
    """The options that differ from their defaults."""
    return {
        name: value for name, value in values.items() if value not in (DEFAULTS[name], None, [])
    }


def config_text(values: dict[str, Any]) -> str:
    # JSON's strings, numbers, booleans and lists are TOML's too, but for a bare DEL.
    return "".join(
        f"{name} = {json.dumps(value, ensure_ascii=False)}\n".replace("\x7f", "\\u007f")
        for name, value in changed(values).items()
    )


def command_line(values: dict[str, Any]) -> str:
    words = ["scalclust", "run"]
    for name, value in changed(values).items():
        if isinstance(value, list | tuple):
            value = ",".join(map(_listed_name, value))
        words += [flag(name)] if value is True else [flag(name), str(value)]
    return shlex.join(words)


def _listed_name(name: str) -> str:
    return name if names(name) == (name,) else '"' + name.replace('"', '""') + '"'
