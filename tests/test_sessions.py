"""No setting of a server, a role, a URL or an Engine changes the rows or values that are read."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import psycopg
import pymysql
import pytest
import sqlalchemy

import scalclust
from scalclust.errors import SourceError, WriteError
from scalclust.store.file_slot import FileSlot
from tests.support import on

ROWS = 24
MIDNIGHT = 1704067200  # of 1 January 2024, in UTC
INSTANT = {"postgresql": "timestamptz", "duckdb": "TIMESTAMPTZ", "mysql": "timestamp(3) NULL"}
# Columns whose text follows some setting, each with the value of row i.
CATEGORIES = {
    "postgresql": {
        "day date": "DATE '2024-01-02' + {i} % 3",
        "wait interval": "{i} % 3 * INTERVAL '-1 day 2 hours'",
        "share float8": "0.1::float8 * ({i} % 3 + 1)",
        "code bytea": "int2send(({i} % 3 + 65)::int2)",
        "days date[]": "ARRAY[DATE '2024-01-02' + {i} % 3]",
        "word text": "repeat('é\N{OX}', {i} % 3)",
    },
    "mysql": {"plan char(8)": "repeat('a', {i} % 3)", "word text": "repeat('é\N{OX}', {i} % 3)"},
    "duckdb": {"word VARCHAR": "repeat('é\N{OX}', {i} % 3)"},
}
ODD_SETTINGS = {
    "postgresql": [
        "TimeZone = 'Asia/Tokyo'",
        "DateStyle = 'German'",
        "IntervalStyle = 'sql_standard'",
        "extra_float_digits = -5",
        "bytea_output = 'escape'",
        "client_encoding = 'LATIN1'",
    ],
    "mysql": [
        "time_zone = '+09:00'",
        "sql_mode = 'PAD_CHAR_TO_FULL_LENGTH,EMPTY_STRING_IS_NULL,ANSI_QUOTES'",
        "NAMES latin1",
    ],
    "duckdb": ["TimeZone = 'Asia/Tokyo'", "Calendar = 'hebrew'", "default_order = 'DESC'"],
}


def create_events(db):
    """An event each hour of a day. `shift` takes three of those times."""
    more = CATEGORIES[db.name]
    zone = "" if db.name == "mysql" else "+00"
    rows = []
    for i in range(ROWS):
        times = [f"'2024-01-01 {hour:02}:00:00{zone}'" for hour in (i, i % 3)]
        values = [str(i), *times, *(value.format(i=i) for value in more.values())]
        rows.append(f"({', '.join(values)})")
    instant = INSTANT[db.name]
    db.execute(
        *["SET time_zone = '+00:00'"] * (db.name == "mysql"),
        f"CREATE TABLE t (id int PRIMARY KEY, seen {instant}, shift {instant}, {', '.join(more)})",
        f"INSERT INTO t VALUES {', '.join(rows)}",
    )
    return ["shift", *(column.split()[0] for column in more)]


def with_settings(db, settings):
    """A URL or an Engine whose sessions begin with these settings."""
    if db.name == "duckdb":
        engine = db.engine(poolclass=sqlalchemy.StaticPool)
        with engine.begin() as connection:
            for setting in settings:
                connection.exec_driver_sql(f"SET GLOBAL {setting}")
        return engine
    url = sqlalchemy.make_url(db.url)
    if db.name == "mysql":
        url = url.update_query_dict({"init_command": "SET " + ", ".join(settings)})
        return url.render_as_string(hide_password=False)
    db.execute(*(f"ALTER DATABASE {url.database} SET {setting}" for setting in settings))
    return db.url


@on("postgresql", "mysql", "duckdb")
def test_odd_settings_give_the_same_model(db):
    categories = create_events(db)
    options = {"view": "t", "columns": ["seen"], "categorical": categories, "k": 3}
    plain = scalclust.fit(db.url, **options).to_dict()
    limits = ["sql_select_limit = 1", "max_join_size = 2"] * (db.name == "mysql")
    odd = scalclust.fit(with_settings(db, ODD_SETTINGS[db.name] + limits), **options).to_dict()
    assert odd["rows_used"] == ROWS
    assert (odd["overall"], odd["clusters"]) == (plain["overall"], plain["clusters"])
    assert "2024-01-01 02:00:00" in str(odd["overall"])


@on("postgresql", "mysql", "duckdb")
def test_the_scored_view_is_the_same_in_any_session(db):
    categories = create_events(db)
    model = scalclust.fit(db.url, view="t", columns=["seen"], categorical=categories, k=3)
    model.label(db.url, label_table="labels")
    model.publish(db.url, name="events")
    odd = [f"SET {setting}" for setting in ODD_SETTINGS[db.name]]
    agreeing = (
        "SELECT count(*) FROM labels l JOIN events_scored s USING (id) "
        "WHERE l.cluster_id = s.cluster_id AND abs(l.distance - s.distance) < 1e-9"
    )
    assert db.execute(*odd, agreeing) == [(ROWS,)]


@on("postgresql", "mysql", "duckdb")
def test_a_condition_is_in_utc_and_says_so_once(db, caplog):
    create_events(db)
    dsn = with_settings(db, ODD_SETTINGS[db.name][:1])
    options = {"view": "t", "columns": ["seen"], "k": 2}
    scalclust.fit(dsn, where="id < 12", **options)
    assert "UTC" not in caplog.text
    model = scalclust.fit(dsn, where="seen < '2024-01-01 12:00:00'", label_table="l", **options)
    assert model.to_dict()["rows_used"] == 12
    assert caplog.text.count("Times in --where are taken in UTC") == 1


@on("mysql")
def test_the_users_own_sql_keeps_its_syntax(db):
    create_events(db)
    dsn = with_settings(db, ["sql_mode = 'ANSI'"])
    model = scalclust.fit(dsn, view="t", columns=["seen"], k=1, where="\"plan\" || 'b' = 'ab'")
    assert model.to_dict()["rows_used"] == ROWS / 3


@pytest.mark.parametrize(
    ("db", "parameters"),
    [("postgresql", {"client_encoding": "SQL_ASCII"}), ("mysql", {"charset": "latin1"})],
    indirect=["db"],
)
def test_the_urls_character_set_changes_no_category(db, parameters):
    create_events(db)
    url = sqlalchemy.make_url(db.url).update_query_dict(parameters)
    dsn = url.render_as_string(hide_password=False)
    model = scalclust.fit(dsn, view="t", columns=["word"], k=3)
    assert "é\N{OX}" in str(model.to_dict()["overall"])


@on("postgresql", "mysql")
def test_the_drivers_own_arguments_change_nothing(db):
    create_events(db)
    if db.name == "mysql":
        engine = db.engine()

        def unsettle(connection, _):
            connection.cursorclass = pymysql.cursors.DictCursor
            connection.decoders = {}
    else:
        engine = db.engine()

        def unsettle(connection, _):
            connection.row_factory = psycopg.rows.dict_row
            connection.adapters.register_loader("bool", psycopg.types.string.TextLoader)
            connection.adapters.register_loader("json", psycopg.types.string.TextLoader)

    sqlalchemy.event.listen(engine, "connect", unsettle)
    assert scalclust.fit(engine, view="t", columns=["seen"], k=1).to_dict()["rows_used"] == ROWS


# A model from before times were read in UTC


def as_from_version_0_1(path, hours):
    """Give a model the types and keys that were stored in a zone so many hours ahead of UTC."""

    def local(key):
        return key and f"{key[:11]}{int(key[11:13]) + hours:02}{key[13:19]}"

    slot = FileSlot(path)
    run = slot.to_resume()
    for each in run.engine.layout.inputs:
        object.__setattr__(each, "type_name", each.type_name.removesuffix(" in UTC"))
    run.plan = replace(run.plan, up_to=local(run.plan.up_to), cuts=list(map(local, run.plan.cuts)))
    run.marks = [replace(mark, highest=local(mark.highest)) for mark in run.marks]
    slot.save(run)


def create_minutes(db, minutes):
    rows = ", ".join(f"(FROM_UNIXTIME({MIDNIGHT + 60 * each}), {each})" for each in minutes)
    db.execute(
        "CREATE TABLE IF NOT EXISTS t (k timestamp PRIMARY KEY, x double)",
        f"INSERT INTO t VALUES {rows}",
    )


@on("mysql")
@pytest.mark.parametrize("max_rows", [None, 50])
def test_keys_stored_in_local_time_still_mean_the_same_rows(db, max_rows):
    create_minutes(db, range(200))
    dsn = with_settings(db, ["time_zone = '+02:00'"])
    scalclust.fit(dsn, view="t", k=1, readers=2, max_rows=max_rows, model="m")
    as_from_version_0_1("m", hours=2)
    create_minutes(db, range(200, 300))
    result = scalclust.resume("m", dsn).update(dsn).to_dict()
    assert (result["rows_used"], result["overall"]["center"]["x"]) == (300, pytest.approx(149.5))


@on("mysql")
def test_an_older_model_goes_on_reading_local_time(db, caplog):
    create_events(db)
    dsn = with_settings(db, ["time_zone = '+09:00'"])
    # Its centres are those of the times on the local clock.
    db.execute("CREATE VIEW v AS SELECT id, seen + INTERVAL 9 HOUR AS seen FROM t")
    scalclust.fit(db.url, view="v", key="id", columns=["seen"], k=2, model="m", label_table="old")
    model = scalclust.load("m")
    for layout in (model._run.engine.layout, model._run.fitted.geometry.layout):
        object.__setattr__(layout.inputs[0], "type_name", "timestamp(3)")
    model.label(dsn, view="t", label_table="new")
    assert caplog.text.count("it is read in +09:00") == 1
    model.publish(dsn, view="t", name="events")
    listed = "SELECT id, cluster_id FROM {} ORDER BY id"
    assert db.execute(listed.format("new")) == db.execute(listed.format("old"))
    assert db.execute(listed.format("events_scored")) == db.execute(listed.format("old"))


@on("mysql")
@pytest.mark.parametrize(("max_rows", "is_refused"), [(5, False), (60, True)])
def test_an_older_plan_with_times_past_a_day(db, max_rows, is_refused):
    rows = ", ".join(f"('{hour}:00:00', {hour})" for hour in range(80))
    db.execute("CREATE TABLE t (k time PRIMARY KEY, x double)", f"INSERT INTO t VALUES {rows}")
    scalclust.fit(db.url, view="t", k=1, readers=2, max_rows=max_rows, model="m")
    run = FileSlot("m").to_resume()
    run.plan.cuts = [str(pymysql.converters.convert_timedelta(cut)) for cut in run.plan.cuts]
    FileSlot("m").save(run)
    if is_refused:
        with pytest.raises(SourceError, match="misread the key of t"):
            scalclust.resume("m", db.url)
    else:
        assert scalclust.resume("m", db.url).to_dict()["overall"]["center"]["x"] == 39.5


# A connection that is borrowed


@pytest.fixture
def lender(monkeypatch):
    """An Engine whose one SQLite connection has settings of its owner's, and that connection."""
    monkeypatch.setitem(sqlite3.converters, "CENTS", lambda text: float(text) / 100)
    with closing(sqlite3.connect(":memory:", detect_types=sqlite3.PARSE_DECLTYPES)) as connection:
        engine = sqlalchemy.create_engine(
            "sqlite://", creator=lambda: connection, poolclass=sqlalchemy.StaticPool
        )
        engine.connect().close()
        connection.executescript(
            "CREATE TABLE t (id INTEGER PRIMARY KEY, x CENTS REAL, word TEXT);"
            "INSERT INTO t VALUES (1, 100, 'a'), (2, 300, 'b');"
            "PRAGMA reverse_unordered_selects = 1"
        )
        connection.row_factory = lambda _, row: {"row": row}
        connection.text_factory = bytes
        yield engine, connection


def test_a_borrowed_connection_gives_stored_values_and_goes_back_as_it_was(lender):
    engine, connection = lender
    model = scalclust.fit(engine, view="t", columns=["x", "word"], k=1, label_table="l")
    assert model.to_dict()["overall"]["center"]["x"] == 200
    rows = connection.execute("SELECT x, word FROM t").fetchall()
    assert rows == [{"row": (3.0, b"b")}, {"row": (1.0, b"a")}]
    assert connection.isolation_level == ""


def test_the_lenders_open_transaction_is_neither_committed_nor_lost(lender):
    engine, connection = lender
    connection.execute("INSERT INTO t VALUES (3, 500, 'c')")
    model = scalclust.fit(engine, view="t", columns=["x"], k=1)
    assert model.to_dict()["rows_used"] == 3
    with pytest.raises(WriteError, match="in a transaction of yours"):
        model.label(engine, label_table="l")
    count = "SELECT count(*) FROM t"
    assert connection.execute(count).fetchone() == {"row": (3,)}
    connection.rollback()
    assert connection.execute(count).fetchone() == {"row": (2,)}
