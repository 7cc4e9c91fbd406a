import pickle

import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st

from spikeid import Recording, SpikeIdError


@given(st.lists(st.tuples(st.floats(-1e4, 1e5), st.sampled_from([3, 10, "a"])), min_size=1))
def test_holds_each_distinct_spike_once_and_in_order(spikes):
    rec = Recording.from_arrays(*zip(*spikes, strict=True))
    for unit in rec.unit_ids:
        assert rec.spike_times(unit).tolist() == sorted({t for t, u in spikes if u == unit})
    assert rec.n_duplicates_dropped == len(spikes) - len(set(spikes))


def test_cannot_be_changed_from_outside():
    times, facts = np.array([1.0, 2.0]), {"position": [1, 2]}
    rec = pickle.loads(pickle.dumps(Recording({"a": times}, metadata={"a": facts})))
    times[0] = 9
    rec["a"][0] = 1.5 * pq.s
    rec.metadata.loc["a", "position"].append(3)
    for array in (rec.spike_times("a"), rec.intervals):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        rec.resolution = 1
    assert rec.spike_times("a").tolist() == [1, 2]
    assert rec.metadata.loc["a", "position"] == [1, 2]


def test_ids_keep_their_type_and_sort_naturally():
    rec = Recording.from_arrays([1, 2, 3, 4], ["cell10", 7.0, "cell2", "007"])
    assert rec.unit_ids == (7, "007", "cell2", "cell10")
    assert rec.spike_times("7").tolist() == [2]


def test_observed_time_does_not_start_at_zero_by_default():
    assert Recording({0: [4371.5, 4400.0]}).duration == 28.5


def test_quantities_are_converted_also_inside_lists():
    rec = Recording({0: [5 * pq.ms, 1 * pq.s]}, intervals=[(0 * pq.s, 1 * pq.min)])
    assert rec.spike_times(0).tolist() == [0.005, 1]
    assert rec.duration == 60


def test_restrict_keeps_the_gaps_of_both():
    rec = Recording({0: [1, 4.5, 7, 9]}, intervals=[(0, 5), (6, 10)]).restrict([(4, 8)])
    assert rec.intervals.tolist() == [[4, 5], [6, 8]]
    assert rec.spike_times(0).tolist() == [4.5, 7]


@pytest.mark.parametrize("step", [0, 1 / 30000, 1 / 24414.0625, 1e-4, 1e-3])
@pytest.mark.parametrize("origin", [-100, 0, 5000])
def test_resolution_is_the_clock_step(step, origin):
    trains = np.random.default_rng(0).uniform(0, 200, (3, 1000))
    trains = np.round(np.round(trains / step) * step, 6) if step else trains
    rec = Recording({unit: train + origin + unit / 7 for unit, train in enumerate(trains)})
    assert rec.resolution == pytest.approx(step, rel=1e-6)


def test_resolution_survives_float32_and_ignores_a_rhythm():
    times = np.round(np.random.default_rng(0).uniform(0, 3600, 20000), 3)
    assert Recording({0: times.astype(np.float32)}).resolution == pytest.approx(1e-3)
    assert Recording({0: np.arange(1000) * 0.02}).resolution == 0


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Recording.from_arrays([1, 2], [0]), "one length"),
        (lambda: Recording.from_arrays([], []), "no spike"),
        (lambda: Recording({0: [np.nan]}), "NaN"),
        (lambda: Recording({0: [1] * pq.mV}), "mV"),
        (lambda: Recording({0: [3]}, intervals=[(0, 1)]), "outside the intervals"),
        (lambda: Recording({0: [1]}, intervals=[(0, 2), (1, 3)]), "overlap"),
        (lambda: Recording({0: [1, 2]})["x"], "no unit 'x'"),
        (lambda: Recording({0: [1, 2]}).between(5, 6), "runs from 1 to 2"),
        (lambda: Recording({0: [1, 2]}).windows(0), "window must be"),
        (lambda: Recording({0: [1], 1: [2]}).to_xy(0, [0, 1]), "is the target"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(SpikeIdError, match=words):
        make()
