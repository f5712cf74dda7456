"""Where rows come from."""

import io
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from scalclust.errors import OptionError
from scalclust.settings import check_settings, flag, names, setting

FILE_OPTIONS = ("delimiter", "encoding", "decimal", "date_order", "header_row", "sheet")
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_FILES = "Reading files"
_DECIMAL_MARKS = (".", ",")
_DATE_ORDERS = ("dmy", "mdy")


@dataclass(frozen=True)
class Source:
    """A table, view or query in a database, or a file."""

    dsn: Any = field(
        default=None,
        repr=False,
        metadata=setting("URL", "SQLAlchemy URL of the database; or set SCALCLUST_DSN."),
    )
    view: str | None = field(
        default=None, metadata=setting("[SCHEMA.]NAME", "Table or view to read.")
    )
    query: Any = field(
        default=None, metadata=setting("SQL", "A SELECT to read instead; it is run as written.")
    )
    file: str | None = field(
        default=None, metadata=setting("PATH", "Parquet, CSV, TSV or xlsx file to read instead.")
    )
    where: str | None = field(
        default=None, metadata=setting("SQL", "Read only rows that meet this; run as written.")
    )
    key: Sequence[str] = field(
        default=(),
        metadata=setting("COL[,COL]", "Columns that identify a row. [default: the primary key]"),
    )
    lock_timeout: float = field(
        default=10.0,
        metadata=setting(
            "S", "Seconds to wait for a lock.", type=float, between=(0, 86_400), group="Running"
        ),
    )
    delimiter: str | None = field(
        default=None,
        metadata=setting(
            "CHAR",
            "What separates cells: a character, tab or space. [default: detected]",
            group=_FILES,
        ),
    )
    encoding: str | None = field(
        default=None,
        metadata=setting(
            "NAME", "Such as cp1251 or shift_jis. [default: Unicode, or else cp1252]", group=_FILES
        ),
    )
    decimal: str | None = field(
        default=None,
        metadata=setting(
            "MARK", "The decimal mark. [default: detected]", choices=_DECIMAL_MARKS, group=_FILES
        ),
    )
    date_order: str | None = field(
        default=None,
        metadata=setting(
            "ORDER",
            "How to read 01/02/2024. [default: detected]",
            choices=_DATE_ORDERS,
            group=_FILES,
        ),
    )
    header_row: int | None = field(
        default=None,
        metadata=setting(
            "N",
            "The row with the column names, from 1; 0 for none. [default: detected]",
            type=int,
            group=_FILES,
        ),
    )
    sheet: str | None = field(
        default=None,
        metadata=setting(
            "NAME", "The sheet of a workbook. [default: the first with a table]", group=_FILES
        ),
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", names(self.key))
        if isinstance(self.file, os.PathLike):
            object.__setattr__(self, "file", os.fspath(self.file))
        if sum(part is not None for part in (self.view, self.query, self.file)) != 1:
            raise OptionError("Name the rows with exactly one of --view, --query and --file.")
        if self.file is None and self.dsn is None:
            raise OptionError("No database is named. Pass --dsn URL or set SCALCLUST_DSN.")
        self._check_file_options()
        check_settings(self)

    def _check_file_options(self) -> None:
        for name in FILE_OPTIONS:
            if self.file is None and getattr(self, name) is not None:
                raise OptionError(f"{flag(name)} is for reading a file. Use it with --file.")
        if self.delimiter is not None:
            character = DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
                raise OptionError("--delimiter takes one ASCII character, or tab or space.")
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except LookupError:
                raise OptionError(
                    f"--encoding {self.encoding} is unknown. Use a name such as utf-8 or cp1252."
                ) from None
