"""How a label column is known in SQLite, which has no comments on columns.

One that we add has a type name of our own. A STRICT table allows none, so there its default, NULL,
holds a comment, as does that of a boolean. A column of the user's cannot be redefined at all, so
when it is taken over it gets an index with no rows in it.
"""

from scalclust.databases.sqlite.column_types import LABEL_TYPE

LABEL_DEFAULT = "NULL /* scalclust label */"
LABEL_INDEX_PURPOSE = "label"


def label_columns_sql(table: str) -> str:
    """A SELECT of the names of the label columns of a table, whose name is given as SQL."""
    return (
        f"SELECT name FROM pragma_table_xinfo({table}) "
        f"WHERE upper(type) = '{LABEL_TYPE}' OR dflt_value = '{LABEL_DEFAULT}' "
        f"UNION SELECT part.name FROM pragma_index_list({table}) AS mark, "
        "pragma_index_info(mark.name) AS part "
        f"WHERE mark.partial AND mark.name GLOB 'scalclust_{LABEL_INDEX_PURPOSE}_*'"
    )
