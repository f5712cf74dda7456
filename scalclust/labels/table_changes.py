"""How a table that exists is made fit to take the labels, without losing anything of the user's.

- If the table has the right columns, only its rows change.
- If it nearly has, it is altered in place: a key column gets a wider type, or the score gets its
  new name. One of ours with nothing of the user's on it is rebuilt instead.
- is_outlier is added in place. It goes in a rebuild, and where that could do harm it is cleared.
- Otherwise it is rebuilt if nothing of the user's hangs on it, and refused if something does.
"""

from dataclasses import dataclass, field, replace

from scalclust.databases import View
from scalclust.databases.database import LABEL_MARK
from scalclust.databases.inspector import StoredColumn
from scalclust.databases.label_shape import CLUSTER_ID, IS_OUTLIER, LabelShape
from scalclust.databases.relation import RelationName
from scalclust.databases.type_widths import SqlType
from scalclust.databases.writer import TABLE_MARK, Writer
from scalclust.errors import OptionError, WriteError
from scalclust.labels.outlier_column import OutlierChange, OutlierColumn
from scalclust.table import Kind

SCORES = ("distance", "probability")
_MOST_LISTED = 4


@dataclass(frozen=True)
class TableChanges:
    rebuild: bool = False
    new_types: dict[str, SqlType] = field(default_factory=dict)
    old_score: str | None = None  # the name that the score's column has, if it must be renamed
    outliers: OutlierChange | None = None


class HeldTable:
    """A table that exists under the label table's name, as it is at this moment."""

    def __init__(self, writer: Writer, table: RelationName) -> None:
        self._writer = writer
        self._inspector = writer.inspector
        self.table = table
        self.comment = self._inspector.comment(table)
        self.is_ours = TABLE_MARK in self.comment
        self.columns = self._inspector.columns(table)
        self.names = [column.name for column in self.columns]
        # In a table of ours, one that stands before the labels is the source's.
        candidates = self.names_from_id if self.is_ours or not self.score else self.names
        self.outlier = OutlierColumn(writer, table, candidates)

    @property
    def score(self) -> str | None:
        """The column that holds the scores, if it has one."""
        return next((name for name in self.names_from_id if name in SCORES), None)

    @property
    def names_from_id(self) -> list[str]:
        return self.names[self.names.index(CLUSTER_ID) :] if CLUSTER_ID in self.names else []

    @property
    def names_before_id(self) -> list[str]:
        return self.names[: len(self.names) - len(self.names_from_id)]

    @property
    def _names_added(self) -> list[str]:
        """Of the user's columns after the labels."""
        ours = IS_OUTLIER if self.outlier.is_ours else None
        return [name for name in self.names_from_id[2:] if name != ours]

    def begins_with(self, shape: LabelShape) -> bool:
        """Whether its columns are laid out as ours are. The user may have added more after them."""
        has_labels = self.names_from_id[:2] == [CLUSTER_ID, self.score]
        return has_labels and set(self.names_before_id) == set(shape.carried_names)

    def added_columns(self, shape: LabelShape) -> list[StoredColumn]:
        """Those that labels in this shape do not write."""
        written = {*shape.carried_names, CLUSTER_ID, self.score}
        if self.outlier.is_ours:
            written.add(IS_OUTLIER)
        return [column for column in self.columns if column.name not in written]

    def attachments(self) -> list[str]:
        """In words, the user's indexes, constraints, triggers and the like."""
        writer, inspector, table = self._writer, self._inspector, self.table
        own_indexes = {writer.index_name(table, CLUSTER_ID), writer.key_index_name(table)}
        triggers = [f"the trigger {name}" for name in inspector.triggers(table)]
        return inspector.attachments(table, own_indexes) + triggers

    def plan(
        self, shape: LabelShape, source: View, *, overwrite: bool, only_missing: bool
    ) -> TableChanges:
        """Raises if the table cannot take labels of this shape without harm."""
        if heirs := self._inspector.heirs(self.table):
            raise WriteError(
                f"{heirs[0].name} inherits from {self.table.name}, so writing labels would change "
                "its rows too. Name another table."
            )
        altered = self._alterations(shape, source)
        if altered and shape.outlier:
            self.outlier.check_replaceable(overwrite=overwrite)
        if altered:
            altered = replace(altered, outliers=self.outlier.change_for(shape))
        if only_missing:
            if not self.is_ours or altered is None or altered.old_score or altered.outliers:
                raise OptionError(
                    f"{self.table.name} is not a label table with the columns "
                    f"{', '.join(shape.names)}. Leave out --only-missing to replace it."
                )
            return altered
        if altered is None:
            if losses := self._losses(shape, source, overwrite):
                raise self._cannot_rebuild(losses, overwrite)
            if not self._writer.can_rebuild:
                raise WriteError(
                    f"{self.table.name} must be rebuilt with other columns, which this database "
                    "cannot do in one step. Name another table, or drop this one yourself."
                )
            return TableChanges(rebuild=True)
        if (
            self.is_ours
            and self._writer.can_rebuild
            and self._gains_by_rebuild(altered, shape)
            and not self._losses(shape, source, overwrite=False)
        ):
            return TableChanges(rebuild=True)  # which is quicker, and atomic everywhere
        if altered.old_score:
            self._check_renaming(altered.old_score, shape)
        if altered.outliers is OutlierChange.CLEAR:
            self.outlier.check_clearable()
        return altered

    def _gains_by_rebuild(self, altered: TableChanges, shape: LabelShape) -> bool:
        if altered.new_types:
            return True
        if self._writer.cutter.limit:  # a rebuild has statements that cannot be cut
            return False
        if self.outlier.is_ours == bool(shape.outlier):
            return bool(altered.old_score)
        # Another number of columns could break whatever reads them with a *.
        is_wanted = altered.old_score or altered.outliers is OutlierChange.CLEAR
        return bool(is_wanted) and not self._inspector.dependents().direct(self.table)

    def can_be_joined(self, shape: LabelShape, source: View) -> bool:
        """Whether the source's key finds its labels."""
        if not (shape.keyed and self._has_columns_of(shape)):
            return False
        pairs = self._carried_types(shape, source)
        return all(
            had.collation == wanted.collation and (had.holds(wanted) or wanted.holds(had))
            for _, had, wanted in pairs
        )

    def _carried_types(self, shape: LabelShape, source: View) -> list[tuple[str, SqlType, SqlType]]:
        """Each carried column's name, its type here, and its type in the source."""
        writer = self._writer
        stored = {column.name: column for column in writer.database.table_columns(self.table)}
        held = [writer.carry(name, stored[name]) for name in shape.carried_names]
        held_types = writer.types_of(writer.sql(self.table), held)
        wanted_types = writer.types_of(source.relation.sql, shape.carried)
        return list(zip(shape.carried_names, held_types, wanted_types, strict=True))

    def _alterations(self, shape: LabelShape, source: View) -> TableChanges | None:
        """What would make it fit in place, or None if nothing would."""
        if not self._has_columns_of(shape):
            return None
        new_types = {}
        for name, had, wanted in self._carried_types(shape, source):
            wider = had if had.holds(wanted) else wanted
            if not wider.holds(had):
                return None
            # Two collations may disagree on which keys are equal, and cannot even be compared.
            needed = SqlType(wider.declared, wanted.collation if self.is_ours else had.collation)
            if needed != had:
                new_types[name] = needed
        old_score = None if self.score == shape.score else self.score
        if old_score and shape.score in self.names:
            return None
        return TableChanges(new_types=new_types, old_score=old_score)

    def _has_columns_of(self, shape: LabelShape) -> bool:
        if self.is_ours:  # any other columns before the labels are those of an earlier key
            return self.begins_with(shape)
        if self.score is None or not set(shape.carried_names) <= set(self.names):
            return False
        stored = {each.name: each for each in self._writer.database.table_columns(self.table)}
        kinds = stored[CLUSTER_ID].kind, stored[self.score].kind
        return kinds == (Kind.INTEGER, Kind.FLOAT)

    def _losses(self, shape: LabelShape, source: View, overwrite: bool) -> list[str]:
        """In words, what of the user's a rebuild would drop or break."""
        writer, inspector, table = self._writer, self._inspector, self.table
        losses = []
        if not overwrite:
            losses += [f"the column {name}" for name in self._names_added]
        losses += self.attachments()
        losses += [f"a foreign key of {key.child.name}" for key in inspector.foreign_keys_to(table)]
        losses += inspector.users_of(table, self._names_lost(shape))
        if self.comment not in ("", TABLE_MARK):
            losses.append("its comment")
        primary_key = set(writer.database.primary_key(table)) & set(self.names)
        our_key = self.names_before_id if self.is_ours else shape.carried_names
        if primary_key and primary_key != set(our_key):
            losses.append("its primary key")
        for column in self._customised(source):
            is_marked = column.name == IS_OUTLIER and self.outlier.is_ours
            if column.comment and not is_marked:
                losses.append(f"the comment on {column.name}")
            if column.has_default and not (is_marked and LABEL_MARK in column.default):
                losses.append(f"the default of {column.name}")
            if column.is_required and column.name in (CLUSTER_ID, *SCORES, IS_OUTLIER):
                losses.append(f"NOT NULL on {column.name}")
        return list(dict.fromkeys(losses))

    def _names_lost(self, shape: LabelShape) -> set[str]:
        """With any name that passes between one of the source's columns and a label."""
        labels = (self.score, self.outlier.name) if self.is_ours else ()
        to_source = {name for name in shape.carried_names if name.casefold() in labels}
        to_labels = {name for name in self.names_before_id if name.casefold() in shape.label_names}
        return (set(self.names) - set(shape.names)) | to_source | to_labels

    def _customised(self, source: View) -> list[StoredColumn]:
        """Without those whose default and comment are the source's, as version 0.1 copied them."""
        named = source.relation.named
        originals = self._inspector.columns(named) if named and self.is_ours else []
        copied = {
            (each.name, each.default, each.comment)
            for each in originals
            if each.default or each.comment
        }
        return [
            each for each in self.columns if (each.name, each.default, each.comment) not in copied
        ]

    def _cannot_rebuild(self, losses: list[str], overwrite: bool) -> WriteError:
        only_columns = not overwrite and len(losses) == len(self._names_added)
        fix = "allow it with --overwrite" if only_columns else "drop this one yourself"
        return WriteError(
            f"{self.table.name} must be rebuilt with other columns, which would drop or break "
            f"{_listed(losses)}. Name another table, or {fix}."
        )

    def _check_renaming(self, old_score: str, shape: LabelShape) -> None:
        """Whatever reads the old name would break, or take probabilities for distances."""
        if users := self._inspector.users_of(self.table, [old_score]):
            raise WriteError(
                f"{self.table.name} must have {shape.score} in place of {old_score}, which would "
                f"break {_listed(users)}. Change that first, or name another table."
            )


def _listed(things: list[str]) -> str:
    shown = ", ".join(things[:_MOST_LISTED])
    others = len(things) - _MOST_LISTED
    return f"{shown} and {others} more" if others > 0 else shown
