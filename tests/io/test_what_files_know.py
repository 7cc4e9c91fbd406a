"""The right spikes of a file, and the unit table, events, epochs and duration that come with them."""

import json
import pickle
import struct
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import sample_files as samples
from sample_files import CODES, FIRST, NWB_UNITS, SAMPLES, STATED, TIMES, cells, hdf5, matlab, phy

import spikeid
from spikeid import ReadError
from spikeid.io._marks import marks_of_words


def rows(table):
    return table.to_numpy().tolist()


def notes(recording):
    return " ".join(recording.source.notes)


@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [
        ("mountainsort", "channel", [1, 2]),
        ("mountainsort", "position", [(0, 0), (0, 20)]),
        ("spyking circus", "channel", [4, 9]),
        ("kwik", "label", ["good", "mua"]),
        ("klusters", "shank", [1, 1]),
        ("nex5", "channel", ["sig001", "sig001"]),
        ("maxwell", "position", [(0, 0), (17.5, 0)]),
        ("sonata", "population", ["v1", "v1"]),
        ("mea-nap", "position", [(2, 1), (3, 1)]),
    ],
)
def test_the_unit_table_is_filled(tmp_path, name, column, expected):
    assert spikeid.read(STATED[name](tmp_path)).metadata[column].tolist() == expected


@pytest.mark.parametrize(
    ("name", "events", "intervals"),
    [
        ("axona", [[1.25, "stimulus"]], [[0, 3]]),
        ("nex5", [[1.25, "flash"]], [[0, 3]]),
        ("open ephys", [[1.25, "TTL 2"]], [[0, 2.125]]),
        ("neuralynx", [[0.5, "TTL 4"]], [[0, 1], [1.4, 2.5]]),
        ("mea-nap", [], [[0, 3]]),
    ],
)
def test_events_and_the_recorded_time_are_kept(tmp_path, name, events, intervals):
    recording = spikeid.read(STATED[name](tmp_path))
    assert (rows(recording.events), recording.intervals.tolist()) == (events, intervals)


@pytest.mark.parametrize(
    ("name", "file"), [("axona", "t.1"), ("nex5", "a.nex5"), ("mountainsort", "firings.mda")]
)
def test_fewer_spikes_than_the_header_counts_are_refused(tmp_path, name, file):
    path = STATED[name](tmp_path)
    (tmp_path / file).write_bytes((tmp_path / file).read_bytes()[:-24])
    with pytest.raises(ReadError, match="that its header counts"):
        spikeid.read(path)


def test_uncurated_kilosort_gets_channels_and_positions_from_its_unwhitened_templates(tmp_path):
    templates = np.zeros((2, 5, 3))
    templates[0, 2], templates[1, 2] = (-9, -5, 0), (0, -1, -9)
    arrays = {
        "templates": templates,
        "whitening_mat_inv": np.diag([1.0, 3.0, 1.0]),
        "spike_templates": 1 - CODES,
        "channel_map": [10, 11, 13],
        "channel_positions": [(0, 0), (0, 20.0), (250, 0)],
        "channel_shanks": [0, 0, 1],
    }
    for name, array in arrays.items():
        np.save(phy(tmp_path) / name, array)
    table = spikeid.read(tmp_path).metadata[["channel", "shank", "position"]]
    assert rows(table) == [[13, 1, (250, 0)], [11, 0, (0, 20)]]


def test_the_file_that_was_named_is_the_one_that_is_read(tmp_path):
    np.save(phy(tmp_path) / "spike_templates.npy", 0 * CODES)
    np.save(tmp_path / "spike_times_sec_adj.npy", TIMES + 0.125)
    assert len(spikeid.read(tmp_path / "spike_templates.npy")) == 1
    assert spikeid.read(tmp_path / "spike_times_sec_adj.npy").spike_times(0)[0] == 0.125
    older = spikeid.read(samples.spyking_circus(tmp_path) / "s/s.result.hdf5")
    assert len(older) == 1
    assert "s.result-merged.hdf5" in notes(older)


def test_other_sortings_in_a_folder_are_named_and_can_be_chosen(tmp_path, follow):
    phy(tmp_path / "probe0/ks2", 0 * CODES)
    phy(tmp_path / "probe1")
    found = follow(tmp_path)
    assert {choice: len(own) for choice, own in found.items()} == {
        ("probe0/ks2",): 1,
        ("probe1",): 2,
    }
    samples.klusters(tmp_path / "probe1")
    assert "--variable klusters" in notes(spikeid.read(tmp_path / "probe1"))
    assert spikeid.read(tmp_path / "probe1", variable="klusters").unit_ids == ("1_2", "1_3")


def test_a_list_of_times_beside_a_sorting_is_not_taken_for_it(tmp_path, follow):
    phy(tmp_path / "kilosort4")
    np.savetxt(tmp_path / "camera.txt", FIRST)
    assert len(follow(tmp_path)["kilosort4",]) == 2


def test_fieldtrip_and_spike2_split_an_electrode_into_its_units(tmp_path):
    spike = {"label": cells("TT1"), "timestamp": cells(SAMPLES), "unit": cells(CODES + 1)}
    assert spikeid.read(matlab(spike=spike)(tmp_path), sampling_rate=2e4).unit_ids == (
        "TT1_1",
        "TT1_2",
    )
    marks = {
        "title": "nw",
        "times": TIMES,
        "codes": np.outer(CODES, [1, 0, 0, 0]),
        "values": np.ones((6, 9)),
    }
    recording = spikeid.read(matlab(Ch1=marks, Ch2={"title": "Stim", "times": [1.0]})(tmp_path))
    assert (recording.spike_counts.tolist(), rows(recording.events)) == ([4, 2], [[1, "Stim"]])
    assert spikeid.read(matlab(Ch1=marks, Ch2=marks)(tmp_path), variable="Ch2").unit_ids == (
        "Ch2#0",
        "Ch2#1",
    )


def test_fieldtrips_trials_are_labelled_by_their_codes(tmp_path):
    spike = {
        "label": cells("a"),
        "time": cells(TIMES / 3),
        "trial": cells(np.arange(1, 7)),
        "trialtime": np.tile([0, 1], (6, 1)),
        "trialinfo": np.c_[[5, 7] * 3, TIMES],
    }
    assert (
        spikeid.read(matlab(spike=spike)(tmp_path)).events["label"].tolist()
        == ["trial 5", "trial 7"] * 3
    )


def test_neuroscopes_events_are_kept_when_the_rate_is_given(tmp_path):
    (samples.klusters(tmp_path) / "s.xml").unlink()
    (tmp_path / "s.evt.stm").write_text("1250.0\tlight on\n1300.0\tlight off\n")
    (tmp_path / "s.cat.evt").write_text("0\tbeginning of s-01\n2000\tend of s-01\n")
    assert rows(spikeid.read(tmp_path, sampling_rate=20_000).events) == [[1.25, "light on"]]


def test_marks_as_fast_as_a_camera_are_left_out_when_the_unit_is_given(tmp_path):
    lines = (f"{at * 31 + at**2 % 17},{at * 20}" for at in range(200))
    path = samples.text("\n".join(["sig001a,Event001", *lines, ""]))(tmp_path)
    recording = spikeid.read(path, time_unit="ms")
    assert recording.events.empty
    assert "too fast" in notes(recording)


def test_nwb_keeps_long_lists_of_tags_and_events_before_the_first_spike_beside_invalid_time(
    tmp_path,
):
    tables = {
        "intervals/stimuli/start_time": [-0.5],
        "intervals/stimuli/stop_time": [0.5],
        "intervals/stimuli/tags": [b"a", b"b", b"c", b"d"],
        "intervals/stimuli/tags_index": [4],
        "intervals/invalid_times/start_time": [1.0],
        "intervals/invalid_times/stop_time": [1.1],
    }
    recording = spikeid.read(hdf5("a.nwb", NWB_UNITS | tables)(tmp_path))
    assert rows(recording.events) == [[-0.5, "a, b, c, d"]]
    assert len(recording.intervals) == 2


def test_invalid_time_may_have_no_end(tmp_path):
    tables = {
        "intervals/invalid_times/start_time": [1.0],
        "intervals/invalid_times/stop_time": [np.inf],
    }
    assert spikeid.read(hdf5("a.nwb", NWB_UNITS | tables)(tmp_path)).intervals[-1, 1] == 1


def test_a_choice_within_a_choice_can_be_followed(tmp_path, follow):
    tables = {
        name.replace("units", f"processing/ecephys/{own}"): v
        for own in "ab"
        for name, v in NWB_UNITS.items()
    }
    for name in ("mon.nwb", "tue.nwb"):
        hdf5(name, tables)(tmp_path)
    assert len(follow(tmp_path)) == 4


def test_alf_gives_the_newest_revision_with_its_metrics_and_the_sessions_trials(tmp_path):
    probe = tmp_path / "alf/probe00"
    (newer := probe / "#2024-05-06#").mkdir(parents=True)
    samples.alf(probe)
    np.save(probe / "clusters.depths.npy", [1.0, 2.0])
    np.save(newer / "spikes.times.npy", TIMES)
    np.save(newer / "spikes.clusters.npy", 1 - CODES)
    np.save(newer / "clusters.channels.npy", [1, 0])
    np.save(probe / "channels.localCoordinates.npy", [(0, 0), (16, 20.0)])
    pd.DataFrame({"cluster_id": [0, 1], "label": [1.0, 1 / 3]}).to_parquet(
        newer / "clusters.metrics.pqt"
    )
    trials = {"intervals_0": [0.1], "intervals_1": [1.0], "stimOn_times": [0.3]}
    pd.DataFrame(trials).to_parquet(tmp_path / "alf/_ibl_trials.table.pqt")
    recording = spikeid.read(probe)
    assert recording.spike_counts.tolist() == [2, 4]
    assert rows(recording.metadata[["label", "position"]]) == [["good", (16, 20)], ["mua", (0, 0)]]
    assert "depths" not in recording.metadata
    assert (rows(recording.epochs), rows(recording.events)) == (
        [[0.1, 1, "trial"]],
        [[0.3, "stimOn"]],
    )
    assert spikeid.read(probe / "spikes.times.npy").spike_counts.tolist() == [4, 2]


def test_kilosort_1_gives_its_merged_clusters_and_later_versions_their_templates(tmp_path):
    templates = np.array([1, 2, 3, 1, 2, 3])
    for fifth, n_units in ((templates // 3, 2), ([0, 0, 0, 1, 1, 1], 3)):
        rez = {"st3": np.c_[SAMPLES, templates, TIMES, TIMES, fifth], "ops": {"fs": 2e4}}
        assert len(spikeid.read(matlab(rez=rez)(tmp_path))) == n_units


def test_cellexplorer_gives_types_tags_and_states(tmp_path):
    metrics = {
        "UID": [4, 7],
        "spikes": {"times": samples.CELLS},
        "putativeCellType": cells("Pyramidal Cell", "Narrow Interneuron"),
        "tags": {"Noise": [2]},
        "general": {"states": {"SleepState": {"NREMstate": [[0.5, 1.5]]}}},
    }
    recording = spikeid.read(matlab(cell_metrics=metrics)(tmp_path))
    assert recording.metadata["cell_type"].to_dict() == {4: "Pyramidal Cell"}
    assert rows(recording.epochs) == [[0.5, 1.5, "NREMstate"]]


def test_a_maxwell_plate_keeps_its_wells_apart(tmp_path):
    table = spikeid.read(samples.maxwell(tmp_path, ["well000", "well001"])).metadata
    assert table["well"].tolist() == ["well000"] * 2 + ["well001"] * 2


def test_axion_gives_each_wells_treatment(tmp_path):
    content = (
        "Investigator,,Time (s),Electrode,Amplitude(mV)\nActual File Section Run,0s to 0m3s,1.0,A1_11,1\n"
        ",,2.5,A2_11,1\n\nWell Information\nWell,A1,A2\nTreatment,TTX,vehicle\n"
    )
    recording = spikeid.read(samples.text(content, "s.csv")(tmp_path))
    assert recording.metadata["treatment"].tolist() == ["TTX", "vehicle"]
    assert recording.intervals.tolist() == [[0, 3]]


def test_a_table_gives_what_is_constant_within_each_unit(tmp_path):
    content = "unit,time_s,area,x_um,y_um\na,1,CA1,0.5,20\nb,2,V1,16,40\na,3,CA1,0.5,20\n"
    table = spikeid.read(samples.text(content)(tmp_path)).metadata
    assert rows(table[["region", "position"]]) == [["CA1", (0.5, 20)], ["V1", (16, 40)]]


def test_a_blackrock_clock_that_is_reset_starts_an_interval_and_a_pause_is_a_gap(tmp_path):
    ticks = np.arange(1, 100) * 2000
    assert len(spikeid.read(samples.blackrock(tmp_path, np.r_[ticks, ticks], 1)).intervals) == 2
    header = struct.pack("<8s2xI272xI20xI", b"NEURALCD", 314, 30, 1)
    blocks = (struct.pack("<BII", 1, start, 1000) + bytes(2000) for start in (0, 28_000))
    (tmp_path / "a.ns2").write_bytes(header + b"".join(blocks))
    assert spikeid.read(samples.blackrock(tmp_path)).intervals.tolist() == [[0, 1], [1.4, 2.4]]


def test_a_spike_just_outside_a_block_keeps_the_pause_also_in_a_sorted_copy(tmp_path):
    header = struct.pack("<8s2xI272xI20xI", b"NEURALCD", 314, 30, 1)
    blocks = (struct.pack("<BII", 1, start, 1000) + bytes(2000) for start in (0, 28_000))
    (tmp_path / "a.ns2").write_bytes(header + b"".join(blocks))
    copy = samples.blackrock(tmp_path, np.array([100, 27_990, 30_000]), 1).rename(
        tmp_path / "a-01.nev"
    )
    assert spikeid.read(copy).intervals.tolist() == [[0, 1], [1.3995, 2.4]]
    samples.blackrock(tmp_path)
    copy.unlink()
    assert spikeid.read(tmp_path).source.format == "blackrock"


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([1, 0, 1, 0], {"TTL 1": [0, 2]}),
        ([0xFF01, 0xFF00, 0xFF01, 0xFF00], {"TTL 1": [0, 2]}),
        ([1, 0, 2, 3, 2, 3, 1, 0], {"TTL 1": [0, 3, 5], "TTL 2": [2]}),
        ([5, 0, 6, 0, 5], {"TTL 5": [0, 4], "TTL 6": [2]}),
        ([1, 3, 5, 7, 7], {"TTL 1": [0], "TTL 3": [1], "TTL 5": [2], "TTL 7": [3, 4]}),
        ([4, 4], {"TTL 4": [0, 1]}),
        ([2, 3, 3, 2, 2, 3], {"TTL 2": [0, 3, 4], "TTL 3": [1, 2, 5]}),
        ([10, 30, 10, 30], {"TTL 10": [0, 2], "TTL 30": [1, 3]}),
        (
            [128, 131, 3, 0, 128, 133, 128, 0, 5, 0],
            {"TTL 128": [0, 4], "TTL 3": [1], "TTL 5": [5, 8]},
        ),
        ([], {}),
    ],
)
def test_a_digital_port_gives_the_rises_of_its_lines_or_its_codes(words, expected):
    found = marks_of_words("TTL", np.arange(len(words)), np.array(words))
    assert {marks.name: marks.times.tolist() for marks in found} == expected


def test_neuralynx_reads_an_electrodes_spikes_once_and_joins_its_parts(tmp_path):
    header = (samples.neuralynx(tmp_path) / "TT1.ntt").read_bytes()[:16384]
    (tmp_path / "TT1.ntt").rename(tmp_path / "TT1_sorted.ntt")
    (tmp_path / "TT1.ntt").write_bytes(
        header + samples.records(304, 6, time=("<u8", 0, 1e6 * TIMES))
    )
    assert spikeid.read(tmp_path).spike_counts.tolist() == [4, 2]
    (tmp_path / "TT1_sorted.ntt").replace(tmp_path / "TT1.ntt")
    later = samples.records(304, 1, time=("<u8", 0, [2_400_000]), cell=("<u4", 12, [1]))
    (tmp_path / "TT1_0001.ntt").write_bytes(header + later)
    assert spikeid.read(tmp_path).spike_counts.tolist() == [4, 3]


def write_tetrodes(folder, **times):
    header = (samples.neuralynx(folder) / "TT1.ntt").read_bytes()[:16384]
    for name in ("TT1.ntt", "Events.nev"):
        (folder / name).unlink()
    for name, own in times.items():
        fields = {"time": ("<u8", 0, 1e6 * own), "cell": ("<u4", 12, np.ones(len(own)))}
        (folder / f"{name}.ntt").write_bytes(header + samples.records(304, len(own), **fields))
    return folder


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ({"TT1_sorted": FIRST, "TT1_0001_sorted": TIMES + 5}, {(): [10]}),
        ({"TT_0001": FIRST, "TT_0002": TIMES}, {(): [4, 6]}),
        ({"TT1": FIRST, "TT1_0001": TIMES + 0.01}, {("0000",): [4], ("0001",): [6]}),
    ],
)
def test_neuralynx_parts_are_joined_only_if_they_follow_each_other(
    tmp_path, follow, times, expected
):
    found = follow(write_tetrodes(tmp_path, **times))
    assert {choice: own.spike_counts.tolist() for choice, own in found.items()} == expected


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([(0, 90), (100, 130), (140, 230)], [[100, 130]]),
        (
            [(100, 115), (115.02, 115.04), (115.06, 900)],
            [[100, 115], [115.02, 115.04], [115.06, 129.9]],
        ),
    ],
)
def test_time_that_the_rig_recorded_and_nobody_sorted_is_not_observed(tmp_path, runs, expected):
    header = (samples.neuralynx(tmp_path) / "Events.nev").read_bytes()[:16384]
    write_tetrodes(tmp_path, TT1=np.arange(1001, 1300, 2) / 10)
    texts = ["Starting Recording", "Stopping Recording"] * len(runs)
    marks = samples.records(
        184, len(texts), time=("<i8", 6, np.round(1e6 * np.ravel(runs))), text=("S128", 56, texts)
    )
    (tmp_path / "Events.nev").write_bytes(header + marks)
    assert spikeid.read(tmp_path).intervals == pytest.approx(np.array(expected))


def test_spike2_gives_a_levels_rises_and_a_discriminators_pulses_as_a_unit(tmp_path):
    marks = {"times": TIMES, "codes": np.ones((6, 4)), "values": np.ones((6, 9)), "title": "nw"}
    light = {"title": "Light", "times": [0.5, 0.7, 1.5, 1.7], "level": [1, 0, 1, 0]}
    write = matlab(Ch1=marks, Ch2=light, Ch3={"title": "unit3", "times": FIRST})
    recording = spikeid.read(write(tmp_path))
    assert recording.spike_counts.tolist() == [6, 4]
    assert rows(recording.events) == [[0.5, "Light"], [1.5, "Light"]]


def test_mclust_takes_its_events_from_neuralynx_even_without_the_last_stop(tmp_path):
    events = samples.neuralynx(tmp_path) / "Events.nev"
    events.write_bytes(events.read_bytes()[:-184])
    (tmp_path / "TT1.ntt").unlink()
    (tmp_path / "TT1").mkdir()
    samples.mclust(tmp_path / "TT1")
    recording = spikeid.read(tmp_path)
    assert rows(recording.events) == [[0.5, "TTL 4"]]
    assert recording.intervals.tolist() == [[0, 1], [1.4, TIMES[-1]]]
    with pytest.raises(ReadError, match="events alone"):
        spikeid.read(events)


def test_axions_list_of_bursts_is_no_list_of_spikes(tmp_path):
    content = "Investigator,,Time (s),Electrode,Size (spikes),Duration (s)\n,,1.0,A1_11,7,0.2\n"
    with pytest.raises(ReadError, match="lists bursts"):
        spikeid.read(samples.text(content, "s.csv")(tmp_path))


def test_a_stated_duration_far_beyond_the_spikes_is_not_taken_as_silence(tmp_path):
    layout = {
        "spikeTimes": cells({"thr4": FIRST}),
        "spikeDetectionResult": {"params": {"duration": 600, "unit": "s"}},
    }
    recording = spikeid.read(matlab(**layout)(tmp_path))
    assert recording.duration == FIRST[-1]
    assert "600" in notes(recording)


def test_a_spikeinterface_object_is_on_its_recordings_clock_with_its_pauses():
    def seconds(samples, segment_index):
        return 500 + samples / 1000 + 100 * (samples >= 2500)

    sorting = SimpleNamespace(
        get_unit_ids=lambda: [1],
        get_sampling_frequency=lambda: 1000.0,
        get_num_segments=lambda: 1,
        get_unit_spike_train=lambda unit, segment_index: [1000, 3000],
        get_property_keys=list,
        has_recording=lambda: True,
        get_num_samples=lambda segment_index: 5001,
        sample_index_to_time=seconds,
    )
    recording = spikeid.Recording.from_spikeinterface(sorting)
    assert recording.spike_times(1).tolist() == [501, 603]
    assert recording.intervals.tolist() == [[500, 502.499], [602.5, 605]]


def test_a_pickle_in_a_zarr_store_is_never_opened(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    store = STATED["nwb in zarr"](tmp_path)
    layout = json.loads((store / "units/id/.zarray").read_text())
    (column := store / "units/quality").mkdir()
    layout |= {"dtype": "|O", "filters": [{"id": "pickle"}], "compressor": None}
    (column / ".zarray").write_text(json.dumps(layout))
    (column / "0").write_bytes(pickle.dumps(Trap()))
    assert len(spikeid.read(store)) == 2
    assert not (tmp_path / "ran").exists()


def test_a_lost_chunk_of_a_zarr_store_is_not_silently_read_as_zeros(tmp_path):
    ((store := STATED["nwb in zarr"](tmp_path)) / "units/spike_times/0").unlink()
    with pytest.raises(ReadError, match="0 of its 1 chunks"):
        spikeid.read(store)
    ((store := STATED["spikeinterface in zarr 2"](tmp_path)) / "spikes/unit_index/0").unlink()
    with pytest.warns(spikeid.DataWarning, match="lost a chunk"):
        spikeid.read(store)


@pytest.mark.parametrize(
    ("name", "content", "export"),
    [
        ("a.spk", b"AxionBio\0\0", "Spike List"),
        ("a.pl2", b"\xfe\0", ".plx"),
        ("a.bxr", b"x\0", ".nex"),
    ],
)
def test_a_format_without_a_library_names_the_export_to_make(tmp_path, name, content, export):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ReadError, match=export):
        spikeid.read(tmp_path / name)
