"""Each format, written here from its description, holds the same two units."""

import gzip
import json

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import spikeid

FIRST, SECOND = np.array([0.0, 0.25, 1.5, 2.125]), np.array([0.5, 0.75])
TIMES = np.sort(np.r_[FIRST, SECOND])
CODES = np.isin(TIMES, SECOND).astype(int)
SAMPLES = (20_000 * TIMES).astype(int)


def alf(folder):
    np.save(folder / "spikes.times.npy", TIMES)
    np.save(folder / "spikes.clusters.npy", CODES)
    return folder


def spikeinterface(folder):
    fields = [(name, int) for name in ("sample_index", "unit_index", "segment_index")]
    np.save(
        folder / "spikes.npy",
        np.array([(s, c, 0) for s, c in zip(SAMPLES, CODES, strict=True)], fields),
    )
    info = {"sampling_frequency": 20_000, "unit_ids": ["a", "b"], "num_segments": 1}
    (folder / "numpysorting_info.json").write_text(json.dumps(info))
    return folder


def pynapple(folder):
    np.savez(folder / "g.npz", t=TIMES, index=CODES, keys=[0, 1], start=[0.0], end=[3.0])
    return folder / "g.npz"


def klusters(folder, clusters=CODES + 2):
    np.savetxt(folder / "s.res.1", SAMPLES, "%d")
    np.savetxt(folder / "s.clu.1", np.r_[3, clusters], "%d")
    rate = "<samplingRate>20000</samplingRate>"
    (folder / "s.xml").write_text(
        f"<parameters><acquisitionSystem>{rate}</acquisitionSystem></parameters>"
    )
    return folder


def mclust(folder):
    for name, train in (("TT1_1.t", FIRST), ("TT1_2.t", SECOND)):
        (folder / name).write_bytes(
            b"%%BEGINHEADER\n%%ENDHEADER\n" + (1e4 * train).astype(">u4").tobytes()
        )
    return folder


def retinal_waves(folder):
    with h5py.File(folder / "r.h5", "w") as file:
        file.update(spikes=np.r_[FIRST, SECOND], sCount=[4, 2], epos=[[0.0, 100], [0, 200]])
    return folder / "r.h5"


def matlab(**variables):
    def write(folder):
        savemat(folder / "m.mat", variables)
        return folder / "m.mat"

    return write


def text(content, name="t.txt"):
    def write(folder):
        (folder / name).write_bytes(
            gzip.compress(content.encode()) if name.endswith("gz") else content.encode()
        )
        return folder / name

    return write


def spreadsheet(folder):
    book = openpyxl.Workbook()
    for row in [
        ("My spikes",),
        (),
        ("Unit", "Time (ms)"),
        *zip(CODES.tolist(), (1e3 * TIMES).tolist(), strict=True),
    ]:
        book.active.append(row)
    book.save(folder / "b.xlsx")
    return folder / "b.xlsx"


def file_for_each_unit(folder):
    for name, train in (("cell0.txt", FIRST), ("cell1.txt", SECOND)):
        np.savetxt(folder / name, train)
    return folder


CELLS = np.array([FIRST, SECOND], dtype=object)
NEST_ROWS = "".join(
    f"{code + 1}\t{1e3 * time:.3f}\n" for code, time in zip(CODES, TIMES, strict=True)
)
STATED = {
    "units in the headers": text("a (s),b (s)\n0,0.5\n0.25,0.75\n1.5,\n2.125,\n", "t.csv"),
    "alf": alf,
    "spikeinterface": spikeinterface,
    "pynapple": pynapple,
    "klusters": klusters,
    "mclust": mclust,
    "retinal waves": retinal_waves,
    "xlsx": spreadsheet,
    "nest 2": text(NEST_ROWS, "spikes-3-0.gdf"),
    "nest 3": text(
        "# NEST version: 3.6\n# RecordingBackendASCII version: 2\nsender\ttime_ms\n" + NEST_ROWS,
        "r.dat",
    ),
}
UNSTATED = {
    "cell array": matlab(spikes=CELLS),
    "nested struct": matlab(session={"sorted": {"spike_times": CELLS}}),
    "parallel vectors": matlab(spike_times=TIMES, cluster_id=CODES),
    "padded with NaN": text("a,b\n0,0.5\n0.25,0.75\n1.5,NaN\n2.125,NaN\n"),
    "padded with zeros": text("a,b\n0,0.5\n0.25,0.75\n1.5,0\n2.125,0\n"),
    "padded with -1": text("a,b\n0,0.5\n0.25,0.75\n1.5,-1\n2.125,-1\n"),
    "gzipped columns": text("a\tb\n0\t0.5\n0.25\t0.75\n1.5\t\n2.125\t\n", "t.tsv.gz"),
    "a row a unit": text("a 0 0.25 1.5 2.125\nb 0.5 0.75\n"),
    "unsorted": text("unit,time\nb,0.75\na,2.125\na,0\nb,0.5\na,1.5\na,0.25\n"),
    "a file a unit": file_for_each_unit,
}


@pytest.mark.parametrize("name", STATED | UNSTATED)
def test_reads_the_times_in_seconds_and_changes_nothing(tmp_path, name):
    path = (STATED | UNSTATED)[name](tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    recording = spikeid.read(path, time_unit="s" if name in UNSTATED else None)
    assert [recording.spike_times(unit).tolist() for unit in recording] == [
        FIRST.tolist(),
        SECOND.tolist(),
    ]
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("name", "words"), [("RETINA", "same names"), ("Total", "totals")])
def test_a_name_that_is_probably_no_unit_is_warned_of(tmp_path, name, words):
    with pytest.warns(spikeid.DataWarning, match=words):
        spikeid.read(text(f"unit,time_s\nretina,1\nretina,2\n{name},3\n")(tmp_path))


def test_padding_is_reported(tmp_path):
    notes = spikeid.read(UNSTATED["padded with zeros"](tmp_path), time_unit="s").source.notes
    assert "padding" in " ".join(notes)


def test_klusters_ids_come_from_the_data_and_zero_is_noise(tmp_path):
    path = klusters(tmp_path, [0, 2, 5, 5, 2, 2])
    assert spikeid.read(path).unit_ids == ("1_2", "1_5")
    assert spikeid.read(path, quality="all").metadata["label"].tolist() == ["noise", "good", "good"]


@pytest.mark.parametrize("name", ["a.csv", "a.tsv.gz", "a.npz", "a.nwb"])
def test_convert_round_trips(cli, tmp_path, name):
    trains = {"=1+1": FIRST + 1 / 3, "µ, b": SECOND, "007": FIRST}
    spikeid.io.write(spikeid.Recording(trains), tmp_path / "source.npz")
    assert cli("convert", "source.npz", name).code == 0
    back = spikeid.read(tmp_path / name)
    assert {unit: back.spike_times(unit).tolist() for unit in back} == {
        u: t.tolist() for u, t in trains.items()
    }
    if name.endswith("nwb"):
        import pynwb

        assert not pynwb.validate(path=str(tmp_path / name))
