"""Labels are written behind a pooler, and on servers that require primary keys."""

from contextlib import ExitStack

import pytest

import scalclust
from tests.key_types import ROWS, assert_labelled, create_keyed
from tests.servers import database_on_server, pooler_before, private_mariadb
from tests.support import on

IN_TABLE = "SELECT x, cluster_id FROM t JOIN l USING (k)"
# What a session may be left with. The pooler hands it to other clients afterwards.
LEFT_BEHIND = [
    "SELECT count(*) FROM pg_locks l JOIN pg_database d ON d.oid = l.database "
    "WHERE locktype = 'advisory' AND datname = current_database()",
    "SELECT count(*) FROM pg_class WHERE relpersistence = 't'",
    # The pooler itself sets application_name for each client.
    "SELECT count(*) FROM pg_settings WHERE source = 'session' AND name <> 'application_name'",
    "SELECT count(*) FROM pg_prepared_statements",
]
POOL_SIZE = 15


def fill_pool(pooled):
    """With many sessions, one that was left dirty is seldom closed by chance before we look."""
    with ExitStack() as stack:
        for _ in range(POOL_SIZE):
            stack.enter_context(stack.enter_context(pooled.connect()).transaction())


def assert_pool_is_clean(pooled):
    for _ in range(POOL_SIZE):  # the pooler gives each session in turn
        for sql in LEFT_BEHIND:
            assert pooled.execute(sql) == [(0,)], sql


@on("postgresql")
@pytest.mark.parametrize("by_workers", [False, True])
def test_nothing_is_left_in_a_poolers_sessions(db, by_workers, dask_client):
    create_keyed(db, "bigint")
    scheduler = dask_client if by_workers else None
    with pooler_before(db) as pooled:
        model = scalclust.fit(pooled.url, view="t", columns="x", k=3, readers=2)
        model.publish(name="m")
        for target in [{"label_table": "l"}, {"label_column": "seg"}] * 2:
            fill_pool(pooled)
            assert model.label(**target, scheduler=scheduler)["rows"] == ROWS
            assert_pool_is_clean(pooled)
    assert_labelled(db, model, IN_TABLE)
    assert_labelled(db, model, "SELECT x, seg FROM t")


def test_on_a_server_that_requires_primary_keys(dask_client):
    with private_mariadb() as server, database_on_server("mysql", server) as db:
        create_keyed(db, "varchar(6)")
        db.execute("CREATE TABLE keyless AS SELECT * FROM t")
        db.execute("SET GLOBAL innodb_force_primary_key = ON")
        kmeans = scalclust.fit(db.url, view="t", columns="x", k=3)
        em = kmeans.refit(algorithm="em")
        for model, scheduler in [(kmeans, None), (em, None), (kmeans, dask_client)]:
            model.label(label_table="l", scheduler=scheduler)
            model.label(label_column="seg", scheduler=scheduler)
            model.label(view="keyless", label_table="copies")
            model.label(view="keyless", key="k", label_table="named", scheduler=scheduler)
            model.label(query="SELECT CONCAT(k, SPACE(5000)) k, x FROM t", key="k", label_table="w")
            assert_labelled(db, model, IN_TABLE)
            assert_labelled(db, model, "SELECT x, seg FROM t")
            assert_labelled(db, model, "SELECT x, cluster_id FROM copies")
            assert_labelled(db, model, IN_TABLE.replace(" l ", " named "))
