"""What must hold after every fill, on any data."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from scalclust.engine.loop import Engine
from scalclust.engine.merging import is_dense
from scalclust.features.layout import Input, Layout
from scalclust.models import algorithm_for
from scalclust.options import Options
from scalclust.table import Batch, Kind
from tests.support import blobs

COUNT = 3000


def with_gaps(rng):
    rows = blobs(COUNT, 3)[0] + 1e6
    rows[rng.random(rows.shape) < 0.3] = np.nan
    rows[: COUNT // 3, 1] = np.nan
    return rows


DATA = {
    "sorted": lambda rng: blobs(COUNT, 3)[0],
    "noise": lambda rng: rng.random((COUNT, 9)),
    "equal": lambda rng: np.full((COUNT, 2), 0.1),
    "few values": lambda rng: rng.integers(2, size=(COUNT, 3)).astype(float),
    "offset": lambda rng: 1e9 + rng.normal(size=(COUNT, 2)),
    "heavy tail": lambda rng: rng.standard_cauchy((COUNT, 3)) ** 3,
    "growing": lambda rng: 1.02 ** np.arange(COUNT)[:, None] * rng.random((COUNT, 2)),
    "gaps": with_gaps,
}
SETTINGS = [
    {},
    {"buffer_rows": 22, "scale": "none"},
    {"discard": "worst-case", "discard_share": 1},
    {"discard": "threshold", "k": "2..4", "models": 2},
    {"discard": "radius", "density_limit": 0.05, "min_subcluster_size": 3},
    {"algorithm": "em", "covariance": "full", "discard": "threshold", "buffer_rows": 400},
]


def engine_for(width, categories=0, **settings):
    options = Options(**{"k": 3, "buffer_rows": 200, **settings})
    inputs = [Input(f"x{i}", Kind.FLOAT) for i in range(width)]
    inputs += [Input(f"c{i}", Kind.TEXT, categorical=True) for i in range(categories)]
    return Engine(options, Layout.of(inputs, weight="w"), algorithm_for(options))


def assert_summarises(engine, rows, weights):
    """Weight, mean and scatter over RS + CS + DS are those of the rows, gaps filled by the mean."""
    total = engine.measure().overall
    present = ~np.isnan(rows)
    origin = np.nan_to_num(rows[present.argmax(axis=0), np.arange(rows.shape[1])])
    gaps = np.nan_to_num(rows - origin)
    shift = weights @ gaps / np.maximum(weights @ present, 1e-300)
    gaps = np.where(present, gaps - shift, 0)
    scatter = (weights * gaps.T) @ gaps
    spread = np.sqrt(scatter.diagonal())
    assert total.weight[0] == pytest.approx(weights.sum(), rel=1e-12)
    assert (np.abs(total.mean[0] - origin - shift) <= 1e-9 * spread + 1e-14 * np.abs(origin)).all()
    assert_allclose(total.scatter[0], scatter.diagonal(), rtol=1e-6)
    if total.full:
        assert (
            np.abs(total.scatter_matrices()[0] - scatter) <= 1e-6 * np.outer(spread, spread)
        ).all()


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("name", DATA)
def test_moments_and_the_bound_hold_after_every_fill(name, settings):
    rng = np.random.default_rng(1)
    count = 500 if settings.get("buffer_rows") == 22 else COUNT
    rows, weights = DATA[name](rng)[:: COUNT // count], rng.integers(1, 4, count).astype(float)
    engine, done = engine_for(rows.shape[1], **settings), 0
    while done < count:
        # Never more than one fill's worth, so that no fill goes unchecked.
        stop, fills = done + int(rng.integers(1, engine.budget.fill_room * 0.8)), engine.fills
        engine.add(Batch(rows[done:stop], weights=weights[done:stop]))
        done = stop
        assert engine.fills <= fills + 1
        assert engine.buffer.used(engine.budget.summary_cost) <= engine.options.buffer_rows
        assert_summarises(engine, rows[:done], weights[:done])
    assert engine.fills > 5


def test_the_bound_in_bytes_holds_while_categories_widen_the_rows():
    rng = np.random.default_rng(2)
    codes = (rng.random(COUNT) * np.arange(COUNT) / 50).astype(int)
    numbers = rng.random((COUNT, 1))
    engine = engine_for(1, categories=1, buffer_rows=None, buffer="32KB")
    for start in range(0, COUNT, 100):
        part = slice(start, start + 100)
        engine.add(Batch(numbers[part], [pa.array(codes[part].astype(str))]))
        row_bytes = 8 * (len(engine.layout.features) + 1)
        assert engine.buffer.used(2) * row_bytes <= 32 * 1024
    levels = [int(feature.part) for feature in engine.layout.features[1:]]
    assert_summarises(engine, np.hstack([numbers, codes[:, None] == levels]), np.ones(COUNT))


@pytest.mark.parametrize("covariance", ["diag", "full"])
@pytest.mark.parametrize("name", ["sorted", "gaps", "offset"])
def test_merged_engines_summarise_all_their_rows(name, covariance):
    rows = DATA[name](np.random.default_rng(3))
    engines = [engine_for(rows.shape[1], algorithm="em", covariance=covariance) for _ in range(5)]
    for engine, part in zip(engines[1:4], np.split(rows, 3), strict=True):
        engine.add(Batch(part))
    for other in engines[1:]:
        engines[0].absorb(other)
    assert engines[0].tally.rows_used == COUNT
    assert engines[0].buffer.used(engines[0].budget.summary_cost) <= 200
    assert_summarises(engines[0], rows, np.ones(COUNT))


@pytest.mark.parametrize("rule", ["worst-case", "threshold", "radius"])
def test_each_model_has_its_own_discard_summaries(rule):
    rows = np.random.default_rng(0).permutation(blobs(6000, k=3)[0])
    engine = engine_for(2, buffer_rows=1000, k="3..4", discard=rule)
    engine.add(Batch(rows))
    assert engine.discards.owners.min() < 3 <= engine.discards.owners.max()
    assert 0.1 * len(rows) < engine.buffer.discarded.weight.sum() <= 0.55 * len(rows)


def test_discard_summaries_retire_when_their_cluster_moves():
    rows = blobs(8000, k=4)[0]
    engine = engine_for(2, buffer_rows=500, k=4, discard="radius")
    engine.add(Batch(rows))
    assert (engine.buffer.discarded.variance < 2).all()


def test_a_tight_radius_discards_less():
    rows = np.random.default_rng(0).permutation(blobs(6000, k=3)[0])
    discarded = []
    for radius in (0.01, 0.05):
        engine = engine_for(2, buffer_rows=1000, discard="radius", discard_radius=radius)
        engine.add(Batch(rows))
        discarded.append(engine.buffer.discarded.weight.sum())
    assert 0 < discarded[0] < discarded[1] / 3


def test_the_density_limit_merges_what_is_dense_and_no_more():
    engine = engine_for(2, buffer_rows=2000, k=4, scale="none", density_limit=2.0)
    engine.add(Batch(np.random.default_rng(0).permutation(blobs(9000, k=4)[0])))
    assert len(engine.buffer.compressed) == 8
    assert is_dense(engine.buffer.compressed, 2.0, np.ones(2)).all()


def test_rows_too_few_for_a_subcluster_are_retained():
    rows = np.vstack([np.zeros((199, 1)), [[50.0]], np.zeros((1, 1))])
    for size, retained in ((1, False), (2, True)):
        engine = engine_for(1, min_subcluster_size=size)
        engine.add(Batch(rows))
        assert (50 in engine.buffer.retained.mean) == retained
