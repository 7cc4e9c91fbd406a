import numpy as np
import pytest

import spikeid
from spikeid import ReadError


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "spike_times.npy", np.array([[-3], [300], [600], [900]]).astype(np.uint64))
    np.save(tmp_path / "spike_clusters.npy", np.array([0, 2, 5, 2], dtype=np.int32))
    (tmp_path / "params.py").write_text(
        "dat_path = 'C:\\Users\\x.bin'\nsample_rate = 30000. # Hz\n"
    )
    return tmp_path


def test_without_tables_every_cluster_is_read_and_negative_samples_are_signed(folder):
    rec = spikeid.read(folder)
    assert rec.unit_ids == (0, 2, 5)
    assert rec.spike_times(0).tolist() == [-1e-4]
    assert "Kept 1 spike at negative times." in rec.source.notes
    assert "label" not in rec.metadata


def test_params_is_never_run(folder):
    (folder / "params.py").write_text(f"open(r'{folder}/ran', 'w')\nsample_rate = 10 * 3000\n")
    with pytest.raises(ReadError, match="--sampling-rate"):
        spikeid.read(folder)
    assert spikeid.read(folder, sampling_rate=300).spike_times(2).tolist() == [1, 3]
    assert not (folder / "ran").exists()


def test_blank_labels_and_clusters_without_spikes(folder):
    (folder / "cluster_info.tsv").write_text("id\tch\tgroup\n0\t4\tnoise\n1\t\tgood\n2\t7\t\n")
    rec = spikeid.read(folder)
    assert dict(zip(rec.unit_ids, rec.spike_counts, strict=True)) == {1: 0, 2: 2, 5: 1}
    assert rec.metadata.loc[2, "channel"] == 7
    assert spikeid.read(folder, quality="all").unit_ids == (0, 1, 2, 5)
    assert spikeid.read(folder, units=["0"]).unit_ids == (0,)


@pytest.mark.parametrize(("header", "whose"), [("KSLabel", "sorter's own"), ("group", "curation")])
def test_unlisted_clusters_are_kept_and_the_labels_owner_is_named(folder, header, whose):
    (folder / "cluster_group.tsv").write_text(f"cluster_id\t{header}\r\n2\tgood\r\n")
    rec = spikeid.read(folder)
    assert rec.unit_ids == (0, 2, 5)
    assert any(whose in note for note in rec.source.notes)
    assert spikeid.read(folder, quality="good").unit_ids == (2,)


def test_a_choice_that_leaves_nothing_says_so(folder):
    with pytest.raises(ReadError, match="--quality all"):
        spikeid.read(folder, quality="good")


def test_mismatched_truncated_and_missing_arrays_are_named(folder):
    clusters = folder / "spike_clusters.npy"
    np.save(clusters, np.zeros(3, dtype=int))
    with pytest.raises(ReadError, match="different runs"):
        spikeid.read(folder)
    clusters.write_bytes(clusters.read_bytes()[:-5])
    with pytest.raises(ReadError, match=r"spike_clusters\.npy.*truncated"):
        spikeid.read(folder)
    clusters.unlink()
    with pytest.raises(ReadError, match=r"spike_clusters\.npy is missing"):
        spikeid.read(folder)
