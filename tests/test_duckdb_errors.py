"""DuckDB's errors are told apart by their words, so each is provoked here from DuckDB itself."""

import resource
import subprocess
import sys

import duckdb
import pytest

from scalclust.databases.duckdb import errors

TESTS = [
    errors.is_file_locked,
    errors.is_out_of_memory,
    errors.is_out_of_space,
    errors.is_read_only,
    errors.is_write_conflict,
]


def meanings(function, *arguments):
    """Which of the tests hold for the error that this call raises."""
    with pytest.raises(duckdb.Error) as raised:
        function(*arguments)
    return [test for test in TESTS if test(raised.value)]


@pytest.fixture
def path():
    with duckdb.connect("test.duckdb") as connection:
        connection.execute("CREATE TABLE t AS SELECT 1 AS a")
    return "test.duckdb"


def test_a_file_that_another_process_has_open(path):
    hold = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    words = [sys.executable, "-c", hold, path]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        found = meanings(duckdb.connect, path)
        holder.communicate(b"\n")
    assert found == [errors.is_file_locked]


def test_too_little_memory():
    with duckdb.connect(config={"memory_limit": "4MB", "temp_directory": ""}) as connection:
        found = meanings(connection.execute, "CREATE TABLE t AS FROM range(100_000_000)")
    assert found == [errors.is_out_of_memory]


def test_too_little_memory_for_a_commit(path):
    """Here the class of the error does not tell."""
    with duckdb.connect(path, config={"temp_directory": ""}) as connection:
        connection.execute("BEGIN; INSERT INTO t FROM range(100_000); SET memory_limit = '1MB'")
        with pytest.raises(duckdb.TransactionException) as raised:
            connection.execute("COMMIT")
    assert errors.is_out_of_memory(raised.value)


def test_a_file_that_cannot_grow(path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with duckdb.connect(path) as connection:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1024, limits[1]))
        try:
            found = meanings(connection.execute, "INSERT INTO t FROM range(10_000)")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == [errors.is_out_of_space]


def test_a_read_only_file(path):
    with duckdb.connect(path, read_only=True) as connection:
        assert meanings(connection.execute, "DELETE FROM t") == [errors.is_read_only]


@pytest.mark.parametrize("change", ["UPDATE t SET a = 2", "CREATE TABLE u (a INT)"])
def test_two_connections_that_make_the_same_change(path, change):
    with duckdb.connect(path) as first, first.cursor() as second:
        first.execute(f"BEGIN; {change}")
        assert meanings(second.execute, change) == [errors.is_write_conflict]


def test_a_name_that_only_sounds_like_an_error():
    with duckdb.connect() as connection:
        assert meanings(connection.execute, "FROM lock_quota_conflict") == []
