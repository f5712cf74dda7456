"""Labels in a table of their own."""

import logging
import re

from scalclust.databases import View
from scalclust.databases.label_shape import CLUSTER_ID, Carried, LabelShape
from scalclust.databases.writer import Writer
from scalclust.errors import DataError, OptionError, WriteError
from scalclust.labels.columns import beside_labels
from scalclust.labels.destination import NEW, Destination, Fill, matching
from scalclust.models.predictor import Predictor
from scalclust.target import Target

log = logging.getLogger("scalclust")
_OLD = "scalclust_old"


class LabelTable(Destination):
    column = CLUSTER_ID

    def __init__(self, writer: Writer, view: View, target: Target, overwrite: bool) -> None:
        super().__init__(writer, view, target)
        name = str(target.label_table)
        found = writer.database.find(name)
        self.exists, self.table = found is not None, found or writer.place(name)
        self.is_ours = self.exists and self.table.is_table and writer.is_label_table(self.table)
        self.overwrite = overwrite
        if self.exists:
            self._check_replaceable(overwrite)
        if target.only_missing and not view.key:
            raise OptionError("--only-missing needs a key to know rows by. Name one with --key.")
        writer.check_table_rights(self.table, exists=self.exists)

    def _check_replaceable(self, overwrite: bool) -> None:
        name = self.table.name
        if self.table == self.view.relation.named:
            raise OptionError(
                f"{name} is the source itself. Name another table, or use --label-column."
            )
        if not self.table.is_table:
            raise WriteError(f"{name} is a view. Name another table with --label-table.")
        if self._is_read_by_source():
            raise OptionError(f"The source reads from {name}. Name another table for the labels.")
        if not (self.is_ours or overwrite):
            raise WriteError(
                f"The table {name} exists, and scalclust did not create it. "
                "Name another, or replace it with --overwrite."
            )

    def _is_read_by_source(self) -> bool:
        """Told from the SQL's words, which is enough to stop a slip of the hand."""
        relation = self.view.relation
        if relation.is_table:
            return False
        sql = self.writer.definition(relation.named) if relation.named else relation.sql
        return bool(re.search(rf"(?<!\w){re.escape(self.table.name)}(?!\w)", sql, re.IGNORECASE))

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
        return LabelShape(carried, predictor.score_name, bool(view.key), self.key_is_enforced())

    def _fits(self, shape: LabelShape) -> bool:
        """Whether it is ours and has these columns. The user may have added more after them."""
        if not self.is_ours:
            return False
        held = {c.name: c for c in self.writer.database.table_columns(self.table)}
        return set(list(held)[: len(shape.names)]) == set(shape.names) and all(
            self.writer.same_type(each.column, held[each.name]) for each in shape.carried
        )

    def unlabelled(self, shape: LabelShape) -> str | None:
        if not self.exists:
            return None
        if not self._fits(shape):
            raise OptionError(
                f"{self.table.name} is not a label table with the columns "
                f"{', '.join(shape.names)}. Leave out --only-missing to replace it."
            )
        source, quote = self.view.relation.alias(self.writer.dialect), self.writer.quote
        same = " AND ".join(f"{_OLD}.{quote(c.name)} = {source}.{c.sql}" for c in shape.carried)
        return (
            f"NOT EXISTS (SELECT 1 FROM {self.writer.sql(self.table)} AS {_OLD} "
            f"WHERE {same} AND {_OLD}.{CLUSTER_ID} IS NOT NULL)"
        )

    def write(self, shape: LabelShape, fill: Fill) -> int | None:
        writer, table = self.writer, self.table
        if not self.exists and writer.loads_in_place:
            writer.create_empty(writer.sql(table), shape, self.view.relation)
            rows = self._some(fill(writer.sql(table), shape))
            self.check_keys(writer.sql(table), shape)
            writer.finish_table(table, shape)
            return rows
        if self.is_ours and not self._fits(shape):
            self._check_no_added_columns()
        rows, changed = self._some(self.stage(shape, fill)), None
        if not self.exists:
            writer.create_from_staging(table, shape)
            changed = rows
        elif self._fits(shape):
            writer.lock_out_writers(table)
            if shape.keyed:
                changed = self._merge(shape)
            else:
                writer.refill(table, shape)
        else:
            writer.replace_from_staging(table, shape)
        writer.drop_staging()
        return changed

    def _check_no_added_columns(self) -> None:
        held = [column.name for column in self.writer.database.table_columns(self.table)]
        if (
            CLUSTER_ID in held
            and (added := held[held.index(CLUSTER_ID) + 2 :])
            and not self.overwrite
        ):
            raise WriteError(
                f"{self.table.name} must be rebuilt with other columns, which would drop "
                f"{', '.join(added)}. Name another table, or allow it with --overwrite."
            )

    def _some(self, rows: int) -> int:
        """A source that is empty by mistake must not wipe out the labels."""
        if rows or self.target.only_missing or self.writer.dry_run:
            return rows
        raise DataError(f"{self.view.name} has no rows to label. Check it, and any --where.")

    def _merge(self, shape: LabelShape) -> int:
        writer, quote = self.writer, self.writer.quote
        table, own = writer.sql(self.table), quote(self.table.name)
        new = f"{writer.staging} AS {NEW}"
        key = [f"{own}.{quote(name)}" for name in shape.carried_names]
        same, changed = matching(shape, key), 0
        if not self.target.only_missing:
            changed += writer.run(
                f"DELETE FROM {table} WHERE NOT EXISTS (SELECT 1 FROM {new} WHERE {same})"
            )
        pairs = zip(shape.label_names, shape.staged.label_names, strict=True)
        values = {name: f"{NEW}.{staged}" for name, staged in pairs}
        differs = " OR ".join(writer.differs(f"{own}.{quote(n)}", v) for n, v in values.items())
        changed += writer.update(self.table, values, new, f"{same} AND ({differs})")
        return changed + writer.run(
            f"INSERT INTO {table} ({writer.listed(shape.names)}) "
            f"SELECT {', '.join(shape.staged.names)} FROM {new} "
            f"WHERE NOT EXISTS (SELECT 1 FROM {table} WHERE {same})"
        )
