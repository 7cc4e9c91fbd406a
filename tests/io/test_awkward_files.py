"""Files as other tools' sources write them, which a reader that guesses gets wrong."""

import pandas as pd
import pytest

import spikeid

# The path, the options, and each unit's number of spikes or else the number of units.
COUNTS = [
    ("kilosort_rez/rez.mat", {}, 10),
    ("unit_by_trial_cell/cells.mat", {"trials": "columns", "time_unit": "s"}, 4),
    ("fieldtrip_trials/trials.mat", {}, 3),
    ("cell_explorer_batch/a.mat", {"variable": "2"}, [500, 500]),
    ("wave_clus_class_zero", {"quality": "good"}, 4),
    ("wave_clus_class_zero/times_ch1.mat", {"quality": "good"}, 2),
    *((f"offline_sorter_export/{name}.txt", {"quality": quality}, n_units)
      for name in ("export", "no_header") for quality, n_units in (("good", 8), (None, 12))),
    ("open_ephys_spike_folder", {"sampling_rate": 30_000}, 16),
    ("maxwell_detected_spikes/data.raw.h5", {}, 12),
    ("plexon_last_block/a.plx", {}, [500, 200]),
    ("neo_groups/a.nix", {}, [100, 400, 600]),
    ("nwb_units_in_processing/processing.nwb", {}, 4),
    ("nwb_second_units_table/a.nwb", {"variable": "curated"}, 2),
    ("nwb_ibl_quality/a.nwb", {"quality": "good"}, 1),
    ("nwb_edited_quality/a.nwb", {}, 2),
    ("alf_revision", {}, 7),
    ("alf_labels", {}, 2),
    ("group_is_no_label/s", {}, 2),
    ("spikeinterface_zarr/s.zarr", {}, 3),
    ("sorter_output_one_level_down", {}, 2),
]  # fmt: skip


@pytest.fixture
def read(data):
    return lambda path, **options: spikeid.read(data(f"awkward/{path}"), **options)


@pytest.mark.parametrize(("path", "options", "expected"), COUNTS)
def test_gives_the_right_units(read, path, options, expected):
    counts = read(path, **options).spike_counts.tolist()
    assert (counts if isinstance(expected, list) else len(counts)) == expected


@pytest.mark.parametrize(
    ("path", "n_units"), [("unit_by_trial_cell", 4), ("cell_explorer_batch", 2)]
)
def test_trials_and_sessions_get_a_question(data, read, follow, path, n_units):
    with pytest.raises(spikeid.ReadError):
        read(path, time_unit="s")
    assert n_units in map(len, follow(data(f"awkward/{path}"), time_unit="s").values())


@pytest.mark.parametrize(
    ("path", "column", "expected"),
    [
        ("nwb_region_and_probe/a.nwb", "region", ["CA1", "VISp"]),
        ("nwb_region_and_probe/a.nwb", "probe", ["p0", "p1"]),
        ("group_is_no_label/s", "shank", ["shank0", "shank1"]),
        ("axion_wells_in_spreadsheet/a.xlsx", "well", ["A1", "A1", "B2"]),
        ("mcs_groups/a.h5", "well", [0, 0, 1, 1]),
    ],
)
def test_keeps_where_the_units_are(read, path, column, expected):
    assert read(path).metadata[column].tolist() == expected


def test_keeps_each_files_own_clock(read):
    swapped = read("nev_packets_out_of_order/swapped.nev")
    assert (len(swapped.intervals), swapped.n_spikes) == (1, 23_522)
    assert swapped.intervals[0, 1] == pytest.approx(299.991, abs=1e-3)
    wide = read("mclust_wide_on_unix_clock")
    assert (wide.n_spikes, round(wide.intervals[0, 0])) == (500, 1.6e9)
    assert len(read("fieldtrip_trials/trials.mat").intervals) == 50


def test_invalid_time_makes_no_synapse(cli, data):
    assert (
        cli("fit", data("awkward/nwb_invalid_times/invalid.nwb"), "-o", "out", "--no-report").code
        == 0
    )
    assert pd.read_csv("out/connections.csv").empty


def test_the_sorters_own_ids_are_in_every_table(cli, data):
    path = data("awkward/nwb_unit_name/a.nwb")
    assert "name" in cli("info", path).out
    assert cli("fit", path, "-o", "out", "--no-report", "--all-pairs").code == 0
    names = dict(enumerate([2, 5, 7, 11]))
    assert pd.read_csv("out/units.csv").set_index("unit")["name"].to_dict() == names
    pairs = pd.read_csv("out/connections.csv")
    assert pairs["post_name"].tolist() == pairs["post"].map(names).tolist()
