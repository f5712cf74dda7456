"""An interval is a number of days, wherever it comes from."""

from dataclasses import replace
from datetime import timedelta

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sqlalchemy

import scalclust
from scalclust.api.memory_table import MemoryTable
from scalclust.features.layout import Input, Layout
from scalclust.scan.opening import open_table
from scalclust.source import Source
from scalclust.table import Field, Form, Kind
from tests.support import on, write_rows

DAYS = {
    "0 seconds": 0,
    "36 hours": 1.5,
    "1 month": 30,
    "1 year": 365.25,
    "14 months 2 days 6 hours": 427.5,
    "1 millisecond": 1 / 86_400_000,
    "-13 months": -395.25,
    "1 month -1 day": 29,
    None: np.nan,
}
WAITS = ["1 day", "2 days", "36 hours", "10 months", "300 days", "299 days 24 hours"]
LABELS = [0, 0, 0, 1, 1, 1]
with_intervals = on("postgresql", "duckdb")


def create(db, waits):
    columns = {"id": list(range(len(waits))), "wait": list(waits)}
    db.create("t", columns, key="id", types={"wait": "INTERVAL"})


def days_in(table):
    with table:
        assert table.column("wait").kind is Kind.INTERVAL
        batches = table.read([Field(table.column("wait"), Form.NUMBER)])
        return np.concatenate([batch.numbers[:, 0] for batch in batches]).tolist()


def exactly(days):
    return pytest.approx(list(days), rel=1e-15, abs=0, nan_ok=True)


def labels_from(db, rows):
    return [label for (label,) in db.execute(f"SELECT cluster_id FROM {rows} ORDER BY id")]


@pytest.fixture
def model():
    waits = [timedelta(days=days) for days in (1, 2, 1.5, 300, 300, 300)]
    return scalclust.fit(file=write_rows("t.parquet", {"wait": waits}), k=2)


@with_intervals
def test_a_database_counts_30_days_a_month_and_365_and_a_quarter_a_year(db):
    create(db, DAYS)
    source = Source(db.url, query="SELECT wait FROM t ORDER BY id")
    assert days_in(open_table(source)) == exactly(DAYS.values())


@on("duckdb")
def test_arrow_and_parquet_count_as_a_database_does(db):
    create(db, DAYS)
    with db.connect() as connection:
        rows = connection.sql("SELECT wait FROM t ORDER BY id").to_arrow_table()
        # Parquet holds no negative parts.
        connection.execute("COPY (FROM t WHERE id NOT IN (6, 7) ORDER BY id) TO 't.parquet'")
    layout = Layout.of([Input("wait", Kind.INTERVAL)])
    days = list(DAYS.values())
    assert days_in(MemoryTable(rows, layout)) == exactly(days)
    assert days_in(MemoryTable(rows[3:], layout)) == exactly(days[3:])
    assert days_in(open_table(Source(file="t.parquet"))) == exactly([*days[:6], np.nan])
    long_waits = Source(file="t.parquet", where="wait > INTERVAL 2 DAY")
    assert days_in(open_table(long_waits)) == exactly(days[2:5])


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_durations_in_any_unit(unit):
    waits = pa.array([timedelta(hours=36), None, timedelta(days=-2)], pa.duration(unit))
    source = Source(file=write_rows("t.parquet", {"wait": waits}))
    assert days_in(open_table(source)) == exactly([1.5, np.nan, -2])


@on("postgresql")
def test_the_generic_reader_counts_the_days_of_its_driver(db):
    sqlalchemy.dialects.registry.register(
        "otherpg", "sqlalchemy.dialects.postgresql.psycopg", "dialect"
    )
    create(db, ["36 hours", None, "-2 days"])
    url = db.url.replace("postgresql", "otherpg", 1)
    for source in ({"view": "t"}, {"query": "SELECT * FROM t"}):
        assert days_in(open_table(Source(url, **source))) == exactly([1.5, np.nan, -2])


@with_intervals
def test_it_is_used_by_default_and_every_way_of_labelling_agrees(db):
    create(db, WAITS)
    model = scalclust.fit(db.url, view="t", k=2)
    assert [cluster["center"]["wait"] for cluster in model.clusters] == pytest.approx([1.5, 300])
    model.label(db.url, view="t", label_table="labels")
    model.publish(db.url, name="waits")
    for rows in ("labels", "waits_scored", f"({model.sql()}) AS scored"):
        assert labels_from(db, rows) == LABELS


def test_sql_for_a_database_without_intervals_takes_days(db, model):
    if db.name in ("postgresql", "duckdb"):
        create(db, ["150 days", "151 days"])
    else:
        db.create("t", {"id": [0, 1], "wait": [150, 151]})
    assert labels_from(db, f"({model.sql(view='t', dialect=db.name)}) AS scored") == [0, 1]


def test_predict_takes_every_form_of_a_length_of_time(model):
    waits = [timedelta(days=150), timedelta(days=151)]
    days = np.array([150, 151], "timedelta64[D]")
    for rows in (
        {"wait": waits},
        {"wait": days},
        {"wait": [days[0], days[1].astype("timedelta64[h]")]},
        {"wait": [150, 151.0]},
        [[wait] for wait in waits],
        [{"wait": pd.Timedelta(wait)} for wait in waits],
        days[:, None],
        pd.DataFrame({"wait": waits}),
        pd.DataFrame({"wait": pd.Categorical(waits)}),
        duckdb.sql("SELECT unnest([INTERVAL 5 MONTH, INTERVAL 151 DAY]) AS wait"),
    ):
        assert model.predict(rows).tolist() == [0, 1]
    with_gap = pd.DataFrame({"wait": [pd.NaT, timedelta(days=1.5)]})
    assert model.predict(with_gap).tolist() == model.predict({"wait": [None, 1.5]}).tolist()


def test_a_model_of_plain_numbers_does_not_guess_their_unit():
    model = scalclust.fit(file=write_rows("t.parquet", {"wait": [1.0, 2.0, 9.0]}), k=2)
    with pytest.raises(scalclust.DataError, match="'wait' held float values"):
        model.predict({"wait": [timedelta(days=1)]})


@with_intervals
@pytest.mark.parametrize("stored_kind", [Kind.INTERVAL, Kind.OTHER])
def test_as_a_category_it_is_still_its_text(db, stored_kind, monkeypatch):
    """Version 0.1 stored the kind OTHER."""
    create(db, ["1 day"] * 3 + ["24 hours"] * 2)
    with monkeypatch.context() as patch:
        patch.setattr(
            "scalclust.features.choice.Input",
            lambda *given, **named: replace(Input(*given, **named), kind=stored_kind),
        )
        model = scalclust.fit(db.url, view="t", categorical="wait", k=2)
    assert [cluster["center"]["wait"] for cluster in model.clusters] == ["1 day", "24:00:00"]
    model.label(db.url, view="t", label_table="labels")
    for rows in ("labels", f"({model.sql()}) AS scored"):
        assert labels_from(db, rows) == [0, 0, 0, 1, 1]
    assert model.predict({"wait": ["1 day", timedelta(hours=24)]}).tolist() == [0, 1]
