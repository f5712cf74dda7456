"""Labelling a table again runs only the statements that have work to do."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import scalclust
from scalclust.databases.write_session import WriteSession
from tests.snapshots import refused
from tests.support import blobs, on, wait_until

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
