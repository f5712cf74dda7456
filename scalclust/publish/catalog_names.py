"""The column of the catalog that holds clusters' names. It is added when a model first has any.

Ours has the mark of a label column, since users may have added one of that name themselves.
"""

from scalclust.databases.label_shape import CLUSTER_NAME
from scalclust.errors import WriteError
from scalclust.labels.new_column import NewColumn
from scalclust.publish.catalog_table import CatalogTable

_FIX = "List the columns there in place of *."


class NameColumn:
    """Made before the transaction. Where it cannot be had, the view still gets the names."""

    def __init__(self, clusters: CatalogTable) -> None:
        self._table = clusters
        self._publisher = clusters.publisher
        held = clusters.held_columns
        self._is_taken = any(name.casefold() == CLUSTER_NAME for name in held)
        self.is_ours = CLUSTER_NAME in clusters.marked_columns
        self._is_wanted = False
        self._new: NewColumn | None = None
        self.warning: str | None = None
        if self.is_ours:
            clusters.columns.append(CLUSTER_NAME)

    def prepare(self, *, has_names: bool) -> None:
        table = self._table
        if self.is_ours:
            return
        if self._is_taken:
            if has_names or self._has_comment():
                self._do_without(f"Its column {CLUSTER_NAME} is not scalclust's. Rename that.")
            return
        self._is_wanted = has_names
        if not (has_names and table.held_columns):
            return
        if obstacle := self._publisher.why_no_new_column(table.named):
            self._do_without(obstacle)
            return
        try:
            self._new = NewColumn(table.writer, table.named, CLUSTER_NAME, fix=_FIX)
        except WriteError as error:
            self._do_without(str(error))

    def _has_comment(self) -> bool:
        """Then it may be ours, with a comment of the user's in place of the mark."""
        stored = self._table.writer.inspector.columns(self._table.named)
        return any(each.comment for each in stored if each.name == CLUSTER_NAME)

    def _do_without(self, reason: str) -> None:
        self._is_wanted = False
        self.warning = f"The clusters' names are not kept in {self._table.named.name}. {reason}"

    def add_if_wanted(self) -> None:
        if not self._is_wanted:
            return
        if not self._publisher.add_text_column(self._table.named, CLUSTER_NAME):
            self._do_without("This user may not add a column to it. Publish once as one who may.")
            return
        if self._new:
            self._new.check_views()
        if not self.is_ours:  # a transaction may be tried again
            self._table.columns.append(CLUSTER_NAME)
        self.is_ours = True
