"""Labels and catalogs that an earlier version left in a database are still scalclust's own.

tests/fixtures/make_catalog.py wrote the fixtures, and says what they hold.
"""

import shutil
from pathlib import Path

import pytest

import scalclust
from scalclust.labels.provenance import NOTES
from scalclust.publish.catalog import FORMAT_VERSION
from tests.fixtures.make_catalog import OPTIONS
from tests.snapshots import refused

FIXTURES = Path(__file__).parent / "fixtures"
STORED = sorted(FIXTURES.glob("catalog*/*.sql"))

# Each row's id, cluster and distance. The last row has a NULL, so the model skips it.
LABELS = [
    (1, 0, 5),
    (2, 0, 5),
    (3, 0, 5),
    (4, 0, 5),
    (5, 1, 13),
    (6, 1, 0),
    (7, 1, 13),
    (8, 2, 10),
    (9, 2, 10),
    (10, None, None),
]
CLUSTER_IDS = [cluster_id for _, cluster_id, _ in LABELS]
# The model gives this row cluster 2, at a distance of 5.
ADD_ROW = (
    "INSERT INTO shop (id, spend, visits, joined, plan) VALUES (11, 803, 74, '2022-03-10', 'team')"
)
# Every column of the first catalog but `model`, `format_version` and `published_at`.
CATALOG_COLUMNS = {
    "scalclust_models": "algorithm, k, source, rows_used, sse",
    "scalclust_clusters": "cluster_id, size, share, description",
    "scalclust_centers": "cluster_id, column_name, value, kind, element, "
    "mean, std, overall_mean, overall_std",
}

each_fixture = pytest.mark.parametrize(
    ("db", "stored"),
    [pytest.param(path.stem, path, id=f"{path.parent.name}/{path.stem}") for path in STORED],
    indirect=["db"],
)


@pytest.fixture
def model(db, stored):
    """Loads the fixture into the database, and gives the model that wrote it."""
    statements = stored.read_text().removesuffix(";\n").split(";\n")
    db.execute(*statements)
    return scalclust.load(shutil.copy(stored.with_name("first.scalclust"), "first.scalclust"))


def labels_in(db, relation):
    return db.execute(f"SELECT id, cluster_id, distance FROM {relation} ORDER BY id")


def label_column(db):
    return [row[0] for row in db.execute("SELECT segment FROM shop ORDER BY id")]


def index_names(db):
    sql = {
        "postgresql": "SELECT indexname FROM pg_indexes WHERE schemaname = 'public'",
        "duckdb": "SELECT index_name FROM duckdb_indexes() WHERE true",
        "sqlite": "SELECT name FROM sqlite_master WHERE type = 'index'",
        "mysql": "SELECT index_name FROM information_schema.statistics "
        "WHERE table_schema = DATABASE()",
    }
    table = {"postgresql": "tablename", "sqlite": "tbl_name"}.get(db.name, "table_name")
    return sorted(db.execute(f"{sql[db.name]} AND {table} <> '{NOTES}'"))


def catalog_rows(db, name):
    """The rows of one published model, from all three tables."""
    rows = []
    for table, columns in CATALOG_COLUMNS.items():
        rows += db.execute(f"SELECT {columns} FROM {table} WHERE model = '{name}' ORDER BY 1, 2, 3")
    return rows


def test_there_are_stored_tables_of_the_present_format():
    assert f"catalog{FORMAT_VERSION}" in {path.parent.name for path in STORED}


@each_fixture
@pytest.mark.parametrize("target", [{"label_table": "segments"}, {"label_column": "segment"}])
def test_the_same_model_changes_nothing(db, model, target):
    indexes = index_names(db)
    result = model.label(db.url, index=True, **target)
    assert (result["rows"], result["changed"]) == (10, 0)
    assert labels_in(db, "segments") == LABELS
    assert label_column(db) == CLUSTER_IDS
    assert index_names(db) == indexes


@each_fixture
@pytest.mark.parametrize("algorithm", ["kmeans", "em"])
def test_another_model_relabels_without_overwrite(db, model, algorithm):
    """EM writes a probability in place of the distance, so for it the table is rebuilt."""
    other = model.refit(k=1, algorithm=algorithm)
    other.label(db.url, label_table="segments")
    other.label(db.url, label_column="segment")
    expected = [0] * 9 + [None]
    in_table = db.execute("SELECT cluster_id FROM segments ORDER BY id")
    assert [row[0] for row in in_table] == expected
    assert label_column(db) == expected


@each_fixture
def test_only_missing_labels_are_written(db, model):
    # Row 1 gets a wrong label, which stays only if that row is left alone.
    db.execute(
        ADD_ROW,
        "UPDATE segments SET cluster_id = 7 WHERE id = 1",
        "UPDATE shop SET segment = 7 WHERE id = 1",
    )
    assert model.label(db.url, label_table="segments", only_missing=True)["changed"] == 1
    assert model.label(db.url, label_column="segment", only_missing=True)["changed"] == 1
    assert labels_in(db, "segments") == [(1, 7, 5), *LABELS[1:], (11, 2, 5)]
    assert label_column(db) == [7, *CLUSTER_IDS[1:], 2]


@each_fixture
def test_the_label_column_is_left_out_of_a_new_fit(db, model):
    db.execute("ALTER TABLE shop ADD COLUMN unmarked INTEGER", "UPDATE shop SET unmarked = segment")
    assert scalclust.fit(db.url, view="shop", k=2).columns == ["spend", "visits", "unmarked"]


@each_fixture
def test_the_catalog_holds_all_that_is_published_today(db, model):
    model.publish(db.url, name="again")
    earlier = catalog_rows(db, "first")
    # One model, three clusters, and for each cluster three numbers and three categories.
    assert len(earlier) == 1 + 3 + 3 * 6
    today = catalog_rows(db, "again")
    for place in range(1, 4):  # a cluster's description comes last, and is now worded otherwise
        assert earlier[place][-1] and "(all: " in today[place][-1]
        earlier[place], today[place] = earlier[place][:-1], today[place][:-1]
    assert earlier == [pytest.approx(row) for row in today]
    with pytest.raises(scalclust.WriteError, match=r"Did you mean .?first"):
        scalclust.unpublish(db.url, name="firts")


@each_fixture
def test_the_scored_view_agrees_with_the_labels(db, model):
    db.execute(ADD_ROW)
    model.label(db.url, label_table="segments")
    assert labels_in(db, "first_scored") == [*LABELS, (11, 2, 5)]
    assert labels_in(db, "first_scored") == labels_in(db, "segments")


@each_fixture
def test_a_second_model_leaves_the_first_intact(db, model):
    before = catalog_rows(db, "first")
    model.refit(k=2).publish(db.url, name="second")
    assert db.execute("SELECT count(DISTINCT cluster_id) FROM second_scored") == [(2,)]
    assert catalog_rows(db, "first") == before
    assert labels_in(db, "first_scored") == LABELS

    scalclust.unpublish(db.url, name="second")
    assert catalog_rows(db, "first") == before
    assert labels_in(db, "first_scored") == LABELS


@each_fixture
def test_publishing_again_replaces_the_model_without_overwrite(db, model):
    # PostgreSQL would refuse to drop the scored view from under this one.
    db.execute("CREATE VIEW sizes AS SELECT count(DISTINCT cluster_id) AS k FROM first_scored")
    model.refit(k=2).publish(db.url, name="first")
    assert db.execute("SELECT k FROM sizes") == [(2,)]
    assert db.execute("SELECT model, k FROM scalclust_models") == [("first", 2)]
    for table in ("scalclust_clusters", "scalclust_centers"):
        assert db.execute(f"SELECT DISTINCT cluster_id FROM {table} ORDER BY 1") == [(0,), (1,)]


@each_fixture
def test_unpublish_removes_the_view_and_the_rows(db, model):
    before = db.relations()
    scalclust.unpublish(db.url, name="first")
    assert before - db.relations() == {"first_scored"}
    assert catalog_rows(db, "first") == []
    assert labels_in(db, "segments") == LABELS


@each_fixture
def test_a_refresh_takes_up_what_is_there(db, model):
    """Its ids come from the stored version if there is one, and otherwise from the labels."""
    had_version = "scalclust_versions" in db.relations()
    # Cluster 2 becomes the largest, which a fresh fit would call 0.
    for id_ in range(11, 17):
        db.execute(ADD_ROW.replace("(11,", f"({id_},"))
    options = {} if had_version else OPTIONS | {"view": "shop"}
    targets = {"model": "db:first", "label_table": "segments", "publish": "first"}
    result = scalclust.refresh(db.url, max_changed=0, **targets, **options).to_dict()
    assert result["version"] == 1 + had_version
    assert [row[1] for row in labels_in(db, "first_scored")] == [*CLUSTER_IDS, *[2] * 6]
    assert result["moves"]["rows"] == 9
    # Only a noted label column is known to be of the earlier version.
    left_behind = ["shop.segment still has the labels of an earlier model"] * had_version
    assert [warning.partition(". ")[0] for warning in result["warnings"]] == left_behind
    if had_version:
        assert scalclust.load("db:first@1", db.url).clusters == model.clusters


@each_fixture
def test_stored_labels_are_not_mixed_with_another_numbering(db, model):
    other = model.renumber({0: 1, 1: 0})
    for target in ({"label_table": "segments"}, {"label_column": "segment"}):
        with refused(db, "two numberings.*renumber MODEL 0=1 1=0"):
            other.label(db.url, only_missing=True, **target)


@each_fixture
def test_a_stored_view_is_not_left_behind_in_silence(db, model):
    assert model.label(db.url, label_table="segments")["warnings"] == []
    (warning,) = model.refit(k=1).label(db.url, label_table="segments")["warnings"]
    assert "first_scored still scores by an earlier model" in warning
