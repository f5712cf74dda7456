"""ClickHouse, and Firebird through SQLAlchemy alone: every way of labelling agrees."""

import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest

import scalclust
from scalclust.databases.clickhouse.writing import ClickHouseWriter
from scalclust.labels.provenance import KeptNotes
from tests.snapshots import changes, refused, snapshot
from tests.support import assert_every_row_once, blobs, on

both = on("clickhouse", "firebird")
ROWS, TRUTH = blobs(120, k=3)
AWKWARD = ["a\\", 'b\\" OR 1 --', "it's", "50% :x ?", "{y:Int8} %(z)s", "größe 日本", "select", "`"]
TIME_TYPE = {"clickhouse": "DateTime64(3, 'Asia/Tokyo')", "firebird": "TIMESTAMP"}


def labels_in(db, relation, columns="cluster_id", key="id"):
    return db.execute(f"SELECT {columns} FROM {db.quote(relation)} ORDER BY {db.quote(key)}")


def create_mixed(db):
    rng = np.random.default_rng(0)
    start = datetime(2024, 1, 1)
    columns = {
        "id": np.arange(120),
        "amount": np.where(rng.random(120) < 0.1, np.nan, np.exp(ROWS[:, 0] / 10)),
        "gain": ROWS[:, 1] - 20,
        "hours": rng.random(120) * 24,
        "lat": ROWS[:, 0],
        "lon": ROWS[:, 1] * 4,
        "kind": [[None, "a", "a ", "A"][i] for i in rng.integers(0, 4, 120)],
        "flag": [[None, True, False][i] for i in rng.integers(0, 3, 120)],
        "seen": [start + timedelta(days=int(t) * 90, milliseconds=i) for i, t in enumerate(TRUTH)],
    }
    db.create("t", columns, key="id", types={"seen": TIME_TYPE[db.name]})


@both
@pytest.mark.parametrize("algorithm", ["kmeans", "em"])
def test_the_fit_its_label_table_and_its_view_agree(db, algorithm):
    create_mixed(db)
    model = scalclust.fit(
        db.url,
        view="t",
        columns="amount,gain,hours,lat,lon,kind,flag,seen",
        k=3,
        algorithm=algorithm,
        log="amount",
        cyclic="hours=24",
        geo="lat,lon",
        outliers=0.05,
        nulls="mean",
        label_table="labels",
    )
    model.publish(db.url, name="m")
    score = "distance" if algorithm == "kmeans" else "probability"
    stored = labels_in(db, "labels", f"cluster_id, is_outlier, {score}")
    scored = labels_in(db, "m_scored", f"cluster_id, is_outlier, {score}")
    assert [row[:2] for row in scored] == [row[:2] for row in stored]
    assert [row[2] for row in scored] == pytest.approx([row[2] for row in stored], rel=1e-9)
    assert len(stored) == 120 and {row[1] for row in stored} == {True, False}
    assert db.relations() == {
        *("t", "labels", "m_scored"),
        *("scalclust_models", "scalclust_clusters", "scalclust_centers"),
    }


@both
def test_awkward_names_and_values_stay_text(db):
    table, name = "t\\\"'%:", "m\\\"'%:"
    columns = {"k\\": np.arange(120)} | dict.fromkeys(AWKWARD, ROWS[:, 0])
    values = [AWKWARD[3 * cluster + row % 2] for row, cluster in enumerate(TRUTH)]
    db.create(table, columns | {"c'\\": values}, key="k\\")
    model = scalclust.fit(db.url, view=table, columns=[*AWKWARD, "c'\\"], k=3)
    model = model.name(dict(enumerate(AWKWARD[1:4])))
    for _ in range(2):
        model.label(db.url, label_table=name)
        model.publish(db.url, name=name)
    stored = labels_in(db, name, key="k\\")
    assert len(set(zip(stored, TRUTH, strict=True))) == 3
    scored = labels_in(db, f"{name}_scored", "cluster_id, cluster_name", key="k\\")
    assert scored == [(label, AWKWARD[1 + label]) for (label,) in stored]
    centres = db.execute(f"SELECT column_name, {db.quote('value')} FROM scalclust_centers")
    assert {column for column, _ in centres} == {*AWKWARD, "c'\\"}
    assert {value for _, value in centres} - {None} == set(values)
    for used in ("c'\\", *AWKWARD[:2]):
        for cluster in scalclust.fit(db.url, view=table, columns=[used], k=3).clusters:
            counting = f"SELECT count(*) FROM {db.quote(table)} WHERE {cluster['rule']['sql']}"
            assert db.execute(counting) == [(cluster["size"],)]


@both
def test_a_key_keeps_its_finest_digits(db):
    type_, last = {
        "clickhouse": ("DateTime64(9, 'Europe/Berlin')", "123456789"),
        "firebird": ("TIMESTAMP WITH TIME ZONE", "1239 Europe/Berlin"),
    }[db.name]
    times = [f"2024-01-01 00:00:{second:02}.{last}" for second in range(40)]
    db.create("t", {"id": times[:30], "x": ROWS[:30, 0]}, key="id", types={"id": type_})
    model = scalclust.fit(db.url, view="t", columns="x", k=2)
    assert_every_row_once(model.to_dict(), ROWS[:30, :1])
    db.insert("t", {"id": times[30:], "x": ROWS[30:40, 0]})
    model = model.update()
    assert model.to_dict()["rows_used"] == 40
    assert model.update().to_dict()["rows_used"] == 40
    model.label(label_table="labels")
    assert db.execute("SELECT count(*) FROM t JOIN labels ON t.id = labels.id") == [(40,)]


@on("firebird")
def test_names_that_differ_only_in_case(db):
    db.execute('CREATE TABLE "t" ("id" INTEGER PRIMARY KEY, "x" DOUBLE PRECISION, x INTEGER)')
    db.insert("T", {"ID": [1, 2, 3], "X": [1, 1, 9], "x": [9, 1, 1]})
    model = scalclust.fit(db.url, view="t", columns="X", k=2, label_table="LABELS")
    assert db.execute('SELECT cluster_id FROM labels ORDER BY "id"') == [(0,), (0,), (1,)]
    assert model.clusters[1]["rule"]["sql"].startswith('"x" ')


@both
@pytest.mark.parametrize("is_first", [True, False])
def test_a_late_failure_leaves_everything_as_it_was(db, monkeypatch, is_first):
    db.create_points("t", ROWS)
    options = {"view": "t", "label_table": "labels", "publish": "s", "model": "db:m"}
    if not is_first:
        scalclust.refresh(db.url, k=2, **options)

    def fail(*_):
        raise scalclust.WriteError("at the very end")

    monkeypatch.setattr(KeptNotes, "put", fail)
    before = snapshot(db)
    with pytest.raises(scalclust.WriteError, match="at the very end"):
        scalclust.refresh(db.url, k=3, algorithm="em", **options)
    assert set(changes(before, snapshot(db), but=())) <= {"scalclust_versions"} - set(before)


@both
def test_a_kill_leaves_whole_labels_and_the_next_run_completes(db):
    db.create_points("t", ROWS)
    options = {"view": "t", "label_table": "labels", "model": "db:m"}
    scalclust.refresh(db.url, k=2, **options)
    killed = (
        "import os, scalclust; from scalclust.labels.provenance import KeptNotes; "
        "KeptNotes.put = lambda *_: os.kill(os.getpid(), 9); "
        f"scalclust.refresh({db.url!r}, k=3, **{options})"
    )
    db.release()
    assert subprocess.run([sys.executable, "-c", killed]).returncode == -9
    counting = "SELECT count(*), count(DISTINCT cluster_id) FROM labels"
    assert db.execute(counting) == [(120, 3 if db.name == "clickhouse" else 2)]
    assert scalclust.load("db:m", db.url).k == 2
    scalclust.refresh(db.url, k=3, **options)
    assert db.execute(counting) == [(120, 3)]
    assert not [name for name in db.relations() if "aside" in name]


@both
def test_the_users_column_outlasts_new_labels(db):
    db.create_points("t", ROWS)
    scalclust.fit(db.url, view="t", k=2, label_table="labels")
    db.execute("ALTER TABLE labels ADD note TEXT", "UPDATE labels SET note = 'x' WHERE id = 7")
    db.execute("DELETE FROM t WHERE id = 9", "INSERT INTO t VALUES (500, 0, 0)")
    model = scalclust.fit(db.url, view="t", k=3, algorithm="em", label_table="labels")
    assert db.execute("SELECT id FROM labels WHERE note IS NOT NULL") == [(7,)]
    rows = np.array(labels_in(db, "t", "x0, x1"))
    assert [label for (label,) in labels_in(db, "labels")] == model.predict(rows).tolist()
    db.execute("DELETE FROM t WHERE id = 7")
    with refused(db, "value in your column note"):
        model.label(label_table="labels")


@on("clickhouse")
@pytest.mark.parametrize(
    ("statement", "source", "error", "words"),
    [
        (
            "CREATE MATERIALIZED VIEW fed ENGINE = Log AS SELECT id FROM labels",
            "t",
            scalclust.WriteError,
            "view fed is fed by labels",
        ),
        (
            "CREATE TABLE merged AS labels ENGINE = Merge(currentDatabase(), '^labels$')",
            "merged",
            scalclust.OptionError,
            "merged is a Merge",
        ),
        (
            "CREATE OR REPLACE TABLE labels (id Int64) ENGINE = ReplacingMergeTree ORDER BY id",
            "t",
            scalclust.WriteError,
            "is a ReplacingMergeTree table",
        ),
        ("ALTER TABLE labels DETACH PARTITION ALL", "t", scalclust.WriteError, "detached parts"),
    ],
)
def test_what_a_swap_would_harm(db, statement, source, error, words):
    db.create_points("t", ROWS)
    db.create_points("labels", ROWS)
    db.execute(statement)
    with refused(db, words, error):
        scalclust.fit(db.url, view=source, k=2, label_table="labels", overwrite=True)


@on("clickhouse")
def test_a_sorting_key_that_repeats_is_no_key(db):
    db.create("t", {"part": TRUTH, "x": ROWS[:, 0]}, key="part")
    scalclust.fit(db.url, view="t", k=3, label_table="labels")
    assert db.execute("SELECT count(DISTINCT x) FROM labels") == [(120,)]
    with refused(db, "Write a label table", scalclust.OptionError):
        scalclust.fit(db.url, view="t", k=3, label_column="segment")


@on("firebird")
def test_a_table_that_a_procedure_reads_is_not_overwritten(db):
    db.create_points("base", ROWS)
    db.execute(
        "CREATE PROCEDURE listed RETURNS (id BIGINT, x0 DOUBLE PRECISION) AS "
        "BEGIN FOR SELECT id, x0 FROM base INTO :id, :x0 DO SUSPEND; END",
        "CREATE VIEW v AS SELECT * FROM listed",
    )
    with refused(db, "source reads from base", scalclust.OptionError):
        scalclust.fit(db.url, view="v", key="id", k=2, label_table="base", overwrite=True)
    query = "SELECT id, x0, q'{it's}' AS said FROM base WHERE 'a' = 'a'"
    with refused(db, "source reads from base", scalclust.OptionError):
        scalclust.fit(db.url, query=query, key="id", k=2, label_table="base", overwrite=True)


@on("clickhouse")
def test_columns_of_clickhouses_own_kinds_are_copied_and_scored(db):
    db.execute(
        "CREATE TABLE t (n UInt8, e Enum8('a' = 1, 'b' = 2), m Map(String, UInt8), ip IPv4, "
        "v Array(Float32), twice Float64 MATERIALIZED n * 2) ENGINE = MergeTree ORDER BY tuple()",
        "INSERT INTO t SELECT number, 1 + number % 2, map('k', number), '1.2.3.4', "
        "[number % 2 * 9, 1] FROM numbers(21)",
    )
    options = {"view": "t", "where": "n > 0", "columns": "e,v,twice", "label_table": "labels"}
    scalclust.fit(db.url, k=2, **options).publish(name="m")
    columns = "n, e, m, ip, v, twice, cluster_id"
    stored = labels_in(db, "labels", columns, key="n")
    assert stored == labels_in(db, "m_scored", columns, key="n")
    assert len(stored) == 20 and stored[0][:6] == (1, "b", {"k": 1}, "1.2.3.4", [9, 1], 2)


@both
def test_overwrite_takes_nothing_whose_name_differs_in_case(db):
    """In Firebird's own SQL, LABELS is not the table that was quoted as "labels"."""
    db.create_points("t", ROWS)
    model = scalclust.fit(db.url, view="t", k=2)
    db.execute(
        'CREATE TABLE "labels" (id BIGINT, cluster_id INTEGER, distance DOUBLE PRECISION)',
        'CREATE VIEW "m_scored" AS SELECT id FROM t',
    )
    with refused(db, "(?i)There is a table labels"):
        model.label(label_table="LABELS", overwrite=True)
    with refused(db, "(?i)There is a view m_scored"):
        model.publish(name="M", overwrite=True)
    if db.name == "firebird":
        db.execute('ALTER TABLE t ADD "seg" INTEGER', "ALTER TABLE t ADD seg INTEGER")
        with refused(db, "quoted in small letters"):
            model.label(label_column="SEG", overwrite=True)


def create_dictionary(db, table, column):
    db.execute(
        f"CREATE DICTIONARY d (id UInt64, {column} Float64) PRIMARY KEY id "
        f"SOURCE(CLICKHOUSE(TABLE '{table}')) LAYOUT(FLAT()) LIFETIME(0)"
    )


@on("clickhouse")
def test_clickhouses_own_ways_of_reading_a_table_keep_it_from_being_overwritten(db):
    db.create_points("t", ROWS)
    db.create_points("base", ROWS)
    create_dictionary(db, "base", "x0")
    db.execute(
        "CREATE VIEW chosen AS SELECT * FROM base WHERE id >= {low:UInt8}",
        "CREATE TABLE looks_up (id UInt64, x Float64 ALIAS dictGet('d', 'x0', id)) ENGINE = Log",
    )
    for source in (
        {"query": "SELECT * FROM chosen(low = 1)"},
        {"query": "SELECT * # it's all\n FROM base WHERE 'a' = 'a'"},
        {"view": "t", "where": "in((id, x0, x1), base)"},
        {"view": "t", "where": "(id, x0, x1) IN (base)"},
        {"view": "looks_up"},
    ):
        with refused(db, "source reads from base", scalclust.OptionError):
            scalclust.fit(db.url, k=2, key="id", label_table="base", overwrite=True, **source)


@on("clickhouse")
def test_a_column_that_a_dictionary_loads_stays(db):
    db.create_points("t", ROWS)
    scalclust.fit(db.url, view="t", k=2, label_table="labels")
    create_dictionary(db, "labels", "distance")
    with refused(db, "break the dictionary d"):
        scalclust.fit(db.url, view="t", k=2, algorithm="em", label_table="labels")


@on("clickhouse")
def test_a_materialized_value_stays_unless_it_follows_the_label(db):
    db.create_points("t", ROWS)
    scalclust.fit(db.url, view="t", k=2, label_table="labels")
    db.execute(
        "ALTER TABLE labels ADD token UInt64 MATERIALIZED rand64()",
        "ALTER TABLE labels MATERIALIZE COLUMN token",
        "ALTER TABLE labels ADD next Int64 ALIAS cluster_id + 1",
        "ALTER TABLE labels ADD twice Int64 MATERIALIZED next * 2",
    )
    tokens = labels_in(db, "labels", "token")
    scalclust.fit(db.url, view="t", k=3, label_table="labels")
    assert labels_in(db, "labels", "token") == tokens
    assert set(labels_in(db, "labels", "cluster_id, twice")) == {(0, 2), (1, 4), (2, 6)}


@on("clickhouse")
def test_a_change_that_the_copy_missed_is_not_lost(db, monkeypatch):
    db.create_points("t", ROWS)
    scalclust.fit(db.url, view="t", k=2, label_table="labels")
    db.execute("ALTER TABLE labels ADD note TEXT")
    swap = ClickHouseWriter.swap

    def swap_after_another_write(*arguments):
        db.execute("UPDATE labels SET note = 'x' WHERE id = 7")
        swap(*arguments)

    monkeypatch.setattr(ClickHouseWriter, "swap", swap_after_another_write)
    with pytest.raises(scalclust.WriteError, match="Another session changed labels"):
        scalclust.fit(db.url, view="t", k=3, label_table="labels")
    assert db.execute("SELECT id FROM labels WHERE note = 'x'") == [(7,)]


@on("clickhouse")
def test_rows_that_may_be_merged_later_get_a_warning(db, caplog):
    db.execute(
        "CREATE TABLE t (id Int8, x Float64) ENGINE = ReplacingMergeTree ORDER BY id",
        "SYSTEM STOP MERGES t",
        "INSERT INTO t VALUES (1, 1), (2, 2), (3, 3)",
        "INSERT INTO t VALUES (1, 9)",
    )
    merged = scalclust.fit(db.url, query="SELECT x FROM t FINAL", k=2)
    assert merged.to_dict()["rows_used"] == 3 and "FINAL" not in caplog.text
    assert scalclust.fit(db.url, view="t", k=2, label_table="l").to_dict()["rows_used"] == 4
    assert caplog.text.count("reads it with FINAL") == 1


@both
def test_a_value_that_is_not_a_typed_default_is_the_users(db):
    db.create_points("t", ROWS)
    model = scalclust.fit(db.url, view="t", k=2, label_table="labels")
    default = {"clickhouse": "toDate('2020-01-01')", "firebird": "DATE '2020-01-01'"}[db.name]
    db.execute(
        f"ALTER TABLE labels ADD due DATE DEFAULT {default}",
        "UPDATE labels SET due = '2021-01-01' WHERE id = 7",
    )
    model.label(db.url, view="t", where="id <> 8", label_table="labels")
    with refused(db, "value in your column due"):
        model.label(db.url, view="t", where="id <> 7", label_table="labels")


@on("firebird")
@pytest.mark.parametrize("type_", ["BINARY(2)", "VARBINARY(9)", "BLOB", "BLOB SUB_TYPE 1"])
def test_a_category_of_bytes_is_scored_as_it_was_labelled(db, type_):
    db.execute(
        f"CREATE TABLE t (id INTEGER PRIMARY KEY, c {type_})",
        "INSERT INTO t VALUES (1, x'4a20'), (2, x'4a20'), (3, x'6b6c')",
    )
    options = {"columns": "c", "categorical": "c", "label_table": "labels"}
    scalclust.fit(db.url, view="t", k=2, **options).publish(name="m")
    assert labels_in(db, "m_scored") == labels_in(db, "labels") == [(0,), (0,), (1,)]


@on("firebird")
def test_text_in_an_undeclared_character_set_gets_a_clear_error(db):
    db.execute(
        "CREATE TABLE t (c VARCHAR(5) CHARACTER SET NONE)", "INSERT INTO t VALUES (x'e941'), ('a')"
    )
    with pytest.raises(scalclust.SourceError, match="its real character set"):
        scalclust.fit(db.url, view="t", columns="c", k=2)


@on("firebird")
def test_marking_a_table_commits_none_of_its_new_rows(db, monkeypatch):
    db.create_points("t", ROWS)
    db.execute("CREATE TABLE labels (id BIGINT, cluster_id INTEGER, distance DOUBLE PRECISION)")
    scalclust.fit(db.url, view="t", k=2, label_table="first")  # which makes the table of notes

    def fail(*_):
        raise scalclust.WriteError("at the very end")

    monkeypatch.setattr(KeptNotes, "put", fail)
    with refused(db, "at the very end"):
        scalclust.fit(db.url, view="t", k=2, label_table="labels", overwrite=True)


@on("clickhouse")
def test_a_copy_that_drops_labels_is_not_swapped_in(db):
    db.create_points("t", ROWS)
    db.execute(
        "CREATE TABLE labels (id Nullable(Int64), cluster_id Int32, distance Float64, made Date) "
        "ENGINE = MergeTree ORDER BY tuple() TTL made + INTERVAL 1 YEAR"
    )
    # Rows expire in the background, so either of two checks may be the first to miss them.
    with refused(db, "120 of 120 labels did not reach|120 rows were labelled, but .* held 0"):
        scalclust.fit(db.url, view="t", k=2, label_table="labels", overwrite=True)
