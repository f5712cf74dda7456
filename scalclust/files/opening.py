"""Which reader a file needs, going by its first bytes, because suffixes are often wrong."""

from pathlib import Path

from scalclust.errors import OptionError, SourceError
from scalclust.files.delimited import DelimitedGrid
from scalclust.files.excel import ExcelGrid
from scalclust.files.grid_table import GridTable
from scalclust.files.parquet import ParquetTable
from scalclust.files.table import FileTable, reading
from scalclust.settings import flag
from scalclust.source import FILE_OPTIONS, Source
from scalclust.table import Table

_DATABASE = "is a database. Pass --dsn {}:///PATH and --view NAME in place of --file."
_OTHER_COMPRESSION = "is compressed with {}. Unpack it, or compress it with gzip."
_REFUSED = {
    (0, b"SQLite format 3\0"): _DATABASE.format("sqlite"),
    (8, b"DUCK@\0"): _DATABASE.format("duckdb"),
    (0, b"\xd0\xcf\x11\xe0"): "is an .xls or a password-protected workbook. Save it as plain xlsx.",
    (0, b"ARROW1\0"): "is an Arrow file. Save it as Parquet.",
    (0, b"\x28\xb5\x2f\xfd"): _OTHER_COMPRESSION.format("zstd"),
    (0, b"\xfd7zXZ"): _OTHER_COMPRESSION.format("xz"),
    (4, b"1AY&SY"): _OTHER_COMPRESSION.format("bzip2"),
}


def open_file(source: Source) -> Table:
    """The rows of `source.file`. Nothing stays open between reads."""
    assert source.file is not None
    path = Path(source.file).expanduser()
    with reading(path):
        table = _open(path, source)
    table.key = tuple(table.column(name) for name in source.key)
    if source.where:
        table.restrict(source.where)
    return table


def _open(path: Path, source: Source) -> FileTable:
    if not path.exists():
        raise SourceError(f"There is no file {path}. Check the path.")
    if not path.is_file():
        what = "a folder" if path.is_dir() else "a pipe or a device"
        raise SourceError(f"{path} is {what}. Name one file on disk.")
    with path.open("rb") as file:
        start = file.read(16)
    for (offset, signature), problem in _REFUSED.items():
        if start.startswith(signature, offset):
            raise SourceError(f"{path.name} {problem}")
    if path.suffix.lower() == ".parquet" or start.startswith(b"PAR1\x15"):
        _refuse(source, FILE_OPTIONS, "a Parquet file")
        return ParquetTable(path)
    if start.startswith(b"PK\x03\x04"):
        _refuse(source, ("delimiter", "encoding"), "a workbook")
        return GridTable(ExcelGrid(path, source), source)
    _refuse(source, ("sheet",), "a text file")
    return GridTable(DelimitedGrid(path, source), source)


def _refuse(source: Source, options: tuple[str, ...], what: str) -> None:
    for option in options:
        if getattr(source, option) is not None:
            raise OptionError(f"{flag(option)} does not apply to {what}. Leave it out.")
