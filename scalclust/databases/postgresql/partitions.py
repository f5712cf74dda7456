"""A table together with its partitions and the tables that inherit from it."""


def with_tree(oid: int | str) -> str:
    """The start of a query in which `tree` has the `id` of the table and of each descendant."""
    return (
        f"WITH RECURSIVE tree AS (SELECT {oid}::oid AS id UNION "
        "SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = id)"
    )
