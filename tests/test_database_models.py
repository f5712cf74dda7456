"""Models that are kept in the database, as db:NAME."""

import os
import pickle
import signal
from pathlib import Path

import numpy as np
import pytest

import scalclust
from scalclust import ModelFileError, OptionError
from scalclust.publish.catalog import Catalog
from scalclust.store.database_slot import Saving
from tests.nightly import add_rows, ids_by_centre, refresh
from tests.servers import database_on_server, new_user, pooler_before, user_with
from tests.snapshots import DRIVER_ERRORS, refused
from tests.support import (
    Database,
    assert_every_row_once,
    blobs,
    on,
    start_command,
    wait_until,
    write_rows,
)


def fit(db, model="db:m", **options):
    return scalclust.fit(db.url, **{"view": "t", "k": 2, "model": model, **options})


def versions(db, name="db:m"):
    return [each["version"] for each in scalclust.history(name, db.url)]


@pytest.fixture
def shop(db):
    add_rows(db, (0, 30), (100, 20))
    return db


def test_every_command_takes_the_name(shop, cli, monkeypatch):
    monkeypatch.setenv("SCALCLUST_DSN", shop.url)
    before = set(os.listdir())
    first = cli("run", "--view", "t", "-k", 2, "--model", "db:m", "--json").json
    assert (first["model"], first["version"]) == ("db:m", 1)
    add_rows(shop, (100, 20))
    assert cli("update", "db:m", "--json").json["version"] == 2
    assert cli("refit", "db:m@1", "-k", 1, "--model", "db:m", "--json").json["version"] == 3
    assert cli("renumber", "db:m@2", "0=5", "--json").json["version"] == 4
    assert cli("resume", "db:m", "--json").json["rows_used"] == 70
    assert cli("show", "db:m@1", "--json").json == first | {"model": "db:m@1"}
    assert "Model: db:m@4" in cli("show", "db:m").stdout
    assert cli("check", "db:m", "--json").json["rows"] == 70
    assert "cluster_id" in cli("sql", "db:m").stdout
    cli("label", "db:m", "--label-table", "l")
    cli("publish", "db:m", "--name", "s")
    assert ids_by_centre(shop) == ids_by_centre(shop, "s_scored") == {0: 5, 100: 1}
    matched = cli("run", "--view", "t", "-k", 2, "--match", "db:m", "--model", "db:n", "--json")
    assert [each["id"] for each in matched.json["clusters"]] == [1, 5]
    listed = cli("history", "db:m", "--json").json["versions"]
    facts = [(each["version"], each["k"], each["rows_used"]) for each in listed]
    assert facts == [(1, 2, 50), (2, 2, 70), (3, 1, 50), (4, 2, 70)]
    assert listed[0]["saved_at"][:10] in cli("history", "db:m").stdout
    assert set(os.listdir()) == before
    cli("report", "db:m@2")
    assert Path("m_2.html").exists()


def test_ten_versions_are_kept_unless_told_and_the_number_is_remembered(shop):
    model = fit(shop)
    for _ in range(11):
        model.save("db:m")
    assert versions(shop) == list(range(3, 13))
    with pytest.raises(ModelFileError, match="The versions kept are 3 to 12"):
        scalclust.load("db:m@2", shop.url)
    model.save("db:other")
    fit(shop, keep_versions=11)
    model.refit(k=1, model="db:m")
    assert versions(shop) == list(range(4, 15))
    model.save("db:m", keep_versions=1)
    assert (versions(shop), versions(shop, "db:other")) == ([15], [1])


def test_an_earlier_version_is_the_way_back(shop, cli):
    refresh(shop, k=2)
    add_rows(shop, (300, 40))
    refresh(shop, k=2)
    assert ids_by_centre(shop) == {0: 0, 100: 0, 300: 1}
    warned = cli("label", "db:m@1", "--dsn", shop.url, "--label-table", "l").stderr
    assert "s_scored still scores" in warned
    cli("publish", "db:m@1", "--dsn", shop.url, "--name", "s")
    assert ids_by_centre(shop) == ids_by_centre(shop, "s_scored") == {0: 0, 100: 1, 300: 1}


def test_a_model_of_many_parts_comes_back_whole(db):
    rows = blobs(6000, width=12)[0]
    options = {"file": write_rows("rows.parquet", rows), "k": 4, "dsn": db.url}
    suspended = scalclust.fit(**options, model="db:m", max_rows=5000)
    assert db.execute("SELECT max(part) FROM scalclust_versions")[0][0] > 0
    assert scalclust.load("db:m", db.url).to_dict() == suspended.to_dict()
    with pytest.raises(ModelFileError, match=r"unfinished run.*resume db:m --dsn"):
        scalclust.fit(**options, model="db:m")
    assert versions(db) == [None]
    assert_every_row_once(scalclust.resume("db:m", db.url).to_dict(), rows)
    assert versions(db) == [1]


@on("postgresql", "mysql")
def test_a_killed_run_resumes_from_another_folder(db, cli, monkeypatch):
    rows = blobs(30_000)[0]
    db.create_points("t", rows)
    fit(db, k=1)
    # Small ranges, each with a checkpoint, keep the run going until it is killed.
    slowly = ["--scan", "random", "--stop", "exhaust", "--checkpoint-every", 0]
    words = ["run", "--dsn", db.url, "--view", "t", "-k", 4, "--model", "db:m"]
    with start_command(*words, *slowly, "--label-table", "l") as process:
        wait_until(lambda: None in versions(db))
        assert cli("show", "db:m", "--dsn", db.url, "--json").json["status"] == "running"
        assert "Another run is writing db:m" in cli(*words, "--overwrite", status=1).stderr
        process.send_signal(signal.SIGKILL)
    wait_until(lambda: not db.other_sessions())
    assert scalclust.load("db:m", db.url).k == 1
    os.mkdir("elsewhere")
    monkeypatch.chdir("elsewhere")
    result = cli("resume", "db:m", "--dsn", db.url, "--checkpoint-every", 30, "--json").json
    assert_every_row_once(result, rows)
    assert (versions(db), result["labels"]["rows"], os.listdir()) == ([1, 2], 30_000, [])


@pytest.mark.parametrize("job", [refresh, fit])
def test_of_two_jobs_on_one_name_only_one_wins(shop, job, monkeypatch):
    """The second overtakes the first, whose lock is lost or, in a file, was never there."""
    from scalclust.jobs.job import Job

    refresh(shop, k=2)
    execute = Job.execute

    def overtaken(self, table):
        execute_slot, self._slot = self._slot, None
        execute(self, table)
        monkeypatch.setattr(Job, "execute", execute)
        for session in shop.other_sessions() if shop.name in ("postgresql", "mysql") else ():
            ending = "KILL {}" if shop.name == "mysql" else "SELECT pg_terminate_backend({}, 5000)"
            shop.execute(ending.format(session))
        refresh(shop, k=1)
        if job is fit:
            execute_slot.save(self._run)

    monkeypatch.setattr(Job, "execute", overtaken)
    with pytest.raises(ModelFileError, match="Another run has saved db:m@2"):
        job(shop, k=2)
    assert (versions(shop), scalclust.load("db:m", shop.url).k) == ([1, 2], 1)
    assert ids_by_centre(shop) == ids_by_centre(shop, "s_scored") == {0: 0, 100: 0}


def test_an_update_of_a_version_that_has_been_replaced_is_refused(shop):
    loaded = fit(shop)
    fit(shop, k=1)
    with refused(shop, "Another run has saved db:m@2", ModelFileError):
        loaded.update(model="db:m")
    assert scalclust.load("db:m@1", shop.url).update(model="db:m").to_dict()["version"] == 3


@on("postgresql")
def test_the_lock_holds_behind_a_pooler(shop):
    with pooler_before(shop) as pooled:
        attempts = []

        def meanwhile(progress):
            with pytest.raises(ModelFileError, match="Another run"):
                fit(pooled)
            attempts.append(progress.phase)

        scalclust.refresh(pooled.url, view="t", k=2, model="db:m", progress=meanwhile)
        assert attempts and refresh(pooled, k=2)["version"] == 2


@on("postgresql")
def test_default_privileges_reach_the_catalog_and_not_the_models(shop):
    with new_user(shop) as (analyst, url):
        shop.execute(f"ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {analyst}, PUBLIC")
        refresh(shop)
        assert Database(shop.name, url).execute("SELECT k FROM scalclust_models") == [(3,)]
        with pytest.raises(DRIVER_ERRORS, match="permission denied"):
            Database(shop.name, url).execute("SELECT content FROM scalclust_versions")
        with pytest.raises(scalclust.SourceError, match="lacks a right"):
            scalclust.load("db:m", url)


@on("postgresql", "mysql")
def test_a_missing_right_is_told_before_the_scan_and_reading_needs_only_select(shop):
    fit(shop)
    with user_with(shop, "SELECT ON t", "SELECT ON scalclust_versions") as url:
        assert scalclust.load("db:m", url).check()["rows"] == 50
        with refused(shop, "may not add and delete the rows of", ModelFileError):
            scalclust.fit(url, view="t", model="db:m", progress=pytest.fail)


@on("postgresql", "duckdb")
def test_names_stay_text(shop):
    shop.execute('CREATE SCHEMA "a.b@c"')
    name = """db:"a.b@c".it's 100%;--"""
    fit(shop, name)
    fit(shop, name, k=1)
    assert scalclust.load(f"{name}@1", shop.url).k == 2
    assert "scalclust_versions" not in shop.relations()


@on("sqlite")
def test_a_quoted_name_may_hold_what_looks_like_a_version(shop):
    job = {"view": "t", "k": 2, "model": 'db:"m@2"', "label_table": "l"}
    scalclust.refresh(shop.url, **job)
    ((noted,),) = shop.execute("SELECT model FROM scalclust_targets")
    assert noted == 'db:"m@2"@1'
    assert scalclust.load(noted, shop.url).k == 2


@on("postgresql", "mysql")
def test_a_job_whose_catalog_another_has_just_created_goes_on(shop, monkeypatch):
    other = fit(shop, "db:other")
    checked = Catalog.check_changeable

    def meanwhile(*arguments):
        monkeypatch.setattr(Catalog, "check_changeable", checked)
        other.publish(name="other")

    monkeypatch.setattr(Catalog, "check_changeable", meanwhile)
    scalclust.refresh(shop.url, view="t", k=2, model="db:m", publish="s")
    assert sorted(shop.execute("SELECT model FROM scalclust_models")) == [("other",), ("s",)]


@on("postgresql", "mysql")
def test_a_version_that_appears_between_the_two_steps_of_a_save_wins(shop, monkeypatch):
    fit(shop, "db:m")
    define = Saving.define

    def overtaken(saving):
        define(saving)
        shop.execute("UPDATE scalclust_versions SET version = 5")

    monkeypatch.setattr(Saving, "define", overtaken)
    with pytest.raises(ModelFileError, match="saved db:m@5 meanwhile"):
        scalclust.refresh(shop.url, model="db:m", label_table="l")
    assert "l" not in shop.relations()


@on("sqlite")
def test_a_save_that_a_trigger_swallows_is_an_error_and_deletes_no_version(shop):
    fit(shop, "db:m", keep_versions=1)
    shop.execute(
        "CREATE TRIGGER swallow BEFORE INSERT ON scalclust_versions BEGIN SELECT RAISE(IGNORE); END"
    )
    with pytest.raises(ModelFileError, match="did not take the model"):
        fit(shop, "db:m")
    assert shop.execute("SELECT DISTINCT version FROM scalclust_versions") == [(1,)]


@on("mysql")
def test_a_model_in_a_copy_of_the_database_works_on_the_copy(shop, mysql_url):
    refresh(shop, k=2)
    original = shop.url.rpartition("/")[2].partition("?")[0]
    with database_on_server("mysql", mysql_url) as copy:
        for table in ("t", "l", "scalclust_versions", "scalclust_targets"):
            source = f"{original}.{table}"
            copy.execute(
                f"CREATE TABLE {table} LIKE {source}", f"INSERT {table} SELECT * FROM {source}"
            )
        add_rows(copy, (0, 5))
        result = scalclust.load("db:m", copy.url).label(label_table="l")
        assert (result["changed"], result["warnings"]) == (5, [])
    assert shop.execute("SELECT count(*) FROM l") == [(50,)]


@on("sqlite")
@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["show", "db:"], 2, "names no model"),
        (["show", "db:m@0"], 2, "count from 1"),
        (["show", "db:m@last"], 2, "leave out @"),
        (["show", "db:m@2"], 1, "The versions kept are only 1"),
        (["history", "db:M"], 1, "Did you mean 'm'"),
        (["show", "db:nowhere.m"], 2, "no schema 'nowhere'"),
        (["run", "--view", "t", "--model", "db:m@1"], 2, "never changes"),
        (["run", "--view", "t", "--keep-versions", 3], 2, "A file holds one version"),
    ],
)
def test_a_wrong_name_gets_its_fix(shop, cli, words, status, message):
    fit(shop)
    assert message in cli(*words, "--dsn", shop.url, status=status).stderr


def test_a_name_needs_a_database():
    with pytest.raises(OptionError, match="Pass --dsn URL"):
        scalclust.load("db:m")


def test_a_table_of_that_name_which_is_not_ours_is_left_alone(shop):
    shop.execute("CREATE TABLE scalclust_versions (model VARCHAR(9), version INTEGER)")
    with refused(shop, "is not scalclust's", ModelFileError):
        fit(shop)


@on("sqlite")
def test_a_damaged_version_is_refused_and_others_still_open(shop):
    fit(shop)
    fit(shop)
    shop.execute("UPDATE scalclust_versions SET content = substr(content, 1, 99) WHERE version = 2")
    with pytest.raises(ModelFileError, match="db:m is damaged"):
        scalclust.load("db:m", shop.url)
    assert scalclust.load("db:m@1", shop.url).k == 2


@on("sqlite")
def test_a_file_has_a_history_of_one_and_a_pickle_keeps_its_version(shop):
    fit(shop, "m.scalclust")
    fit(shop, "m.scalclust", max_rows=9)
    listed = scalclust.history("m.scalclust")
    assert [(each["version"], each["rows_used"]) for each in listed] == [(1, 50), (None, 9)]
    model = fit(shop)
    assert pickle.loads(pickle.dumps(model)).to_dict() == model.to_dict()
    assert np.array_equal(model.predict({"x": [0, 100]}), [0, 1])
