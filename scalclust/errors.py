"""The errors that callers can catch. Each message gives the cause and the fix."""

from typing import Any


class ScalclustError(Exception):
    """Base of every error that scalclust raises on purpose."""


class OptionError(ScalclustError, ValueError):
    """An option is wrong, or does not go with another."""


class SourceError(ScalclustError):
    """The database or file cannot be opened or read."""


class ConnectionLostError(SourceError):
    """The connection dropped; the same request may work later."""


class DataError(ScalclustError, ValueError):
    """The rows cannot be clustered or labelled as asked."""


class ModelFileError(ScalclustError):
    """A model file cannot be read or written."""


class WriteError(ScalclustError):
    """Labels, a catalog or a report cannot be written.

    What was there before is unchanged, unless the message says otherwise.
    """


class GateError(ScalclustError):
    """A limit that the user set, such as `max_drift`, was passed. Nothing was changed.

    `result` is the JSON object of what was found.
    """

    def __init__(self, message: str, result: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.result = result or {}
