"""The verdict, and the k that -k auto takes."""

import shlex

import numpy as np
import pytest

from tests.segments import agreement, fitted, hidden_groups
from tests.support import blobs, fit_rows, write_rows

NOISE = {
    "uniform": lambda rng, shape: rng.random(shape),
    "slanted": lambda rng, shape: rng.normal(size=shape) @ rng.random((shape[1], shape[1])),
    "skewed": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "ratings": lambda rng, shape: rng.integers(1, 6, shape),
    "counts": lambda rng, shape: rng.poisson(1, shape),
}


@pytest.mark.parametrize("shape", [(100, 2), (4000, 1), (4000, 5)])
@pytest.mark.parametrize("noise", NOISE)
def test_noise_has_no_groups_and_gets_a_modest_k(noise, shape):
    result = fit_rows(NOISE[noise](np.random.default_rng(0), shape), buffer_rows=1500)
    assert result["structure"]["verdict"] == "none" and 3 <= result["k"] <= 6
    assert "slices of one cloud" in result["structure"]["sentence"] and result["warnings"] == []


@pytest.mark.parametrize(("apart", "verdict"), [(1, "none"), (3.7, "weak"), (7, "clear")])
@pytest.mark.parametrize("algorithm", ["kmeans", "em"])
def test_the_verdict_follows_how_far_apart_the_groups_are(apart, verdict, algorithm):
    rows = np.random.default_rng(0).normal(size=(6000, 2))
    rows[::2] += apart / 2**0.5
    result = fit_rows(rows, k=2, algorithm=algorithm)
    assert result["structure"]["verdict"] == verdict
    assert result["structure"]["explained"] == pytest.approx(1 - result["sse"] / rows.size)


def test_groups_in_wide_rows_are_not_hidden_by_the_other_directions():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(1500, 300)) + rng.normal(0, 0.4, (3, 300))[np.arange(1500) % 3]
    structure = fit_rows(rows, k=3)["structure"]
    assert structure["verdict"] == "clear" and structure["explained"] < 0.15


@pytest.mark.parametrize("shape", [(40, 250), (100, 1000), (600, 400)])
def test_wide_noise_has_no_groups(shape):
    rows = np.random.default_rng(1).normal(size=shape)
    assert fit_rows(rows, k=4)["structure"]["verdict"] == "none"


def test_groups_show_in_fewer_rows_than_columns():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(60, 200)) + rng.normal(0, 0.6, (3, 200))[np.arange(60) % 3]
    assert fit_rows(rows, k=3)["structure"]["verdict"] == "clear"


HOURS = {
    "even": (lambda rng: rng.random(2000) * 24, None),
    "whole": (lambda rng: rng.integers(0, 24, 2000), None),
    "one hump": (lambda rng: rng.normal(14, 4, 2000) % 24, None),
    "rush hours": (lambda rng: rng.normal(rng.choice([8, 17], 2000), 1.3), 2),
    "close peaks": (lambda rng: rng.normal(rng.choice([8, 9, 10], 2000), 0.12), 3),
    "six shifts": (lambda rng: rng.normal(4 * rng.integers(0, 6, 2000), 0.4) % 24, 6),
}


@pytest.mark.parametrize(
    ("hours", "algorithm"),
    [*((hours, "kmeans") for hours in HOURS), ("even", "em"), ("rush hours", "em")],
)
def test_the_hole_in_a_cycle_is_no_sign_of_groups(hours, algorithm):
    draw, groups = HOURS[hours]
    model = fitted({"hour": draw(np.random.default_rng(0))}, cyclic="hour=24", algorithm=algorithm)
    assert model.to_dict()["structure"]["verdict"] == ("clear" if groups else "none")
    assert model.k == groups if groups else model.k <= 6


def test_a_model_with_one_cluster_or_very_many_has_a_verdict():
    undivided = fit_rows(blobs(100)[0], k=1)["structure"]
    assert undivided["verdict"] == "none" and "not divided" in undivided["sentence"]
    assert fit_rows(np.random.default_rng(0).random((5000, 2)), k=200)["structure"]["gap"] < 0.1


@pytest.mark.parametrize("algorithm", ["kmeans", "em"])
def test_a_column_of_noise_does_not_hide_the_groups(algorithm):
    (a, b, c), truth = hidden_groups(1500)
    columns = {"a": a, "b": b, "c": c, "d": np.random.default_rng(1).random(1500)}
    model = fitted(columns, algorithm=algorithm)
    assert model.k == 4 and agreement(model, columns, truth) > 0.95


def test_two_groups_that_are_close_beside_the_others_stay_two():
    truth = np.arange(3000) % 3
    x = np.array([0, 7, 100])[truth] + np.random.default_rng(0).normal(size=3000)
    assert fitted({"x": x}, k="auto").k == 3


def test_auto_gives_no_cluster_for_each_value_or_few_rows_but_a_range_may():
    sevens = {"x": np.repeat(np.arange(7.0), 15)}
    assert fitted(sevens, k="2..10").k == 7 and fitted(sevens, k="auto").k < 7
    assert fitted({"x": np.random.default_rng(0).random(40)}).k <= 5
    rows = np.vstack([blobs(2000, k=3)[0], [[70, 70], [-30, 70]]])
    assert min(each["size"] for each in fit_rows(rows, k="auto")["clusters"]) > 100


def test_the_clusters_come_first_and_the_offered_command_works(cli):
    words = ["run", "--file", write_rows("my rows.parquet", blobs(600)[0]), "--model", "my model"]
    printed = cli(*words).stdout
    assert "The clusters are clear groups." in printed.splitlines()[1]
    assert printed.index("share") < printed.index("simplified silhouette")
    table = printed.partition("simplified silhouette")[2].split("\n\n")[0]
    assert len(table.splitlines()) == 2 + 4
    offered = cli("show", "my model", "--json").json["other_k"]
    (command,) = [line.partition("scan: ")[2] for line in printed.splitlines() if "refit" in line]
    assert cli(*shlex.split(command)[1:], "--json").json["k"] in offered
    assert len(offered) == 3 and 4 not in offered


def test_a_wider_range_is_advised_only_where_there_are_groups():
    assert "wider range" in fit_rows(blobs(3000, k=12)[0], k="2..6")["warnings"][0]
    noise = fit_rows(np.random.default_rng(0).random((3000, 1)), k="2..6")
    assert (noise["k"], noise["warnings"]) == (6, [])
