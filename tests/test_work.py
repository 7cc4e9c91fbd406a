"""Where tasks run on one machine, and how much memory there is for them."""

import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import joblib
import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

from spikeid import Recording
from spikeid._runtime import cores, memory
from spikeid._runtime.work import Work
from spikeid.estimators import NetworkSRM
from spikeid.synthetic import noisy_network

CONFIGURATIONS = [{"backend": "multiprocessing"}, {"prefer": "processes"}, {"backend": "threading"}]


def place(shared, item):
    time.sleep(shared)
    return item, os.getpid()


@pytest.mark.parametrize("configuration", CONFIGURATIONS)
def test_a_fit_is_the_same_under_any_joblib_configuration(configuration):
    recording = noisy_network(5, 120.0, random_state=0).recording
    with joblib.parallel_config(**configuration):
        table = NetworkSRM(n_jobs=2).fit(recording).connections_
    assert table.equals(NetworkSRM().fit(recording).connections_)


@pytest.mark.parametrize("configuration", CONFIGURATIONS[:2])
def test_processes_are_used_whichever_kind_joblib_is_set_to(configuration):
    with joblib.parallel_config(**configuration):
        items, pids = zip(*Work(2, threads=False).spread(place, 0, range(3)), strict=True)
    assert items == (0, 1, 2)
    assert os.getpid() not in pids


def test_each_thread_has_one_of_blas_and_openmp_and_the_limits_end_with_the_work():
    def limits(*_):
        return [library["num_threads"] for library in threadpool_info()]

    before = limits()
    assert Work(2).spread(limits, None, range(4)) == 4 * [len(before) * [1]]
    assert limits() == before


def test_the_limit_can_be_set_by_one_thread_and_lifted_by_another():
    code = """
from concurrent.futures import ThreadPoolExecutor
from spikeid._runtime.work import one_blas_thread
from threadpoolctl import threadpool_info

def show():
    print(*{each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"})

with one_blas_thread():
    pass
show()
with ThreadPoolExecutor(1) as pool:
    other = one_blas_thread()
    pool.submit(other.__enter__).result()
    show()
    with one_blas_thread():
        pool.submit(other.__exit__, None, None, None).result()
        show()
show()
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    before, *later = subprocess.check_output([sys.executable, "-c", code], env=environment).split()
    assert later == [b"1", b"1", before]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(cores, "_SECONDS_TO_JUDGE", 0.0)
    monkeypatch.setattr(cores, "_WORTH_PROCESSES", 0.0)
    monkeypatch.setattr(cores, "_BYTES_FOR_PROCESS", 0.0)


def test_threads_that_leave_their_cores_idle_hand_over_to_processes(impatient):
    items, pids = zip(*Work(2).spread(place, 0.02, range(30)), strict=True)
    assert items == tuple(range(30))
    assert pids[0] == os.getpid() != pids[-1]


@pytest.mark.parametrize(
    ("in_memory", "on_disk", "stays"), [(17e6, 9e6, False), (15e6, 9e6, True), (17e6, 7e6, True)]
)
def test_threads_go_on_if_copies_would_not_fit(in_memory, on_disk, stays, impatient, monkeypatch):
    monkeypatch.setattr(cores, "available_memory", lambda: in_memory)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=on_disk))
    eight_megabytes = {"spikes": np.zeros(1_000_000)}
    found = Work(2).spread(lambda _, item: place(0.02, item), eight_megabytes, range(30))
    assert ({pid for _, pid in found} == {os.getpid()}) == stays


@pytest.mark.slow
def test_a_process_holds_a_large_copy_for_as_long_as_the_work_lasts(recwarn):
    def hold(*_):
        time.sleep(1.2)  # joblib looks for leaks once a second, and warns of one.
        return os.getpid(), psutil.Process().memory_info().rss

    work, large = Work(2, threads=False), np.ones(50_000_000)
    work.spread(hold, None, range(3))
    held = work.spread(hold, large, range(3))
    assert not recwarn.list
    time.sleep(3)
    for pid, n_bytes in held:
        assert n_bytes - psutil.Process(pid).memory_info().rss > 0.9 * large.nbytes


def test_a_fit_that_moves_to_processes_is_the_same(impatient, monkeypatch):
    recording, moved = noisy_network(12, 120.0, random_state=0).recording, []
    monkeypatch.setattr(cores, "_LEAST_USE", np.inf)
    monkeypatch.setattr(cores, "_WORTH_PROCESSES", -np.inf)
    in_processes = cores._in_processes
    monkeypatch.setattr(cores, "_in_processes", lambda *a: moved.append(a[1]) or in_processes(*a))
    table = NetworkSRM(n_jobs=2).fit(recording).connections_
    assert any(isinstance(shared, Recording) for shared in moved)
    assert table.equals(NetworkSRM().fit(recording).connections_)


@pytest.mark.parametrize(
    ("own", "limited"),
    [
        ("0::/slurm/job_7/step_0/task_0", "slurm/job_7/memory.max"),
        ("3:cpu:/\n2:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/unseen/from/a/container", "memory.max"),
    ],
)
def test_the_limit_of_a_group_above_the_process_is_found(own, limited, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    (tmp_path / "own").write_text(own)
    (tmp_path / limited).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / limited).write_text("max\n")
    assert memory.available_memory() > 1e6
    (tmp_path / limited).write_text("1000000\n")
    assert memory.available_memory() == 0


@pytest.mark.slow
def test_the_warm_up_leaves_a_refit_nothing_of_the_neuron_to_compile(tmp_path):
    script = """
from spikeid._runtime.compiling import event
from spikeid.estimators import NetworkSRM
from spikeid.synthetic import noisy_network

recording = noisy_network(4, 200.0, in_degree=1, random_state=0).recording
with event.install_recorder("numba:compile") as seen:
    NetworkSRM().fit(recording).score(recording)
print(*{each.data["dispatcher"].py_func.__module__ for _, each in seen.buffer})
"""
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    subprocess.check_output([sys.executable, "-m", "spikeid.point_process.warm_up"], **options)
    compiled = subprocess.check_output([sys.executable, "-c", script], **options)
    assert "spikeid.connectivity" in compiled
    assert "spikeid.point_process" not in compiled
