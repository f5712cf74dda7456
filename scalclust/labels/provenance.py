"""Which model and source wrote a label table, a label column or a scored view, and when.

Each schema has a table of these notes. A user who may not write it still writes labels, so a note
can be missing or out of date, and nothing relies on it alone. docs/sql.md describes its columns.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from scalclust.databases import View
from scalclust.databases.own_table import OwnTable, now_in_utc
from scalclust.databases.publisher import Publisher
from scalclust.databases.relation import RelationName, split_at_dots, typed_name
from scalclust.errors import SourceError, WriteError
from scalclust.models.result import Result
from scalclust.store.model_names import DatabaseName, database_name, is_in_database

NOTES = "scalclust_targets"
TABLE, COLUMN, VIEW = "table", "column", "view"
# Stands for the numbering of a column that a run has begun to renumber, batch by batch.
MIXED = "mixed"
QUERY = "(query "  # begins the source of a note, where that is no table or view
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
    return f"{QUERY}{zlib.crc32(words.encode(errors='replace')):08x})"


class Notes:
    """Those of one schema. Without the right to them, or on a replica, there are simply none."""

    def __init__(self, publisher: Publisher, schema: str | None) -> None:
        self._publisher = publisher
        self._table = OwnTable(publisher, RelationName(schema, NOTES, True), _COLUMNS, _KEY)

    def read(self, **wanted: str) -> list[Provenance]:
        """Outside a transaction."""
        with suppress(SourceError), self._publisher.looking():
            return self._select(**wanted)
        return []

    def _select(self, **wanted: str) -> list[Provenance]:
        rows = self._table.select(Provenance._fields, **wanted)
        notes = [Provenance(**row | {"written_at": str(row["written_at"])}) for row in rows]
        return [self._with_names(note, self._with_schema) for note in notes]

    # Names in the notes' own schema are stored without it, so that they fit a copy of the schema.

    def _with_names(self, note: Provenance, change: Callable[[str], str]) -> Provenance:
        if not note.source.startswith(QUERY):
            note = note._replace(source=change(note.source))
        if note.model and is_in_database(note.model):
            name, version = database_name(note.model)
            note = note._replace(model=str(DatabaseName(change(name), version)))
        return note

    def _with_schema(self, name: str) -> str:
        first, *others = split_at_dots(name)
        return name if others else typed_name(replace(self._table.named, name=first))

    def _without_schema(self, name: str) -> str:
        *schema, last = split_at_dots(name)
        is_here = schema == [self._table.named.schema]
        return typed_name(RelationName(None, last, is_table=False)) if is_here else name


class KeptNotes(Notes):
    """Notes to keep current, if the user may. Make it outside a transaction."""

    def __init__(self, publisher: Publisher, schema: str | None) -> None:
        super().__init__(publisher, schema)
        self._existed = False
        self.are_writable = False
        with suppress(SourceError, WriteError), publisher.looking():
            self._existed = self._table.exists()
            if not self._existed or self._table.is_ours():
                self.are_writable = publisher.may_write(self._table.named, exists=self._existed)

    def about(self, target: str, column: str = "") -> Provenance | None:
        """None also for a user who cannot keep the note current, and may well have outdated it."""
        if not (self.are_writable and self._existed):
            return None
        return next(iter(self.read(target=target, column_name=column)), None)

    # In a transaction

    def create_if_missing(self) -> None:
        named = self._table.named
        if self.are_writable and not self._existed and self._publisher.must_create(named):
            self._publisher.create_unasked_table(named, self._table.definition())

    def latest_about(self, target: str, column: str = "") -> Provenance | None:
        if not (self.are_writable and (self._existed or self._table.exists())):
            return None
        return next(iter(self._select(target=target, column_name=column)), None)

    def put(self, note: Provenance) -> None:
        if self.are_writable:
            self.remove(note.target, note.column_name)
            stored = self._with_names(note, self._without_schema)
            self._table.insert(stored._replace(written_at=now_in_utc())._asdict())

    def remove(self, target: str, column: str = "") -> None:
        if held := self.latest_about(target, column):
            self._table.delete(held._asdict())
