"""Labelling a table again runs only the statements that have work to do."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import scalclust
from scalclust.databases.write_session import WriteSession
from tests.servers import new_user
from tests.snapshots import refused
from tests.support import blobs, fully_featured, on, wait_until

ROWS = blobs(200)[0]
LABELS = "SELECT id, cluster_id, distance FROM l ORDER BY id"
LATE_SCORE = "UPDATE l SET distance = -1 WHERE id = 199"
LATE_LABEL = "UPDATE l SET cluster_id = NULL WHERE id = 199"
EVERY_SCORE = "UPDATE l SET distance = -1"
LACKING = "DELETE FROM l WHERE id = 198"
STALE = "INSERT INTO l VALUES (999, 0, 0)"
# What is done to the table, how many rows then change, and the statements that it takes.
CASES = [
    ([], 0, ""),
    ([LATE_SCORE], 1, "UPDATE DELETE"),
    ([LATE_LABEL], 1, "UPDATE DELETE"),
    ([EVERY_SCORE], 200, "UPDATE"),
    ([STALE], 1, "UPDATE DELETE"),
    ([LACKING], 1, "UPDATE DELETE INSERT"),
    ([LACKING, STALE], 2, "UPDATE DELETE INSERT"),
    ([EVERY_SCORE, LACKING], 200, "UPDATE INSERT"),
    ([STALE, EVERY_SCORE], 201, "UPDATE DELETE"),
    ([LACKING, STALE, EVERY_SCORE], 201, "UPDATE DELETE INSERT"),
]


@pytest.fixture
def model(db):
    db.create_points("t", ROWS)
    return scalclust.fit(db.url, view="t", k=4, label_table="l")


@on("postgresql", "sqlite", "mysql")
def test_every_difference_is_mended_and_idle_statements_are_left_out(db, model, monkeypatch):
    expected, verbs, run = db.execute(LABELS), [], WriteSession.run

    def noting(writer, sql):
        if writer.staging in sql and sql.startswith(("UPDATE", "DELETE", "INSERT")):
            verbs.append(sql.split()[0])
        return run(writer, sql)

    monkeypatch.setattr(WriteSession, "run", noting)
    for statements, changed, needed in CASES:
        db.execute(*statements, LABELS)
        verbs.clear()
        assert model.label(label_table="l")["changed"] == changed, statements
        assert db.execute(LABELS) == expected, statements
        assert verbs == needed.split(), statements


@fully_featured
def test_a_stale_row_makes_way_in_a_unique_index(db, model):
    expected = db.execute(LABELS)
    db.execute(
        "CREATE UNIQUE INDEX mine ON l (distance)",
        "UPDATE l SET id = 999 WHERE id = 5",
        "INSERT INTO l VALUES (5, 0, -1)",
    )
    assert model.label(label_table="l")["changed"] == 2
    assert db.execute(LABELS) == expected


def add_trigger(db, event, statement):
    body = f"BEGIN {statement}; END"
    if db.name == "postgresql":
        code = f"BEGIN {statement}; RETURN NULL; END"
        db.execute(f"CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $${code}$$")
        body = "EXECUTE FUNCTION f()"
    db.execute(f"CREATE TRIGGER mine AFTER {event} ON l FOR EACH ROW {body}")


@on("postgresql", "sqlite")
def test_a_row_that_a_trigger_adds_is_not_deleted_in_silence(db, model):
    db.execute(LATE_SCORE)
    add_trigger(db, "UPDATE", STALE)
    with refused(db, "then held 201"):
        model.label(label_table="l")


@on("postgresql", "sqlite")
def test_a_score_that_a_trigger_on_deletes_spoils_is_mended(db, model):
    expected = db.execute(LABELS)
    db.execute(STALE)
    add_trigger(db, "DELETE", LATE_SCORE)
    assert model.label(label_table="l")["changed"] == 2
    assert db.execute(LABELS) == expected


@on("postgresql")
def test_under_row_security_the_rows_in_sight_are_labelled_again(db, model):
    expected = db.execute(LABELS)
    with new_user(db) as (account, url):
        db.execute(
            f"GRANT SELECT, INSERT, UPDATE, DELETE ON t, l TO {account}",
            "ALTER TABLE l ENABLE ROW LEVEL SECURITY",
            "CREATE POLICY mine ON l USING (id < 999)",
            STALE,
        )
        assert model.label(url, label_table="l")["changed"] == 0
        db.execute(LATE_SCORE)
        assert model.label(url, label_table="l")["changed"] == 1
    assert db.execute(LABELS) == [*expected, (999, 0, 0)]


@on("postgresql", "mysql")
def test_without_a_primary_key_a_copy_does_not_pass_for_a_missing_row(db, model):
    key = "PRIMARY KEY" if db.name == "mysql" else "CONSTRAINT l_pkey"
    copy = "INSERT INTO l SELECT * FROM l WHERE id = 1"
    db.execute(f"ALTER TABLE l DROP {key}", LACKING, copy)
    with refused(db, "some keys more than once"):
        model.label(label_table="l")


@on("mysql")
@pytest.mark.parametrize("seconds", [0, 60], ids=["whole", "in parts"])
def test_a_change_that_commits_meanwhile_is_not_taken_for_no_change(db, model, seconds):
    expected = db.execute(LABELS)
    limited = db.engine(connect_args={"init_command": f"SET max_statement_time = {seconds}"})
    waiting = (
        "SELECT 1 FROM information_schema.processlist "
        "WHERE db = DATABASE() AND info LIKE 'SELECT count(*) %' AND time_ms > 50"
    )
    with ThreadPoolExecutor(1) as pool, closing(db.connect()) as other:
        other.begin()
        other.query(LATE_LABEL)
        labelling = pool.submit(model.label, limited, label_table="l")
        wait_until(lambda: labelling.done() or db.execute(waiting))
        other.commit()
        assert labelling.result()["changed"] == 1
    assert db.execute(LABELS) == expected
