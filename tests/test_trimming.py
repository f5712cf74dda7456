"""--outliers: the rows that fit worst move neither centres nor scale."""

import numpy as np
import pytest

import scalclust
from tests.segments import agreement, fitted, hidden_groups
from tests.support import centres_of, on, write_rows


def spoiled(rows, share=0.01, seed=0):
    """Columns, each row's group, and which rows are wild."""
    measures, truth = hidden_groups(rows, seed)
    rng = np.random.default_rng(seed + 100)
    is_wild = rng.permutation(rows) < share * rows
    shape = (3, is_wild.sum())
    measures[:, is_wild] = rng.choice([-1, 1, 1], shape) * 10 ** rng.uniform(1, 7, shape)
    return dict(zip("abc", measures, strict=True)), truth, is_wild


def without(columns, is_wild):
    return {name: values[~is_wild] for name, values in columns.items()}


@pytest.mark.parametrize("algorithm", ["kmeans", "em"])
@pytest.mark.parametrize(("rows", "is_sorted"), [(900, False), (30_000, False), (30_000, True)])
def test_wild_rows_move_neither_centres_nor_scale(algorithm, rows, is_sorted):
    columns, _, is_wild = spoiled(rows)
    order = np.argsort(columns["a"]) if is_sorted else slice(None)
    ordered = {name: values[order] for name, values in columns.items()}
    options = {"k": 4, "algorithm": algorithm, "buffer_rows": 1000}
    clean = fitted(without(columns, is_wild), **options)
    model = fitted(ordered, outliers=0.01, match=clean, **options)
    result = model.to_dict()
    assert centres_of(result) == pytest.approx(centres_of(clean.to_dict()), abs=0.03)
    assert result["overall"]["std"] == pytest.approx(clean.to_dict()["overall"]["std"], rel=0.01)
    marked = model.is_outlier(columns)
    assert marked[is_wild].all() and marked.mean() < 0.012
    assert sum(each["size"] for each in result["clusters"]) == rows
    assert (model.predict(columns) >= 0).all()


@pytest.mark.parametrize("algorithm", ["kmeans", "em"])
@pytest.mark.parametrize("share", [0.01, 0.1])
def test_that_share_is_marked_among_clean_rows_and_new_ones(algorithm, share):
    columns, _, _ = spoiled(20_000, share=0)
    model = fitted(columns, k=4, outliers=share, algorithm=algorithm, buffer_rows=5000)
    assert model.to_dict()["outliers"]["share"] == pytest.approx(share, rel=0.02)
    assert model.is_outlier(columns).mean() == pytest.approx(share, rel=0.2)
    assert model.is_outlier(spoiled(20_000, 0, seed=1)[0]).mean() == pytest.approx(share, rel=0.25)


def test_wild_rows_do_not_set_what_is_imputed_or_choose_k():
    columns, truth, is_wild = spoiled(5000)
    columns["a"][0], is_wild[0] = 1e7, True
    columns["a"][1::10] = np.nan
    model = fitted(columns, outliers=0.011, buffer_rows=2000)
    assert model.k == 4 and abs(model.to_dict()["overall"]["center"]["a"]) < 0.05
    assert agreement(model, without(columns, is_wild), truth[~is_wild]) > 0.9


def test_prepare_auto_clips_no_anomaly_away():
    model = fitted(spoiled(3000, share=0)[0], outliers=0.001)
    assert model.to_dict()["preparation"]["columns"] == []
    assert model.is_outlier({"a": [1, 500], "b": [1, 1], "c": [1, 1]}).tolist() == [False, True]


def test_refit_turns_them_on_and_off():
    columns, _, is_wild = spoiled(2000)
    plain = fitted(columns, k=4)
    assert "outliers" not in plain.to_dict() and "--outliers" in plain.to_dict()["warnings"][0]
    with pytest.raises(scalclust.ScalclustError, match="refit"):
        plain.is_outlier(columns)
    trimmed = plain.refit(outliers=0.01)
    assert (trimmed.is_outlier(columns) == is_wild).all()
    assert "outliers" not in trimmed.refit(outliers=0).to_dict()


@on("duckdb")
def test_resume_update_and_dask_set_them_aside_too(db, dask_client):
    columns, truth, is_wild = spoiled(12_000)
    db.create("t", {"id": np.arange(12_000)} | columns, key="id")
    options = {"view": "t", "k": 4, "outliers": 0.01, "buffer_rows": 1000}
    scalclust.fit(db.url, **options, model="m", max_rows=3000)
    models = [scalclust.resume("m"), scalclust.fit(db.url, **options, scheduler=dask_client)]
    db.insert("t", {"id": np.arange(12_000, 15_000)} | spoiled(3000, seed=1)[0])
    for model in [*models, models[0].update()]:
        assert agreement(model, without(columns, is_wild), truth[~is_wild]) > 0.98
        assert model.is_outlier(columns)[is_wild].all()


def test_drift_is_blind_to_the_usual_outliers_and_not_to_a_move():
    columns, _, _ = spoiled(5000)
    model = fitted(columns, k=4, outliers=0.01)
    same = model.check(file=write_rows("same.parquet", spoiled(5000, seed=1)[0]))
    assert same["drift"]["error_ratio"] == pytest.approx(1, abs=0.1) and not same["warnings"]
    moved = model.check(file=write_rows("moved.parquet", columns | {"b": columns["b"] + 50}))
    assert moved["drift"]["error_ratio"] > 2 and moved["drift"]["columns"][0]["column"] == "b"
