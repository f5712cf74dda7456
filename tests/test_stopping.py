"""Stopping early, and what such a run reports."""

import numpy as np
import pytest

import scalclust
from scalclust.engine.algorithm import Problem
from scalclust.engine.geometry import Geometry
from scalclust.engine.summaries import Summaries
from scalclust.engine.tracking import Tracker
from scalclust.features.layout import Input, Layout
from scalclust.models.kmeans import KMeans
from scalclust.options import Options
from scalclust.table import Kind
from tests.support import blobs, centres_of, fit_rows, on, squared_error

SORTED, TRUTH = blobs(400_000, k=5)
SHUFFLED = np.random.default_rng(0).permutation(SORTED)
BEST = squared_error(SORTED, [SORTED[c == TRUTH].mean(axis=0) for c in range(5)])


@pytest.mark.parametrize("rule", ["energy", "model"])
def test_a_settled_model_stops_the_scan_and_warns_of_ordered_tables(rule):
    result = fit_rows(SHUFFLED, k=5, stop=rule, buffer_rows=10_000)
    assert (result["status"], "--scan random" in result["warnings"][0]) == ("converged", True)
    assert result["share_read"] == result["rows_read"] / len(SHUFFLED) < 0.7
    assert squared_error(SORTED, centres_of(result)) < 1.001 * BEST
    assert (
        fit_rows(SHUFFLED[:99_000], k=5, stop=rule, buffer_rows=10_000, tolerance=0)["status"]
        == "complete"
    )


@on("duckdb", "postgresql")
def test_a_random_scan_of_a_sorted_table_stops_early(db):
    db.create_points("t", SORTED)
    result = scalclust.fit(db.url, view="t", k=5, scan="random", buffer_rows=10_000).to_dict()
    assert (result["status"], result["warnings"]) == ("converged", [])
    assert result["share_read"] == pytest.approx(result["rows_read"] / len(SORTED), rel=0.1)
    assert result["share_read"] < 0.25
    assert squared_error(SORTED, centres_of(result)) < 1.002 * BEST


@pytest.mark.parametrize(
    ("when", "settled"), [("any", True), (0.5, True), ("0.6", False), ("all", False)]
)
def test_stop_when(when, settled):
    tracker = Tracker(KMeans(), range(2, 4), starts=2)
    for model, change in zip(tracker.models, [0, 0, 1, 1], strict=True):
        model.past, model.energy_change = [None] * 4, change
    assert tracker.settled(Options(stop="energy", stop_when=when)) == settled


def test_max_rows_stops_on_the_very_row():
    result = fit_rows(SHUFFLED[:5000], k=5, max_rows=1234)
    assert (result["status"], result["rows_read"], result["share_read"]) == (
        "suspended",
        1234,
        1234 / 5000,
    )
    errors = [cluster["standard_error"]["x0"] for cluster in result["clusters"]]
    assert np.mean(errors) == pytest.approx((0.75 * 5 / 1234) ** 0.5, rel=0.5)
    assert fit_rows(SHUFFLED[:5000], k=5, max_rows=5000)["status"] == "complete"


def test_max_time_suspends():
    result = fit_rows(SHUFFLED, k=5, max_time=1e-9)
    assert result["status"] == "suspended"
    assert 0 < result["rows_read"] < len(SHUFFLED)


@on("sqlite")
@pytest.mark.parametrize(("scan", "runs"), [("random", 32), ("random", 1), ("sample", 32)])
def test_standard_errors_match_the_true_errors(db, scan, runs):
    """With `runs` equal rows in a row, a formula for independent rows is out by its root."""
    rows, truth = blobs(64_000 // runs, k=2)
    rows, truth = rows.repeat(runs, axis=0), truth.repeat(runs)
    db.create_points("t", rows)
    true_centres = np.sort([rows[truth == c].mean(axis=0) for c in range(2)], axis=0)
    ratios = []
    for seed in range(12):
        options = {
            "scan": scan,
            "fraction": 0.1,
            "stop": "exhaust",
            "seed": seed,
            "buffer_rows": 3000,
        }
        result = scalclust.fit(db.url, view="t", k=2, **options).to_dict()
        centres = centres_of(result)
        errors = np.array([list(c["standard_error"].values()) for c in result["clusters"]])
        order = np.argsort(centres, axis=0)
        ratios.append(
            (np.sort(centres, axis=0) - true_centres) / np.take_along_axis(errors, order, 0)
        )
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.4


@pytest.mark.parametrize("rule", ["energy", "model"])
def test_patience_is_the_fills_that_pass_before_a_scan_can_stop(rule, monkeypatch):
    """With a tolerance that every change is within, the scan stops as soon as it may."""
    monkeypatch.setattr("scalclust.table.BATCH_VALUES", 200)  # it stops between batches of 100
    options = {"k": 5, "stop": rule, "tolerance": 1e9, "buffer_rows": 2000, "subclusters": 100}
    for patience in (1, 2, 5):
        result = fit_rows(SHUFFLED[:20_000], **options, patience=patience)
        # The first fill takes the whole buffer. Later ones leave room for the summaries, at two
        # rows each, and for the 25 rows that are retained.
        rows = 2000 + patience * (2000 - 200 - 25)
        assert result["status"] == "converged"
        assert rows < result["rows_read"] <= rows + 100


@pytest.mark.parametrize(("patience", "moved"), [(1, 1), (3, 3)])
def test_change_is_measured_over_patience_fills(patience, moved):
    """Rows at c - 1 and c + 1 have radius 1, and c moves by 1 at each fill."""
    options = Options(k=1, stop="model", patience=patience)
    tracker = Tracker(KMeans(), range(1, 2), starts=1)
    layout, unit = Layout.of([Input("x", Kind.FLOAT)]), np.ones(1)
    for fill in range(1, 7):
        points = Summaries.of_rows(np.array([[fill - 1.0], [fill + 1.0]]), np.ones(2))
        problem = Problem(points, Geometry(layout, points.total(), unit, unit))
        tracker.update(problem, options, fill, None)
    figures = tracker.figures()
    assert figures["model_difference"] == pytest.approx([moved])
    assert figures["energy_change"] == pytest.approx([1 - 1 / (1 + moved**2)])
