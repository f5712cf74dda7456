"""What a URL or an Engine says reaches every connection, and no secret of it is stored."""

import pickle
from pathlib import Path

import pytest
import sqlalchemy
from sqlalchemy import event

import scalclust
from scalclust.databases.engine_settings import engine_as_url
from scalclust.databases.stored_urls import completes, stored_url
from scalclust.databases.urls import scrub, without_secrets
from scalclust.store import documents
from tests.support import on

HERE = {"id": range(40), "x": [0.0, 1.0] * 20}


def with_query(db, **parameters):
    return sqlalchemy.make_url(db.url).update_query_dict(parameters).render_as_string(False)


def with_a_twin(db):
    """A table t, and another in the schema `twin` whose values are 100 higher."""
    db.create("t", HERE, key="id")
    db.execute("CREATE SCHEMA twin", "CREATE TABLE twin.t (id int PRIMARY KEY, x float8)")
    db.execute("INSERT INTO twin.t SELECT id, x + 100 FROM t")


def assert_only_the_twin_was_used(db, model):
    assert model.to_dict()["overall"]["center"]["x"] == 100.5
    assert db.execute("SELECT count(*) FROM twin.labels") == [(40,)]
    assert db.relations() == {"t"}


def listening(engine, name, statement):
    def on_driver_connection(connection, *_):
        connection.cursor().execute(statement)

    def on_connection(connection):
        connection.exec_driver_sql(statement)

    is_of_engine = name in ("engine_connect", "begin")
    event.listen(engine, name, on_connection if is_of_engine else on_driver_connection)
    return engine


@pytest.mark.parametrize(
    ("query", "kept", "named"),
    [
        ("host=/run/pg&service=dw&sslmode=verify-full", None, None),
        ("unix_socket=/run/my&ssl_ca=ca.pem", None, None),
        ("options=-c%20search_path%3Da,b", None, None),
        ("sig=sesame&port=1", "port=1", "sig"),
        ("pass%77ord=sesame", "", "password"),
        ("sslmode=require;pwd=sesame", "", "sslmode"),
        ("init_command=SET+@k='sesame'", "", "init_command"),
        ("conninfo=host%3Da+password%3D'a sesame'", "conninfo=host%3Da", "conninfo.password"),
        ("conninfo=postgresql://me:sesame@a/b", "", "conninfo"),
        ("options=-crole%3Da+-capp.key%3Dsesame", "options=-crole%3Da", "options.app.key"),
    ],
)
def test_only_harmless_parameters_are_kept(query, kept, named):
    url = f"postgresql://h/db?{query}"
    shown = url if kept is None else f"postgresql://h/db?{kept}".rstrip("?")
    stored = stored_url(url)
    assert without_secrets(url) == without_secrets(stored) == shown
    assert stored == stored_url(stored)
    assert stored.endswith(f"dropped={named}") if named else stored == url
    assert completes(url, stored)


def test_a_dropped_value_is_taken_out_of_messages():
    url = "x://h/db;sig=sesame1?conninfo=password%3Dsesame2&auth=sesame3&flag=1"
    assert scrub("sesame1, sesame2, sesame3 at line 1", url) == "***, ***, *** at line 1"
    assert without_secrets(url) == "x://h/db"


@pytest.mark.parametrize(
    "other",
    ["", "?options=-csearch_path%3Db+-capp.key%3D1", "?options=-csearch_path%3Da"],
)
def test_a_url_that_leads_elsewhere_completes_no_stored_one(other):
    stored = stored_url("postgresql://h/db?options=-csearch_path%3Da+-capp.key%3D1")
    assert not completes(f"postgresql://h/db{other}", stored)


def test_an_older_url_is_completed_by_what_it_lost_without_a_trace():
    assert completes(
        "other://me:pw@h/db?credentials_base64=a&region=eu", "other://me@h/db?region=eu"
    )
    assert not completes("other://h/db?sig=new", "other://h/db?sig=old")


@on("sqlite")
def test_the_events_of_a_sqlite_engine(db):
    db.create("t", HERE, key="id")
    engine = listening(db.engine(), "engine_connect", "CREATE TEMP TABLE few AS SELECT 3 AS n")
    listening(engine, "begin", "BEGIN")
    model = scalclust.fit(engine, view="t", where="id < (SELECT n FROM few)", k=2)
    assert model.to_dict()["rows_read"] == 3


@on("postgresql", "mysql")
def test_a_dropped_parameter_that_may_matter_is_asked_for(db, cli, monkeypatch):
    db.create("t", HERE, key="id")
    name, value = {
        "postgresql": ("options", "-capp.key=sesame"),
        "mysql": ("init_command", "SET @k = 'sesame'"),
    }[db.name]
    url = with_query(db, **{name: value})
    model = scalclust.fit(url, view="t", k=2, model="m")
    model.report("m.html")
    for stored in (Path("m").read_bytes(), Path("m.html").read_bytes(), pickle.dumps(model)):
        assert b"sesame" not in stored

    monkeypatch.setenv("SCALCLUST_DSN", db.url)
    assert name in cli("label", "m", "--label-table", "labels", status=2).stderr
    assert db.relations() == {"t"}
    monkeypatch.setenv("SCALCLUST_DSN", url)
    cli("label", "m", "--label-table", "labels")
    assert pickle.loads(pickle.dumps(model)).label(label_table="labels")["rows"] == 40


@on("postgresql")
def test_a_dropped_credential_is_named_if_the_connection_fails(db, cli):
    db.create("t", HERE, key="id")
    model = scalclust.fit(with_query(db, sslpassword="sesame"), view="t", k=2, model="m")
    cli("label", "m", "--label-table", "labels")
    database = sqlalchemy.make_url(db.url).database
    model._run.source["dsn"] = model._run.source["dsn"].replace(database, f"{database}_gone")
    model.save("m")
    said = cli("label", "m", "--label-table", "labels", status=1).stderr
    assert "without sslpassword" in said and "sesame" not in said


@on("postgresql")
def test_an_older_model_uses_its_parameters_but_passes_none_on(db, monkeypatch):
    with_a_twin(db)
    url = with_query(db, options="-csearch_path=twin -capp.key=sesame")
    model = scalclust.fit(url, view="t", k=2)
    model._run.source["dsn"] = url
    with monkeypatch.context() as as_it_was:
        as_it_was.setattr(documents, "safe_to_pass_on", dict)
        model.save("old")
    assert b"sesame" in Path("old").read_bytes()
    old = scalclust.load("old")
    old.label(label_table="labels")
    assert_only_the_twin_was_used(db, old)
    old.save("new")
    assert b"sesame" not in Path("new").read_bytes() + pickle.dumps(old)
    assert "sesame" not in old._run.account().source["dsn"]


def test_a_plain_engine_is_no_more_than_its_url(db):
    db.create("t", HERE, key="id")
    engine = db.engine(pool_pre_ping=True)
    model = scalclust.fit(engine, view="t", k=2)
    assert engine_as_url(engine) == (engine.url, [])
    assert pickle.loads(pickle.dumps(model)).label(label_table="labels")["rows"] == 40


@on("postgresql")
def test_connect_args_reach_workers_and_a_stored_model(db):
    with_a_twin(db)
    engine = db.engine(connect_args={"options": "-csearch_path=twin", "connect_timeout": 30})
    model = scalclust.fit(engine, view="t", k=2, workers=1, model="m")
    scalclust.load("m").label(label_table="labels")
    assert_only_the_twin_was_used(db, model)


@on("postgresql", "duckdb")
@pytest.mark.parametrize("name", ["connect", "checkout", "engine_connect"])
def test_events_reach_every_connection_or_the_call_is_refused(db, name):
    with_a_twin(db)
    engine = listening(db.engine(), name, "SET search_path = twin")
    with pytest.raises(scalclust.OptionError, match=f"{name}_event"):
        scalclust.fit(engine, view="t", k=2, workers=1, model="m", label_table="labels")
    assert not list(Path().glob("m*"))
    model = scalclust.fit(engine, view="t", k=2, readers=2, label_table="labels")
    with pytest.raises(scalclust.OptionError, match=f"{name}_event"):
        pickle.loads(pickle.dumps(model)).label(label_table="labels")
    assert_only_the_twin_was_used(db, model)


@on("sqlite")
def test_settings_that_no_url_can_hold_are_found(db):
    once = db.engine()
    event.listen(once, "connect", print, once=True)
    hooked = db.engine()
    event.listen(hooked, "do_connect", lambda *_: None)
    engines = {
        "creator": db.engine(creator=db.connect),
        "connect_args.factory": db.engine(connect_args={"factory": object}),
        "connect_event": once,
        "do_connect_event": hooked,
    }
    for name, engine in engines.items():
        assert engine_as_url(engine).lost == [name]


@on("postgresql")
def test_an_engine_with_another_driver(db):
    with_a_twin(db)
    engine = db.engine(connect_args={"options": "-csearch_path=twin"})
    engine.dialect.driver = "psycopg2"
    model = scalclust.fit(engine, view="t", k=2, label_table="labels")
    assert_only_the_twin_was_used(db, model)
    with pytest.raises(scalclust.OptionError, match="connect_event"):
        scalclust.fit(listening(engine, "connect", "SELECT 1"), view="t", k=2)


@on("postgresql")
def test_settings_that_our_statements_would_not_obey_are_refused(db):
    with_a_twin(db)
    plain = db.engine()
    model = scalclust.fit(plain, view="t", k=2)
    engines = {
        "schema_translate_map": plain.execution_options(schema_translate_map={None: "twin"}),
        "postgresql_readonly": plain.execution_options(postgresql_readonly=True),
        "begin event": listening(db.engine(), "begin", "SET LOCAL search_path = twin"),
    }
    for name, engine in engines.items():
        with pytest.raises(scalclust.OptionError, match=name):
            scalclust.fit(engine, view="t", k=2, label_table="labels")
        with pytest.raises(scalclust.OptionError, match=name):
            model.label(engine, label_table="labels", workers=1)
    assert db.relations() == {"t"}


@on("duckdb")
def test_a_duckdb_session_lends_its_variables_and_hides_nothing(db):
    db.create("t", HERE, key="id")
    engine = listening(db.engine(), "connect", "SET VARIABLE top = 10")
    model = scalclust.fit(engine, view="t", where="id < getvariable('top')", k=2)
    assert model.to_dict()["rows_read"] == 10
    with pytest.raises(scalclust.OptionError, match="temporary 't'"):
        scalclust.fit(listening(engine, "connect", "CREATE TEMP VIEW t AS SELECT 1"), view="t")


@on("duckdb", "sqlite")
def test_a_file_with_a_parameter_is_found_from_another_folder(db, monkeypatch):
    db.create("t", HERE, key="id")
    parameter = {"duckdb": "threads=1", "sqlite": "timeout=3"}[db.name]
    relative = f"{db.name}:///{Path(db.url).name}?{parameter}"
    scalclust.fit(relative, view="t", k=2, model="m")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert scalclust.load("../m").label(label_table="labels")["rows"] == 40
