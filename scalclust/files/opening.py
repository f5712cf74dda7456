"""Which reader a file needs, going by its first bytes, because suffixes are often wrong."""

from pathlib import Path

from scalclust.errors import OptionError, SourceError
from scalclust.files.delimited import DelimitedGrid
from scalclust.files.excel import ExcelGrid
from scalclust.files.file_table import FileTable
from scalclust.files.frames import frame_table
from scalclust.files.grid_table import GridTable
from scalclust.files.parquet import ParquetTable
from scalclust.files.read_errors import explaining_read_errors
from scalclust.settings import flag
from scalclust.source import FILE_OPTIONS, Source
from scalclust.table import Table

# Enough to hold every signature below.
_SIGNATURE_BYTES = 16
# The byte after PAR1 opens the first page, and tells the file from a CSV header that starts so.
_PARQUET_SIGNATURE = b"PAR1\x15"
_ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx workbook is a zip archive

_DATABASE = "is a database. Pass --dsn {}:///PATH and --view NAME in place of --file."
_OTHER_COMPRESSION = "is compressed with {}. Unpack it, or compress it with gzip."
# What to say of a format that is not read, by the offset and the bytes of its signature.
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
    """The rows of `source.file` or `source.frame`. No file stays open between reads."""
    table: FileTable
    if source.frame:
        table = frame_table(source.frame)
    else:
        path = Path(str(source.file)).expanduser()
        with explaining_read_errors(path):
            table = _open(path, source)
    table.key = tuple(table.column(name) for name in source.key)
    if source.where:
        table.restrict(source.where)
    return table


def _open(path: Path, source: Source) -> FileTable:
    start = _first_bytes(path)
    for (offset, signature), problem in _REFUSED.items():
        if start.startswith(signature, offset):
            raise SourceError(f"{path.name} {problem}")
    if path.suffix.lower() == ".parquet" or start.startswith(_PARQUET_SIGNATURE):
        _refuse_options(source, FILE_OPTIONS, "a Parquet file")
        return ParquetTable(path)
    if start.startswith(_ZIP_SIGNATURE):
        _refuse_options(source, ("delimiter", "encoding"), "a workbook")
        return GridTable(ExcelGrid(path, source), source)
    _refuse_options(source, ("sheet",), "a text file")
    return GridTable(DelimitedGrid(path, source), source)


def _first_bytes(path: Path) -> bytes:
    if not path.exists():
        raise SourceError(f"There is no file {path}. Check the path.")
    # A pipe will not do, because a file is read more than once.
    if not path.is_file():
        what = "a folder" if path.is_dir() else "a pipe or a device"
        raise SourceError(f"{path} is {what}. Name one file on disk.")
    with path.open("rb") as file:
        return file.read(_SIGNATURE_BYTES)


def _refuse_options(source: Source, options: tuple[str, ...], what: str) -> None:
    """Raise if any of `options` is set, since none of them applies to `what`."""
    for option in options:
        if getattr(source, option) is not None:
            raise OptionError(f"{flag(option)} does not apply to {what}. Leave it out.")
