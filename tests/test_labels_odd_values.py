"""Values that SQLite or MariaDB hold, and that would not survive a plain trip through Python."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import scalclust
from scalclust.databases.label_shape import LabelledBatch
from scalclust.databases.mysql import binary_rows, statement_sizes
from tests.key_types import assert_labelled
from tests.snapshots import refused
from tests.support import Database, on

# SQLite


def file_with(tmp_path, encoding, keys):
    """The table t, with the SQL of each key, and x in two groups."""
    path = tmp_path / "odd.sqlite"
    rows = ", ".join(f"({key}, {place % 2})" for place, key in enumerate(keys))
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            f"PRAGMA encoding = '{encoding}';"
            f"CREATE TABLE t (k PRIMARY KEY, x REAL); INSERT INTO t VALUES {rows}"
        )
    db = Database("sqlite", f"sqlite:///{path}")
    return db, scalclust.fit(db.url, view="t", columns="x", k=2)


def test_a_first_column_of_bytes_that_are_no_text_is_no_obstacle(tmp_path):
    db, model = file_with(tmp_path, "UTF-8", ["x'ff01'", "x'ff02'", "x'e9'"])
    model.label(label_table="l")
    assert_labelled(db, model, "SELECT x, cluster_id FROM t JOIN l USING (k)", rows=3)


@pytest.mark.parametrize("units", ["00d84100", "ffff"], ids=["half a pair", "U+FFFF"])
def test_a_key_in_utf16_that_utf8_would_alter_is_refused(tmp_path, units):
    db, model = file_with(tmp_path, "UTF-16le", ["'é😀'", "1.5", f"CAST(x'{units}' AS TEXT)"])
    with refused(db, "of 1 rows changed on its way"):
        model.label(label_table="l")
    assert model.label(label_table="l", where="rowid < 3")["changed"] == 2


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16be"])
def test_a_key_with_a_zero_character_finds_its_row(tmp_path, encoding):
    db, model = file_with(tmp_path, encoding, ["char(0)", "'é' || char(0, 39)", "char(0, 0)"])
    model.label(label_column="seg", batch_rows=2)
    assert_labelled(db, model, "SELECT x, seg FROM t", rows=3)


# MariaDB

_SURROGATE = "_utf8mb4 X'EDA0BD'"
# The type of each column, and its values in two rows.
_ODD = {
    "VARCHAR(9) CHARSET cp932": ("_cp932 X'8790'", "_cp932 X'81E0'"),  # one character in Unicode
    "CHAR(9) CHARSET sjis": ("_sjis X'5C'", "_sjis X'5C27'"),
    "VARCHAR(9) CHARSET cp1250": ("_cp1250 X'81'", "_cp1250 X'83'"),  # neither is in Unicode
    "VARCHAR(9) CHARSET utf16": ("'é😀'", "''"),
    "VARCHAR(9) COLLATE utf8mb4_bin": (_SURROGATE, "'😀'"),
    "DATE": ("'2023-02-30'", "'0000-00-00'"),
}


@on("mysql")
@pytest.mark.parametrize("can_prepare", [True, False])
def test_odd_text_and_dates_arrive_byte_for_byte(db, can_prepare, monkeypatch):
    monkeypatch.setattr(binary_rows, "gives_binary_rows", lambda _: can_prepare)
    monkeypatch.setattr(statement_sizes, "_VALUES_A_STATEMENT", 1)
    names = [f"c{place}" for place in range(len(_ODD))]
    columns = ", ".join(map("{} {}".format, names, _ODD))
    rows = [f"({x}, {', '.join(row)})" for x, row in enumerate(zip(*_ODD.values(), strict=True))]
    db.execute(
        "SET sql_mode = 'ALLOW_INVALID_DATES'",
        f"CREATE TABLE t (x DOUBLE, {columns})",
        f"INSERT INTO t VALUES {', '.join(rows)}",
    )
    model = scalclust.fit(db.url, view="t", columns="x", k=2, label_table="whole")
    model.label(key=names, label_table="keyed")
    in_hex = ", ".join(f"HEX(CAST({name} AS BINARY))" for name in names)
    source, whole, keyed = (
        sorted(db.execute(f"SELECT {in_hex} FROM {table}")) for table in ("t", "whole", "keyed")
    )
    assert source == whole == keyed


@on("mysql")
@pytest.mark.parametrize(
    ("more", "options"),
    [
        (", d DATE AS (CAST(s AS DATE)) STORED", {}),
        (", d DATE AS (CAST(s AS DATE)) STORED", {"batch_rows": 5}),
        ("", {"where": "CAST(s AS DATE) IS NOT NULL"}),
    ],
    ids=["generated", "generated in batches", "where"],
)
def test_the_users_own_sql_does_not_take_30_february_for_a_date(db, more, options):
    key = ", PRIMARY KEY (x, s)" if more else ""
    db.execute(
        "SET sql_mode = ''",
        f"CREATE TABLE t (x INT, s VARCHAR(10), seg INT COMMENT 'scalclust label'{more}{key})",
        "INSERT INTO t (x, s) VALUES (0, '2023-02-30'), (0, '2023-01-01'), (1, '2023-01-01')",
    )
    model = scalclust.fit(db.url, view="t", columns="x", k=2)
    with pytest.raises(scalclust.WriteError, match="Incorrect datetime value: '2023-02-30'"):
        model.label(label_column="seg", **options)
    assert db.execute("SELECT seg FROM t WHERE s = '2023-02-30'") == [(None,)]


@on("mysql")
def test_a_primary_key_that_python_cannot_decode_is_shown(db):
    db.execute(
        "CREATE TABLE t (k VARCHAR(9) COLLATE utf8mb4_bin PRIMARY KEY, x DOUBLE)",
        f"INSERT INTO t VALUES ('a', 0), ('b', 1), ({_SURROGATE}, 2)",
    )
    with pytest.raises(scalclust.SourceError, match=r"not UTF-8, such as b'\\xed\\xa0\\xbd'"):
        scalclust.fit(db.url, view="t", columns="x", k=2)
    model = scalclust.fit(db.url, view="t", columns="x", k=2, where="x < 2")
    model.label(where="x < 3", label_column="seg", batch_rows=2)
    assert_labelled(db, model, "SELECT x, seg FROM t", rows=3)


@on("mysql")
def test_a_row_may_take_most_of_a_packet_and_a_longer_one_is_refused(db):
    long = "REPEAT(X'FF', @@max_allowed_packet * 0.55)"
    db.execute(
        "CREATE TABLE t (x DOUBLE, a LONGBLOB, b LONGBLOB)",
        f"INSERT INTO t VALUES (0, '', NULL), (1, {long}, '')",
    )
    model = scalclust.fit(db.url, view="t", columns="x", k=2, label_table="l")
    assert db.execute("SELECT count(*) FROM t JOIN l USING (x, a)") == [(2,)]
    db.execute("UPDATE t SET b = a")
    with pytest.raises(scalclust.WriteError, match="too long for the server's max_allowed_packet"):
        model.label(label_table="l")


@pytest.mark.parametrize(("length", "rows"), [(0, 2000), (10_000, 64), (2_000_000, 1)])
def test_longer_strings_go_in_statements_of_fewer_rows(length, rows):
    batch = LabelledBatch([[None, b"", bytes(length)]], np.zeros(3), np.zeros(3))
    size = statement_sizes.size_for(batch, 3, packet_bytes=1 << 24)
    assert size.rows == rows
    assert size.most_bytes > rows * length
