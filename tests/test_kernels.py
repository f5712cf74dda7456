"""Each kernel against a plain numpy version, on every instruction set that the machine has."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster import hierarchy

from scalclust.features.treatments import Asinh, Clip, Placeholder
from scalclust.features.treatments.sweep import Sweep
from scalclust.kernels import boxes, compress, machine, mixture, moments, search, ward
from scalclust.kernels.binning import BinnedValues
from scalclust.models.rules.rule import Range
from scalclust_ext import decode
from scalclust_ext import gaps as gap_kernels
from scalclust_ext.search import instruction_sets

SHAPES = [(1, 1, 1), (33, 2, 3), (500, 7, 9), (257, 16, 24), (100, 19, 130), (65, 150, 5)]
shapes = pytest.mark.parametrize(("count", "width", "k"), SHAPES)


@pytest.fixture(autouse=True, params=instruction_sets())
def _instruction_set(request, monkeypatch):
    monkeypatch.setenv("SCALCLUST_ISA", request.param)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def distances(rows, centres, scale):
    return (((rows[:, None] - centres) * scale) ** 2).sum(axis=2)


@shapes
def test_nearest(rng, count, width, k):
    rows, centres, scale = (
        rng.normal(size=(count, width)),
        rng.normal(size=(k, width)),
        rng.random(width),
    )
    gaps, expected = np.empty(count), distances(rows, centres, scale)
    found = search.nearest(rows, centres, scale, gaps)
    assert_array_equal(found.labels, expected.argmin(axis=1))
    assert_allclose(found.distances, expected.min(axis=1), rtol=1e-12)
    if k > 1:
        assert_allclose(gaps, np.diff(np.sort(expected)[:, :2])[:, 0], atol=1e-4)


@pytest.mark.parametrize("width", [1, 5, 16])
@pytest.mark.parametrize(
    ("size", "offset", "outlier"),
    [
        (1, 1e9, 0),
        (1, 0, 1e9),
        (1e-30, 0, 0),
        (1e-20, 0, 1),
        (1e25, 0, 0),
        (1, 0, 1e60),
        (1e13, 0, 1e19),
    ],
)
def test_nearest_is_exact_where_floats_are_not(rng, width, size, offset, outlier):
    rows = rng.normal(size=(300, width)) * size + offset
    rows[::4] += outlier * (1 + rng.normal(size=(75, width)) * 1e-6)
    centres, scale = rows[:21].copy(), np.ones(width)
    assert_array_equal(
        search.nearest(rows, centres, scale).labels, distances(rows, centres, scale).argmin(axis=1)
    )


def test_ties_go_to_the_lowest_index(rng):
    rows, centres = (rng.integers(3, size=(n, 9)).astype(float) for n in (2000, 40))
    exact = distances(rows, centres, 1).argmin(axis=1)
    assert_array_equal(search.nearest(rows, centres, np.full(9, 0.1)).labels, exact)


@pytest.mark.parametrize("width", [2, 6])
def test_two_level_search_is_nearly_as_close(rng, width):
    rows, centres, scale = (
        rng.random((3000, width)),
        rng.random((700, width)),
        rng.random(width) + 0.5,
    )
    found, expected = (
        search.nearly_nearest(rows, centres, scale, rng),
        distances(rows, centres, scale),
    )
    assert_allclose(found.distances, expected[np.arange(len(rows)), found.labels], rtol=1e-12)
    assert found.distances.sum() < 1.25 * expected.min(axis=1).sum()


@shapes
def test_plus_plus(rng, count, width, k):
    rows, weights, scale, draws = (
        rng.random((count, width)),
        rng.random(count),
        rng.random(width),
        rng.random((k, 3)),
    )
    apart, costs, expected = weights * distances(rows, rows, scale), None, []
    for own in draws[:count]:
        reach = np.cumsum(weights if costs is None else costs)
        picks = np.searchsorted(reach, own[: 1 if costs is None else 3] * reach[-1], "right")
        tried = apart[picks] if costs is None else np.minimum(apart[picks], costs)
        best = tried.sum(axis=1).argmin()
        costs = tried[best]
        expected.append(picks[best])
    assert search.plus_plus(rows, weights, scale, draws).tolist() == expected


@shapes
def test_moments(rng, count, width, k):
    rows, weights = rng.normal(size=(count, width)) + 1e6, rng.random(count) + 0.1
    labels = rng.integers(-1, k, count).astype(np.int32)
    weight, mean, scatter, cross = moments.moments_by_label(rows, weights, labels, k, True)
    totals, sums = moments.sums_by_label(rows, weights, labels, k)
    plain = np.zeros((k, width))
    moments.add_rows(rows, labels, plain)
    for label in range(k):
        own, w = rows[labels == label], weights[labels == label]
        assert weight[label] == totals[label] == pytest.approx(w.sum())
        assert_allclose(sums[label], w @ own)
        assert_allclose(plain[label], own.sum(axis=0))
        if len(own):
            gaps = own - np.average(own, axis=0, weights=w)
            matrix = (w * gaps.T) @ gaps
            assert_allclose(mean[label], own[0] - gaps[0], rtol=1e-14)
            assert_allclose(scatter[label], matrix.diagonal(), atol=1e-8)
            assert_allclose(cross[label], matrix[np.tril_indices(width, -1)], atol=1e-8)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1.7e308, -5e-324])
def test_all_finite(value):
    rows = np.zeros((11, 3))
    rows[-1, -1] = value
    assert gap_kernels.all_finite(rows) == np.isfinite(value)


def test_count_and_impute_gaps(rng):
    numbers, missing, fill = rng.random((50, 3)), rng.random((50, 3)) < 0.3, rng.random(3)
    counts, rows = np.zeros(3, np.intp), np.zeros((50, 5))
    gap_kernels.count_gaps(missing.view(np.uint8), counts)
    gap_kernels.impute_gaps(
        numbers, missing.view(np.uint8), fill, np.array([2, 0]), np.array([3, 4]), rows
    )
    assert_array_equal(counts, missing.sum(axis=0))
    assert_array_equal(rows, np.hstack([np.where(missing, fill, numbers), missing[:, [2, 0]]]))


@shapes
def test_merge_into(rng, count, width, k):
    rows, weights = rng.normal(size=(count + k, width)), rng.random(count + k) + 0.1
    labels = np.concatenate([rng.integers(k, size=count), np.arange(k)]).astype(np.int32)
    found = moments.moments_by_label(rows[:count], weights[:count], labels[:count], k, True)
    moments.merge_into(*found, weights[count:], rows[count:])
    for pair in zip(found, moments.moments_by_label(rows, weights, labels, k, True), strict=True):
        assert_allclose(*pair, atol=1e-10)


def test_reimpute_rows(rng):
    rows = np.hstack([rng.random((50, 3)), rng.integers(2, size=(50, 2))])
    expected = rows.copy()
    expected[:, [2, 0]] = np.where(rows[:, 3:], [7, 8], rows[:, [2, 0]])
    gap_kernels.reimpute_rows(rows, np.array([2, 0]), np.array([3, 4]), np.array([7.0, 8.0]))
    assert_array_equal(rows, expected)


@pytest.mark.parametrize("width", [1, 4, 21])
def test_ward_merging(rng, width):
    means, weights, scale = rng.random((60, width)), rng.random(60) + 0.1, rng.random(width)
    costs = distances(means, means, scale) / (1 / weights[:, None] + 1 / weights)
    np.fill_diagonal(costs, np.inf)
    partners, least = compress.cheapest_partners(means, weights, scale, rng)
    assert_array_equal(partners, costs.argmin(axis=1))
    assert_allclose(least, costs.min(axis=1))

    order, limit, groups = np.argsort(least), np.median(least) * 1.01, np.arange(60)
    for first in order:
        a, b = groups == groups[first], groups == groups[partners[first]]
        gap = np.average(means[a], 0, weights[a]) - np.average(means[b], 0, weights[b])
        cost = ((gap * scale) ** 2).sum() / (1 / weights[a].sum() + 1 / weights[b].sum())
        if cost <= limit and len(set(groups)) > 45:
            groups[b] = groups[first]
    labels = compress.merge_cheap(means, weights, scale, order, partners, limit, 15)
    assert_array_equal(labels[:, None] == labels, groups[:, None] == groups)


def test_worst_case(rng):
    rows, centres, leeway, scale = (
        rng.random((500, 3)),
        rng.random((5, 3)),
        rng.random((5, 3)) / 20,
        rng.random(3),
    )
    labels, gaps = search.nearest(rows, centres, scale).labels, np.abs(rows[:, None] - centres)
    own = (((gaps + leeway) * scale) ** 2).sum(axis=2)[np.arange(500), labels]
    others = (((gaps - leeway).clip(0) * scale) ** 2).sum(axis=2)
    others[np.arange(500), labels] = np.inf
    stays = compress.stays_nearest(rows, centres, leeway, scale, labels)
    assert_array_equal(stays, own < others.min(axis=1))
    assert 0 < stays.sum() < 500


@shapes
def test_em_step_and_mahalanobis(rng, count, width, k):
    rows, weights, means = (
        rng.normal(size=(count, width)),
        rng.random(count),
        rng.normal(size=(k, width)),
    )
    joint = np.exp(rows @ means.T)
    likelihood, sums = mixture.em_step(rows, weights, means)
    assert likelihood == pytest.approx(weights @ np.log(joint.sum(axis=1)))
    assert_allclose(sums, (joint * (weights / joint.sum(axis=1))[:, None]).T @ rows, atol=1e-10)

    diagonal, lower = rng.random((k, width)), np.tril(rng.random((k, width, width)))
    assert_allclose(mixture.mahalanobis(rows, means, diagonal), distances(rows, means, diagonal))
    whitened = np.einsum("kab,nkb->nka", lower, rows[:, None] - means)
    assert_allclose(mixture.mahalanobis(rows, means, lower), (whitened**2).sum(axis=2))


@shapes
def test_interleave_and_checksum(rng, count, width, k):
    columns, rows = list(rng.random((width, count))), np.empty((count, width))
    decode.interleave(columns, rows)
    assert_array_equal(rows, np.column_stack(columns))

    bits = rows.view(np.uint64)
    factors = np.arange(width, dtype=np.uint64) * 0x632BE59BD9B4E01A + 0x9E3779B97F4A7C15
    mixed = ((bits ^ bits >> 32) * factors).sum(axis=1) + 1
    mixed = (mixed ^ mixed >> 31) * 0xBF58476D1CE4E5B9
    assert decode.checksum(machine.isa(), bits) == (mixed ^ mixed >> 29).sum()


def test_unpack_rows_counts_text_and_never_makes_it_zero():
    out, unreadable = np.empty((3, 2)), np.zeros(2, np.longlong)
    decode.unpack_rows(
        [(1, "k", 2.5), ("12abc", "k", None), [True, "k", b"1"]], np.array([0, 2]), out, unreadable
    )
    assert_array_equal(out, [[1, 2.5], [np.nan, np.nan], [1, np.nan]])
    assert unreadable.tolist() == [1, 1]


def test_an_error_on_a_helper_thread_reaches_the_caller():
    with machine.thread_limit(3), pytest.raises(ZeroDivisionError):
        machine.parallel(lambda n: 1 / n, range(-50, 50))


def test_the_kernels_are_sanitized_only_when_that_is_asked_for():
    binary = Path(decode.__file__).read_bytes()
    assert (b"__asan_init" in binary) == bool(os.environ.get("SCALCLUST_SANITIZE"))


@pytest.mark.parametrize("count", [0, 1, 63, 64, 201])
def test_a_sweep_gives_what_the_treatments_do(rng, count):
    columns = [
        [],
        [Placeholder(9999, 4), Clip(-1e6, 1e12), Asinh(0.03)],
        [Asinh(1e-20)],
        [Asinh(7e11)],
        [Clip(-2, 3)],
        [Placeholder(9999, -1)],
    ]
    rows = rng.normal(size=(count, len(columns))) * 10 ** rng.uniform(-12, 14, (count, 1))
    special = [9999, 0, 1e308, -1e308, 5e-324, 0.03e8][:count]
    rows[: len(special)] = np.array(special)[:, None]
    sweep, expected = Sweep(len(columns)), rows.copy()
    for index, treatments in enumerate(columns):
        sweep.include([index], treatments)
        for treatment in treatments:
            with np.errstate(over="ignore"):
                expected[:, index] = treatment.apply(expected[:, index])
    found = np.empty_like(rows)
    sweep.apply(rows, found)
    assert_allclose(found, expected, rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize("count", [0, 1, 128, 301])
def test_boxes_hold_the_rows_that_their_ranges_cover(rng, count):
    values = [np.nan, np.inf, -np.inf, -0.0, *range(-3, 4)]
    rows, clusters = rng.choice(values, (count, 7))[:, 1:6], rng.integers(-1, 40, count)
    ends = [None, -2.0, 0.0, 1.0, 3.0]
    sides = {
        cluster: [
            boxes.Side(column, *rng.choice(ends, 2), rng.random() < 0.5)
            for column in rng.permutation(5)[: cluster % 4]
        ]
        for cluster in range(1, 40)
    }
    admitted = rng.random((len(sides), count)) < 0.9
    expected = np.zeros((2, 40))
    for inside, (cluster, its_sides) in zip(admitted.copy(), sides.items(), strict=True):
        for column, *bounds in its_sides:
            inside &= Range("", *bounds).covers(rows[:, column])
        expected[:, cluster] = inside.sum(), (inside & (clusters == cluster)).sum()
    assert_array_equal(boxes.Boxes(40, sides).count(rows, clusters, admitted), expected)


@pytest.mark.parametrize("columns", [[1], [3, 0], range(1, 20), range(300)])
def test_bins_hold_each_clusters_finite_values(rng, columns):
    rows = rng.normal(size=(700, 300)).round(2) * 10.0 ** rng.integers(-3, 4, 300)
    odd = rng.random(rows.shape) < 0.1
    rows[odd] = rng.choice([np.nan, np.inf, -np.inf, -0.0, 0], odd.sum())
    clusters = rng.integers(-1, 3, len(rows))
    binned = BinnedValues(3, columns, 32)
    for part in machine.chunks(len(rows), 333):
        binned.add(rows[part], clusters[part])
    for index in (0, len(columns) - 1):
        values = rows[:, columns[index]]
        means, bins, _ = binned.column(index)
        own = [values[(clusters == each) & np.isfinite(values)] for each in range(3)]
        assert_allclose(means, [each.mean() for each in own], atol=1e-9)
        assert bins.counts.sum() == sum(map(len, own))
        for cluster, low, high, count in zip(*bins, strict=True):
            inside = own[cluster][(low <= own[cluster]) & (own[cluster] <= high)]
            assert (inside.min(), inside.max(), len(inside)) == (low, high, count)


def test_wards_merges_are_scipys_even_with_weights_and_far_from_zero(rng, monkeypatch):
    monkeypatch.setattr(ward, "_BLOCK_POINTS", 64)
    means, weights, scale = rng.normal(size=(200, 9)), rng.integers(1, 4, 200), rng.random(9)
    tree = hierarchy.ward(np.repeat(means * scale, weights, axis=0))
    expected = hierarchy.fcluster(tree, 40, "maxclust")[weights.cumsum() - 1]
    with_wild = np.vstack([1e9 + means, np.full(9, 1e60)])
    labels = ward.ward_labels(with_wild, np.append(weights, 1.0), scale, 41, rng)
    assert len(set(labels)) == len(set(zip(labels, [*expected, 0], strict=True))) == 41


def test_very_many_summaries_merge_within_groups(rng, monkeypatch):
    monkeypatch.setattr(ward, "_MOST_POINTS", 100)
    twins = np.tile(rng.normal(size=(120, 4)), (2, 1))
    labels = ward.ward_labels(twins, np.ones(240), np.ones(4), 140, rng)
    assert labels.max() == 139
    assert all(np.ptp(twins[labels == each], axis=0).max() == 0 for each in range(140))


@pytest.mark.parametrize("width", [64, 131])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_rough_search_of_wide_rows_is_off_only_in_near_ties(rng, width, offset):
    centres = offset + rng.normal(size=(70, width)) * rng.uniform(0.5, 2, (70, 1))
    centres[:3] = centres[3] + 1e-4 * rng.normal(size=(3, width))
    centres[4, 0] = 1e60
    near = centres[rng.integers(70, size=100)] + 1e-5 * rng.normal(size=(100, width))
    rows = np.vstack([offset + rng.normal(size=(233, width)), near])
    rows[0, 1], rows[1] = -1e90, offset
    scale = rng.random(width)
    expected = distances(rows, centres, scale)
    found = search.flat_nearly_nearest(rows, centres, scale)
    assert_allclose(found.distances, expected.min(axis=1), rtol=1e-3)
    assert_allclose(found.distances, expected[np.arange(len(rows)), found.labels], rtol=1e-9)


@shapes
def test_a_search_of_some_rows_leaves_the_others_unlabelled(rng, count, width, k):
    rows, centres = rng.normal(size=(count, width)), rng.normal(size=(k, width))
    only, scale = np.arange(0, count, 3), rng.random(width)
    found = search.flat_nearly_nearest_of(only, rows, centres, scale)
    assert_array_equal(np.flatnonzero(found.labels >= 0), only)
    assert_array_equal(np.flatnonzero(np.isfinite(found.distances)), only)
    assert_allclose(found.distances[only], distances(rows[only], centres, scale).min(axis=1), 1e-3)
