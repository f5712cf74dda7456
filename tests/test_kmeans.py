"""The quality of k-means, and cases with a known answer."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import calinski_harabasz_score

import scalclust
from tests.support import blobs, centres_of, fit_rows, squared_error, write_rows

# The worked example of Bradley, Fayyad and Reina (US patent 6,581,058, tables 1, 2 and 4).
PEOPLE = {
    "CaseID": list(range(1, 11)),
    "AGE": [30, 26, 18, 45, 41, 67, 75, 21, 45, 28],
    "INCOME": [40, 21, 16, 71, 73, 82, 62, 23, 51, 19],
    "CHILDREN": [2, 0, 0, 3, 2, 6, 4, 1, 3, 0],
    "CARS": [2, 1, 1, 2, 3, 3, 1, 1, 2, 0],
}
START = "Cluster #,AGE,INCOME,CHILDREN,CARS\n1,55,50,2.5,2\n2,30,38,1.5,2\n3,20,24,1,1\n"
END = [[57, 72, 3.75, 2.25], [37.5, 45.5, 2.5, 2], [23.25, 19.75, 0.25, 0.75]]


def sizes(result):
    return [cluster["size"] for cluster in result["clusters"]]


def test_the_worked_example(db, cli):
    db.create("people", PEOPLE)
    Path("start.csv").write_text(START)
    words = ["run", "--dsn", db.url, "--view", "people", "--scale", "none", "--json"]
    result = cli(*words, "--init", "start.csv").json
    assert centres_of(result).tolist() == END
    assert (sizes(result), result["sse"]) == ([4, 2, 4], pytest.approx(1302.0))
    assert cli(*words, "-k", 3).json["sse"] == pytest.approx(1003.2, abs=0.05)


def test_an_empty_cluster_is_reseeded():
    Path("start.csv").write_text("x\n0\n1000\n2000\n")
    result = fit_rows({"x": [0, 1, 10, 11, 20, 21]}, init="start.csv")
    assert sorted(centres_of(result)[:, 0]) == [0.5, 10.5, 20.5]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y\n1,2\n3,\n", {}, "Centre 2 .* no number for 'y'"),
        ("x\n1\n2\n", {"columns": "x,y"}, "no column 'y'"),
        ("x,y\n1,2\n3,4\n", {"k": 3}, "2 centres, and -k is 3"),
    ],
)
def test_a_bad_init_file_is_explained(text, options, message):
    Path("start.csv").write_text(text)
    with pytest.raises(scalclust.ScalclustError, match=message):
        fit_rows({"x": [0, 1, 2, 3], "y": [0, 1, 2, 3]}, init="start.csv", **options)


@pytest.mark.parametrize("discard", ["none", "worst-case", "threshold", "radius"])
def test_ordered_groups_with_a_tiny_buffer(discard):
    rows = np.repeat([0, 10, 20], 1000) + np.random.default_rng(0).normal(0, 0.5, 3000)
    assert sizes(fit_rows({"x": rows}, k=3, buffer_rows=100, discard=discard)) == [1000] * 3


@pytest.mark.parametrize("scale", ["standard", "none"])
def test_a_large_offset_changes_nothing(scale):
    result = fit_rows({"x": np.array([0, 1, 10, 11]) + 1e9}, k=2, scale=scale)
    assert (centres_of(result)[:, 0] - 1e9).tolist() == [0.5, 10.5]
    assert [cluster["std"]["x"] for cluster in result["clusters"]] == [0.5, 0.5]


def test_one_huge_value_does_not_blur_the_rest():
    rows = np.repeat([0, 10, 20], 2000) + np.random.default_rng(0).normal(0, 0.5, 6000)
    result = fit_rows({"x": np.insert(rows, 700, 1e12)}, k=4, buffer_rows=300)
    assert sizes(result) == [2000, 2000, 2000, 1]


@pytest.mark.parametrize("options", [{}, {"buffer_rows": 50}, {"algorithm": "em"}])
def test_fewer_distinct_rows_than_k(options):
    repeats = 40 if "buffer_rows" in options else 1
    result = fit_rows({"x": [1, 1, 1, 2, 2] * repeats}, k=3, **options)
    assert (sizes(result), centres_of(result)[:, 0]) == (
        [3 * repeats, 2 * repeats],
        pytest.approx([1, 2]),
    )
    assert "fewer distinct rows than k=3" in result["warnings"][0]


@pytest.mark.parametrize("algorithm", ["kmeans", "em"])
@pytest.mark.parametrize("count", [1, 500])
def test_rows_that_are_all_equal_make_one_cluster(algorithm, count):
    result = fit_rows({"x": [7.0] * count}, algorithm=algorithm, buffer_rows=200)
    assert (sizes(result), result["sse"], centres_of(result).tolist()) == ([count], 0, [[7]])


def hard_sets():
    rng = np.random.default_rng(5)
    grid = np.stack(np.meshgrid(range(6), range(6)), -1).reshape(-1, 2)
    rare = np.vstack(
        [rng.normal(size=(15_000, 4)), rng.normal(40, 1, (6, 4)), rng.normal(-90, 1, (3, 4))]
    )
    yield pytest.param(grid.repeat(400, 0) + rng.normal(0, 0.2, (14_400, 2)), 36, id="grid")
    yield pytest.param(rng.normal(size=(15_000, 12)), 8, id="no structure")
    yield pytest.param(np.exp(rng.normal(size=(15_000, 4)) * 1.5), 10, id="skewed")
    yield pytest.param(rare, 6, id="rare groups")


@pytest.mark.parametrize(("rows", "k"), list(hard_sets()))
def test_as_good_as_in_memory_in_any_order(rows, k):
    best = KMeans(k, n_init=10, random_state=0).fit(rows / rows.std(axis=0)).inertia_
    for order in (np.argsort(rows[:, 0]), np.random.default_rng(0).permutation(len(rows))):
        result = fit_rows(rows[order], k=k, buffer_rows=3000)
        error = squared_error(rows, centres_of(result))
        assert error < 1.01 * best
        assert result["sse"] == pytest.approx(error, rel=0.03)
        assert sizes(result) == sorted(sizes(result), reverse=True)


@pytest.mark.parametrize(
    "options", [{}, {"algorithm": "em", "k": "4..6"}, {"discard": "worst-case"}]
)
def test_threads_and_checkpoints_do_not_change_the_model(options):
    rows, options = (
        blobs(70_000, 5, spread=15)[0],
        {"k": 6, "buffer_rows": 30_000, "subclusters": 1500, **options},
    )
    one = fit_rows(rows, threads=1, **options)
    assert fit_rows(rows, threads=3, model="m", checkpoint_every=0, **options) == one | {
        "model": "m"
    }


def test_a_column_that_starts_constant():
    rows = blobs(12_000, 3, k=6, spread=6)[0]
    rows[:6000, 1] = 5
    shuffled = np.random.default_rng(0).permutation(rows)
    errors = [
        squared_error(rows, centres_of(fit_rows(r, k=6, buffer_rows=1000)))
        for r in (rows, shuffled)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.01)


@pytest.mark.parametrize("k", ["auto", "2..12"])
def test_a_range_keeps_the_best_k(k):
    rows, truth = blobs(8000, 3, k=7)
    result = fit_rows(rows, k=k, buffer_rows=2000)
    scores = {row["k"]: row for row in result["scores"]}
    assert (result["k"], list(scores)) == (7, list(range(2, 21 if k == "auto" else 13)))
    expected = calinski_harabasz_score(rows / rows.std(axis=0), truth)
    assert scores[7]["calinski_harabasz"] == pytest.approx(expected)
    assert min(scores, key=lambda k: scores[k]["davies_bouldin"]) == 7
    assert max(scores, key=lambda k: scores[k]["silhouette"]) == 7


def test_refit_needs_no_source(cli):
    rows = blobs(9000, k=6)[0]
    cli(
        "run",
        "--file",
        write_rows("rows.parquet", rows),
        "-k",
        2,
        "--buffer-rows",
        1000,
        "--model",
        "two",
    )
    Path("rows.parquet").unlink()
    assert sizes(cli("refit", "two", "-k", 6, "--model", "six", "--json").json) == [1500] * 6
    assert (scalclust.load("two").k, scalclust.load("six").k) == (2, 6)
    assert scalclust.load("two").refit(k="auto").k == 6


def test_weights_count_like_repeated_rows():
    rng = np.random.default_rng(0)
    rows, weights = blobs(600, k=3)[0], rng.integers(0, 4, 600)
    weighted = fit_rows({"x0": rows[:, 0], "x1": rows[:, 1], "w": weights}, k=3, weight="w")
    repeated = fit_rows(rows.repeat(weights, axis=0), k=3)
    assert centres_of(weighted) == pytest.approx(centres_of(repeated))
    assert (sizes(weighted), weighted["sse"]) == (sizes(repeated), pytest.approx(repeated["sse"]))
    with pytest.raises(scalclust.DataError, match="'w' is negative"):
        fit_rows({"x": [1, 2, 3], "w": [1, -1, 1]}, k=2, weight="w")
    with pytest.raises(scalclust.DataError, match="'w' is beyond"):
        fit_rows({"x": [1, 2, 3], "w": [1, 1e160, 1]}, k=2, weight="w")


def test_match_keeps_ids_and_reports_changes(cli):
    def run(centres, counts, *more):
        file = write_rows(
            "rows.parquet", {"x": np.repeat(centres, counts) + np.resize([-1.0, 1], sum(counts))}
        )
        return cli(
            "run", "--file", file, "-k", len(centres), "--scale", "none", "--json", *more
        ).json

    run([0, 100, 200], [60, 40, 20], "--model", "old")
    more = run([203, 100, 0, 900], [80, 60, 40, 20], "--match", "old")
    assert centres_of(more)[:, 0].tolist() == [0, 100, 203, 900]
    assert [each["distance"] for each in more["match"]["moved"]] == [0, 0, 3]
    assert (more["match"]["new"], more["match"]["gone"]) == ([3], [])
    fewer = run([200, 0], [80, 20], "--match", "old")
    assert ([c["id"] for c in fewer["clusters"]], fewer["match"]["gone"]) == ([0, 2], [1])
    assert scalclust.load(fewer["model"]).predict([[190], [5]]).tolist() == [2, 0]
