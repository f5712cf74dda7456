"""Insert rows in bulk, by one prepared statement of many rows that is run again and again.

LOAD DATA is no choice: both ends must allow it, and it turns errors into warnings.
"""

from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import chain, islice
from typing import Any

import pymysql

from scalclust.databases.mysql.driver_internals import Wire
from scalclust.databases.mysql.prepared import Prepared, prepared
from scalclust.databases.mysql.statement_sizes import Size
from scalclust_ext.mysqlparams import pack

Row = tuple[Any, ...]


def insert_rows(
    connection: Any, into: str, width: int, rows: Iterator[Row], size: Size, *, can_prepare: bool
) -> None:
    """`into` is the statement up to its VALUES, and `width` the number of values in a row."""
    groups = iter(lambda: list(islice(rows, size.rows)), [])
    first = next(groups, [])
    groups = chain([first], groups)
    if not can_prepare or len(first) < size.rows:
        _insert_as_text(connection, into, width, groups)
        return
    one_row = f"({', '.join('?' * width)})"
    with prepared(Wire(connection), into + ", ".join([one_row] * size.rows)) as statement:
        left = _left_by(statement, size, groups) if statement else groups
        _insert_as_text(connection, into, width, left)


def _left_by(statement: Prepared, size: Size, groups: Iterator[list[Row]]) -> Iterator[list[Row]]:
    """Insert the groups that suit a statement of this size, and yield the others."""
    packed = (
        (rows, pack(rows, size.most_bytes) if len(rows) == size.rows else None) for rows in groups
    )
    following = next(packed, None)
    while following:
        rows, parameters = following
        if parameters is None:
            yield rows
            following = next(packed, None)
            continue
        statement.start(parameters)
        try:
            following = next(packed, None)  # which is labelled while the server works
        except BaseException:
            with suppress(pymysql.MySQLError):
                statement.finish()
            raise
        if statement.finish() is None:
            yield rows


def _insert_as_text(connection: Any, into: str, width: int, groups: Iterator[list[Row]]) -> None:
    # PyMySQL puts in the values with Python's % operator, and sends statements of many rows.
    sql = f"{into.replace('%', '%%')}({', '.join(['%s'] * width)})"
    # An older PyMySQL would quote bytes as if they were UTF-8, which the server may then convert.
    connection.encoders[memoryview] = lambda data, *_: f"X'{data.hex()}'"
    with closing(connection.cursor()) as cursor:
        for rows in groups:
            cursor.executemany(sql, [tuple(map(_viewed_if_bytes, row)) for row in rows])


def _viewed_if_bytes(value: Any) -> Any:
    return memoryview(value) if isinstance(value, bytes) else value
