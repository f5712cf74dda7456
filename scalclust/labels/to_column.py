"""Labels in a column of the source table."""

import logging

from scalclust.databases import View
from scalclust.databases.label_shape import Carried, LabelShape
from scalclust.databases.writer import Writer
from scalclust.errors import OptionError, WriteError
from scalclust.labels.destination import NEW, Destination, Fill, matching
from scalclust.models.predictor import Predictor
from scalclust.table import Column, Kind, match_name
from scalclust.target import Target

log = logging.getLogger("scalclust")


class LabelColumn(Destination):
    def __init__(self, writer: Writer, view: View, target: Target, overwrite: bool) -> None:
        super().__init__(writer, view, target)
        if view.relation.named is None or not view.relation.is_table:
            raise OptionError(
                f"Only a table can take a label column, and {view.source.view or 'the query'} "
                "is not one. Write a label table with --label-table."
            )
        self.table, name = view.relation.named, str(target.label_column)
        self.held = view.column(name) if match_name(name, [c.name for c in view.columns]) else None
        self.column = self.held.name if self.held else name
        if self.held:
            self._check_replaceable(self.held, overwrite)
        else:
            writer.check_name(name)
        if not view.key:
            writer.addresses(view.relation, [])
        writer.check_column_rights(self.table, self.held.name if self.held else None)

    def _check_replaceable(self, column: Column, overwrite: bool) -> None:
        if column in self.view.key or column.name in self.view.relation.primary_key:
            raise OptionError(f"{column.name!r} is a key. Name another column for the labels.")
        if column.kind not in (Kind.INTEGER, Kind.FLOAT, Kind.TEXT):
            raise WriteError(
                f"Column {column.name!r} has type {column.type_name}, which cannot hold cluster "
                "ids. Name another column."
            )
        if not column.is_label and not overwrite:
            raise WriteError(
                f"Column {column.name!r} exists, and scalclust did not create it. "
                "Name another, or replace its values with --overwrite."
            )

    def shape(self, predictor: Predictor) -> LabelShape:
        features = [field.column for field in predictor.layout.fields(self.view)]
        if self.held and self.column in [predictor.layout.weight, *(c.name for c in features)]:
            raise OptionError(
                f"The model reads {self.column!r}. Name another column for the labels."
            )
        if not self.view.key:
            addresses = self.writer.addresses(self.view.relation, features)
            return LabelShape(tuple(addresses), None, True, self.writer.addresses_are_unique)
        key = tuple(Carried(c.name, self.writer.quote(c.name), c) for c in self.view.key)
        return LabelShape(key, None, True, self.key_is_enforced())

    def unlabelled(self, shape: LabelShape) -> str | None:
        return f"{self.writer.quote(self.column)} IS NULL" if self.held else None

    def write(self, shape: LabelShape, fill: Fill) -> int | None:
        writer = self.writer
        self.stage(shape, fill)
        # Only now: adding a column locks out readers, our own among them.
        if self.held is None:
            writer.add_column(self.table, self.column)
        changed = self._update(shape)
        writer.drop_staging()
        if self.held and not self.held.is_label and not writer.adopt_column(self.table, self.held):
            log.warning(
                "Column %r could not be marked as a label column. It will need --overwrite "
                "again, and --exclude to stay out of later models.",
                self.column,
            )
        return changed

    def _update(self, shape: LabelShape) -> int:
        writer, column = self.writer, self.writer.quote(self.column)
        staging, label = writer.staging, f"{NEW}.{shape.staged.id}"
        if not self.view.key and not shape.unique:
            staging = f"(SELECT DISTINCT * FROM {staging})"
        if self.held and self.held.kind is Kind.TEXT:
            label = f"CAST({label} AS {writer.dialect.string})"
        own = writer.quote(self.table.name)
        # The staging table has row addresses too, so all but a computed key name their table.
        key = [c.sql if c.sql.endswith(")") else f"{own}.{c.sql}" for c in shape.carried]
        conditions = [matching(shape, key), writer.differs(column, label)]
        if self.target.only_missing:
            conditions.append(f"{column} IS NULL")
        if self.view.source.where and not shape.unique:  # rows outside it may share a key
            conditions.append(f"({self.view.source.where}\n)")
        return writer.update(
            self.table, {self.column: label}, f"{staging} AS {NEW}", " AND ".join(conditions)
        )
