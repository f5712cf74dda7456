"""The URL that a model keeps, and what a later command may do with it.

It names whatever was dropped from it, be that a parameter or a setting of an Engine. Without a
credential, a connection is tried all the same. Without anything else it is refused, because it
might reach other rows.
"""

import re
from typing import Any
from urllib.parse import quote, unquote, unquote_plus

from scalclust.databases import registry
from scalclust.databases.engine_settings import engine_as_url
from scalclust.databases.url_parameters import TUNING, is_credential
from scalclust.databases.urls import (
    DROPPED,
    DROPPED_PARAMETER,
    is_engine,
    plain_path,
    sifted_url,
)
from scalclust.errors import OptionError

_USER = re.compile(r"^[^/]*@")
_OF_ENGINE = "Engine."  # begins the name of such a setting
# Version 0.1 dropped the parameters whose names hold one of these words, and left no trace.
_ONCE_DROPPED = re.compile(
    "passw|passphrase|pwd|secret|token|credential|(api|access|private)_?key|odbc_connect", re.I
)


def stored_url(dsn: Any) -> str:
    url = sifted_url(engine_as_url(dsn).url if is_engine(dsn) else dsn)
    names = ",".join(quote(name, safe="") for name in dropped_names(dsn))
    if names:
        url.kept.append(f"{DROPPED}={names}")
    return url.text


def stored_again(url: str) -> str:
    """A stored URL under today's rules. Version 0.1 kept more of its parameters."""
    return stored_url(url) if sifted_url(url).dropped else url


def dropped_names(dsn: Any) -> list[str]:
    """Of what `stored_url` drops, and of what it has dropped before."""
    names = []
    if is_engine(dsn):
        dsn, lost = engine_as_url(dsn)
        names = [_OF_ENGINE + name for name in lost]
    names += [each.dropped for each in sifted_url(dsn).dropped]
    return sorted({*names, *_already_dropped(dsn)})


def _already_dropped(dsn: Any) -> list[str]:
    found = DROPPED_PARAMETER.search(dsn) if isinstance(dsn, str) else None
    return [unquote(name) for name in found[1].split(",")] if found else []


def _needed(url: str, names: list[str]) -> list[str]:
    """Those of the dropped names without which the URL might reach other rows."""
    if plain_path(url.partition("?")[0]):  # no parameter changes which file that is
        return [name for name in names if name.startswith(_OF_ENGINE)]
    return [name for name in names if not is_credential(name)]


def completes(full: str, stored: str) -> bool:
    """Whether `full` is the stored URL with its secrets."""
    if _destination(full) != _destination(stored):
        return False
    names = dropped_names(full)
    if not _already_dropped(stored):
        names = [name for name in names if not _ONCE_DROPPED.search(name.partition(".")[0])]
    if _needed(full, names) != _needed(stored, dropped_names(stored)):
        return False
    # Version 0.1 stored values that are dropped today, and those must be the same too.
    given = {(each.dropped, each.secrets[-1]) for each in sifted_url(full).dropped}
    return all((each.dropped, each.secrets[-1]) in given for each in sifted_url(stored).dropped)


def is_same_database(first: str, second: str) -> bool:
    """Whether two stored URLs plainly lead to one database, as whichever user."""

    def without_user(url: str) -> tuple[Any, ...]:
        backend, place, parameters = _destination(url)
        return backend, _USER.sub("", place), parameters

    return without_user(first) == without_user(second)


def _destination(url: str) -> tuple[Any, ...]:
    """All that may be told of where a URL leads, however it is spelled."""
    base, kept, _ = sifted_url(url)
    scheme, _, place = base.partition("://")
    directing = [each for each in kept if each.partition("=")[0].lower() not in TUNING]
    # By name alone, since several hosts are tried in their order.
    directing.sort(key=lambda each: each.partition("=")[0])
    parameters = [unquote_plus(each) for each in directing]
    backend = registry.own_name(scheme.partition("+")[0].lower())
    return backend, place, parameters


def require_complete(dsn: Any) -> None:
    """Refuse a stored URL that lacks more than credentials."""
    needed = _needed(str(dsn), _already_dropped(dsn))
    if not needed:
        return
    fix = "Pass the full URL with --dsn, or set SCALCLUST_DSN to it."
    if any(name.startswith(_OF_ENGINE) for name in needed):
        fix = "Pass the Engine as dsn, or with --dsn a URL that means the same."
    raise OptionError(
        f"The model does not store {', '.join(needed)}, "
        f"and without that its URL might reach other rows. {fix}"
    )


def hint_at_dropped(dsn: Any) -> str:
    """A sentence to end the error of a connection that failed, or nothing."""
    names = _already_dropped(dsn)
    if not names:
        return ""
    return (
        f"The model's URL was stored without {', '.join(names)}: "
        "pass the full URL with --dsn, or set SCALCLUST_DSN to it."
    )
