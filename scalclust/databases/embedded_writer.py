"""What the databases that are one file have in common."""

import os

from scalclust.databases.relation import Relation, RelationName
from scalclust.databases.urls import plain_path
from scalclust.databases.write_failures import read_only
from scalclust.databases.writer import Writer
from scalclust.errors import OptionError, WriteError


class EmbeddedWriter(Writer):
    """There are no grants here: whoever may change the file may change any table."""

    views_follow_tables = True

    def check_table_rights(self, table: RelationName, *, exists: bool) -> None:
        path = plain_path(self.database.dsn)
        if not path:
            return
        folder = os.path.dirname(os.path.realpath(path))  # the journal is made beside the file
        for needed in (path, folder):
            if not os.access(needed, os.W_OK):
                raise WriteError(f"Cannot write. {read_only(f'no right to change {needed}')}")

    def check_column_rights(
        self, table: RelationName, column: str | None, *, needs_staging: bool = True
    ) -> None:
        self.check_table_rights(table, exists=True)

    def row_id(self, relation: Relation) -> str:
        """The name of the table's row ids, which stand in for a key."""
        name = self.database.address(relation)
        if not name or any(column.name.lower() == name for column in relation.columns):
            raise OptionError(
                "The table has no key, and a column hides its row ids. Name a key with --key."
            )
        return name
