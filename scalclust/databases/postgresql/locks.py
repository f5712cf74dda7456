"""Which tables a scan must lock before it takes its snapshot.

TRUNCATE and an ALTER that rewrites a table ignore snapshots: to a transaction that began before
they committed, the table is empty. And a query takes its snapshot first, and only then waits for
its locks. So one transaction has the planner find the tables, and the next one begins by locking
them. LOCK refuses a materialized view, and a table that the user reads only through a view or by
column. For those, the catalog shows whether the snapshot came too early.
"""

from scalclust.databases.view import View

# The user's tables, which are numbered from here on, that this transaction has locked.
_LOCKED = (
    "SELECT relation FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation' "
    "AND relation >= 16384"
)
MAY_SEE_LOCKS = (
    "SELECT has_table_privilege('pg_catalog.pg_locks', 'SELECT') "
    "AND has_function_privilege('pg_catalog.pg_lock_status()', 'EXECUTE')"
)


def lock_sources(view: View) -> list[str]:
    """Lock all that the view reads, by planning it. Returns the tables that LOCK would take."""
    database = view.database
    listed = ", ".join(database.dialect.quote(column.name) for column in view.columns)
    database.execute(f"EXPLAIN SELECT {listed} FROM {view.relation.sql}{view.where()}")
    tables = database.execute(
        "SELECT nspname, relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace "
        f"WHERE c.oid IN ({_locked(view)}) AND relkind IN ('r', 'p') "
        "AND has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE') "
        "ORDER BY relispartition, c.oid"  # parents first, as a query would take them
    )
    return [database.dialect.qualified(schema, name) for schema, name in tables]


def was_reloaded(view: View) -> bool:
    """Whether a locked table was made, rewritten or renamed after the snapshot was taken."""
    # pg_class is read as of the snapshot, while the functions tell how things are now.
    changed = view.database.execute(
        f"SELECT 1 FROM ({_locked(view)}) AS locked (id) LEFT JOIN pg_class c ON c.oid = id "
        "WHERE c.oid IS NULL OR relfilenode <> pg_relation_filenode(id) "
        "OR quote_ident(relname) <> (pg_identify_object('pg_class'::regclass, id, 0)).name"
    )
    return bool(changed)


def _locked(view: View) -> str:
    """A query for the oids of what is locked or, if pg_locks is hidden, of the source's parts."""
    ((may_see_locks,),) = view.database.execute(MAY_SEE_LOCKS)
    if may_see_locks:
        return _LOCKED
    name = view.database.dialect.literal(view.relation.sql if view.relation.named else None)
    return (
        f"WITH RECURSIVE tree (id) AS (SELECT {name}::regclass::oid UNION SELECT inhrelid "
        "FROM pg_inherits JOIN tree ON inhparent = id) SELECT id FROM tree WHERE id IS NOT NULL"
    )
