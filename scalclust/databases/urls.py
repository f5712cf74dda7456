"""Database URLs. SQLAlchemy is imported only when needed, as it is slow to load."""

import os
import re
from typing import Any
from urllib.parse import quote, unquote

from scalclust.databases import registry
from scalclust.errors import OptionError, SourceError

_SECRET_WORDS = (
    "passw|passphrase|pwd|secret|token|credential|(?:api|access|private)_?key|odbc_connect"
)
# SQLAlchemy ends a password at the first @. Any further @ before the parameters is taken in too,
# so that one which should have been escaped is hidden all the same.
_PASSWORD = re.compile(r"^([\w+]+://[^:/]*):([^@]*(?:@(?:(?!\?\w+=).)*)?)@", re.DOTALL)
_PARAMETER = re.compile(rf"(?<=[?&;])[\w.-]*(?:{_SECRET_WORDS})[\w.-]*=([^&]*)&?", re.IGNORECASE)


def is_engine(dsn: Any) -> bool:
    return hasattr(dsn, "raw_connection")


def url_text(dsn: Any) -> str:
    """The whole URL, password included, of a string, URL object or Engine."""
    url = dsn.url if is_engine(dsn) else dsn
    if hasattr(url, "render_as_string"):
        return str(url.render_as_string(hide_password=False))
    return str(url)


def backend(dsn: Any) -> str:
    found = re.match(r"(\w+)(\+\w+)?://", url_text(dsn))
    if not found:
        raise OptionError(
            "--dsn is not a database URL. Write it like postgresql://user@host/db, "
            "mysql://user@host/db, duckdb:///file.duckdb or sqlite:///file.db."
        )
    return registry.own_name(found[1].lower())


def backend_of(dsn: Any) -> registry.Backend:
    return registry.lookup(backend(dsn))


def plain_path(dsn: Any) -> str | None:
    """The file of an embedded database's URL, if that is all the URL says."""
    scheme, _, path = url_text(dsn).partition(":///")
    if scheme not in registry.FILE_SCHEMES or not path or "?" in path:
        return None
    if unquote(path).startswith(registry.NOT_PATHS):
        return None
    return path if os.path.exists(path) else os.path.expanduser(unquote(path))


def require_file(dsn: Any) -> None:
    """Drivers of embedded databases would silently create a missing file."""
    path = plain_path(url_text(dsn).partition("?")[0])
    if path is not None and not os.path.isfile(path):
        raise SourceError(
            f"There is no database file {path}. "
            "In --dsn a relative path follows three slashes and an absolute path four."
        )


def without_secrets(dsn: Any) -> str:
    """The URL as it may be stored or shown: no password, and a file's path made absolute."""
    if path := plain_path(dsn):
        return f"{backend(dsn)}:///{os.path.abspath(path)}"
    return _PARAMETER.sub("", _PASSWORD.sub(r"\1@", url_text(dsn))).rstrip("?&")


def scrub(text: str, dsn: Any) -> str:
    """The text with the URL's secrets taken out."""
    url = url_text(dsn)
    secrets = _PARAMETER.findall(url)
    if found := _PASSWORD.match(url):
        # A driver takes what follows an unescaped @ for the host, and names it in errors.
        secrets += [found[2], *re.split("[@/:]", found[2].partition("@")[2])]
    for secret in filter(None, secrets):
        for spelling in (secret, unquote(secret), quote(unquote(secret), safe="")):
            text = re.sub(rf"(?<![^\W_]){re.escape(spelling)}(?![^\W_])", "***", text)
    return text
