from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from spikeid import Recording
from spikeid._runtime.work import Work
from spikeid.connectivity import _tiles
from spikeid.connectivity._packed_counts import PackedCounts
from spikeid.connectivity.correlograms import LagBins, count_pair
from spikeid.connectivity.wells import Wells

ticks = st.sets(st.integers(0, 3000), min_size=1, max_size=60).map(lambda s: np.array(sorted(s)))


def counts_of(recording, bins):
    return _tiles.count_correlograms(
        _tiles.Trains.of(recording, bins), Wells.of(recording), Work(), ""
    )


@given(ticks, ticks, st.sampled_from([-2.0, 0.0, 8000.0]), st.sampled_from([25000, 30000, 40000]))
def test_counts_equal_those_of_all_differences_in_whole_ticks(pre, post, origin, rate):
    rec = Recording({0: origin + pre / rate, 1: origin + post / rate}, resolution=1 / rate)
    bins = LagBins.on_clock(rec.resolution, 0.5e-3, 40e-3)
    lags = np.subtract.outer(post, pre).ravel()
    expected = [np.sum(np.abs(lags - c * rate) < bins.width * rate / 2) for c in bins.centres]
    counted = counts_of(rec, bins)
    assert counted.of_pairs(np.array([0]), np.array([1]))[0].tolist() == expected
    assert counted.at_zero(np.array([0]), np.array([1])) == np.sum(
        np.abs(lags) < bins.first_edge * rate
    )
    assert count_pair(*map(rec.spike_times, rec), rec.intervals, bins).tolist() == expected


@pytest.mark.parametrize(("intervals", "total"), [([(0, 2)], 1), ([(0, 1), (1.001, 2)], 0)])
def test_nothing_is_counted_across_a_gap(intervals, total):
    rec = Recording({0: [0.999], 1: [1.002]}, intervals=intervals)
    bins = LagBins.on_clock(0, 0.5e-3, 40e-3)
    assert counts_of(rec, bins).of_pairs(np.array([0]), np.array([1])).sum() == total
    assert count_pair(*map(rec.spike_times, rec), rec.intervals, bins).sum() == total


@settings(max_examples=25)
@given(st.lists(ticks, min_size=2, max_size=7), st.integers(1, 3), st.integers(1, 40))
def test_counts_do_not_depend_on_how_units_and_time_are_cut(trains, size, in_chunk):
    rec = Recording({unit: own / 10_000 for unit, own in enumerate(trains)}, resolution=1e-4)
    bins, (pre, post) = LagBins.on_clock(1e-4), Wells.of(rec).pairs()
    sizes = {"_MOST_TARGETS": size + 1, "_MOST_SOURCES": size, "_SPIKES_IN_CHUNK": in_chunk}
    with mock.patch.multiple(_tiles, **sizes):
        counted = counts_of(rec, bins)
    for one, other, sides, at_zero in zip(
        pre, post, counted.of_pairs(pre, post), counted.at_zero(pre, post), strict=True
    ):
        lags = np.subtract.outer(trains[other], trains[one]).ravel()
        expected = np.histogram(lags, np.arange(-402.5, 403, 5))[0]
        assert np.insert(sides, bins.n_side, at_zero).tolist() == expected.tolist()


@given(arrays(np.int32, (5, 4), elements=st.integers(0, 600)), st.permutations(range(5)))
def test_packed_counts_come_back_whole_however_widely_they_range(counts, order):
    packed, rows = PackedCounts.zeros(5, 3), np.array(order)
    for part in (slice(2), slice(2, 5)):
        packed.set(rows[part], PackedCounts.of(counts[part]))
    assert np.array_equal(packed.at_lags(rows), counts[:, 1:])
    for first, stop in ((0, 2), (1, None), (2, 4)):
        assert np.array_equal(packed.summed(rows, first, stop), counts[:, first:stop].sum(axis=1))
