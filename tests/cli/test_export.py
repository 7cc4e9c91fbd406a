"""``spikeid export``, as a user runs it. Unit 60 excites unit 19 throughout, and 25 is left out."""

import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
from pynwb.misc import Units
from scipy.io import loadmat, savemat

import spikeid
from spikeid.io.checkpoints import checksum

STORED = Path(__file__).parents[1] / "stored"
TOOLS = {"nwb": "connections.nwb", "phy": "cluster_spikeid.tsv", "cellexplorer": "connections.mat"}
RATE_HZ = 30_000


def _trains():
    random = np.random.default_rng(0)
    own = {unit: random.uniform(0, 300, 2000) for unit in (25, 60, 7, 19)}
    driven = own[60][:300] + 0.0015 + random.gamma(2, 0.0005, 300)
    own[19] = np.r_[own[19], driven]
    return {unit: np.unique(np.round(times * RATE_HZ)) / RATE_HZ for unit, times in own.items()}


TRAINS = _trains()


@pytest.fixture
def fit(cli):
    def run(path, *options):
        done = cli("fit", path, "-o", "out", "--no-refit", "--no-report", "-j", 1, *options)
        assert done.code == 0, done.err

    return run


@pytest.fixture
def export(cli):
    def run(tool, *options):
        done = cli("export", "out", "--to", tool, *options)
        assert done.code == 0, done.err
        return done

    return run


def npz(units=(60, 7, 19), names=None, path="a.npz"):
    trains = {name: TRAINS[unit] for name, unit in zip(names or units, units, strict=True)}
    spikeid.io.write(spikeid.Recording(trains), path)
    return path


def nwb(ids=tuple(TRAINS), in_module=False, **columns):
    file = pynwb.NWBFile("The laboratory's own", "id", datetime(2020, 1, 1, tzinfo=UTC))
    units = Units(name="units", description="Sorted")
    columns["quality"] = ["noise", "good", "good", "good"]
    for name in columns:
        units.add_column(name, name)
    for row, train in enumerate(TRAINS.values()):
        cells = {name: own[row] for name, own in columns.items()}
        units.add_row(id=ids[row], spike_times=train, **cells)
    if in_module:
        file.create_processing_module("ecephys", "Sorting").add(units)
    else:
        file.units = units
    with pynwb.NWBHDF5IO("a.nwb", "w") as io:
        io.write(file)
    return "a.nwb"


def phy(labels, folder="sorted"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    times = np.concatenate(list(TRAINS.values()))
    clusters = np.repeat(list(TRAINS), [len(train) for train in TRAINS.values()])
    order = np.argsort(times)
    np.save(f"{folder}/spike_times.npy", np.round(times[order] * RATE_HZ).astype(np.int64))
    np.save(f"{folder}/spike_clusters.npy", clusters[order])
    Path(folder, "params.py").write_text(f"sample_rate = {RATE_HZ}\n")
    rows = "".join(f"{cluster}\t{label}\n" for cluster, label in labels.items())
    Path(folder, "cluster_group.tsv").write_text(f"cluster_id\tgroup\n{rows}")
    return folder


def cell_metrics(**columns):
    times = np.empty(len(TRAINS), dtype=object)
    times[:] = [train[:, None] for train in TRAINS.values()]
    metrics = {"UID": np.array(list(TRAINS), float), "spikes": {"times": times}} | columns
    savemat("s.cell_metrics.cellinfo.mat", {"cell_metrics": metrics})
    return "s.cell_metrics.cellinfo.mat"


def nwb_pairs(path="out/connections.nwb"):
    """The table of a valid file, with the units known by their spikes alone."""
    assert pynwb.validate(path=path) == []
    by_first_spike = {train[0]: unit for unit, train in TRAINS.items()}
    with pynwb.NWBHDF5IO(path) as io:
        table = io.read().processing["ecephys"]["spikeid_connections"]
        assert all(column.description for column in table.columns)
        pairs = table.to_dataframe(index=True)
        for end in ("pre", "post"):
            trains = table[end].table["spike_times"]
            pairs[end] = [by_first_spike.get(trains[int(row)][0]) for row in pairs[end]]
    return pairs


def links(pairs):
    return pairs[["pre", "post", "sign"]].to_numpy().tolist()


def phy_table(path="out/cluster_spikeid.tsv"):
    table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
    return table.set_index("cluster_id")


def mat():
    saved = loadmat("out/connections.mat")
    return (
        saved["putativeConnections"][0, 0],
        saved["unitID"].ravel().tolist(),
        saved["calls"][0, 0],
    )


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_each_export_points_from_source_to_target_and_changes_no_other_file(cli, fit, export):
    fit(npz())
    before = contents()
    for tool in TOOLS:
        export(tool)
    after = contents()
    assert after.items() >= before.items()
    assert {path.name for path in after.keys() - before.keys()} == set(TOOLS.values())
    assert links(nwb_pairs()) == [[60, 19, 1]]
    table = phy_table()
    assert table["spikeid_excites"].to_dict() == {"7": "", "19": "", "60": "19"}
    assert table["spikeid_excited_by"].to_dict() == {"7": "", "19": "60", "60": ""}
    assert table.loc["60", ["spikeid_n_inputs", "spikeid_n_outputs"]].tolist() == ["0", "1"]
    pairs, ids, _ = mat()
    assert (pairs["excitatory"].tolist(), ids) == ([[1, 3]], [60, 7, 19])
    assert (pairs["excitatory"].dtype, pairs["inhibitory"].shape) == (float, (0, 2))
    assert pairs["excitatoryTransProb"].item() == pytest.approx(0.15, abs=0.04)


def test_inhibition_is_kept_apart_from_excitation(fit, export):
    random = np.random.default_rng(1)
    source, target = np.sort(random.uniform(0, 300, (2, 9000)))
    since = target - source[np.searchsorted(source, target) - 1]
    trains = {9: source, 4: target[(since < 0.0015) | (since > 0.006)]}
    spikeid.io.write(spikeid.Recording(trains), "a.npz")
    fit("a.npz")
    export("phy")
    export("cellexplorer")
    table, pairs = phy_table(), mat()[0]
    assert (table.loc["9", "spikeid_inhibits"], table.loc["4", "spikeid_inhibited_by"]) == (
        "4",
        "9",
    )
    assert (pairs["inhibitory"].tolist(), pairs["excitatory"].shape) == ([[1, 2]], (0, 2))


def test_a_fit_with_no_call_gives_empty_tables(fit, export):
    fit(npz((60, 7)))
    for tool in TOOLS:
        export(tool)
    assert nwb_pairs().empty
    assert phy_table()["spikeid_n_outputs"].tolist() == ["0", "0"]
    assert mat()[0]["excitatory"].shape == (0, 2)


@pytest.mark.parametrize(
    ("made", "options"),
    [
        ({}, ()),
        ({"in_module": True}, ("--units", "19,60")),
        ({"ids": (3, 3, 0, 3)}, ()),
    ],
)
@pytest.mark.filterwarnings("ignore::spikeid.DataWarning")
def test_an_nwb_file_is_copied_and_the_pairs_are_rows_of_its_own_table(fit, export, made, options):
    fit(nwb(**made), *options)
    Path("a.nwb").chmod(0o444)
    before = Path("a.nwb").read_bytes()
    assert "a copy of a.nwb" in export("nwb").out
    assert links(nwb_pairs()) == [[60, 19, 1]]
    assert Path("a.nwb").read_bytes() == before
    with h5py.File("out/connections.nwb") as file:
        assert file["session_description"][()] == b"The laboratory's own"
        assert file["processing/ecephys/spikeid_connections/post"][:].tolist() == [3]


def test_an_export_can_be_fitted_and_exported_again(cli, fit, export):
    fit(npz(names=["=b", "c", "a"]))
    export("nwb", "-o", "first.nwb")
    fit("first.nwb", "--units", "a,=b", "--overwrite")
    export("nwb")
    export("cellexplorer")
    pairs = nwb_pairs()
    assert (links(pairs), pairs["pre_unit"].tolist()) == ([[60, 19, 1]], ["=b"])
    assert [name.item() for name in mat()[1]] == ["=b", "c", "a"]
    assert "whole numbers" in cli("export", "out", "--to", "phy").refusal
    again = cli("export", "out", "--to", "nwb", "-o", "first.nwb", "--overwrite")
    assert "is an input" in again.refusal


def test_an_nwb_file_with_links_to_others_gives_its_spikes_alone(fit, export):
    with h5py.File(nwb(), "r+") as file:
        file["acquisition/raw"] = h5py.ExternalLink("raw.nwb", "/raw")
    fit("a.nwb")
    assert "links to other files" in export("nwb").err
    assert links(nwb_pairs()) == [[60, 19, 1]]


def test_phy_gets_the_sorters_ids_where_the_file_has_others(cli, fit, export):
    fit(nwb(unit_name=["5", "41", "42", "8"]))
    export("phy")
    assert phy_table()["spikeid_excites"].to_dict() == {"8": "", "41": "8", "42": ""}
    fit(cell_metrics(cluID=[494.0, 863.0, 566.0, 566.0]), "--overwrite")
    assert "both cluster 566" in cli("export", "out", "--to", "phy", "--overwrite").refusal
    fit("s.cell_metrics.cellinfo.mat", "--units", "19,60", "--overwrite")
    export("phy", "--overwrite")
    assert phy_table()["spikeid_excites"].to_dict() == {"566": "", "863": "566"}


def test_a_unit_table_gives_named_units_their_clusters(fit, export):
    Path("cells.csv").write_text("unit,cluID\na,4\nb,0\nc,2\n")
    fit(npz(names="abc"), "--unit-table", "cells.csv")
    export("phy")
    assert phy_table().loc["4", "spikeid_excites"] == "2"


def test_the_table_in_a_phy_folder_lists_every_cluster_and_changes_no_reading(cli, fit, export):
    fit(phy({7: "mua", 19: "good", 25: "noise", 60: "good"}))
    before = spikeid.read("sorted")
    export("phy", "-o", "sorted")
    export("phy", "-o", "sorted", "--overwrite")
    assert phy_table("sorted/cluster_spikeid.tsv").loc["25", "spikeid_flag"] == "not_fitted"
    after = spikeid.read("sorted")
    assert checksum(after) == checksum(before)
    assert after.metadata["label"].equals(before.metadata["label"])
    labels = cli("export", "out", "--to", "phy", "-o", "sorted/cluster_group.tsv", "--overwrite")
    assert "is an input" in labels.refusal


def test_cellexplorer_counts_the_clusters_that_are_good_now(fit, export):
    fit(phy({7: "mua", 19: "good", 25: "noise", 60: "good"}))
    phy({7: "noise", 19: "good", 25: "good", 60: "good"})
    export("cellexplorer")
    assert (mat()[0]["excitatory"].tolist(), mat()[1]) == ([[3, 1]], [19, 25, 60])
    phy({7: "good", 19: "mua", 25: "good", 60: "good"})
    assert "Left out 1 call with other units" in export("cellexplorer", "--overwrite").out
    pairs, _, calls = mat()
    assert (len(pairs["excitatory"]), calls["pre"].item(), calls["post"].item()) == (0, 60, 19)


@pytest.mark.parametrize(
    ("columns", "options"),
    [({}, ("--units", "19,60")), ({"batchIDs": [1.0, 2.0, 1.0, 2.0]}, ("--variable", "2"))],
)
def test_cellexplorer_counts_all_cells_of_its_own_file(fit, export, columns, options):
    fit(cell_metrics(**columns), *options)
    export("cellexplorer")
    pairs, ids, _ = mat()
    assert (pairs["excitatory"].tolist(), ids[1], ids[3]) == ([[2, 4]], 60, 19)


def test_nwb_keeps_the_curation_and_the_others_leave_out_what_is_rejected(cli, fit, export):
    fit(npz())
    marks = Path("out/connections.csv")
    marks.write_text("pre,post,sign,curation\n60,19,1,rejected\n7,60,0,unsure\n19,7,0,\n")
    export("nwb")
    pairs = nwb_pairs().set_index("curation")
    assert links(pairs.loc[["rejected", "unsure"]]) == [[60, 19, 1], [7, 60, 0]]
    assert len(pairs) == 2
    for tool in ("phy", "cellexplorer"):
        assert "Left out 1 rejected call." in export(tool).out
    assert (phy_table().loc["60", "spikeid_excites"], len(mat()[0]["excitatory"])) == ("", 0)
    marks.write_text("pre;post;curation\n60;19;no\n")
    assert "the mark 'no'" in cli("export", "out", "--to", "phy", "--overwrite").refusal


def test_the_recording_is_found_from_elsewhere_or_asked_for(cli, fit, export, monkeypatch):
    Path("epochs.csv").write_text("start_s,stop_s,label\n10,290,task\n")
    fit(npz(), "--epochs", "epochs.csv", "--epoch", "task")
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir("out")
        assert cli("export", ".", "--to", "nwb", "-o", "here").code == 0
    assert spikeid.read("out/here/connections.nwb").duration <= 280
    Path("moved").mkdir()
    for name in ("a.npz", "epochs.csv"):
        shutil.move(name, "moved")
    assert "--recording PATH" in cli("export", "out", "--to", "nwb").refusal
    assert "only the units that were fitted" in export("phy").err
    other = npz((7, 60, 19), names=(60, 7, 19), path="moved/other.npz")
    refusal = cli("export", "out", "--to", "nwb", "--recording", other).refusal
    assert "does not hold the spikes that were fitted" in refusal
    export("nwb", "--recording", "moved/a.npz")
    assert "--overwrite" in cli("export", "out", "--to", "phy").refusal
    assert (
        "does not end in .mat"
        in cli("export", "out", "--to", "cellexplorer", "-o", "a.csv").refusal
    )


def test_results_inside_the_sessions_folder_do_not_hide_its_sorting(cli):
    phy({}, "session/sorted")
    cli("fit", "session", "-o", "session/out", "--no-refit", "--no-report", "-j", 1)
    for _ in range(2):
        assert cli("export", "session/out", "--to", "nwb", "--overwrite").code == 0
    assert links(nwb_pairs("session/out/connections.nwb")) == [[60, 19, 1]]


@pytest.mark.parametrize("tool", TOOLS)
def test_results_of_the_first_release_are_exported(cli, export, tool):
    Path("out").mkdir()
    shutil.copy(STORED / "version_1/NetworkSRM.npz", "out/model.npz")
    counts = spikeid.load("out/model.npz").units_.set_index("unit")["n_spikes"]
    spikeid.io.write(spikeid.Recording({u: TRAINS[7][:n] for u, n in counts.items()}), "a.npz")
    read = {"path": "a.npz", "format": "npz", "options": {"units": None}, "spikes_sha256": "0"}
    summary = {"format_version": 1, "version": "0.1.0", "command": "spikeid fit", "target": None}
    Path("out/summary.json").write_text(json.dumps(summary | {"input": read}))
    if tool == "phy":
        assert "a unit's id is 'target'" in cli("export", "out", "--to", tool).refusal
        return
    assert "only its spike counts are checked" in export(tool).err
    if tool == "nwb":
        assert nwb_pairs()["post_unit"].tolist() == ["target", "target"]
    else:
        assert mat()[0]["excitatory"].tolist() == [[1, 3], [2, 3]]


def test_other_folders_are_refused_with_the_cure(cli, fit):
    def refusal():
        return cli("export", "out", "--to", "nwb").refusal

    assert "spikeid fit PATH -o RESULTS" in refusal()
    cli("fit", npz(), "-o", "out", "--target", 19, "--no-report")
    assert "without --target" in refusal()
    Path("out/summary.json").write_text("[1")
    assert "damaged" in refusal()
    Path("out/summary.json").write_text(json.dumps({"model": "NetworkSRM"}))
    cures = {
        "changes.csv": "compare",
        "plasticity.csv": "plasticity",
        "recordings.csv": "recordings/NAME",
    }
    for name, words in cures.items():
        Path("out", name).touch()
        assert words in refusal()
