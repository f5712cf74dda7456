"""Ordinary columns that must not spoil a plain run."""

import numpy as np
import pytest

import scalclust
from tests.segments import agreement, fitted, hidden_groups, left_out_of
from tests.support import on

(A, B, C), TRUTH = hidden_groups(2000)
CLEAN = {"a": A, "b": B, "c": C}
PRICES = np.random.default_rng(1).uniform(1, 100, 2000)


@pytest.mark.parametrize("algorithm", ["kmeans", "em"])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_column_that_is_constant_but_for_rounding_counts_for_nothing(algorithm, precision):
    prices = PRICES.astype(precision)
    columns = CLEAN | {"rate": prices * precision(0.2) / prices}
    assert np.ptp(columns["rate"]) > 0
    options = {"k": 4, "algorithm": algorithm, "buffer_rows": 700}
    assert left_out_of(fitted(columns, **options)) == {"rate": "constant"}
    assert agreement(fitted(columns, columns=list(columns), **options), columns, TRUTH) > 0.98


@on("sqlite")
def test_small_real_differences_of_a_large_number_are_no_rounding(db):
    db.create("t", {"x": 1e9 + A}, types={"x": "FLOAT"})
    assert scalclust.fit(db.url, view="t", k=2).to_dict()["structure"]["explained"] > 0.8


@pytest.mark.parametrize("covariance", ["diag", "full"])
@pytest.mark.parametrize("kind", [bool, int])
def test_em_does_not_split_by_a_random_boolean(covariance, kind):
    columns = CLEAN | {"opted_in": (PRICES < 40).astype(kind)}
    model = fitted(columns, k=4, algorithm="em", covariance=covariance)
    assert agreement(model, columns, TRUTH) > 0.98
    shares = [each["center"]["opted_in"] for each in model.clusters]
    assert shares == pytest.approx([0.4] * 4, abs=0.07)


def test_em_gives_booleans_the_likelihood_that_they_have_as_categories():
    columns = {"a": A, "telling": A + B > 0, "random": PRICES < 10}
    as_numbers = fitted(columns, k=3, algorithm="em")
    as_categories = fitted(columns, k=3, algorithm="em", categorical="telling,random")
    ours, theirs = (each.to_dict()["scores"][0]["bic"] for each in (as_numbers, as_categories))
    assert ours == pytest.approx(theirs, rel=2e-3)


@pytest.mark.parametrize(("algorithm", "score"), [("kmeans", "calinski_harabasz"), ("em", "bic")])
def test_a_weight_counts_as_repeats_in_the_scores(algorithm, score):
    values = np.array([0.0, 1, 10, 11, 20, 21, 30, 31])
    weighted = fitted({"x": values, "n": [500] * 8}, weight="n", k=4, algorithm=algorithm)
    repeated = fitted({"x": np.repeat(values, 500)}, k=4, algorithm=algorithm)
    assert weighted.to_dict()["scores"][0][score] == pytest.approx(
        repeated.to_dict()["scores"][0][score], rel=1e-4
    )


@pytest.mark.parametrize("nulls", ["skip", "mean"])
def test_a_row_of_zeros_has_no_direction(db, nulls):
    x, y = np.array([[1.0, 0], [1, 0.1], [0, 1], [0, 0]] * 10).T
    db.create("t", {"id": np.arange(40), "x": x, "y": y}, key="id")
    model = scalclust.fit(db.url, view="t", metric="cosine", k=2, nulls=nulls, label_table="l")
    assert model.to_dict()["nulls"] == {"x": 10, "y": 10}
    written = db.execute("SELECT cluster_id, distance FROM l ORDER BY id")
    scored = db.execute(f"SELECT cluster_id, distance FROM ({model.sql()}) AS s ORDER BY id")
    assert [row[0] for row in written[:4]] == [0, 0, 1, None if nulls == "skip" else 0]
    assert scored[3] == pytest.approx(written[3])


def test_a_log_scale_is_advised_only_for_skewed_amounts():
    is_wild = np.arange(2000) == 0
    (typo,) = fitted(CLEAN | {"a": np.where(is_wild, 1e6, A)}, k=5).to_dict()["warnings"]
    assert "--outliers" in typo and "--log" not in typo
    skewed = np.where(is_wild, 1e8, np.exp(5 + 2 * A))
    assert "--log a" in fitted(CLEAN | {"a": skewed}, k=5).to_dict()["warnings"][0]
