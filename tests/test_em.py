"""Mixtures, against scikit-learn and against known parameters."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, special_ortho_group
from sklearn.mixture import GaussianMixture

import scalclust
from tests.support import blobs, centres_of, fit_rows, write_rows

covariances = pytest.mark.parametrize("covariance", ["diag", "full"])


def rotated_gaussians(counts, width, seed=0):
    rng = np.random.default_rng(seed)
    shapes = [
        rng.uniform(0.3, 3, (width, 1)) * special_ortho_group.rvs(width, random_state=rng)
        for _ in counts
    ]
    return np.vstack(
        [
            rng.normal(size=(n, width)) @ shape + rng.normal(0, 2, width)
            for n, shape in zip(counts, shapes, strict=True)
        ]
    )


def log_likelihood(rows, result):
    joint = [
        np.log(cluster["weight"]) + multivariate_normal(mean, cluster["covariance"]).logpdf(rows)
        for cluster, mean in zip(result["clusters"], centres_of(result), strict=True)
    ]
    return logsumexp(joint, axis=0).mean()


@pytest.mark.parametrize(("covariance", "nats"), [("diag", 0.01), ("full", 0.05)])
def test_as_likely_as_in_memory_in_any_order(covariance, nats):
    rows = rotated_gaussians([80_000, 60_000, 35_000, 18_000, 7000], 6)
    best = (
        GaussianMixture(5, covariance_type=covariance, n_init=3, random_state=0)
        .fit(rows)
        .score(rows)
    )
    for ordered in (rows, np.random.default_rng(0).permutation(rows)):
        result = fit_rows(ordered, k=5, algorithm="em", covariance=covariance, buffer="4MB")
        assert log_likelihood(rows, result) > best - nats


@covariances
def test_rows_that_fit_in_the_buffer_give_scikit_learns_parameters(covariance):
    rows = rotated_gaussians([900, 600, 400], 3, seed=3)
    start = rows[[0, 1000, 1800]]
    np.savetxt("start.csv", start, delimiter=",", header="x0,x1,x2", comments="")
    file = write_rows("rows.parquet", rows)
    model = scalclust.fit(
        file=file, init="start.csv", algorithm="em", covariance=covariance, scale="none"
    )

    labels = ((rows[:, None] - start) ** 2).sum(axis=2).argmin(axis=1)
    groups = [rows[labels == label] for label in range(3)]
    precisions = [
        np.linalg.inv(np.cov(g.T, bias=True)) if covariance == "full" else 1 / g.var(axis=0)
        for g in groups
    ]
    theirs = GaussianMixture(
        3,
        covariance_type=covariance,
        tol=1e-12,
        max_iter=2000,
        weights_init=np.bincount(labels) / len(rows),
        means_init=[g.mean(axis=0) for g in groups],
        precisions_init=precisions,
    ).fit(rows)
    expected = (
        theirs.covariances_ if covariance == "full" else [np.diag(v) for v in theirs.covariances_]
    )
    assert_allclose(centres_of(model.to_dict()), theirs.means_, atol=1e-4)
    assert_allclose([c["weight"] for c in model.clusters], theirs.weights_, atol=1e-4)
    assert_allclose([c["covariance"] for c in model.clusters], expected, atol=1e-3)
    assert_allclose(model.predict_proba(rows), theirs.predict_proba(rows), atol=1e-3)
    assert model.predict(rows).tolist() == model.predict_proba(rows).argmax(axis=1).tolist()


@covariances
def test_numbers_and_categories_are_recovered_and_bic_finds_k(covariance):
    rng = np.random.default_rng(0)
    weights, means, spreads = (
        [0.5, 0.3, 0.2],
        np.array([[0, 0], [4, 1], [1, 6]]),
        np.array([[1, 2], [0.5, 1], [2, 1]]),
    )
    shares = np.array([[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0.3, 0.1, 0.6]])
    truth = np.sort(rng.choice(3, 30_000, p=weights))
    numbers = rng.normal(means[truth], spreads[truth])
    codes = (rng.random((len(truth), 1)) > shares.cumsum(axis=1)[truth]).sum(axis=1)
    columns = {"x": numbers[:, 0], "y": numbers[:, 1], "kind": np.array(["a", "b", None])[codes]}
    result = fit_rows(
        columns,
        columns="x,y,kind",
        k="1..6",
        algorithm="em",
        covariance=covariance,
        buffer_rows=10_000,
    )
    assert result["k"] == min(result["scores"], key=lambda row: row["bic"])["k"] == 3
    for index, cluster in enumerate(result["clusters"]):
        found = {each["value"]: each["share"] for each in cluster["shares"]["kind"]}
        assert cluster["weight"] == pytest.approx(weights[index], abs=0.015)
        assert [cluster["center"][name] for name in "xy"] == pytest.approx(means[index], abs=0.08)
        assert [cluster["std"][name] for name in "xy"] == pytest.approx(spreads[index], rel=0.04)
        assert [found[value] for value in ("a", "b", None)] == pytest.approx(
            shares[index], abs=0.02
        )


@covariances
def test_duplicates_and_constant_or_copied_columns_cannot_collapse_a_component(covariance):
    x = np.concatenate([np.full(500, 5.0), np.random.default_rng(0).normal(size=500)])
    columns = {"x": x, "copy": x, "constant": np.ones(1000)}
    result = fit_rows(
        columns, columns=list(columns), k=2, algorithm="em", covariance=covariance, buffer_rows=200
    )
    assert [cluster["size"] for cluster in result["clusters"]] == [500, 500]
    assert min(c["covariance"][0][0] for c in result["clusters"]) == pytest.approx(
        1e-6 * x.var(), rel=1e-3
    )


@covariances
def test_categories_alone(covariance):
    columns = {"a": ["p"] * 60 + ["q"] * 40, "b": ["r"] * 60 + ["s"] * 40}
    result = fit_rows(columns, columns="a,b", k=2, algorithm="em", covariance=covariance)
    assert [(c["size"], c["center"]) for c in result["clusters"]] == [
        (60, {"a": "p", "b": "r"}),
        (40, {"a": "q", "b": "s"}),
    ]


def test_cross_moments_that_do_not_fit_suggest_diag():
    with pytest.raises(
        scalclust.OptionError, match=r"full covariance over 200 features.*--covariance diag"
    ):
        fit_rows(np.zeros((10, 200)), k=5, algorithm="em", covariance="full", buffer="1MB")


def test_refit_from_a_k_means_summary():
    file = write_rows("rows.parquet", blobs(9000, k=3)[0])
    kmeans = scalclust.fit(file=file, k=5, buffer_rows=1000)
    Path(file).unlink()
    mixture = kmeans.refit(algorithm="em", k="2..5")
    assert [cluster["size"] for cluster in mixture.clusters] == [3000] * 3
    assert_allclose([c["covariance"] for c in mixture.clusters], [np.eye(2)] * 3, atol=0.1)
    with pytest.raises(scalclust.OptionError, match="cross-moments"):
        kmeans.refit(algorithm="em", covariance="full")
    with pytest.raises(scalclust.OptionError, match="no probabilities"):
        kmeans.predict_proba([[0, 0]])


@covariances
@pytest.mark.parametrize(
    "options",
    [
        {"discard": "worst-case"},
        {"discard": "threshold", "models": 2},
        {"discard": "radius"},
        {"scan": "sample", "fraction": 0.5},
        {"stop": "energy"},
        {"stop": "model"},
    ],
    ids=str,
)
def test_the_engines_options_work_for_em(covariance, options):
    rows = np.random.default_rng(0).permutation(
        blobs(100_000 if "stop" in options else 12_000, k=3)[0]
    )
    result = fit_rows(rows, k=3, algorithm="em", covariance=covariance, buffer_rows=4000, **options)
    assert result["status"] == ("converged" if "stop" in options else "complete")
    assert_allclose([c["covariance"] for c in result["clusters"]], [np.eye(2)] * 3, atol=0.1)


@pytest.mark.parametrize("covariance", ["diag", "full"])
@pytest.mark.parametrize("floor", [1e-6, 1e-2])
def test_the_variance_floor_is_all_the_variance_of_equal_rows(covariance, floor):
    """Half the rows are 0 and half are 20, so the column's variance is 100."""
    options = {"algorithm": "em", "covariance": covariance, "variance_floor": floor}
    result = fit_rows({"x": np.repeat([0.0, 20.0], 50)}, k=2, **options)
    variance = 100 * floor
    for cluster in result["clusters"]:
        assert cluster["covariance"][0] == pytest.approx([variance])
    assert result["log_likelihood"] == pytest.approx(np.log(0.5 / np.sqrt(2 * np.pi * variance)))
