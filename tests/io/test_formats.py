"""What every reader does, on the files of `sample_files`."""

import pytest
from sample_files import FIRST, SECOND, STATED, UNSTATED, contents, klusters, text

import spikeid


@pytest.mark.parametrize("name", STATED | UNSTATED)
def test_reads_the_times_in_seconds_and_changes_nothing(tmp_path, name):
    path = (STATED | UNSTATED)[name](tmp_path)
    before = contents(tmp_path)
    recording = spikeid.read(path, time_unit="s" if name in UNSTATED else None)
    assert [recording.spike_times(unit).tolist() for unit in recording] == [
        FIRST.tolist(),
        SECOND.tolist(),
    ]
    assert contents(tmp_path) == before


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
