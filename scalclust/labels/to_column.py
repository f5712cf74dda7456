"""Labels in a column of the source table.

They are staged beside each row's key, or its physical address if it has no key. One UPDATE then
joins them to the table, and touches only the rows whose label has changed.
"""

import logging

from scalclust.databases import View
from scalclust.databases.label_shape import Carried, LabelShape
from scalclust.databases.writer import Writer
from scalclust.errors import OptionError, WriteError
from scalclust.labels.destination import NEW, Destination, LabelLoader, matching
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
        self.table = view.relation.named
        self.column = str(target.label_column)
        self.held: Column | None = None  # the column, if the table has it already
        if match_name(self.column, [column.name for column in view.columns]):
            self.held = view.column(self.column)
            self.column = self.held.name
            self._check_replaceable(self.held, overwrite)
        else:
            writer.check_name(self.column)
        if not view.key:
            writer.addresses(view.relation, [])  # raises if the rows could not be found again
        writer.check_column_rights(self.table, self.column if self.held else None)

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
        read_by_model = [predictor.layout.weight, *(column.name for column in features)]
        if self.held and self.column in read_by_model:
            raise OptionError(
                f"The model reads {self.column!r}. Name another column for the labels."
            )
        if self.view.key:
            carried = [Carried(c.name, self.writer.quote(c.name), c) for c in self.view.key]
            unique = self.key_is_enforced()
        else:
            carried = self.writer.addresses(self.view.relation, features)
            unique = self.writer.addresses_are_unique
        return LabelShape(tuple(carried), score=None, keyed=True, unique=unique)

    def unlabelled(self, shape: LabelShape) -> str | None:
        return f"{self.writer.quote(self.column)} IS NULL" if self.held else None

    def write(self, shape: LabelShape, load_into: LabelLoader) -> int | None:
        writer = self.writer
        self.stage(shape, load_into)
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
        """Copy the staged labels into the column, and return how many rows changed."""
        writer = self.writer
        column = writer.quote(self.column)
        label = f"{NEW}.{shape.staged.id}"
        staging = writer.staging
        if not self.view.key and not shape.unique:  # rows with one address have one label
            staging = f"(SELECT DISTINCT * FROM {staging})"
        if self.held and self.held.kind is Kind.TEXT:
            label = f"CAST({label} AS {writer.dialect.string})"
        own = writer.quote(self.table.name)
        # The staging table has row addresses too, so all but a computed key name their table.
        key = [each.sql if each.is_computed else f"{own}.{each.sql}" for each in shape.carried]
        conditions = [matching(shape, key), writer.differs(column, label)]
        if self.target.only_missing:
            conditions.append(f"{column} IS NULL")
        if self.view.source.where and not shape.unique:  # rows outside it may share a key
            conditions.append(f"({self.view.source.where}\n)")
        return writer.update(
            self.table, {self.column: label}, f"{staging} AS {NEW}", " AND ".join(conditions)
        )
