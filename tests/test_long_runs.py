"""A cluster of real processes on this machine, and runs that are stopped."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import joblib
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score

import spikeid
from spikeid._runtime.work import Work
from spikeid.connectivity import _refit
from spikeid.estimators import ClosedFormIF, NetworkSRM
from spikeid.synthetic import if_witness, noisy_network
from spikeid.validation import sweep
from spikeid.validation.repeats import collected_warnings

# The command line with slow refits, so that on any machine there is a run to stop.
SLOWED = """
import time
from spikeid.cli import main
from spikeid.connectivity import _refit

refit = _refit.fit_target
_refit.fit_target = lambda *task: time.sleep(1.2) or refit(*task)
main()
"""


@pytest.fixture(scope="module")
def network():
    return noisy_network(10, 400.0, random_state=0)


@pytest.fixture(scope="module")
def local(network):
    return NetworkSRM().fit(network.recording).connections_


def unused_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def cluster(tmp_path):
    distributed, address = pytest.importorskip("distributed"), unused_address()
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"]
    commands = [["scheduler", "--port", address.rpartition(":")[2]]] + 2 * [
        ["worker", address, "--nthreads", "1", "--no-nanny"]
    ]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *quiet], cwd=tmp_path, stderr=subprocess.DEVNULL
        )
        for words in commands
    ]
    try:
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, address, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_the_analyses_give_one_result_on_a_cluster_and_on_any_cores(cli, network, cluster):
    client, address, _ = cluster
    spikeid.io.write(network.recording.annotate(epochs=[(0, 200, "a"), (200, 400, "b")]), "a.npz")
    assert cli("fit", "a.npz", "-o", "fit", "--no-report").code == 0
    for command, file in (("plasticity", "time_course.csv"), ("compare", "changes.csv")):
        before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        for name, flags in {
            "one": ["-j", 1],
            "two": ["-j", 2],
            "dask": ["--scheduler", address],
        }.items():
            assert not cli(
                command, "a.npz", "--results", "fit", "-o", command + name, "--no-report", *flags
            ).code
        assert (
            sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > before
        )
        tables = {Path(command + name, file).read_text() for name in ("one", "two", "dask")}
        assert len(tables) == 1
        assert len(tables.pop().splitlines()) > 5


@pytest.mark.slow
def test_a_batch_gives_one_result_on_a_cluster_and_on_any_cores(cli, network, cluster):
    client, address, _ = cluster
    for at in range(3):
        spikeid.io.write(network.recording.select(range(2 * at, 2 * at + 6)), f"{at}.npz")
    spikeid.io.write(network.recording.select([0]), "3.npz")
    for name, flags in {
        "one": ["-j", 1],
        "two": ["-j", 2],
        "dask": ["--scheduler", address],
    }.items():
        assert cli("batch", "?.npz", "-o", name, "--no-report", *flags).code == 1
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 4
    for file in ("recordings.csv", "connections.csv"):
        (table,) = {Path(name, file).read_text() for name in ("one", "two", "dask")}
        assert len(table.splitlines()) > 4
    assert "needs two units" in pd.read_csv("dask/recordings.csv")["error"][3]


@pytest.mark.slow
def test_a_cluster_gives_the_local_result_even_when_a_worker_is_killed(
    cli, tmp_path, network, local, cluster
):
    client, address, worker = cluster

    def n_done():
        return sum(
            client.run(
                lambda dask_worker: dask_worker.state.executed_count, on_error="ignore"
            ).values()
        )

    witness = if_witness(random_state=0)
    arguments = (ClosedFormIF(), witness, "input_jitter", [1e-4])
    with joblib.parallel_config(backend="dask"):
        spread = sweep(*arguments, n_runs=4)
        assert cross_val_score(ClosedFormIF(), *witness.to_xy(), n_jobs=-1) == pytest.approx(1)
    assert spread.equals(sweep(*arguments, n_runs=4))
    before = n_done()
    assert before >= 5

    killer = threading.Thread(
        target=lambda: (wait_until(lambda: n_done() >= before + 4), worker.kill())
    )
    killer.start()
    network.save(tmp_path)
    run = cli("fit", "spikes.npz", "-o", "out", "--scheduler", address, "--no-report")
    killer.join()
    assert (run.code, worker.wait(10)) == (0, -signal.SIGKILL), run
    pd.testing.assert_frame_equal(
        spikeid.load("out/model.npz").connections_, local, check_dtype=False, check_exact=True
    )


@pytest.mark.slow
def test_folds_that_fill_every_worker_do_not_wait_for_tasks_of_their_own(network, cluster):
    windows, scores = network.recording.windows(100.0), []

    def run():
        with joblib.parallel_config(backend="dask"):
            scores.extend(cross_val_score(NetworkSRM(n_jobs=-1), windows, cv=3, n_jobs=-1))

    threading.Thread(target=run, daemon=True).start()
    wait_until(lambda: scores)
    assert scores == cross_val_score(NetworkSRM(), windows, cv=3).tolist()


@pytest.mark.slow
def test_workers_of_several_threads_keep_warnings_apart_and_one_that_dies_is_explained():
    distributed = pytest.importorskip("distributed")

    def warn(_, item):
        with collected_warnings() as caught:
            time.sleep(0.02)
            warnings.warn(str(item), stacklevel=1)
            time.sleep(0.02)
        return [str(each.message) for each in caught]

    settings = {"n_workers": 1, "threads_per_worker": 4, "dashboard_address": None}
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(**settings, silence_logs=50) as workers,
        distributed.Client(workers),
        joblib.parallel_config(backend="dask"),
    ):
        assert Work(threads=False).spread(warn, None, range(12)) == [[str(n)] for n in range(12)]
        with pytest.raises(spikeid.SpikeIdError, match="more memory"):
            Work().spread(lambda *_: os._exit(1), None, [0])


@pytest.mark.slow
def test_work_outlives_the_only_holder_of_its_input_and_goes_to_a_worker_that_joins_late(tmp_path):
    distributed = pytest.importorskip("distributed")

    def task(folder, item):
        if item == 2 and not (folder / "died").exists():
            (folder / "died").touch()
            os._exit(1)
        (folder / f"{os.getpid()}.pid").touch()
        # Slow until the first worker, its successor and the late one have each had a task.
        time.sleep(0.3 * (len(list(folder.glob("*.pid"))) < 3))
        return item

    def join_late():
        wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        workers.scale(2)

    settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(**settings, silence_logs=50) as workers,
        distributed.Client(workers),
        joblib.parallel_config(backend="dask"),
    ):
        threading.Thread(target=join_late, daemon=True).start()
        assert Work().spread(task, tmp_path, range(150)) == list(range(150))
        assert [Work(n).n_cores for n in (None, 3, -joblib.cpu_count())] == [
            joblib.cpu_count(),
            3,
            1,
        ]
    assert len(list(tmp_path.glob("*.pid"))) == 3


def test_an_unreachable_scheduler_gets_a_clear_error(cli, tmp_path, network):
    pytest.importorskip("distributed")
    network.save(tmp_path)
    assert (
        "dask scheduler"
        in cli("fit", "spikes.npz", "-o", "out", "--scheduler", unused_address()).refusal
    )


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_result(
    cli, tmp_path, network, local, monkeypatch, number
):
    network.save(tmp_path)
    command = ["fit", "spikes.npz", "-o", "out", "--no-report", "-j", "1"]
    with subprocess.Popen(
        [sys.executable, "-c", SLOWED, *command], cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as process:
        wait_until(lambda: list(tmp_path.glob("out/.unfinished/blocks-refit*")))
        process.send_signal(number)
    assert process.returncode
    assert "other data" in cli(*command, "--resume", "--stop", 300).refusal
    assert "other settings" in cli(*command, "--resume", "--fdr", 0.01).refusal

    (tmp_path / "out/.unfinished/.spikeid-draft-left").mkdir()
    refitted, refit = [], _refit.fit_target
    monkeypatch.setattr(_refit, "fit_target", lambda *task: refitted.append(task) or refit(*task))
    assert cli(*command, "--resume").code == 0
    assert len(refitted) < 10
    assert not (tmp_path / "out/.unfinished").exists()
    pd.testing.assert_frame_equal(
        spikeid.load("out/model.npz").connections_, local, check_dtype=False, check_exact=True
    )
