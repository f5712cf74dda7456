"""Labels in a table of their own.

A new table is loaded directly where the database allows. For one that exists the labels are staged
first. If it has the right columns it stays, with its grants and indexes, and only its rows change.
Otherwise it is rebuilt.
"""

import logging

from scalclust.databases import View
from scalclust.databases.label_shape import CLUSTER_ID, Carried, LabelShape
from scalclust.databases.lineage import check_not_read
from scalclust.databases.writer import Writer
from scalclust.errors import DataError, OptionError, WriteError
from scalclust.labels.columns import beside_labels
from scalclust.labels.destination import NEW, Destination, LabelLoader, matching
from scalclust.models.predictor import Predictor
from scalclust.target import Target

log = logging.getLogger("scalclust")
_OLD = "scalclust_old"  # the label table, in a condition on the source


class LabelTable(Destination):
    column = CLUSTER_ID

    def __init__(self, writer: Writer, view: View, target: Target, overwrite: bool) -> None:
        super().__init__(writer, view, target)
        name = str(target.label_table)
        found = writer.database.find(name)
        self.exists = found is not None
        self.table = found or writer.place(name)
        self.is_ours = self.exists and self.table.is_table and writer.is_label_table(self.table)
        self.overwrite = overwrite
        if self.exists:
            self._check_replaceable()
        if target.only_missing and not view.key:
            raise OptionError("--only-missing needs a key to know rows by. Name one with --key.")
        writer.check_table_rights(self.table, exists=self.exists)

    def _check_replaceable(self) -> None:
        name = self.table.name
        if self.table == self.view.relation.named:
            raise OptionError(
                f"{name} is the source itself. Name another table, or use --label-column."
            )
        if not self.table.is_table:
            raise WriteError(f"{name} is a view. Name another table with --label-table.")
        check_not_read(self.writer, self.view, self.table, is_ours=self.is_ours)
        if not (self.is_ours or self.overwrite):
            raise WriteError(
                f"The table {name} exists, and scalclust did not create it. "
                "Name another, or replace it with --overwrite."
            )

    def shape(self, predictor: Predictor) -> LabelShape:
        view = self.view
        if not view.key:
            log.warning(
                "%s has no key, so %s holds all its columns beside the labels. "
                "Name a key with --key to store only that.",
                view.name,
                self.table.name,
            )
        kept = beside_labels(view.key or view.columns, predictor.score_name)
        carried = tuple(Carried(name, self.writer.quote(c.name), c) for name, c in kept.items())
        return LabelShape(
            carried, predictor.score_name, keyed=bool(view.key), unique=self.key_is_enforced()
        )

    def _fits(self, shape: LabelShape) -> bool:
        """Whether it is ours and has these columns. The user may have added more after them."""
        if not self.is_ours:
            return False
        held = {column.name: column for column in self.writer.database.table_columns(self.table)}
        first_names = list(held)[: len(shape.names)]
        if set(first_names) != set(shape.names):
            return False
        return all(self.writer.same_type(each.column, held[each.name]) for each in shape.carried)

    def unlabelled(self, shape: LabelShape) -> str | None:
        if not self.exists:
            return None
        if not self._fits(shape):
            raise OptionError(
                f"{self.table.name} is not a label table with the columns "
                f"{', '.join(shape.names)}. Leave out --only-missing to replace it."
            )
        quote = self.writer.quote
        source = self.view.relation.alias(self.writer.dialect)
        same = " AND ".join(f"{_OLD}.{quote(c.name)} = {source}.{c.sql}" for c in shape.carried)
        return (
            f"NOT EXISTS (SELECT 1 FROM {self.writer.sql(self.table)} AS {_OLD} "
            f"WHERE {same} AND {_OLD}.{CLUSTER_ID} IS NOT NULL)"
        )

    def write(self, shape: LabelShape, load_into: LabelLoader) -> int | None:
        writer = self.writer
        if not self.exists and writer.loads_in_place:
            return self._load_in_place(shape, load_into)
        if self.is_ours and not self._fits(shape):
            self._check_no_added_columns()
        rows = self.stage(shape, load_into)
        self._check_not_empty(rows)
        changed = None
        if not self.exists:
            writer.create_from_staging(self.table, shape)
            changed = rows
        elif self._fits(shape):
            writer.lock_out_writers(self.table)
            if shape.keyed:
                changed = self._merge(shape)
            else:
                writer.reload_from_staging(self.table, shape)
        else:
            writer.replace_from_staging(self.table, shape)
        writer.drop_staging()
        return changed

    def _load_in_place(self, shape: LabelShape, load_into: LabelLoader) -> int:
        table = self.writer.sql(self.table)
        self.writer.create_empty(table, shape, self.view.relation)
        rows = load_into(table, shape)
        self._check_not_empty(rows)
        self.check_keys(table, shape)
        self.writer.finish_table(self.table, shape)
        return rows

    def _check_no_added_columns(self) -> None:
        """Rebuilding the table would drop any columns that the user has put after ours."""
        held = [column.name for column in self.writer.database.table_columns(self.table)]
        if CLUSTER_ID not in held or self.overwrite:
            return
        score_place = held.index(CLUSTER_ID) + 1
        added = held[score_place + 1 :]
        if added:
            raise WriteError(
                f"{self.table.name} must be rebuilt with other columns, which would drop "
                f"{', '.join(added)}. Name another table, or allow it with --overwrite."
            )

    def _check_not_empty(self, rows: int) -> None:
        """A source that is empty by mistake must not wipe out the labels."""
        if not (rows or self.target.only_missing or self.writer.dry_run):
            raise DataError(f"{self.view.name} has no rows to label. Check it, and any --where.")

    def _merge(self, shape: LabelShape) -> int:
        """Make the table agree with the staged labels, and return how many rows that changed."""
        writer = self.writer
        table = writer.sql(self.table)
        staged = f"{writer.staging} AS {NEW}"
        same_key = matching(shape, [self._own(name) for name in shape.carried_names])

        deleted = 0
        if not self.target.only_missing:
            deleted = writer.run(
                f"DELETE FROM {table} WHERE NOT EXISTS (SELECT 1 FROM {staged} WHERE {same_key})"
            )

        pairs = zip(shape.label_names, shape.staged.label_names, strict=True)
        values = {name: f"{NEW}.{staged_name}" for name, staged_name in pairs}
        differs = " OR ".join(writer.differs(self._own(name), sql) for name, sql in values.items())
        updated = writer.update(self.table, values, staged, f"{same_key} AND ({differs})")

        inserted = writer.run(
            f"INSERT INTO {table} ({writer.listed(shape.names)}) "
            f"SELECT {', '.join(shape.staged.names)} FROM {staged} "
            f"WHERE NOT EXISTS (SELECT 1 FROM {table} WHERE {same_key})"
        )
        return deleted + updated + inserted

    def _own(self, column: str) -> str:
        """A column of the label table, as a join must name it."""
        return f"{self.writer.quote(self.table.name)}.{self.writer.quote(column)}"
