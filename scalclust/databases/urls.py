"""What a database URL names, and how it is shown without its password.

A `dsn` is what the user gave: a string, a SQLAlchemy URL or an Engine. It is read here with
patterns and not by SQLAlchemy, which is slow to load.
"""

import os
import re
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from scalclust.databases import registry
from scalclust.databases.url_parameters import Sifted, is_credential, sift
from scalclust.errors import OptionError, SourceError

# The parameter in which a stored URL names what was dropped from it. No driver is given it.
DROPPED = "scalclust_dropped"
DROPPED_PARAMETER = re.compile(rf"[?&]{DROPPED}=([^&]*)")
# SQLAlchemy ends a password at the first @. Any further @ before the parameters is taken in too,
# so that one which should have been escaped is hidden all the same.
_PASSWORD = re.compile(r"^([\w+]+://[^:/]*):([^@]*(?:@(?:(?!\?\w+=).)*)?)@", re.DOTALL)
# Some URLs have parameters in their path, each after a semicolon.
_PATH_PARAMETER = re.compile(r";([^;=/]+=[^;]*)")
# A shorter value of a parameter that is no known credential is likely a 1 or an "on".
_SHORTEST_SECRET = 4


def is_engine(dsn: Any) -> bool:
    return hasattr(dsn, "raw_connection")


def url_text(dsn: Any) -> str:
    """The whole URL, password included, of a string, URL object or Engine."""
    url = dsn.url if is_engine(dsn) else dsn
    if hasattr(url, "render_as_string"):
        return str(url.render_as_string(hide_password=False))
    return DROPPED_PARAMETER.sub("", str(url))


def backend_name(dsn: Any) -> str:
    """The name of the URL's make of database, whether or not the registry knows it."""
    found = re.match(r"(\w+)(\+\w+)?://", url_text(dsn))
    if not found:
        raise OptionError(
            "--dsn is not a database URL. Write it like postgresql://user@host/db, "
            "mysql://user@host/db, duckdb:///file.duckdb or sqlite:///file.db."
        )
    return registry.own_name(found[1].lower())


def backend_of(dsn: Any) -> registry.Backend:
    """The registry's entry for the URL."""
    return registry.lookup(backend_name(dsn))


def plain_path(dsn: Any) -> str | None:
    """The file of an embedded database's URL, if that is all the URL says."""
    scheme, _, path = url_text(dsn).partition(":///")
    if scheme not in registry.FILE_SCHEMES or not path or "?" in path:
        return None
    if unquote(path).startswith(registry.NOT_PATHS):
        return None
    if os.path.exists(path):  # then a percent sign in it is no escape
        return path
    return os.path.expanduser(unquote(path))


def require_file(dsn: Any) -> None:
    """Refuse a missing file, which the driver of an embedded database would silently create."""
    path = plain_path(url_text(dsn).partition("?")[0])
    if path is not None and not os.path.isfile(path):
        raise SourceError(
            f"There is no database file {path}. "
            "In --dsn a relative path follows three slashes and an absolute path four."
        )


class SiftedUrl(NamedTuple):
    base: str  # without its password, and with a file's path made absolute
    kept: list[str]  # parameters, as NAME=VALUE
    dropped: list[Sifted]

    @property
    def text(self) -> str:
        return f"{self.base}?{'&'.join(self.kept)}" if self.kept else self.base


def sifted_url(dsn: Any) -> SiftedUrl:
    base, _, query = _PASSWORD.sub(r"\1@", url_text(dsn)).partition("?")
    parameters = [part for each in query.split("&") for part in sift(each)]
    dropped = [each for each in parameters if each.dropped]
    path = plain_path(base)
    if path:
        base = f"{backend_name(base)}:///{os.path.abspath(path)}"
    else:
        for parameter in _PATH_PARAMETER.findall(base):
            lost = [each for each in sift(parameter) if each.dropped]
            if lost:
                base = base.replace(f";{parameter}", "")
                dropped += lost
    return SiftedUrl(base, [each.kept for each in parameters if each.kept], dropped)


def without_secrets(dsn: Any) -> str:
    """The URL as it may be shown: with no password, and only the harmless parameters."""
    return sifted_url(dsn).text


def scrub(text: str, dsn: Any) -> str:
    """The text with the URL's secrets taken out."""
    for secret in _secrets(url_text(dsn)):
        plain = unquote(secret)
        for spelling in (secret, plain, quote(plain, safe="")):
            # Only where no letter or digit touches it, or a short password would garble the text.
            text = re.sub(rf"(?<![^\W_]){re.escape(spelling)}(?![^\W_])", "***", text)
    return text


def _secrets(url: str) -> list[str]:
    secrets = [
        value
        for each in sifted_url(url).dropped
        for value in each.secrets
        if is_credential(each.dropped) or len(value) >= _SHORTEST_SECRET
    ]
    found = _PASSWORD.match(url)
    if found:
        password = found[2]
        # A driver takes what follows an unescaped @ for the host, and names it in errors.
        mistaken_for_host = password.partition("@")[2]
        secrets += [password, *re.split("[@/:]", mistaken_for_host)]
    return [secret for secret in secrets if secret]
