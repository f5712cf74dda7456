"""Keys of every type cut a table into ranges, and mark an update, with each row counted once."""

import numpy as np
import pytest

import scalclust
from scalclust.errors import OptionError
from tests.support import on

ROWS = 40


def steps(template):
    return [template.format(i=i) for i in range(ROWS)]


# The night on which Berlin's clocks go back, and one hour comes twice.
CLOCK_CHANGE = "'2024-10-27 00:00:00+00'::timestamptz + {i} * INTERVAL '3 minutes'"
ODD_TEXTS = [f"'{start}{i}'" for i in range(8) for start in ("a", "B", "é", "\N{OX}", "c''")]
ENDLESS = ["'-infinity'", "'infinity'"]
KEYS = {
    "postgresql": {
        "real": [*steps("{i} / 7.0"), "'NaN'", *ENDLESS],
        "float8": [*steps("1 + {i} * 2.3e-16"), "'NaN'", *ENDLESS],
        "numeric": [*steps("1e30 + {i} * 1e-9"), "'NaN'"],
        "interval": steps("{i} * INTERVAL '6 months' - INTERVAL '1 day'"),
        "date": [*steps("DATE '0001-01-20' - {i}"), "'20000-01-01'", *ENDLESS],
        "timestamptz": [*steps(CLOCK_CHANGE), *ENDLESS],
        "time": [*steps("TIME '00:00' + {i} * INTERVAL '1 us'"), "'24:00'"],
        "int[]": steps("ARRAY[{i}, 1]"),
        "bytea": steps("int4send({i} * 50)"),
    },
    "mysql": {
        "float": steps("1000 + {i} / 1024e0"),
        "decimal(60, 20)": steps("1" + "0" * 30 + " + {i} * 0.0000000001"),
        "time(6)": steps("SEC_TO_TIME(({i} - 5) * 7200.5)"),
        "timestamp(6)": steps("FROM_UNIXTIME(1729987200.25 + {i} * 180)"),
        "date": ["'0000-00-00'", "'2024-00-00'", *steps("'2024-01-01' + INTERVAL {i} DAY")],
        "year": ["0", *steps("1990 + {i}")],
        "bigint unsigned": steps("18446744073709551615 - {i}"),
        "varbinary(4)": steps("UNHEX(HEX(200 + {i}))"),
        "varchar(9) CHARACTER SET utf8mb4 COLLATE utf8mb4_czech_ci": ODD_TEXTS,
    },
    "duckdb": {
        "FLOAT": [*steps("{i} / 7"), "'nan'", *ENDLESS],
        "DECIMAL(38, 9)": steps("'1" + "0" * 25 + ".0{i}1'"),
        "INTERVAL": steps("{i} * INTERVAL 6 MONTH"),
        "DATE": [*steps("DATE '0001-01-20' - {i}"), *ENDLESS],
        "TIMESTAMPTZ": [*steps(CLOCK_CHANGE), *ENDLESS],
        "TIMESTAMP_NS": steps("make_timestamp_ns(1700000000000000000 + {i})"),
        "UHUGEINT": steps("'340282366920938463463374607431768211455'::UHUGEINT - {i}::UHUGEINT"),
        "HUGEINT": steps("md5_number('{i}')::UHUGEINT // 4::UHUGEINT"),
        "BLOB": steps("unhex(hex(200 + {i}))"),
        "VARCHAR COLLATE NOCASE": ODD_TEXTS,
    },
    "sqlite": {
        "REAL": [*steps("({i} + 1) / 7e300"), "9e999", "-9e999"],
        "NUMERIC": [*steps("{i}"), "0.5", "'text'", "X'00ff'", "X'ff'"],
        "TEXT COLLATE NOCASE": ODD_TEXTS,
    },
}
CASES = [(name, type_) for name, types in KEYS.items() for type_ in types]


def add(db, keys, first=0):
    rows = ", ".join(f"({key}, {first + place})" for place, key in enumerate(keys))
    db.execute(f"INSERT INTO t VALUES {rows}")


def assert_each_once(model, count):
    result = model.to_dict()
    assert result["rows_used"] == count
    assert result["overall"]["center"]["x"] == pytest.approx((count - 1) / 2)
    assert result["overall"]["std"]["x"] == pytest.approx(np.arange(count).std())


@pytest.mark.parametrize(("db", "type_"), CASES, indirect=["db"])
def test_ranges_of_a_key_hold_each_row_once_across_a_resume(db, type_):
    keys = KEYS[db.name][type_]
    db.execute(f"CREATE TABLE t (k {type_}, x float8)", "CREATE VIEW v AS SELECT * FROM t")
    add(db, keys)
    options = {"columns": ["x"], "k": 1, "readers": 2}
    scalclust.fit(db.url, view="v", key="k", max_rows=17, model="m", **options)
    assert_each_once(scalclust.resume("m", dsn=db.url), len(keys))


GROWING = [
    ("postgresql", "timestamptz", [*ENDLESS, *steps(CLOCK_CHANGE)]),
    ("postgresql", "date", [*ENDLESS, *steps("DATE '9999-12-20' + {i}")]),
    ("duckdb", "TIMESTAMPTZ", [*ENDLESS, *steps(CLOCK_CHANGE)]),
    ("duckdb", "DATE", [*ENDLESS, *steps("DATE '9999-12-20' + {i}")]),
    ("duckdb", "TIMESTAMP_NS", KEYS["duckdb"]["TIMESTAMP_NS"]),
    ("duckdb", "UHUGEINT", KEYS["duckdb"]["UHUGEINT"][::-1]),
    ("mysql", "timestamp(6)", KEYS["mysql"]["timestamp(6)"]),
    ("mysql", "bigint unsigned", KEYS["mysql"]["bigint unsigned"][::-1]),
    ("sqlite", "INT", [f"X'{i:02x}'" for i in range(ROWS)]),
    ("sqlite", "DATETIME", steps("2460000 + {i} / 7.0")),
]


@pytest.mark.parametrize(("db", "type_", "keys"), GROWING, indirect=["db"])
def test_updates_go_on_from_the_highest_key(db, type_, keys):
    db.execute(f"CREATE TABLE t (k {type_} PRIMARY KEY, x float8)")
    add(db, keys[:10])
    scalclust.fit(db.url, view="t", columns=["x"], k=1, model="m")
    add(db, keys[10:30], 10)
    scalclust.load("m").update(db.url, where="x >= 0", model="m")  # which leaves a second mark
    add(db, keys[30:], 30)
    assert_each_once(scalclust.load("m").update(db.url), len(keys))


@pytest.mark.parametrize(
    ("db", "type_"), [("duckdb", "HUGEINT"), ("mysql", "bigint unsigned")], indirect=["db"]
)
def test_a_view_follows_a_key_past_64_bits(db, type_):
    keys = [(1 << 63) - 10 + i for i in range(ROWS)]
    db.execute(f"CREATE TABLE t (k {type_}, x float8)", "CREATE VIEW v AS SELECT * FROM t")
    add(db, keys[:30])
    scalclust.fit(db.url, view="v", key="k", k=1, max_rows=5, model="m")
    scalclust.resume("m", dsn=db.url, max_rows=10)
    scalclust.resume("m", dsn=db.url)
    add(db, keys[30:], 30)
    assert_each_once(scalclust.load("m").update(db.url), ROWS)


@on("postgresql")
def test_a_key_that_sorts_otherwise_than_it_compares_is_not_cut_by(db):
    # So it is with citext, when its operators are not on the search path.
    db.execute(
        "CREATE FUNCTION backwards(varchar, varchar) RETURNS bool LANGUAGE sql "
        "AS 'SELECT $1::text > $2::text'",
        "CREATE OPERATOR < (LEFTARG = varchar, RIGHTARG = varchar, FUNCTION = backwards)",
        "CREATE TABLE t (k varchar, x float8)",
        "CREATE VIEW v AS SELECT * FROM t",
    )
    add(db, ODD_TEXTS)
    with pytest.raises(OptionError, match="no key or row ids that it can be cut by"):
        scalclust.fit(db.url, view="v", key="k", k=1, readers=2)


@on("mysql")
def test_a_date_that_the_calendar_lacks_loses_no_row(db):
    days = [f"'2024-02-{day}'" for day in range(1, 32)]
    rows = ", ".join(f"({day}, {place})" for place, day in enumerate(days))
    db.execute(
        "SET sql_mode = 'ALLOW_INVALID_DATES'",
        "CREATE TABLE t (k date PRIMARY KEY, x float8)",
        f"INSERT INTO t VALUES {rows}",
    )
    assert_each_once(scalclust.fit(db.url, view="t", k=1, readers=2), len(days))
