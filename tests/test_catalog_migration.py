"""A catalog of format 1 gets a key on a server, and publishing works where keys are required."""

import shutil
from pathlib import Path

import pytest
import sqlalchemy

import scalclust
from tests.publishing import CATALOG
from tests.servers import database_on_server, new_user, private_mariadb
from tests.snapshots import changes, refused, snapshot
from tests.support import Database, columns_of, on

FIRST = Path(__file__).parent / "fixtures" / "catalog1"
FORMATS = "SELECT model, format_version FROM scalclust_models ORDER BY 1"


def load_first_format(db):
    db.execute(*(FIRST / f"{db.name}.sql").read_text().removesuffix(";\n").split(";\n"))
    return scalclust.load(shutil.copy(FIRST / "first.scalclust", "first.scalclust"))


@pytest.fixture
def model(db):
    return load_first_format(db)


@on("postgresql", "mysql")
def test_the_centres_get_a_key_in_place(db, model):
    with new_user(db) as (account, _):
        db.execute(
            f"GRANT SELECT ON scalclust_centers TO {account}",
            "CREATE VIEW centres AS SELECT * FROM scalclust_centers",
            "CREATE INDEX by_kind ON scalclust_centers (kind)",
        )
        before = snapshot(db)
        model.publish(db.url, name="second", dry_run=True)
        assert changes(before, snapshot(db)) == {}
        model.publish(db.url, name="second")
        after = snapshot(db)
    changed = changes(before, after)
    assert changed.keys() == {"second_scored", *CATALOG}
    assert changed["scalclust_centers"] == {"rows", "columns", "constraints", "indexes"}
    old, new = before["scalclust_centers"], after["scalclust_centers"]
    assert sorted((row[:-1] for row in new["rows"] if row[0] == "first"), key=repr) == old["rows"]
    assert set(old["indexes"]) < set(new["indexes"])
    assert db.execute(FORMATS) == [("first", 1), ("second", 3)]

    db.execute("DROP VIEW centres", *(f"DROP TABLE {table}" for table in CATALOG))
    model.publish(db.url, name="second")
    fresh = snapshot(db)["scalclust_centers"]
    assert (new["columns"], new["constraints"]) == (fresh["columns"], fresh["constraints"])


@on("sqlite", "duckdb")
def test_a_catalog_in_a_file_is_not_made_anew(db, model):
    before = snapshot(db)
    model.publish(db.url, name="second")
    assert changes(before, snapshot(db))["scalclust_centers"] == {"rows"}
    assert db.execute(FORMATS) == [("first", 1), ("second", 1)]


@on("postgresql")
@pytest.mark.parametrize("first_call", ["publish", "unpublish"])
def test_under_a_publication(db, model, first_call):
    db.execute("CREATE PUBLICATION sent FOR ALL TABLES")
    if first_call == "publish":
        model.publish(db.url, name="first")
    scalclust.unpublish(db.url, name="first")
    assert db.execute("SELECT count(feature_id) FROM scalclust_centers") == [(0,)]


def test_a_subscriber_is_sent_no_column_that_it_lacks(own_postgresql):
    Database("postgresql", own_postgresql.get_uri()).execute("ALTER SYSTEM SET wal_level = logical")
    own_postgresql.stop()
    own_postgresql.start()
    db = Database("postgresql", own_postgresql.get_uri())
    model = load_first_format(db)
    db.execute(
        "CREATE PUBLICATION sent FOR ALL TABLES",
        "SELECT pg_create_logical_replication_slot('subscriber', 'pgoutput')",
    )
    model.refit(k=2).publish(db.url, name="first")
    assert "feature_id" not in columns_of(db, "scalclust_centers")
    assert db.execute("SELECT count(*) FROM scalclust_centers") == [(12,)]


@on("postgresql", "mysql")
def test_a_user_who_may_not_alter_or_update_the_catalog(db, model):
    with new_user(db) as (account, url):
        if db.name == "mysql":
            database = sqlalchemy.make_url(db.url).database
            db.execute(f"GRANT SELECT, CREATE VIEW, DROP ON {database}.* TO {account}")
        else:
            db.execute(f"GRANT CREATE ON SCHEMA public TO {account}")
        for table in ("shop", *CATALOG):
            db.execute(f"GRANT SELECT, INSERT, DELETE ON {table} TO {account}")
        for _ in range(2):
            model.publish(url, name="second")
        assert db.execute(FORMATS) == [("first", 1), ("second", 1)]
        if db.name == "postgresql":
            db.execute("CREATE PUBLICATION sent FOR ALL TABLES")
            with refused(db, "once as its owner"):
                model.publish(url, name="second")
        model.publish(db.url, name="first")
        model.publish(url, name="second")
        assert db.execute(FORMATS) == [("first", 3), ("second", 3)]
        scalclust.unpublish(url, name="second")


@on("postgresql", "mysql")
@pytest.mark.parametrize(
    "change",
    [
        "ALTER TABLE scalclust_centers ADD own_key SERIAL PRIMARY KEY",
        "UPDATE scalclust_centers SET model = 'of the user'",
    ],
)
def test_centres_with_a_key_or_rows_of_the_users_are_not_altered(db, model, change):
    db.execute(change)
    before = snapshot(db)
    for _ in range(2):
        model.publish(db.url, name="second")
    assert changes(before, snapshot(db))["scalclust_centers"] == {"rows"}


@on("postgresql", "mysql")
def test_a_failure_takes_the_migration_back(db, model):
    db.execute("ALTER TABLE scalclust_clusters ADD CHECK (model = 'first')")
    with refused(db, "(?i)constraint"):
        model.publish(db.url, name="second")


def test_on_a_server_that_requires_keys():
    with private_mariadb() as url, database_on_server("mysql", url) as db:
        model = load_first_format(db)
        db.execute("SET GLOBAL innodb_force_primary_key = ON")
        scalclust.unpublish(db.url, name="first")
        assert "feature_id" in columns_of(db, "scalclust_centers")
        db.execute(*(f"DROP TABLE {table}" for table in CATALOG))
        for _ in range(2):
            model.publish(db.url, name="first")
        assert db.execute(FORMATS) == [("first", 3)]
