import pickle

import neo
import pytest
import quantities as pq

import spikeid
from spikeid import ReadError


@pytest.fixture
def block():
    block = neo.Block()
    block.segments.append(neo.Segment())
    for name, times in (("a", [100, 250]), ("b", [300])):
        block.segments[0].spiketrains.append(neo.SpikeTrain(times * pq.ms, t_stop=1000, name=name))
    return block


@pytest.mark.parametrize(("name", "io_name"), [("a.nix", "NixIO"), ("a.mat", "NeoMatlabIO")])
def test_reads_what_neo_writes_in_the_right_unit_and_leaves_it_unchanged(
    block, tmp_path, name, io_name
):
    io = getattr(neo.io, io_name)(str(tmp_path / name), *["ow"] * (io_name == "NixIO"))
    io.write_block(block)
    getattr(io, "close", lambda: None)()
    before = (tmp_path / name).read_bytes()
    rec = spikeid.read(tmp_path / name)
    assert {unit: rec.spike_times(unit).tolist() for unit in rec} == {"a": [0.1, 0.25], "b": [0.3]}
    assert rec.intervals.tolist() == [[0, 1]]
    assert (tmp_path / name).read_bytes() == before


@pytest.mark.parametrize("format", [None, "PickleIO"])
def test_pickle_is_refused_with_the_reason(block, tmp_path, format):
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(block))
    with pytest.raises(ReadError, match="can run code"):
        spikeid.read(tmp_path / "a.pkl", format=format)
