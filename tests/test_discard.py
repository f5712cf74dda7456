"""The discard rules on rows worked out by hand, and discarding through a whole run."""

import numpy as np
import pytest

import scalclust
from scalclust.engine.discard import KEPT, choose_discards
from scalclust.engine.geometry import Geometry
from scalclust.engine.loop import Engine
from scalclust.engine.summaries import Summaries
from scalclust.features.layout import Input, Layout
from scalclust.models import algorithm_for
from scalclust.options import Options
from scalclust.table import Batch, Kind
from tests.support import assert_every_row_once, blobs, centres_of, squared_error, write_rows

RULES = ["worst-case", "threshold", "radius"]
# Groups that overlap, so that every rule has rows to refuse.
ROWS = np.random.default_rng(0).permutation(blobs(12_000, k=3, spread=8)[0])


def layout_of(width):
    return Layout.of([Input(f"x{i}", Kind.FLOAT) for i in range(width)])


def model(centres, spreads, size=16):
    """Clusters of `size` rows each, with these standard deviations."""
    centres = np.array(centres, float)
    scatter = size * np.broadcast_to(np.square(spreads, dtype=float), centres.shape)
    return Summaries(np.full(len(centres), float(size)), centres, scatter.copy())


def owners(rows, *models, scale=1.0, **options):
    width = models[0].width
    scales = np.broadcast_to(scale, width).astype(float)
    geometry = Geometry(layout_of(width), models[0].total(), 1 / scales, scales)
    options = Options(**{"discard_share": 1, **options})
    return choose_discards(np.array(rows, float), models, geometry, options).tolist()


@pytest.mark.parametrize(("confidence", "edge"), [(0.5, 4.309), (0.95, 2.869), (0.99, 2.053)])
def test_worst_case_keeps_rows_that_moving_centres_could_take(confidence, edge):
    """Each mean's standard error is 4 / sqrt(16) = 1, so each centre may move by t.

    With 15 degrees of freedom, t is 0.691, 2.131 and 2.947. A row at x is safe if its own centre
    moved away is still nearer than the other moved closer: x + t < 10 - x - t, or x < 5 - t.
    """
    rows = [[-50], [edge - 0.01], [edge + 0.01], [10 - edge - 0.01], [10 - edge + 0.01]]
    found = owners(rows, model([[0], [10]], 4), discard="worst-case", confidence=confidence)
    assert found == [0, 0, KEPT, KEPT, 1]


def test_worst_case_shares_its_confidence_among_the_features():
    """With two features each interval is at 97.5%, where t is 2.490."""
    clusters = model([[0, 0], [10, 0]], [4, 0])
    assert owners([[2.50, 0], [2.52, 0]], clusters, discard="worst-case") == [0, KEPT]


def test_worst_case_trusts_a_larger_cluster_more():
    """With 1,600 rows the standard error is 0.1 and t is 1.961, so the edge is at 4.804."""
    clusters = model([[0], [10]], 4, size=1600)
    assert owners([[4.79], [4.82]], clusters, discard="worst-case") == [0, KEPT]


@pytest.mark.parametrize(
    ("threshold", "expected"),
    [(0.5, [0, KEPT, KEPT, KEPT, KEPT]), (1, [0, 0, KEPT, 1, KEPT]), (1.1, [0, 0, 0, 1, 1])],
)
def test_threshold_measures_in_the_clusters_own_spreads(threshold, expected):
    clusters = model([[0, 0], [100, 0]], [[1, 10], [4, 2]])
    # Their mean squared deviations are 0.125, 0.98, 1.125, 0.625 and 1.125.
    rows = [[0, 5], [0, 14], [1.5, 0], [104, 1], [100, 3]]
    assert owners(rows, clusters, discard="threshold", discard_threshold=threshold) == expected


def test_threshold_keeps_a_row_that_differs_where_its_cluster_does_not_vary():
    rows = [[0.9, 0], [1.1, 0], [0, 0.001]]
    assert owners(rows, model([[0, 0]], [1, 0]), discard="threshold") == [0, KEPT, KEPT]


def test_threshold_ranks_rows_by_mahalanobis_distance():
    """The first row is 1 away and 1 deviation, and the second is 5 away and half a deviation."""
    rows, clusters = [[1, 0], [0, 5]], model([[0, 0]], [1, 10])
    assert owners(rows, clusters, discard="threshold", discard_share=0.5) == [KEPT, 0]
    assert owners(rows, clusters, discard="radius", discard_share=0.5) == [0, KEPT]


def test_of_two_models_a_row_goes_to_the_one_that_the_rule_finds_nearer():
    """The row is 0.9 and 0.9 deviations from one centre, and 2.1 and 0.21 from the other."""
    narrow, wide = model([[0]], 1), model([[3]], 10)
    assert owners([[0.9]], narrow, wide, discard="threshold") == [1]
    assert owners([[0.9]], narrow, wide, discard="radius") == [0]


def test_radius_is_in_scaled_units():
    rows = [[3, 39], [3, 41], [104.9, 0], [105.1, 0]]
    clusters = model([[0, 0], [100, 0]], 1)
    found = owners(rows, clusters, scale=[1, 0.1], discard="radius", discard_radius=5)
    assert found == [0, KEPT, 1, KEPT]


def test_the_default_radius_is_the_typical_distance_over_all_clusters():
    """The root of (1 + 49) / 2 is 5."""
    rows = [[4.9], [5.1], [104.9], [105.1]]
    found = owners(rows, model([[0], [100]], [[1], [7]]), discard="radius")
    assert found == [0, KEPT, 1, KEPT]


@pytest.mark.parametrize("rule", RULES)
def test_no_more_than_the_share_is_discarded_and_the_nearest_go_first(rule):
    rows = [[0.4], [0.1], [0.5], [0.2], [0.3]]
    found = owners(rows, model([[0], [100]], 1), discard=rule, discard_share=0.5)
    assert found == [KEPT, 0, KEPT, 0, KEPT]


def engine_after(rows, **settings):
    options = Options(k=3, buffer_rows=1000, discard_share=1, **settings)
    engine = Engine(options, layout_of(2), algorithm_for(options))
    engine.add(Batch(rows))
    return engine


def share_of_first_fill_discarded(**settings):
    return engine_after(ROWS[:1001], **settings).buffer.discarded.weight.sum() / 1000


@pytest.mark.parametrize("threshold", [0.5, 1, 2])
def test_discard_threshold_takes_the_share_that_a_gaussian_has_within_it(threshold):
    """In two dimensions, a mean squared deviation under x^2 has the chance 1 - exp(-x^2)."""
    share = share_of_first_fill_discarded(discard="threshold", discard_threshold=threshold)
    assert share == pytest.approx(1 - np.exp(-(threshold**2)), abs=0.04)


def test_more_confidence_discards_fewer_rows():
    loose, usual, strict = (
        share_of_first_fill_discarded(discard="worst-case", confidence=confidence)
        for confidence in (0.5, 0.95, 0.999999)
    )
    assert 1 > loose > usual > strict > 0.5


def test_saved_state_has_ds_as_subclusters_and_discarding_then_goes_on():
    engine = engine_after(ROWS[:5000], discard="threshold")
    before = engine.buffer
    assert len(before.discarded) == 3
    restored = engine.copy()
    assert len(engine.buffer.discarded) == 3
    assert len(restored.buffer.discarded) == 0
    assert len(restored.buffer.compressed) == len(before.compressed) + 3
    restored.add(Batch(ROWS[5000:]))
    assert len(restored.buffer.discarded) == 3
    assert restored.measure().weight == len(ROWS)


@pytest.mark.parametrize("rule", RULES)
def test_a_run_that_discards_resumes_with_every_row_once(rule):
    options = {"file": write_rows("t.parquet", ROWS), "k": 3, "buffer_rows": 1000, "discard": rule}
    unbroken = scalclust.fit(**options).to_dict()
    scalclust.fit(**options, max_rows=3500, model="m")
    assert scalclust.resume("m", max_rows=4000).status == "suspended"
    resumed = scalclust.resume("m").to_dict()
    assert_every_row_once(resumed, ROWS)
    error = squared_error(ROWS, centres_of(resumed))
    assert error == pytest.approx(squared_error(ROWS, centres_of(unbroken)), rel=0.002)
