"""Labels are written by parts where the server limits the time of a statement."""

import pytest
import sqlalchemy

import scalclust
from scalclust import DataError, ScalclustError, WriteError
from scalclust.databases import open_writer, pace
from scalclust.databases.writer import Writer
from scalclust.labels import by_workers
from scalclust.labels.companion import Companion
from scalclust.labels.counts import Counts
from scalclust.labels.label_write import LabelWrite, destination_for
from scalclust.source import Source
from scalclust.target import Target
from tests.key_types import KEYS, ROWS, assert_labelled, create_keyed
from tests.servers import user_with
from tests.snapshots import refused
from tests.support import on
from tests.test_labels_verified import spoil

SERVERS = ("postgresql", "mysql")
SETTING = {"postgresql": "statement_timeout", "mysql": "max_statement_time"}
IN_TABLE = "SELECT t.x, cluster_id FROM t JOIN l USING (k)"
IN_COLUMN = "SELECT x, seg FROM t"
MANY = 1000  # rows, which fill several pages


def limited(db, seconds):
    """The URL of sessions that have this limit."""
    parameter = {
        "postgresql": {"options": f"-c statement_timeout={round(seconds * 1000)}"},
        "mysql": {"init_command": f"SET max_statement_time = {seconds}"},
    }
    url = sqlalchemy.make_url(db.url).update_query_dict(parameter[db.name])
    return url.render_as_string(hide_password=False)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(pace, "_FIRST_ROWS", 0)
    monkeypatch.setattr(pace, "_MOST_ROWS", 0)
    monkeypatch.setattr(pace, "_LEAST_FIRST_ROWS", 150)
    monkeypatch.setattr(by_workers, "_TASKS_PER_SLOT", 1)


def fitted(db, key=", PRIMARY KEY (k)", rows=MANY, k=3):
    """The table t, where (a, b) is unique as k is."""
    db.execute(f"CREATE TABLE t (k INT, a VARCHAR(9), b INT, x DOUBLE PRECISION{key})")
    numbers = range(rows)
    columns = {"k": numbers, "a": [f"g{n % 3}" for n in numbers], "b": [n // 3 for n in numbers]}
    db.insert("t", columns | {"x": [n % 3 * 10.0 + n % 2 for n in numbers]})
    return scalclust.fit(db.url, view="t", columns="x", k=k)


def slow_down(db, table, seconds):
    """A trigger that makes each row's UPDATE take this long."""
    if db.name == "mysql":
        db.execute(
            f"CREATE TRIGGER f BEFORE UPDATE ON {table} FOR EACH ROW SET @slept = SLEEP({seconds})"
        )
        return
    body = f"BEGIN PERFORM pg_sleep({seconds}); RETURN NEW; END"
    db.execute(
        f"CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS '{body}'",
        f"CREATE TRIGGER f BEFORE UPDATE ON {table} FOR EACH ROW EXECUTE FUNCTION f()",
    )


def create_slow_view(db):
    """It takes 2 ms a row, and k finds its rows through the index."""
    slept = "SLEEP(0.002)" if db.name == "mysql" else "slept(k)"
    if db.name == "postgresql":
        db.execute(
            "CREATE FUNCTION slept(int) RETURNS int STABLE LANGUAGE plpgsql "
            "AS 'BEGIN PERFORM pg_sleep(0.002); RETURN 0; END'"
        )
    db.execute(f"CREATE VIEW v AS SELECT k, x + {slept} AS x FROM t")


@pytest.mark.parametrize(
    ("db", "key_type"), [(name, each) for name in SERVERS for each in KEYS[name]], indirect=["db"]
)
def test_keys_of_every_type_cut_the_rows_without_gap_or_overlap(
    db, key_type, small_parts, monkeypatch
):
    monkeypatch.setattr(pace, "_LEAST_FIRST_ROWS", 16)
    create_keyed(db, key_type)
    model = scalclust.fit(limited(db, 60), view="t", columns="x", k=3, label_table="l")
    assert model.to_dict()["rows_read"] == ROWS
    assert model.label(query="SELECT * FROM t", key="k", label_table="l")["changed"] == 0
    assert model.label(view="t", label_column="seg")["changed"] == ROWS
    assert_labelled(db, model, IN_TABLE)
    assert_labelled(db, model, IN_COLUMN)


@on(*SERVERS)
@pytest.mark.parametrize(
    ("key", "how"), [("k", "primary"), ("a, b", "primary"), ("a, b", "named"), ("k", "by workers")]
)
def test_a_first_write_and_its_reruns(db, key, how, small_parts, request):
    model = fitted(db, "" if how == "named" else f", PRIMARY KEY ({key})")
    options = {"dsn": limited(db, 60), "key": key}
    if how == "by workers":
        options["scheduler"] = request.getfixturevalue("dask_client")
    targets = [{"label_table": "l"}, {"label_column": "seg"}]
    for target in targets:
        assert model.label(**target, **options, index=True)["changed"] == MANY
    db.execute(
        "DELETE FROM t WHERE k % 100 = 0",
        "UPDATE t SET x = 20 WHERE k % 300 = 1",
        "INSERT INTO t (k, a, b, x) VALUES (-1, 'a', 0, 0), (5000, 'z', 0, 0)",
    )
    for target in targets:
        assert model.label(**target, **options, only_missing=True)["rows"] == 2
    assert model.label(label_table="l", **options)["changed"] == 14
    assert model.label(label_column="seg", **options)["changed"] == 4
    assert_labelled(db, model, IN_TABLE.replace("(k)", f"({key})"), MANY - 8)
    assert_labelled(db, model, IN_COLUMN, MANY - 8)
    em = model.refit(algorithm="em")
    assert em.label(label_table="l", **options)["rows"] == MANY - 8
    assert db.execute("SELECT count(probability) FROM l") == [(MANY - 8,)]


@on(*SERVERS)
def test_a_table_without_a_key(db, small_parts):
    model = fitted(db, key="")
    for each in (model, model.refit(k=2)):
        each.label(limited(db, 60), label_table="l")
        assert_labelled(db, each, "SELECT x, cluster_id FROM l", MANY)
    for each in (model, model.refit(k=2)):
        each.label(limited(db, 60), label_column="seg")
        assert_labelled(db, each, IN_COLUMN, MANY)


@on(*SERVERS)
def test_a_label_table_is_rebuilt_for_another_key(db, small_parts):
    model = fitted(db)
    model.label(label_table="l")
    model.label(limited(db, 60), key="a, b", label_table="l")
    assert_labelled(db, model, IN_TABLE.replace("(k)", "(a, b)"), MANY)
    assert db.relations() == {"t", "l"}


@on(*SERVERS)
def test_null_and_repeated_keys_are_read_once_and_refused(db, small_parts):
    model = fitted(db)
    db.execute("CREATE VIEW v AS SELECT nullif(a, 'g1') AS a, nullif(b, 7) AS b, x FROM t")
    options = {"dsn": limited(db, 60), "view": "v"}
    assert model.label(**options, key="a, b", output="l.csv")["rows"] == MANY
    with pytest.raises(DataError, match="is NULL in some rows"):
        model.label(**options, key="a, b", label_table="l")
    with pytest.raises(DataError, match=r"\(300\) is a duplicate"):
        model.label(**options, key="b", where="b = 300 OR a = 'g0' AND b > 7", label_table="l")


@on(*SERVERS)
@pytest.mark.parametrize("key", ["", ", PRIMARY KEY (k)"])
def test_every_part_is_verified(db, key, small_parts):
    model = fitted(db, key)
    model.label(label_column="seg")
    db.execute("UPDATE t SET seg = NULL")
    spoil(db, "t", "seg", "change")
    with refused(db, "1,000 rows of t did not take their labels"):
        model.label(limited(db, 60), label_column="seg")


@on(*SERVERS)
@pytest.mark.parametrize("target", [Target(label_table="l"), Target(label_column="seg")])
def test_moves_are_counted_in_every_part(db, target, small_parts):
    model = fitted(db)
    model.label(label_table="l")
    model.label(label_column="seg")
    db.execute(
        "UPDATE l SET cluster_id = 9 WHERE k % 10 = 0", "UPDATE t SET seg = 9 WHERE k % 10 = 0"
    )

    class Counting(Companion):
        counts_moves = True

        def before(self, moves):
            self.moves = moves

    source, companion = Source(dsn=limited(db, 60), view="t"), Counting()
    predictor = model._in_use().predictor
    with open_writer(source, dry_run=False) as writer:
        destination = destination_for(writer, source, target, False)
        LabelWrite(destination, predictor, Counts(predictor)).at_once(companion)
    assert (companion.moves.rows, companion.moves.moved) == (MANY, 100)


@on(*SERVERS)
def test_a_read_that_takes_longer_than_the_limit(db):
    model = fitted(db, rows=400)
    create_slow_view(db)
    options = {"dsn": limited(db, 0.5), "view": "v"}
    with pytest.raises(ScalclustError, match=f"Raise {SETTING[db.name]}"):
        model.label(**options, label_table="l")
    assert db.relations() == {"t", "v"}
    assert model.label(**options, key="k", label_table="l")["rows"] == 400
    assert_labelled(db, model, IN_TABLE, 400)


@on(*SERVERS)
def test_a_range_that_times_out_is_read_again_in_smaller_ones(db, monkeypatch):
    monkeypatch.setattr(pace, "_FIRST_ROWS", 700)
    model = fitted(db, rows=400)
    create_slow_view(db)
    assert model.label(limited(db, 0.5), view="v", key="k", output="l.csv")["rows"] == 400


@on(*SERVERS)
@pytest.mark.parametrize("target", [{"label_table": "l"}, {"label_column": "seg"}])
def test_a_write_whose_part_times_out_begins_again_with_smaller_ones(db, target, monkeypatch):
    monkeypatch.setattr(pace, "_FIRST_ROWS", 1000)
    monkeypatch.setattr(pace, "_MOST_ROWS", 1000)
    model = fitted(db, rows=600)
    model.label(**target)
    table, column = ("l", "cluster_id") if "label_table" in target else ("t", "seg")
    db.execute(f"UPDATE {table} SET {column} = 9")
    slow_down(db, table, 0.0015)
    statements, run = [], Writer.run
    monkeypatch.setattr(Writer, "run", lambda self, sql: statements.append(sql) or run(self, sql))
    result = model.label(limited(db, 0.7), **target)
    assert (result["rows"], result["changed"]) == (600, 600)
    assert "ROLLBACK" in statements
    assert statements[-1] == "COMMIT"
    assert not any(SETTING[db.name] in sql for sql in statements)


@on(*SERVERS)
def test_a_row_that_takes_longer_than_the_limit_names_it(db):
    model = fitted(db, rows=9)
    model.label(label_column="seg")
    db.execute("UPDATE t SET seg = 9")
    slow_down(db, "t", 5)
    with pytest.raises(WriteError, match=f"Raise {SETTING[db.name]}.* Nothing was written"):
        model.label(limited(db, 0.3), label_column="seg")


@on("mysql")
def test_a_limit_on_the_account_is_seen(db):
    fitted(db, rows=9)
    with user_with(db, "SELECT ON t") as url:
        account = sqlalchemy.make_url(url).username
        ((host,),) = db.execute(f"SELECT host FROM mysql.user WHERE user = '{account}'")
        db.execute(f"ALTER USER {account}@'{host}' WITH MAX_STATEMENT_TIME 2.5")
        with open_writer(Source(dsn=url, view="t"), dry_run=False) as writer:
            assert writer.cutter.limit == 2.5


@on("mysql")
def test_keys_that_unicode_confuses_are_cut_without_gap_or_overlap(db, small_parts):
    twins = ("_cp932 X'8790'", "_cp932 X'81E0'")
    rows = ", ".join(f"(CONCAT({twins[n % 2]}, '{n // 2}'), {n % 3})" for n in range(MANY))
    db.execute(
        "CREATE TABLE t (k VARCHAR(9) CHARSET cp932 PRIMARY KEY, x DOUBLE)",
        f"INSERT INTO t VALUES {rows}",
    )
    model = scalclust.fit(db.url, view="t", columns="x", k=3)
    assert model.label(limited(db, 5), output="l.csv")["rows"] == MANY
