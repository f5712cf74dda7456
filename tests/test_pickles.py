"""Pickles of a Model and a Clusterer: those that earlier releases wrote, and today's."""

import copy
import json
import pickle
import pickletools
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy
from numpy.testing import assert_allclose, assert_array_equal

import scalclust
from tests.fixtures.make_pickles import NEW_ROWS, points
from tests.support import blobs, on
from tests.test_model_file import FIXTURES, assert_holds

MODELS = sorted(FIXTURES.glob("pickles*/model-*.pickle"))
CLUSTERERS = sorted(FIXTURES.glob("pickles*/clusterer-*.pickle"))
# Each stored pickle is also tried after a trip through today's way of pickling.
TRIPS = pytest.mark.parametrize("trips", [0, 1], ids=["as stored", "pickled again"])


def stored(path, trips):
    value = pickle.loads(path.read_bytes())
    for _ in range(trips):
        value = pickle.loads(pickle.dumps(value))
    return value, json.loads(path.with_suffix(".json").read_text())


def name_of(path):
    return f"{path.parent.name}/{path.stem}"


def test_there_are_stored_pickles_of_both_classes():
    assert MODELS
    assert CLUSTERERS


@TRIPS
@pytest.mark.parametrize("path", MODELS, ids=name_of)
def test_a_stored_model_predicts_and_goes_on_fitting(path, trips):
    model, expected = stored(path, trips)
    assert_holds(model.to_dict(), expected["overview"])
    assert model.predict(NEW_ROWS).tolist() == expected["labels"]
    assert model.refit(k=2).k == 2

    with closing(sqlite3.connect("shop.db")) as shop:
        shop.executescript((FIXTURES / "shop.sql").read_text())
        model.save("m")
        finished = scalclust.resume("m") if model.status == "suspended" else model
        assert (finished.status, finished.to_dict()["rows_read"]) == ("complete", 600)
        shop.executescript(
            "INSERT INTO shop SELECT id + 600, spend, visits, joined, plan FROM shop"
        )
    before, after = finished.to_dict(), finished.update().to_dict()
    assert after["rows_read"] == 1200
    if "discarding" not in path.stem:  # whose weights are the ids
        for name in ("spend", "visits"):
            assert_holds(after["overall"]["center"][name], before["overall"]["center"][name])


@TRIPS
@pytest.mark.parametrize("path", CLUSTERERS, ids=name_of)
def test_a_stored_clusterer_predicts_and_goes_on_fitting(path, trips):
    clusterer, expected = stored(path, trips)
    assert_holds(clusterer.get_params(), expected["parameters"])
    assert_allclose(clusterer.cluster_centers_, expected["centres"])
    assert clusterer.predict(points(0, 60)).tolist() == expected["labels"]
    clusterer.partial_fit(points(500, 900) + 2)
    assert_allclose(clusterer.cluster_centers_, expected["centres_after_more"], rtol=1e-6)


@pytest.mark.parametrize("path", [MODELS[0], CLUSTERERS[0]], ids=name_of)
def test_a_stored_pickle_loads_in_a_program_that_has_not_imported_scalclust(path):
    program = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    printed = subprocess.check_output([sys.executable, "-c", program, path], text=True)
    assert printed.strip().lower() == path.stem.partition("-")[0]


def pickled_values(value):
    return [argument for _, argument, _ in pickletools.genops(pickle.dumps(value))]


@pytest.mark.parametrize("path", [MODELS[0], CLUSTERERS[0]], ids=name_of)
def test_a_pickle_names_one_class_of_ours_and_holds_a_model_file(path):
    value = pickle.loads(path.read_bytes())
    values = pickled_values(value)
    modules = [each for each in values if isinstance(each, str) and each.startswith("scalclust.")]
    assert modules == [type(value).__module__]
    (model_file,) = [v for v in values if isinstance(v, bytes) and v.startswith(b"SCALCLUST")]
    Path("m").write_bytes(model_file)
    assert scalclust.load("m").k == 3


def test_a_clusterer_pickles_before_it_is_fitted_and_without_its_empty_buffer():
    rows = blobs(100)[0]
    clusterer = pickle.loads(pickle.dumps(scalclust.Clusterer(4))).fit(rows)
    data = pickle.dumps(clusterer)
    assert len(data) < 20_000
    assert_array_equal(pickle.loads(data).predict(rows), clusterer.labels_)


@on("postgresql")
@pytest.mark.parametrize("as_engine", [False, True])
def test_a_pickle_has_no_password_and_a_copy_keeps_it(db, as_engine, monkeypatch):
    db.create_points("t", blobs(100)[0])
    url = sqlalchemy.make_url(db.url)
    url = url.set(password=url.password or "swordfish")  # a trusting server takes any
    db.url = url.render_as_string(hide_password=False)
    model = scalclust.fit(db.engine() if as_engine else db.url, view="t", k=4)
    data = pickle.dumps(model)
    assert url.password.encode() not in data
    assert copy.copy(model)._dsn is copy.deepcopy(model)._dsn is model._dsn

    monkeypatch.setenv("SCALCLUST_DSN", db.url)
    assert pickle.loads(data).label(label_table="segments")["labelled"] == 100
    assert np.array_equal(db.execute("SELECT count(*) FROM segments"), [(100,)])
