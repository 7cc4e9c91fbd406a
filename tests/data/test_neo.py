import neo
import numpy as np
import pytest
import quantities as pq

from spikeid import Recording, SpikeIdError


def test_a_recording_comes_back_from_neo_whole():
    rec = Recording(
        {7: [-2.0, 0.5, 4001.0], "b": [4000.0], "silent": []},
        intervals=[(-3, 1), (4000, 4002)],
        resolution=1e-3,
        metadata={7: {"label": "good", "position": (1.0, 2.0)}},
    )
    for back in (Recording.from_neo(rec.to_neo()), Recording.from_neo([rec[u] for u in rec])):
        assert back.unit_ids == rec.unit_ids
        assert back.resolution == rec.resolution
        assert np.array_equal(back.intervals, rec.intervals)
        assert all(np.array_equal(back.spike_times(u), rec.spike_times(u)) for u in rec)
        assert back.metadata.equals(rec.metadata)


def test_neo_trials_come_back_whole():
    block = neo.Block(name="day 1", animal="cat")
    for trial in range(2):
        segment = neo.Segment(name=f"trial {trial}", stimulus=trial)
        train = neo.SpikeTrain(
            [300, 100 + trial] * pq.ms,
            t_start=-50 * pq.ms,
            t_stop=500 * pq.ms,
            name="a",
            waveforms=np.arange(6).reshape(2, 1, 3) * pq.mV,
            array_annotations={"amplitude": np.array([3.0, 1.0])},
            depth=120,
        )
        segment.spiketrains.append(train)
        block.segments.append(segment)
    rec = Recording.from_neo(block)
    assert rec.intervals[1, 0] >= rec.intervals[0, 1] + 1

    back = rec.to_neo()
    assert (back.name, back.annotations["animal"]) == ("day 1", "cat")
    assert [segment.annotations["stimulus"] for segment in back.segments] == [0, 1]
    (train,) = back.segments[1].spiketrains
    assert train.magnitude == pytest.approx([0.101, 0.3], abs=1e-12)
    assert (float(train.t_start), float(train.t_stop)) == (-0.05, 0.5)
    assert (train.name, train.annotations["depth"]) == ("a", 120)
    assert train.array_annotations["amplitude"].tolist() == [1, 3]
    assert train.waveforms.magnitude[:, 0, 0].tolist() == [3, 0]


@pytest.mark.parametrize(
    ("names", "ids"), [([None, None], (0, 1)), (["a", "a"], ("a", "a#2")), (["b", "a"], ("b", "a"))]
)
def test_trains_stay_apart_whatever_their_names(names, ids):
    trains = [neo.SpikeTrain([1] * pq.s, t_stop=2, name=name) for name in names]
    assert Recording.from_neo(trains).unit_ids == ids


def test_plain_arrays_are_sent_to_from_arrays():
    with pytest.raises(SpikeIdError, match="from_arrays"):
        Recording.from_neo([np.array([1.0])])
