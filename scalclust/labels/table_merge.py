"""Make the rows of a label table that exists agree with the staged labels, and verify that.

With a key, only the rows that differ are touched. Without one, all are replaced. Either way a row
is not deleted if something of the user's would go with it.

Each statement joins all the labels to the table, so one is left out where counts prove it idle.
"""

import re
from collections.abc import Iterator

from scalclust.databases.inspector import ForeignKey
from scalclust.databases.label_shape import CLUSTER_ID, IS_OUTLIER, Carried
from scalclust.databases.lines import where
from scalclust.databases.writer import Writer
from scalclust.errors import WriteError
from scalclust.labels.moves import Moves
from scalclust.labels.staging import NEW, Staged, check_count
from scalclust.labels.table_changes import HeldTable
from scalclust.table import match_name

_CHILD = "scalclust_child"  # a table that points at the label table, in joins
_ROUNDS = re.compile(r"real|float|(numeric|decimal)\([\d, ]+\)", re.IGNORECASE)
_GLANCED_ROWS = 100  # another model changes nearly every score, so a few rows give it away


class TableMerge:
    def __init__(
        self, writer: Writer, held: HeldTable, staged: Staged, *, only_missing: bool
    ) -> None:
        self._writer = writer
        self._held = held
        self._staged = staged
        self._only_missing = only_missing
        self._table = writer.sql(held.table)
        self._staging = writer.dialect.aliased(writer.staging, NEW)
        self._same_key = staged.matching([self._own(name) for name in staged.shape.carried_names])
        # The condition that a row of the table is to be deleted. With no key they all are.
        self._is_stale = "1 = 1"
        if staged.shape.keyed:
            match = f"{self._staging} WHERE {self._same_key}"
            staged_key = staged.shape.staged.carried_names
            self._is_stale = writer.cutter.lacks(match, writer.staging, staged_key)

    def _own(self, column: str) -> str:
        """A column of the label table, as a join must name it."""
        return f"{self._writer.quote(self._held.table.name)}.{self._writer.quote(column)}"

    def _same_key_by_part(self) -> Iterator[str]:
        """The condition that pairs a row with its staged label, for each part of those."""
        cutter = self._writer.cutter
        with cutter.looking_up(self._table, self._staged.shape.carried_names):
            for part in cutter.parts(self._writer.staging, NEW):
                yield " AND ".join([self._same_key, *part])

    def _has_any(self, tables: str, conditions: list[str]) -> bool:
        """`tables` follows FROM, and includes the label table."""
        writer = self._writer
        parts = writer.cutter.parts(self._table, writer.quote(self._held.table.name))
        return sum(writer.has_any(tables + where([*conditions, *part])) for part in parts) > 0

    # Before

    def moves(self) -> Moves:
        """From the labels that the table holds to the staged ones."""
        if self._writer.dry_run:
            return Moves()
        pairs = f"{self._own(CLUSTER_ID)}, {self._staged.label}"
        moves = Moves()
        for same_key in self._same_key_by_part():
            rows = f"{self._table}, {self._staging} WHERE {same_key}"
            counted = self._writer.ask(f"SELECT {pairs}, count(*) FROM {rows} GROUP BY {pairs}")
            moves += Moves.of(counted)
        return moves

    def check_harmless(self, overwrite: bool) -> None:
        """Raises if changing the rows would reach anything of the user's."""
        writer, held, shape = self._writer, self._held, self._staged.shape
        name = held.table.name
        keys = writer.inspector.foreign_keys_to(held.table)
        labels = (*shape.label_names, str(held.score))
        for key in keys:
            if any(match_name(label, key.referenced) for label in labels):
                raise WriteError(
                    f"A foreign key of {key.child.name} points at the labels in {name}, so new "
                    "ones would change or strand its rows. Drop that key, or name another table."
                )
        if not shape.keyed and (triggers := writer.inspector.triggers(held.table)):
            raise WriteError(
                f"With no key every row of {name} is replaced, which would fire its trigger "
                f"{triggers[0]} for each. Name a key with --key, or another table."
            )
        if self._only_missing or writer.dry_run:
            return
        unguarded = [key for key in keys if not key.blocks_deletes]
        if unguarded and self._has_any(self._table, [self._is_stale]):
            for key in unguarded:
                self._check_not_pointed_at(key)
        if not overwrite:
            self._check_no_values_lost()

    def _check_not_pointed_at(self, key: ForeignKey) -> None:
        writer, name = self._writer, self._held.table.name
        pairs = zip(key.columns, key.referenced, strict=False)
        # SQLite compares by the collation on the left, and a foreign key by its parent's.
        points = [f"{self._own(theirs)} = {_CHILD}.{writer.quote(ours)}" for ours, theirs in pairs]
        tables = f"{self._table}, {writer.dialect.aliased(writer.sql(key.child), _CHILD)}"
        try:
            is_pointed_at = self._has_any(tables, [*points, self._is_stale])
        except WriteError as error:
            raise WriteError(
                f"Rows of {name} must be deleted, and scalclust cannot see whether "
                f"{key.child.name} points at them. {error}"
            ) from error
        if is_pointed_at:
            raise WriteError(
                f"Rows of {name} must be deleted, and rows of {key.child.name} point at them by a "
                "foreign key. Delete those first, or keep every label with --only-missing."
            )

    def _check_no_values_lost(self) -> None:
        """In columns that the user added. What the database puts there by itself is no loss."""
        for column in self._held.added_columns(self._staged.shape):
            is_set = column.set_by_hand(self._own(column.name))
            if is_set and self._writer.cutter.count(self._table, [is_set, self._is_stale]):
                raise WriteError(
                    f"Rows of {self._held.table.name} must be deleted, and some have a value in "
                    f"your column {column.name}. Allow it with --overwrite, or name another table."
                )

    # The changes

    def apply(self) -> int | None:
        """Returns how many rows changed, if that is known."""
        writer, shape = self._writer, self._staged.shape
        writer.begin_applying()
        if not shape.keyed:
            with writer.changing(self._held.table):
                writer.delete(self._held.table)
                writer.insert_staged(self._held.table, shape)
            check_count(writer, self._table, self._staged.rows)
            return None
        held_rows = self._count_held()
        if held_rows == self._staged.rows and self._has_every_label():
            return 0
        with writer.changing(self._held.table):
            changed = self._merge(held_rows)
        if not writer.dry_run:
            self._verify()
        return changed

    def _count_held(self) -> int | None:
        """None unless rows pair off one to one with their labels, as counts then prove nothing.

        They do under a primary key in a table of ours, whose keys compare as the source's do.
        """
        writer, held = self._writer, self._held
        if writer.dry_run or self._only_missing or not held.is_ours:
            return None
        if set(writer.database.primary_key(held.table)) != set(self._staged.shape.carried_names):
            return None
        parts = writer.cutter.parts(self._table)
        return sum(writer.count(self._table + where(part) + writer.read_to_write) for part in parts)

    def _has_every_label(self) -> bool:
        """Whether the table agrees with each staged row already, in its score too."""
        writer, dialect = self._writer, self._writer.dialect
        differs = self._differs(self._new_labels())
        some = dialect.limited(f"SELECT * FROM {writer.staging}", _GLANCED_ROWS)
        tables = f"{self._table}, {dialect.aliased(f'({some})', NEW)}"
        with writer.cutter.looking_up(self._table, self._staged.shape.carried_names):
            if writer.first_row(f"SELECT 1 FROM {tables} WHERE {self._same_key} AND ({differs})"):
                return False
        return self._compare(differs) == (self._staged.rows, 0)

    def _merge(self, held_rows: int | None) -> int:
        # Deleting first frees the values of a unique index, and spares rows that a trigger adds.
        if held_rows is None or self._held.attachments():
            return self._delete() + self._update() + self._insert()
        updated = self._update()
        # A row that was updated has a label, and so stays.
        deleted = 0 if updated == held_rows else self._delete()
        has_every_key = held_rows == self._staged.rows + deleted
        inserted = 0 if has_every_key else self._insert()
        return updated + deleted + inserted

    def _delete(self) -> int:
        return 0 if self._only_missing else self._writer.delete(self._held.table, self._is_stale)

    def _update(self) -> int:
        writer, table = self._writer, self._held.table
        values = self._new_labels()
        differs = self._differs(values)
        return sum(
            writer.update(table, values, self._staging, f"{same_key} AND ({differs})")
            for same_key in self._same_key_by_part()
        )

    def _insert(self) -> int:
        writer, table, shape = self._writer, self._held.table, self._staged.shape
        # With the table's key on the left, SQLite compares by the collation of its index.
        keys = zip(shape.carried_names, shape.staged.carried_names, strict=True)
        is_held = " AND ".join(f"{self._own(name)} = {NEW}.{staged}" for name, staged in keys)
        is_new = writer.cutter.lacks(
            f"{self._table} WHERE {is_held}", self._table, shape.carried_names
        )
        new_rows = f"SELECT {', '.join(shape.staged.names)} FROM {self._staging}"
        return sum(
            writer.insert(table, shape.names, new_rows + where([is_new, *part]))
            for part in writer.cutter.parts(writer.staging, NEW)
        )

    def _new_labels(self) -> dict[str, str]:
        """By the table's column, what it gets from a staged row."""
        shape = self._staged.shape
        pairs = zip(shape.label_names, shape.staged.label_names, strict=True)
        values = {name: f"{NEW}.{staged_name}" for name, staged_name in pairs}
        if self._held.outlier.is_ours and not shape.outlier:
            values[IS_OUTLIER] = "NULL"
        return values

    def _differs(self, values: dict[str, str]) -> str:
        """The condition that a row of the table would change."""
        as_stored = {name: self._as_stored(name, sql) for name, sql in values.items()}
        differs = self._writer.differs
        return " OR ".join(differs(self._own(name), sql) for name, sql in as_stored.items())

    def _as_stored(self, column: str, value: str) -> str:
        """Rounded as the column will round it, so that a row that stays is not called changed."""
        writer = self._writer
        if column in (CLUSTER_ID, IS_OUTLIER) or writer.dry_run:
            return value
        stored = next(
            each for each in writer.database.table_columns(self._held.table) if each.name == column
        )
        (type_,) = writer.types_of(self._table, [Carried(column, writer.quote(column), stored)])
        return f"CAST({value} AS {type_.declared})" if _ROUNDS.fullmatch(type_.declared) else value

    # After

    def _compare(self, differs: str) -> tuple[int, int]:
        """How many rows the staged labels meet, and in how many of those the condition holds."""
        writer = self._writer
        met = wrong = 0
        for same_key in self._same_key_by_part():
            ((met_here, wrong_here),) = writer.ask(
                f"SELECT count(*), coalesce(sum(CASE WHEN {differs} THEN 1 ELSE 0 END), 0) "
                f"FROM {self._table}, {self._staging} WHERE {same_key}{writer.locking_read}"
            )
            met += met_here
            wrong += wrong_here
        return met, wrong

    def _verify(self) -> None:
        """Each staged label must be in exactly one row, and the table must have no other rows."""
        writer, rows = self._writer, self._staged.rows
        met, wrong = self._compare(writer.differs(self._own(CLUSTER_ID), self._staged.label))
        name = self._held.table.name
        if met > rows:
            raise WriteError(f"{name} has some keys more than once. Delete the copies.")
        if wrong or met < rows:
            raise WriteError(
                f"{rows - met + wrong:,} of {rows:,} labels did not reach {name}. "
                "Look for row security, a trigger or a rule on it."
            )
        if not self._only_missing:
            check_count(writer, self._table, rows)
