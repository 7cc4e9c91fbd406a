import gzip
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_files import STATED, contents, hdf5
from scipy.io import savemat

import spikeid
from spikeid.estimators import ClosedFormIF
from spikeid.synthetic import if_witness, poisson_inputs

NAMES = ["a.csv", "a.csv.gz", "a.npz", "a.mat", "model.npz"]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder, recording = (
        tmp_path_factory.mktemp("whole"),
        poisson_inputs(3, 5.0, 4.0, random_state=0),
    )
    for name in NAMES[:3]:
        spikeid.io.write(recording, folder / name)
    savemat(
        folder / "a.mat",
        {"spikes": np.array([recording.spike_times(u) for u in recording], object)},
    )
    spikeid.save(ClosedFormIF().fit(*if_witness(random_state=0).to_xy()), folder / "model.npz")
    return folder


@pytest.mark.parametrize("name", NAMES)
@given(
    kept=st.floats(0, 1.5),
    flips=st.lists(st.tuples(st.floats(0, 0.999), st.integers(1, 255)), max_size=4),
)
def test_a_damaged_file_gives_a_clear_error_or_a_valid_result(whole, tmp_path, name, kept, flips):
    content = bytearray((whole / name).read_bytes())
    for place, mask in flips:
        content[int(place * len(content))] ^= mask
    (path := tmp_path / name).write_bytes(content[: int(kept * len(content))])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = (
                spikeid.load(path) if name == "model.npz" else spikeid.read(path, time_unit="s")
            )
    except spikeid.SpikeIdError as error:
        message = str(error)
    else:
        message = name
        values = result.weights_ if name == "model.npz" else result.to_arrays()[0]
        assert np.isfinite(values).all()
    assert name in message


@pytest.mark.parametrize("name", STATED)
def test_damage_to_any_format_gives_a_clear_error_or_a_valid_result(tmp_path, name):
    path = STATED[name](tmp_path)
    whole = sorted(contents(tmp_path).items())

    @settings(max_examples=12)
    @given(
        st.sampled_from(whole),
        st.floats(0, 2),
        st.lists(st.tuples(st.floats(0, 0.999), st.integers(1, 255)), max_size=4),
    )
    def check(chosen, kept, flips):
        file, content = chosen[0], bytearray(chosen[1])
        for place, mask in flips:
            content[int(place * len(content))] ^= mask
        file.write_bytes(content[: int(kept * len(content))])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                outcome = spikeid.read(path).to_arrays()[0]
        except spikeid.SpikeIdError as error:
            outcome = str(error)
        finally:
            file.write_bytes(chosen[1])
        assert str(path) in outcome if isinstance(outcome, str) else np.isfinite(outcome).all()

    check()


@pytest.mark.parametrize("name", STATED)
def test_the_limit_on_size_holds_for_every_format(tmp_path, monkeypatch, name):
    path = STATED[name](tmp_path)
    monkeypatch.setenv("SPIKEID_MAX_BYTES", "2")
    with pytest.raises(spikeid.ReadError, match="SPIKEID_MAX_BYTES"):
        spikeid.read(path)


@pytest.mark.parametrize("variable", ["SPIKEID_MAX_UNITS", "SPIKEID_MAX_BYTES"])
def test_a_limit_names_the_way_to_raise_it(whole, monkeypatch, variable):
    monkeypatch.setenv(variable, "2")
    with pytest.raises(spikeid.ReadError, match=variable):
        spikeid.read(whole / "a.csv")


def test_the_limit_on_size_counts_all_the_arrays_that_are_loaded(tmp_path, monkeypatch):
    path = hdf5("a.h5", {f"unit{k}": np.arange(100.0) for k in range(20)})(tmp_path)
    monkeypatch.setenv("SPIKEID_MAX_BYTES", "5000")
    with pytest.raises(spikeid.ReadError, match="SPIKEID_MAX_BYTES"):
        spikeid.read(path)


def test_deep_nesting_is_refused(tmp_path):
    tree = {"spikes": np.arange(5.0)}
    for _ in range(40):
        tree = {"inner": tree}
    savemat(tmp_path / "a.mat", tree)
    with pytest.raises(spikeid.ReadError, match="SPIKEID_MAX_NESTING"):
        spikeid.read(tmp_path / "a.mat")


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
@pytest.mark.parametrize("name", ["bomb.csv.gz", "bomb.npz"])
def test_a_bomb_is_refused_under_a_memory_cap(tmp_path, name):
    import resource

    if name.endswith("gz"):
        (tmp_path / name).write_bytes(
            gzip.compress(b"unit,time_s\n") + 400 * gzip.compress(b"1,1\n" * 2_500_000)
        )
    else:
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for array in ("times", "units"):
                with archive.open(f"{array}.npy", "w") as stream:
                    header = {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
                    np.lib.format.write_array_header_1_0(stream, header)
    run = subprocess.run(
        [sys.executable, "-m", "spikeid", "info", tmp_path / name],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)),
    )
    assert run.returncode == 2
    assert "limit" in run.stderr or "truncated" in run.stderr
