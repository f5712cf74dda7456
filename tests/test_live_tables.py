"""Each row is counted once, also of a table that others are changing or that is stored oddly."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest
import sqlalchemy

import scalclust
from scalclust.databases import open_view
from scalclust.databases.postgresql.reading import PostgreSQL
from scalclust.scan import cutting
from scalclust.source import Source
from tests.support import on, wait_until

FILL = "INSERT INTO {} SELECT i, i FROM generate_series({}, {}) AS i"
WAITING = (
    "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
)
RELOAD = f"TRUNCATE early; {FILL.format('early', 1, 50)}"


@pytest.fixture
def partitioned(db):
    db.execute(
        "CREATE TABLE t (id int PRIMARY KEY, x float8) PARTITION BY RANGE (id)",
        "CREATE TABLE early PARTITION OF t FOR VALUES FROM (1) TO (51)",
        "CREATE TABLE late PARTITION OF t DEFAULT",
        FILL.format("t", 1, 80),
        "CREATE VIEW inner_view AS SELECT * FROM t",
        "CREATE VIEW v AS SELECT * FROM inner_view",
        "CREATE MATERIALIZED VIEW kept AS SELECT * FROM t",
    )


@contextmanager
def user_with(db, grant):
    """The URL of a new user who has only this right."""
    name = f"scalclust_test_{uuid.uuid4().hex[:12]}"
    db.execute(f"CREATE ROLE {name} LOGIN PASSWORD 'x'", f"GRANT {grant} TO {name}")
    try:
        url = sqlalchemy.make_url(db.url).set(username=name, password="x")
        yield url.render_as_string(hide_password=False)
    finally:
        db.execute(f"DROP OWNED BY {name}", f"DROP ROLE {name}")


def during(db, load, work):
    """The result of work that has to wait for a load, which commits once it does."""
    with ThreadPoolExecutor(1) as pool, closing(db.connect()) as loader:
        loader.execute(f"BEGIN; {load}")
        future = pool.submit(work)
        wait_until(lambda: future.done() or db.execute(WAITING))
        loader.execute("COMMIT")
        return future.result()


@on("postgresql")
@pytest.mark.usefixtures("partitioned")
@pytest.mark.parametrize(
    ("source", "load"),
    [
        ({"view": "t"}, RELOAD),
        ({"view": "v"}, RELOAD),
        ({"query": "SELECT * FROM v"}, RELOAD),
        ({"view": "kept", "where": "id IN (SELECT id FROM t)"}, RELOAD),
        ({"view": "kept"}, "REFRESH MATERIALIZED VIEW kept"),
        ({"view": "t"}, "ALTER TABLE t ALTER x SET DEFAULT 0; " + RELOAD),
    ],
)
def test_a_reload_that_the_scan_waits_for_is_seen(db, source, load):
    model = during(db, load, lambda: scalclust.fit(db.url, columns=["x"], k=1, **source))
    assert model.to_dict()["rows_used"] == 80


@on("postgresql")
@pytest.mark.usefixtures("partitioned")
def test_labelling_sees_a_reload_that_it_waits_for(db):
    model = scalclust.fit(db.url, view="v", columns=["x"], k=1)
    assert during(db, RELOAD, lambda: model.label(db.url, output="l.csv"))["rows"] == 80


@on("postgresql")
@pytest.mark.usefixtures("partitioned")
@pytest.mark.parametrize(("view", "grant"), [("v", "SELECT ON v"), ("t", "SELECT (x) ON t")])
def test_a_reload_is_seen_by_a_user_who_may_not_lock(db, monkeypatch, view, grant):
    begin_reading = PostgreSQL.begin_reading
    beginnings = []

    def reload_after_the_second_snapshot(database, snapshot=None):
        begin_reading(database, snapshot)
        beginnings.append(database.execute("SELECT 1"))
        if len(beginnings) == 2:
            db.execute(RELOAD)

    monkeypatch.setattr(PostgreSQL, "begin_reading", reload_after_the_second_snapshot)
    with user_with(db, grant) as url:
        assert scalclust.fit(url, view=view, columns=["x"], k=1).to_dict()["rows_used"] == 80


@on("postgresql")
@pytest.mark.usefixtures("partitioned")
def test_only_the_partitions_that_are_read_are_locked(db):
    with open_view(Source(db.url, view="v", where="id > 60")):
        db.execute("SET lock_timeout = 1000", "TRUNCATE early")


@on("postgresql")
@pytest.mark.usefixtures("partitioned")
def test_a_server_that_hides_its_locks_is_still_read(db):
    db.execute("REVOKE SELECT ON pg_locks FROM PUBLIC")
    with user_with(db, "SELECT ON t") as url:
        for source in ({"view": "t"}, {"query": "SELECT x FROM t"}):
            assert scalclust.fit(url, k=1, **source).to_dict()["rows_used"] == 80


@on("postgresql")
def test_a_table_that_rejects_page_ranges_is_cut_by_its_key(db):
    db.execute(
        "CREATE TABLE t (id int PRIMARY KEY, x float8)",
        FILL.format("t", 1, 2000),
        "CREATE FUNCTION reject(tid, tid) RETURNS bool LANGUAGE plpgsql "
        "AS $$BEGIN RAISE feature_not_supported; END$$",
        "CREATE OPERATOR < (LEFTARG = tid, RIGHTARG = tid, FUNCTION = reject)",
        f"ALTER DATABASE {sqlalchemy.make_url(db.url).database} "
        "SET search_path = public, pg_catalog",
    )
    scalclust.fit(db.url, view="t", k=1, readers=2, max_rows=700, model="m")
    result = scalclust.resume("m", db.url).to_dict()
    assert (result["rows_used"], result["overall"]["center"]["x"]) == (2000, pytest.approx(1000.5))


@on("mysql")
@pytest.mark.parametrize("engine", ["MyISAM", "Aria", "MEMORY"])
@pytest.mark.parametrize("view", ["t", "v"])
def test_a_row_added_during_a_scan_with_no_snapshot_is_counted_once(db, monkeypatch, engine, view):
    db.execute(
        f"CREATE TABLE t (id int PRIMARY KEY, x double) ENGINE = {engine}",
        "INSERT INTO t VALUES (1, 1), (2, 2), (3, 3)",
        "CREATE VIEW v AS SELECT * FROM t",
    )

    def plan_and_then_add(*arguments):
        cutting.cut_into_ranges(*arguments)
        db.execute("INSERT IGNORE INTO t VALUES (4, 4)")

    monkeypatch.setattr("scalclust.scan.planning.cut_into_ranges", plan_and_then_add)
    model = scalclust.fit(db.url, view=view, key="id", k=1)
    assert model.update(db.url).to_dict()["rows_used"] == 4


@on("mysql")
def test_a_table_swapped_in_as_the_scan_begins_is_read_whole(db):
    db.execute("CREATE TABLE t (id int PRIMARY KEY, x double)", "CREATE TABLE fresh LIKE t")
    with open_view(Source(db.url, view="t")) as view:
        db.execute("INSERT INTO fresh VALUES (1, 1), (2, 2)", "RENAME TABLE t TO old, fresh TO t")
        assert view.count_rows([]) == 2


@on("duckdb")
def test_a_duckdb_schema_may_have_the_name_of_its_file(db, tmp_path):
    db.execute(
        "CREATE SCHEMA test",
        "CREATE TABLE test.test.t (id int PRIMARY KEY, x double)",
        "INSERT INTO test.test.t SELECT i, i FROM range(9) AS r (i)",
    )
    model = scalclust.fit(db.url, view="test.t", k=2, label_table="test.l")
    model.label(db.url, label_table="test.l")
    model.label(db.url, label_column="segment")
    model.publish(db.url, name="test.s")
    joined = "test.test.l JOIN test.test.s_scored USING (id, cluster_id)"
    assert db.execute(f"SELECT count(*) FROM {joined} WHERE segment = cluster_id") == [(9,)]
    (tmp_path / "test.duckdb").rename("other.duckdb")
    assert model.update("duckdb:///other.duckdb").to_dict()["rows_used"] == 9
