"""One place decides the labels, so each curation tool's columns mean the same in every format."""

import numpy as np
import pytest
from sample_files import STATED, hdf5, phy, spikeinterface

import spikeid

N_UNITS = 3
# Unit 0 is good, unit 1 multi-unit, and unit 2 noise where the tool has such a verdict.
TOOLS = {
    "phy": ({"group": ["good", "mua", "noise"], "KSLabel": ["mua", "good", "good"]}, 2),
    "phy, only noise marked": ({"group": ["", "", "noise"], "KSLabel": ["good", "mua", "good"]}, 2),
    "phy, good ones marked": ({"group": ["good", "", "noise"], "KSLabel": ["good"] * 3}, 2),
    "bombcell": ({"bc_unitType": ["GOOD", "NON-SOMA", "NOISE"], "KSLabel": ["good"] * 3}, 2),
    "bombcell, as numbers": ({"bc_unitType": [1, 2, 0]}, 2),
    "bombcell, beside phy's copy": (
        {"group": ["good"] * 3, "KSLabel": ["good"] * 3, "bombcell_label": ["good", "mua", "noise"]},
        2,
    ),
    "unitrefine": ({"decoder_label": ["sua", "mua", "noise"], "default_qc": [True] * 3}, 2),
    "a laboratory's own": ({"myVerdict": ["Single unit", "Multi-unit", "Artifact"]}, 2),
    "phy's numbers": ({"phy_annotation": [2, 1, 0]}, 2),
    "ibl": ({"ibl_quality_score": [1.0, 0.67, 0.0], "kilosort2_label": ["good"] * 3}, 3),
    "ibl, as label": ({"label": [1.0, 2 / 3, 0.0]}, 3),
    "grades": ({"quality": ["Excellent", "Fair", "Bad"]}, 2),
    "noise or not": ({"prediction": ["neural", "neural", "noise"], "KSLabel": ["good", "mua", "good"]}, 2),
    "truth values": ({"is_good": [True, False, False]}, 3),
    "beside others": ({"group": [0, 0, 1], "label": [*"abc"], "ks_label": ["good", "mua", "noise"]}, 2),
}  # fmt: skip


def in_phy(folder, columns):
    phy(folder, np.arange(6) % N_UNITS)
    for name, cells in columns.items():
        rows = "".join(f"{unit}\t{cell}\n" for unit, cell in enumerate(cells))
        (folder / f"cluster_{name}.tsv").write_text(f"cluster_id\t{name}\n{rows}")
    return folder


def in_nwb(folder, columns):
    table = {"id": range(N_UNITS), "spike_times": np.arange(3.0), "spike_times_index": [1, 2, 3]}
    return hdf5("a.nwb", {f"units/{name}": own for name, own in (table | columns).items()})(folder)


def in_spikeinterface(folder, columns):
    spikeinterface(folder)
    (folder / "numpysorting_info.json").write_text(
        '{"sampling_frequency": 2e4, "unit_ids": [0, 1, 2]}'
    )
    (folder / "properties").mkdir()
    for name, cells in columns.items():
        np.save(folder / "properties" / name, cells)
    return folder


@pytest.mark.parametrize("write", [in_phy, in_nwb, in_spikeinterface])
@pytest.mark.parametrize("tool", TOOLS)
def test_every_tool_is_understood_in_every_format(tmp_path, tool, write):
    columns, n_not_noise = TOOLS[tool]
    path = write(tmp_path, columns)
    assert spikeid.read(path, quality="good").unit_ids == (0,)
    assert len(spikeid.read(path)) == n_not_noise
    assert len(spikeid.read(path, quality="all")) == N_UNITS


def test_a_table_may_give_its_verdict_as_true_or_false(tmp_path):
    (tmp_path / "a.csv").write_text("unit,time_s,is_good\na,1,False\nb,2,True\n")
    assert spikeid.read(tmp_path / "a.csv", quality="good").unit_ids == ("b",)


def test_a_score_of_unknown_scale_is_no_verdict(tmp_path):
    table = spikeid.read(in_nwb(tmp_path, {"quality": [1, 2, 3]})).metadata
    assert "label" not in table
    assert table["quality"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "name", ["axona", "wave_clus", "open ephys", "open ephys .spikes", "nex5", "neuralynx"]
)
def test_unit_zero_of_an_electrode_is_unsorted_and_is_kept_unless_good_ones_are_asked_for(
    tmp_path, name
):
    path = STATED[name](tmp_path)
    assert spikeid.read(path).metadata["label"].tolist() == ["unsorted", "good"]
    assert spikeid.read(path, quality="good").spike_counts.tolist() == [2]
