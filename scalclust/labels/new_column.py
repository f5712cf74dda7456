"""Adding a label column changes what `*` means, which must not break anything of the user's."""

import re

from scalclust.databases.dependents import VIEW, Definition
from scalclust.databases.relation import RelationName
from scalclust.databases.writer import Writer
from scalclust.errors import WriteError
from scalclust.table import Kind

# An INSERT with a star among its values, as a trigger that archives rows has. The star must follow
# SELECT, VALUES or a comma, so that count(*) and to_jsonb(NEW.*) do not match.
_INSERT_OF_STAR = re.compile(
    r"\binsert\b[^;]*?\b(?:select|values\s*\()\s*(?:[^;]*?,\s*)?(?:(\w+)\.)?\*[^;]*", re.IGNORECASE
)
_TRIGGERS_ROW = ("new", "old")
_FIX = "Write a new label table with --label-table, or list the columns there in place of *."


class NewColumn:
    """Made before the transaction, since in DuckDB a look at a broken view may end one."""

    def __init__(
        self,
        writer: Writer,
        table: RelationName,
        name: str,
        *,
        kind: Kind = Kind.INTEGER,
        fix: str = _FIX,
    ) -> None:
        self._writer = writer
        self._kind = kind
        self._fix = fix
        self._table = table
        self._name = name
        writer.check_new_column(table, name)
        dependents = writer.inspector.dependents()
        for each in dependents.direct(table):
            if each.kind != VIEW and self._copies_whole_rows(each):
                raise WriteError(
                    f"A new column in {table.name} could break {each.title}, which inserts its "
                    f"whole rows. {fix}"
                )
        views = dependents.views(table) if writer.views_follow_tables else []
        self._working = [view for view in views if writer.can_read(writer.sql(view))]

    def _copies_whole_rows(self, definition: Definition) -> bool:
        name = self._table.name.casefold()
        for insert in _INSERT_OF_STAR.finditer(definition.sql.casefold()):
            if insert[1] in _TRIGGERS_ROW:
                if definition.attached_to.casefold() == name:
                    return True
            elif re.search(rf"\b(from|join)\s+\S*?\b{re.escape(name)}\b", insert[0]):
                return True
        return False

    def add(self) -> None:
        self._writer.add_column(self._table, self._name, self._kind)
        self.check_views()

    def check_views(self) -> None:
        """Once the column is there."""
        for view in self._working:
            if not self._writer.can_read(self._writer.sql(view)):
                raise WriteError(
                    f"A new column in {self._table.name} would break the view {view.name}. "
                    f"{self._fix}"
                )
