"""Many clusters of wide rows, which get a lean summary."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.cluster import KMeans

import scalclust
from scalclust.features.encoding import unit_rows

ROWS, WIDTH, K = 12_000, 128, 48
OPTIONS = {"k": K, "columns": "v", "metric": "cosine", "buffer_rows": 3000}


@pytest.fixture(scope="module")
def vectors():
    """In order of topic. Topics overlap, and differ in size and in spread, as those of text do."""
    rng = np.random.default_rng(0)
    topics = np.sort(rng.choice(150, ROWS, p=rng.dirichlet(np.ones(150))))
    centres = rng.normal(size=(15, WIDTH)).repeat(10, axis=0) + rng.normal(size=(150, WIDTH))
    spreads = rng.uniform(0.5, 2.5, (150, 1))
    return unit_rows(centres[topics] + spreads[topics] * rng.normal(size=(ROWS, WIDTH)))


@pytest.fixture(scope="module")
def in_memory(vectors):
    centres = KMeans(K, n_init=3, random_state=0).fit(vectors).cluster_centers_
    return error(vectors, centres)


def error(rows, centres):
    return (1 - (rows @ unit_rows(centres).T).max(axis=1)).sum()


def centres_of(model):
    return np.array([cluster["center"]["v"] for cluster in model.to_dict()["clusters"]])


def written(rows, path):
    lists = pa.FixedSizeListArray.from_arrays(rows.ravel(), WIDTH)
    pq.write_table(pa.table({"v": lists}), path, row_group_size=1000)
    return str(path)


@pytest.mark.parametrize("order", ["sorted", "shuffled"])
@pytest.mark.parametrize("buffer_rows", [3000, 20_000])
def test_as_good_as_k_means_in_memory(vectors, in_memory, order, buffer_rows):
    rows = vectors if order == "sorted" else np.random.default_rng(1).permutation(vectors)
    options = OPTIONS | {"buffer_rows": buffer_rows}
    model = scalclust.fit(file=written(rows, "v.parquet"), **options)
    result = model.to_dict()
    assert error(vectors, centres_of(model)) < 1.01 * in_memory
    assert (model.k, result["warnings"]) == (K, [])
    assert sum(cluster["size"] for cluster in result["clusters"]) == ROWS


def test_resume_update_refit_and_dask(vectors, in_memory, tmp_path, dask_client):
    folder = tmp_path / "rows"
    folder.mkdir()
    written(vectors[: ROWS // 2], folder / "a.parquet")
    half = scalclust.fit(file=str(folder), **OPTIONS)
    written(vectors[ROWS // 2 :], folder / "b.parquet")
    scalclust.fit(file=str(folder), **OPTIONS, model="m", max_rows=7000)
    models = {
        "resumed": scalclust.resume("m"),
        "updated": half.update(),
        "on Dask": scalclust.fit(file=str(folder), **OPTIONS, scheduler=dask_client),
        "refitted": scalclust.fit(file=str(folder), **OPTIONS | {"k": 100}).refit(k=K),
    }
    ratios = {way: error(vectors, centres_of(model)) / in_memory for way, model in models.items()}
    assert max(ratios.values()) < 1.02, ratios


def test_a_refit_past_the_summary_says_so_and_subclusters_make_room(vectors):
    file = written(vectors[::2], "v.parquet")
    (warning,) = scalclust.fit(file=file, **OPTIONS).refit(k=440).to_dict()["warnings"][:1]
    assert "only 400 subclusters" in warning and "run -k 440" in warning
    refitted = scalclust.fit(file=file, **OPTIONS, subclusters=900).refit(k=440)
    assert refitted.k == 440 and "subclusters" not in str(refitted.to_dict()["warnings"])


@pytest.mark.parametrize(
    ("stop", "fills"), [("exhaust", [1, 6]), ("energy", [1, 2, 3, 4, 5, 6, 7])]
)
def test_models_rest_between_fills_unless_they_can_stop_the_scan(vectors, stop, fills):
    options = OPTIONS | {"buffer_rows": 1500, "stop": stop, "tolerance": 1e-9}
    model = scalclust.fit(file=written(vectors[:5000], "v.parquet"), **options)
    assert [entry["fill"] for entry in model._run.engine.history] == fills
