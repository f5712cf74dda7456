"""Writes rows to a CSV or Parquet file, which appears whole or not at all.

The rows go to a draft in the same folder. Once the draft is safely on disk it is renamed to the
name that was asked for, which replaces an earlier file in one step.
"""

import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from scalclust.errors import OptionError, WriteError
from scalclust.files.cells import (
    QUOTED_CHARACTERS,
    as_text,
    first_where,
    from_mask,
    matching,
    strings,
)
from scalclust.kernels.machine import Backlog

# Small row groups make a Parquet file large and slow to read.
_ROW_GROUP_BYTES = 1 << 24
# Text that a spreadsheet would run. The escapes are the full-width forms of + - = and @.
_FORMULA = r"(?s)[\t\r].*|\s*[-+=@\x{ff0b}\x{ff0d}\x{ff1d}\x{ff20}].*"
# These start like a formula, but are harmless.
_SIGNED_NUMBER = r"[-+][.,]?\d[\d.,]*(?:[eE][-+]?\d+)?"
# Such as -01:00:00, +44 20 7946 or @name. A spreadsheet may misread these, but they call nothing.
_INERT = r"\s*[-+@][\pL\pN\p{Sc}_ :.,+-]*"


def check_output(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work is done, a path that `write_batches` cannot write."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in _WRITERS:
        raise OptionError(f"The name of the output file {path} must end in .csv or .parquet.")
    folder = Path(os.path.realpath(path)).parent
    if not os.path.isdir(folder):
        raise WriteError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise WriteError(f"Cannot write {path}: it is a folder or a device. Name a file.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise WriteError(f"Cannot write {path}: {folder} is read-only. Choose another folder.")


def write_batches(
    path: str | os.PathLike[str],
    schema: pa.Schema,
    batches: Iterable[pa.RecordBatch],
    keys: Collection[str] = (),
) -> None:
    """Write the format that the suffix names. After a failure, an earlier file is as it was.

    The values of the columns in `keys` are written unchanged, or not at all.
    """
    check_output(path)
    write = _WRITERS[Path(path).suffix.lower()]
    # Resolved, so that a symbolic link stays and the file behind it is replaced.
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".scalclust-{secrets.token_hex(8)}.tmp")
    try:
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                write(file, schema, batches, keys)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise WriteError(f"Cannot write {path}: {error.strerror or error}.") from error


def _write_parquet(
    file: BinaryIO, schema: pa.Schema, batches: Iterable[pa.RecordBatch], keys: Collection[str]
) -> None:
    writing = Backlog(1)
    with pq.ParquetWriter(file, schema) as writer:
        try:
            for row_group in _row_groups(schema, batches):
                writing.add(partial(writer.write_table, row_group))
        finally:
            writing.finish()


def _row_groups(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    held = []
    size = 0
    for batch in batches:
        # A copy, since a column can keep alive all the others that were read with it.
        held.append(pa.concat_batches([batch]))
        size += batch.nbytes
        if size >= _ROW_GROUP_BYTES:
            yield pa.Table.from_batches(held, schema)
            held = []
            size = 0
    if held:
        yield pa.Table.from_batches(held, schema)


def _write_csv(
    file: BinaryIO, schema: pa.Schema, batches: Iterable[pa.RecordBatch], keys: Collection[str]
) -> None:
    safe_names = _defuse(strings(schema.names)).to_pylist()
    names = [name or "" for name in safe_names]  # `strings` made an empty name NULL
    types = [each if _is_plain(each) else pa.string() for each in schema.types]
    written = pa.schema(list(zip(names, types, strict=True)))
    with pyarrow.csv.CSVWriter(file, written) as writer:
        for batch in batches:
            named = zip(schema.names, batch.columns, strict=True)
            arrays = [_for_csv(name, array, name in keys) for name, array in named]
            writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=written))


def _for_csv(name: str, array: pa.Array, is_key: bool) -> pa.Array:
    if _is_plain(array.type):
        return array
    if _is_bytes(array.type):
        # Always in hex, or the bytes of "ab" could not be told from the byte ab.
        digits = [None if each is None else each.hex() for each in array.to_pylist()]
        return pa.array(digits, pa.string())
    cells = as_text(array)
    if not is_key:
        return _defuse(cells)
    _refuse_formulas(name, cells)
    return cells


def _refuse_formulas(name: str, keys: pa.Array) -> None:
    """With an apostrophe in front, a key would no longer find its row."""
    risky = matching(keys, _FORMULA)
    if risky.any():
        risky &= ~matching(keys, _INERT)
    if risky.any():
        raise WriteError(
            f"The key {name!r} holds {first_where(keys, risky)[:QUOTED_CHARACTERS]!r}, which a "
            "spreadsheet would run as a formula. Name a .parquet file with --output."
        )


def _is_bytes(arrow_type: pa.DataType) -> bool:
    is_fixed = bool(pa.types.is_fixed_size_binary(arrow_type))
    return is_fixed or arrow_type in (pa.binary(), pa.large_binary(), pa.binary_view())


def _is_plain(arrow_type: pa.DataType) -> bool:
    """Whether these are numbers, booleans or times, which Arrow writes and no formula hides in."""
    return bool(pa.types.is_primitive(arrow_type) or pa.types.is_decimal(arrow_type))


def _defuse(cells: pa.Array) -> pa.Array:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = matching(cells, _FORMULA)
    if not risky.any():
        return cells
    risky &= ~matching(cells, _SIGNED_NUMBER)
    with_apostrophe = pc.utf8_replace_slice(cells, 0, 0, "'")
    return pc.if_else(from_mask(risky), with_apostrophe, cells)


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet}
