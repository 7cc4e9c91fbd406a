import h5py
import numpy as np
import pytest

import spikeid
from spikeid import DataWarning, ReadError


@pytest.fixture
def write(tmp_path):
    def write(**columns):
        table = {"id": [6, 191], "spike_times": [1.0, 2.0, 11.0], "spike_times_index": [2, 3]}
        with h5py.File(tmp_path / "a.nwb", "w") as file:
            file.attrs["nwb_version"] = "2.7.0"
            for name, column in (table | columns).items():
                file[f"units/{name}"] = column
        return tmp_path / "a.nwb"

    return write


def test_reads_ids_intervals_and_labels(write):
    path = write(
        obs_intervals=[[0, 3], [10, 12]] * 2, obs_intervals_index=[2, 4], quality=["good", "noise"]
    )
    assert spikeid.read(path).unit_ids == (6,)
    rec = spikeid.read(path, quality="all")
    assert rec.spike_times(191).tolist() == [11]
    assert rec.intervals.tolist() == [[0, 3], [10, 12]]


def test_intervals_that_the_spikes_contradict_lose_no_spike(write):
    with pytest.warns(DataWarning, match="leave out 1 spike"):
        rec = spikeid.read(write(obs_intervals=[[0, 3]] * 2, obs_intervals_index=[1, 2]))
    assert rec.n_spikes == 3


def test_milliseconds_are_warned_of_and_never_rescaled_silently(write):
    path = write(spike_times=np.arange(1000) * 100.0, spike_times_index=[500, 1000])
    with pytest.warns(DataWarning, match="implausible firing rates"):
        assert spikeid.read(path).duration == 99_900
    assert spikeid.read(path, time_unit="ms").duration == 99.9


def test_repeated_ids_stay_apart(write):
    with pytest.warns(DataWarning, match="ids repeat"):
        assert spikeid.read(write(id=[1, 1])).spike_counts.tolist() == [2, 1]


def test_float32_may_round_past_the_end_and_is_warned_of_when_coarse(write):
    times = np.array([1, 2, 9000.0009], dtype=np.float32)
    path = write(spike_times=times, obs_intervals=[[0, 9000.0009]] * 2, obs_intervals_index=[1, 2])
    with pytest.warns(DataWarning, match="float32, too coarse"):
        assert spikeid.read(path).intervals.tolist() == [[0, float(times[-1])]]


def test_links_to_other_files_are_not_followed(write, tmp_path):
    other = write().rename(tmp_path / "other.nwb")
    with pytest.raises(ReadError, match="links are not followed"):
        spikeid.read(write(spike_times=h5py.ExternalLink(str(other), "units/spike_times")))


def test_an_index_that_does_not_fit_is_refused(write):
    with pytest.raises(ReadError, match="does not fit"):
        spikeid.read(write(spike_times_index=[2, 9]))


def test_each_unit_keeps_its_own_intervals(write):
    rec = spikeid.read(write(obs_intervals=[[0, 3], [0, 6], [10, 12]], obs_intervals_index=[1, 3]))
    assert rec.intervals.tolist() == rec.unit_intervals(191).tolist() == [[0, 6], [10, 12]]
    assert rec.unit_intervals(6).tolist() == [[0, 3]]


def test_a_unit_that_fires_outside_its_own_intervals_loses_no_spike(write):
    with pytest.warns(DataWarning, match="Unit 6 has spikes outside"):
        rec = spikeid.read(write(obs_intervals=[[0, 1.5], [0, 12]], obs_intervals_index=[1, 2]))
    assert (rec.n_spikes, rec.unit_intervals(6).tolist()) == (3, [[0, 12]])


def test_a_file_that_is_open_in_this_process_is_read(write):
    with h5py.File(path := write(), "r+"):
        assert spikeid.read(path).n_spikes == 3


def test_trials_stimuli_and_states_become_epochs_and_events(write):
    with h5py.File(path := write(), "r+") as file:
        for table, columns in {
            "intervals/trials": {
                "start_time": [1.0, 5],
                "stop_time": [3.0, 7],
                "stim_on_time": [2.0, 6],
            },
            "intervals/flashes": {"start_time": [8.0], "stop_time": [8.25]},
            "processing/behavior/states": {
                "start_time": [9.0],
                "stop_time": [11.0],
                "label": ["REM"],
            },
        }.items():
            file.update({f"{table}/{name}": cells for name, cells in columns.items()})
    rec = spikeid.read(path)
    assert rec.epochs["label"].tolist() == ["trial", "trial", "flashes", "REM"]
    assert rec.events["time_s"].tolist() == [2, 6, 8]


def test_only_the_onsets_of_stimuli_are_events(write):
    arrays = {
        "intervals/trials": {
            "start_time": [1.0, 3, 5],
            "stop_time": [2.0, 4, 6],
            "photostim_onset": [np.nan, 3.5, np.nan],
            "stimulus_response_time": [1.9, 3.9, 5.9],
        },
        "stimulus/presentation/tone": {"timestamps": [7.0, 7.5, 8, 8.5], "data": [1, -1, 1, -1]},
        "stimulus/presentation/heat": {
            "timestamps": np.arange(50) / 5,
            "data": np.sin(np.arange(50)),
        },
    }
    with h5py.File(path := write(), "r+") as file:
        file.update({f"{at}/{name}": own for at in arrays for name, own in arrays[at].items()})
    assert spikeid.read(path).events["time_s"].tolist() == [3.5, 7, 8]


def test_time_that_is_invalid_on_one_probe_is_left_out_for_its_units_alone(write):
    invalid = {"start_time": [1.5], "stop_time": [4.0], "tags": ["A"], "tags_index": [1]}
    with h5py.File(path := write(probe=["A", "B"]), "r+") as file:
        file.update({f"intervals/invalid_times/{name}": cells for name, cells in invalid.items()})
    rec = spikeid.read(path)
    assert rec.unit_intervals(6).tolist() == [[1, 1.5], [4, 11]]
    assert (rec.unit_intervals(191).tolist(), rec.n_spikes) == ([[1, 11]], 2)


def test_what_is_written_lies_in_the_standard_places_and_comes_back_whole(tmp_path):
    import pynwb

    facts = {
        "a": {"probe": "p/0", "shank": 1, "channel": 5, "position": (0.0, 20.0), "region": "CA1"},
        "b": {"region": "V1", "cell_type": "PV", "snr": 4.5, "name": "x", "label": "good"},
    }
    rec = spikeid.Recording({"a": [0.5, 4.0], "b": [9.5]}, metadata=facts)
    rec = rec.annotate(events=[(1.0, "flash")], epochs=[(1, 2, "trial"), (3, 9, "sleep")])
    spikeid.io.write(rec, tmp_path / "a.nwb")
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as io:
        file = io.read()
        assert not pynwb.validate(io=io)
        site = file.units["electrodes"][0].iloc[0]
        assert (site["location"], site["rel_y"], site["group"].device.name) == ("CA1", 20, "p_0")
        assert (file.units["cell_type"][1], file.units["snr"][1]) == ("PV", 4.5)
        assert (len(file.trials), len(file.epochs)) == (1, 2)
        back = spikeid.read(tmp_path / "a.nwb")
    for table in ("metadata", "events", "epochs"):
        assert getattr(back, table).equals(getattr(rec, table))
    with h5py.File(tmp_path / "a.nwb", "r+") as file:
        file["units/cell_type"][1] = "SST"
    assert spikeid.read(tmp_path / "a.nwb").metadata.loc["b", "cell_type"] == "SST"
