"""The exact text of a view, got without crashing the server.

MariaDB 10.11 dies on SHOW CREATE VIEW if the view has a JSON_TABLE, as a scored view does, and has
lost one of its columns. Its information_schema is safe, and exact but for characters beyond three
bytes, which become question marks. MySQL's loses the escapes of strings, so there SHOW is needed.
"""

from typing import TYPE_CHECKING

from scalclust.databases.mysql import errors
from scalclust.errors import WriteError

if TYPE_CHECKING:
    from scalclust.databases.writer import Writer

_BROKEN_VIEW = 1356


def create_statement(writer: "Writer", view_sql: str, listed: str) -> str:
    """Empty where `listed`, the SELECT in information_schema, will do or has to."""
    ((version,),) = writer.ask("SELECT VERSION()")
    is_mariadb = "mariadb" in version.lower()
    if is_mariadb and "?" not in listed:
        return ""
    if is_mariadb and not writer.can_read(view_sql):
        return ""
    try:
        return str(writer.ask(f"SHOW CREATE VIEW {view_sql}")[0][1])
    except WriteError as error:
        # A view's definer finds it listed even without SHOW VIEW.
        if errors.code_of(error.__cause__ or error) not in (*errors.FORBIDDEN, _BROKEN_VIEW):
            raise
        return ""
