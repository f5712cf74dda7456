"""The summariser alone, and that looking at a scan does not change it."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scalclust
from scalclust.engine.buffer import NO_BLOCK
from scalclust.engine.loop import Engine
from scalclust.engine.summariser import Summariser
from scalclust.features.admission import admit
from scalclust.features.layout import Input, Layout
from scalclust.models.kmeans import KMeans
from scalclust.options import Options
from scalclust.table import Batch, Kind
from tests.support import blobs, write_rows

OPTIONS = Options(k=3, buffer_rows=400, subclusters=40)
LAYOUT = Layout.of([Input(f"x{i}", Kind.FLOAT) for i in range(3)])
# Sorted, so that the means that stand in for the gaps keep moving.
ROWS = blobs(3000, 3)[0]
ROWS[np.random.default_rng(1).random(ROWS.shape) < 0.2] = np.nan


def summariser_of(rows, summariser=None):
    summariser = summariser or Summariser(OPTIONS, LAYOUT, KMeans())
    values, _, layout, _ = admit(summariser.layout, Batch(rows), OPTIONS.max_categories)
    summariser.adopt(layout)
    while len(values := values[summariser.add(values, 1.0, np.full(len(values), NO_BLOCK)) :]):
        summariser.compress(summariser.impute_means(), np.random.default_rng(0))
    return summariser


def frozen(holder):
    """All that it knows, to the last bit."""
    state = holder.to_state()
    summary = getattr(state, "summary", state)
    return pickle.dumps([summary.layout.imputed, summary.retained, summary.summaries])


def assert_has_moments_of(summary, rows):
    imputed = np.where(np.isnan(rows), np.nanmean(rows, axis=0), rows)
    assert summary.weight[0] == pytest.approx(len(rows))
    assert_allclose(summary.mean[0], imputed.mean(axis=0), rtol=1e-10)
    assert_allclose(summary.variance[0], imputed.var(axis=0), rtol=1e-10)


def test_a_restored_summariser_goes_on_as_the_original_does():
    original = summariser_of(ROWS[:1700])
    restored = Summariser.from_state(original.to_state(), OPTIONS, KMeans())
    for each in (original, restored):
        summariser_of(ROWS[1700:], each)
    assert frozen(restored) == frozen(original)
    assert_has_moments_of(restored.measure().overall, ROWS)


def test_merging_takes_every_row_and_leaves_the_other_as_it_was():
    first, second = summariser_of(ROWS[:1000]), summariser_of(ROWS[1000:])
    before = frozen(second)
    first.merge(second, np.random.default_rng(0))
    assert frozen(second) == before
    assert len(first.buffer.compressed) <= OPTIONS.subclusters
    assert_has_moments_of(first.measure().overall, ROWS)


@pytest.mark.parametrize("count", [300, 2900], ids=["rows alone", "rows and summaries"])
def test_looking_shows_the_present_means_and_changes_nothing(count):
    engine = Engine(OPTIONS, LAYOUT, KMeans())
    engine.add(Batch(ROWS[:count]))
    before = frozen(engine)
    assert_has_moments_of(engine.measure().overall, ROWS[:count])
    assert_has_moments_of(engine.points().points.total(), ROWS[:count])
    assert_has_moments_of(engine.problem().points.total(), ROWS[:count])
    engine.preview()
    assert frozen(engine) == before


@pytest.mark.parametrize("discard", ["none", "threshold"])
def test_checkpoints_do_not_change_a_single_digit(discard, monkeypatch):
    monkeypatch.setattr("scalclust.table.BATCH_VALUES", 750)  # a checkpoint comes after a batch
    options = {"file": write_rows("t.parquet", ROWS), "k": 4, "buffer_rows": 400, "model": "m"}
    often, never = (
        scalclust.fit(**options, discard=discard, checkpoint_every=seconds).to_dict()
        for seconds in (0, 1e9)
    )
    assert often == never
