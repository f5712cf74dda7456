"""What we use of drivers beyond what they promise. A failure here means that a driver changed."""

import socket
from contextlib import closing

import pytest
import sqlalchemy
from sqlalchemy.dialects import postgresql

from scalclust.databases import compile_select
from scalclust.databases.mysql.driver_internals import forget_result, socket_descriptor
from scalclust.databases.postgresql import libpq
from tests.support import on


@on("mysql")
def test_pymysql_can_be_told_to_forget_an_unread_result(db):
    cursors = pytest.importorskip("pymysql.cursors")
    with closing(db.connect()) as connection:
        cursor = connection.cursor(cursors.SSCursor)
        cursor.execute("SELECT 1 UNION ALL SELECT 2")
        assert connection._result.unbuffered_active
        assert cursor.connection is connection
        forget_result(connection, cursor)
        assert not connection._result.unbuffered_active
        assert cursor.connection is None


@on("mysql")
def test_pymysql_shows_its_socket(db):
    with closing(db.connect()) as connection:
        descriptor = socket_descriptor(connection)
        with socket.socket(fileno=socket.dup(descriptor)) as duplicate:
            assert duplicate.getpeername()
    assert socket_descriptor(connection) is None


def test_sqlalchemy_leaves_backslashes_single_for_postgresql():
    assert hasattr(postgresql.dialect(), "_backslash_escapes")
    select = sqlalchemy.select(sqlalchemy.literal("a\\b").label("x"))
    assert compile_select(select, "postgresql:///never_opened") == "SELECT 'a\\b' AS x"


@on("postgresql")
def test_libpq_can_be_called_directly(db):
    """Without this, reading still works, but through a much slower loop."""
    assert all(libpq._libpq_functions())
    with closing(db.connect()) as connection:
        assert connection.pgconn.pgconn_ptr


@on("postgresql")
def test_libpq_tells_the_modifier_of_a_type(db):
    with closing(db.connect()) as connection:
        cursor = connection.execute("SELECT 1, B'101'::bit(3)")
        assert libpq.type_modifiers(cursor) == [-1, 3]
