"""Which model and source wrote a label table, a label column or a scored view, and when.

Each schema has a table of these notes. A user who may not write it still writes labels, so a note
can be missing or out of date, and nothing relies on it alone. docs/sql.md describes its columns.
"""

import zlib
from contextlib import suppress
from typing import NamedTuple

from scalclust.databases import View
from scalclust.databases.own_table import OwnTable, now_in_utc
from scalclust.databases.publisher import Publisher
from scalclust.databases.relation import RelationName, typed_name
from scalclust.errors import SourceError, WriteError
from scalclust.models.result import Result

NOTES = "scalclust_targets"
TABLE, COLUMN, VIEW = "table", "column", "view"
# Stands for the numbering of a column that a run has begun to renumber, batch by batch.
MIXED = "mixed"
QUERY = "query "  # begins the source of a note, where that is no table or view
_COLUMNS = {
    "target": "{name} NOT NULL",
    "column_name": "{name} NOT NULL",
    "kind": "{name} NOT NULL",
    "source": "{text} NOT NULL",
    "model": "{text}",
    "fingerprint": "{name} NOT NULL",
    "numbering": "{name} NOT NULL",
    "written_at": "{timestamp} NOT NULL",
}
_KEY = ("target", "column_name")


class Provenance(NamedTuple):
    target: str
    column_name: str  # empty unless the kind is COLUMN
    kind: str
    source: str
    model: str | None  # its `Slot.address`, if it is saved
    fingerprint: str
    numbering: str
    written_at: str = ""  # in UTC

    @classmethod
    def of(
        cls, kind: str, target: str, column: str, rows: View, model: str | None, result: Result
    ) -> "Provenance":
        return cls(target, column, kind, source_name(rows), model, *result.identity)


def source_name(rows: View) -> str:
    """A query is known by a checksum, since its text may hold what others must not read."""
    if rows.relation.named:
        return typed_name(rows.relation.named)
    words = " ".join(rows.relation.sql.split())
    return f"{QUERY}{zlib.crc32(words.encode(errors='replace')):08x}"


class Notes:
    """Those of one schema, as they are when this is made. Make it outside a transaction."""

    def __init__(self, publisher: Publisher, schema: str | None) -> None:
        self._publisher = publisher
        self._table = OwnTable(publisher, RelationName(schema, NOTES, True), _COLUMNS, _KEY)
        self.held: list[Provenance] = []
        self.are_writable = False
        # Without the right to them, or on a replica, there are simply none.
        with suppress(SourceError, WriteError), publisher.looking():
            exists = self._table.exists()
            if exists and not self._table.is_ours():
                return
            self.held = self._read() if exists else []
            self.are_writable = publisher.may_write(self._table.named, exists=exists)

    def _read(self, **wanted: str) -> list[Provenance]:
        rows = self._table.select(Provenance._fields, **wanted)
        return [Provenance(**row | {"written_at": str(row["written_at"])}) for row in rows]

    def about(self, target: str, column: str = "") -> Provenance | None:
        found = (each for each in self.held if (each.target, each.column_name) == (target, column))
        return next(found, None)

    # In a transaction

    def create_if_missing(self) -> None:
        if self.are_writable and self._publisher.must_create(self._table.named):
            self._publisher.create_unasked_table(self._table.named, self._table.definition())

    def latest_about(self, target: str, column: str = "") -> Provenance | None:
        if not (self.are_writable and self._table.exists()):
            return None
        return next(iter(self._read(target=target, column_name=column)), None)

    def put(self, note: Provenance) -> None:
        if self.are_writable:
            self.remove(note.target, note.column_name)
            self._table.insert(note._replace(written_at=now_in_utc())._asdict())

    def remove(self, target: str, column: str = "") -> None:
        if held := self.latest_about(target, column):
            self._table.delete(held._asdict())
