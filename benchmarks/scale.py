"""NetworkSRM's time and memory. Those from `thousand` on run only when they are named.

`events` and `allen` read the folder of data that DATA names. Simulations are kept in NETWORKS, if set.
"""

import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
import warnings
from collections import Counter
from functools import cache, wraps
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import compare, installed, main, measure

import spikeid

BEST_OF = 3
FIRST_RELEASE = "889b7c7"


@cache
def _folder():
    return tempfile.TemporaryDirectory()


def _network(n_units, seconds=3600.0, rate_hz=3.5, in_degree=2):
    from spikeid.synthetic import noisy_network

    name = f"{n_units}-{seconds:g}-{rate_hz:g}-{in_degree}"
    if not (folder := Path(os.environ.get("NETWORKS") or _folder().name, name)).exists():
        strength = 1.0 if in_degree <= 2 else 0.65  # Many strong inputs would make it run away.
        settings = {"rate_hz": rate_hz, "in_degree": in_degree, "strength": strength}
        noisy_network(n_units, seconds, **settings, random_state=0).save(folder)
    return str(folder)


def _data(*parts):
    if not (path := Path(os.environ.get("DATA", "data"), *parts)).exists():
        print(f"There is no {path}, so it is left out. Set DATA to the folder of data.")
        return None
    return path


def _warm_up(recording, refit):
    """A part of the recording loads the compiled loops."""
    from spikeid.estimators import NetworkSRM

    warnings.simplefilter("ignore", spikeid.DataWarning)
    part = recording.select(recording.unit_ids[:20]).between(stop=recording.intervals[0, 0] + 600)
    NetworkSRM(refit=refit).fit(part)


def _fit(folder, refit, n_jobs, trains=None):
    """`trains` is a file of plain arrays, for a version that cannot read the folder's."""
    from spikeid.estimators import NetworkSRM

    if trains:
        with np.load(trains) as file:
            recording = spikeid.Recording({int(unit): file[unit] for unit in file})
    else:
        recording = spikeid.read(Path(folder, "spikes.npz"))
    true = pd.read_csv(
        Path(folder, "truth.csv"), usecols=["pre", "post", "weight"], dtype="float32"
    )
    true = set(true.query("weight != 0").set_index(["pre", "post"]).index)
    _warm_up(recording, refit)

    def work():
        table = NetworkSRM(refit=refit, n_jobs=n_jobs).fit(recording).connections_
        called = set(table[table["sign"] != 0].set_index(["pre", "post"]).index)
        found = f"{len(called & true)}/{len(true)} found, {len(called - true)} false"
        return f"{recording.n_spikes:,} spikes; {found}"

    return work


def _tspe(folder):
    from spikeid.experiments.known_synapses import tspe

    recording = spikeid.read(Path(folder, "spikes.npz"))
    tspe(recording.between(stop=10))
    return lambda: tspe(recording)


def _correlograms(folder, options):
    from spikeinterface import NumpySorting
    from spikeinterface.postprocessing import compute_correlograms

    def counting(recording):
        times, units = recording.to_arrays()
        samples = np.rint(30_000 * times).astype(np.int64)
        sorting = NumpySorting.from_samples_and_labels([samples], [units], 30_000.0)
        return lambda: compute_correlograms(sorting, window_ms=80.0, bin_ms=0.5, **options)

    recording = spikeid.read(Path(folder, "spikes.npz"))
    counting(recording.between(stop=10))()
    return counting(recording)


def fifty():
    peer = measure(_tspe, _network(50), repeats=BEST_OF)
    for kind, refit in (("screen", False), ("whole fit", True)):
        ours = measure(_fit, _network(50), refit, -1, repeats=BEST_OF)
        compare(f"50 units, {kind}", ours, "TSPE", peer)


def four_hundred():
    if installed("spikeinterface"):
        ours = measure(_fit, _network(400), False, -1, repeats=BEST_OF)
        for name, options in (("default", {}), ("fast mode", {"fast_mode": "on", "n_jobs": -1})):
            peer = measure(_correlograms, _network(400), options, repeats=BEST_OF)
            compare("400 units, screen", ours, f"SpikeInterface's correlograms, {name}", peer)


def growth():
    for refit, (few, many), seconds in ((False, (100, 316), 3600.0), (True, (16, 50), 600.0)):
        kind = "whole fit" if refit else "screen"
        small = measure(_fit, _network(few, seconds), refit, 1, repeats=BEST_OF)
        for name, larger in (("time", (few, 10 * seconds)), ("pairs", (many, seconds))):
            large = measure(_fit, _network(*larger), refit, 1, repeats=BEST_OF)
            compare(f"10 times the {name}, {kind}", large, "once", small)


def events():
    for name in ("sim_ripples", "sim_travelling_bursts"):
        if folder := _data("synapses", name):
            recording = spikeid.read(folder / "spikes.npz")
            shape = len(recording), round(recording.duration)
            # The simulation's rate is only roughly the one that is asked for.
            first = spikeid.read(Path(_network(*shape), "spikes.npz"))
            plain = _network(*shape, round(3.5 * recording.n_spikes / first.n_spikes, 2))
            ours, peer = (
                measure(_fit, str(own), True, -1, repeats=BEST_OF) for own in (folder, plain)
            )
            compare(name, ours, "a plain recording", peer)


def cores():
    for kind, refit in (("screen", False), ("whole fit", True)):
        two, one = (measure(_fit, _network(500), refit, n, repeats=BEST_OF) for n in (2, 1))
        compare(f"500 units, {kind}, on one core", one, "on two", two)


def _stages(path):
    from spikeid.cli import main as command_line
    from spikeid.connectivity import method

    seconds = Counter()

    def timed(name, function):
        @wraps(function)
        def run(*arguments):
            started = time.perf_counter()
            try:
                return function(*arguments)
            finally:
                seconds[name] += time.perf_counter() - started

        return run

    _warm_up(spikeid.read(path), True)
    stages = {"check_rivals": "rivals", "without_refit": "odds", "draw_synapses": "screen"}
    for function in ("count", "screen", "control", "refit", *stages):
        setattr(method, function, timed(stages.get(function, function), getattr(method, function)))

    def work():
        started = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            sys.argv[1:] = ["fit", path, "-o", str(Path(folder, "fit"))]
            try:
                command_line()
            except SystemExit as ended:
                if ended.code:
                    raise
        total = time.perf_counter() - started
        seconds["reading, writing and the report"] = total - seconds.total()
        return ", ".join(f"{name} {own / total:.0%}" for name, own in seconds.items())

    return work


def allen():
    if folder := _data("circuits", "allen_v1"):
        print("spikeid fit, report included:", measure(_stages, str(folder / "spikes.npz")))


def thousand():
    """The first release takes a third of an hour, so each runs once."""
    folder, old = _network(1000, 3600.0, 5.0, 10), Path(_folder().name, FIRST_RELEASE)
    ours = measure(_fit, folder, True, -1)
    archive = ["git", "archive", FIRST_RELEASE, "spikeid"]
    source = subprocess.run(archive, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    with tarfile.open(fileobj=BytesIO(source.stdout)) as files:
        files.extractall(old, filter="data")
    recording = spikeid.read(Path(folder, "spikes.npz"))
    np.savez(old / "trains.npz", **{str(unit): recording.spike_times(unit) for unit in recording})
    peer = measure(_fit, folder, True, -1, str(old / "trains.npz"), package=old)
    compare("1,000 units, whole fit", ours, "the first release", peer)


def report():
    """The time until the page has drawn its table and every figure."""
    from playwright.sync_api import sync_playwright

    spikes, folder = (
        Path(_network(1000, 3600.0, 5.0, 10), "spikes.npz"),
        Path(_folder().name, "fit"),
    )
    fit = ["-m", "spikeid", "fit", spikes, "-o", folder, "--no-refit"]
    subprocess.run([sys.executable, *fit], check=True, capture_output=True)
    times, path = [], folder / "report.html"
    with sync_playwright() as playwright:
        for _ in range(BEST_OF):
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page, started = browser.new_page(), time.perf_counter()
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-ready]")
            page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
            times.append(time.perf_counter() - started)
            browser.close()
    size = path.stat().st_size / 1e6
    print(
        f"A report of 1,000 units has {size:.0f} MB, and opens in {min(times):.2g} to {max(times):.2g} s"
    )


def four_thousand():
    print("4,096 units, screen:", measure(_fit, _network(4096), False, -1))


def cluster():
    """Workers with less memory than one process needs, of which one is killed on the way."""
    import joblib
    import psutil
    from distributed import Client, LocalCluster

    from spikeid.estimators import NetworkSRM

    folder, limit = _network(1500, 600.0), 0.9e9
    alone = measure(_fit, folder, True, 1)
    print(f"One process: {alone}")
    recording = spikeid.read(Path(folder, "spikes.npz"))
    settings = {"n_workers": 3, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(**settings, memory_limit=limit) as workers, Client(workers) as client:
        processes = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        peaks, has_ended = [], threading.Event()

        def watch():
            while not has_ended.wait(0.1):
                peaks.extend(each.memory_info().rss for each in processes)
                if len(processes) == 3 and sum(processes[0].cpu_times()[:2]) > 20:
                    processes.pop(0).kill()

        (watcher := threading.Thread(target=watch)).start()
        started = time.perf_counter()
        try:
            with joblib.parallel_config(backend="dask"):
                spread = NetworkSRM().fit(recording).connections_
        finally:
            has_ended.set()
            watcher.join()
    print(
        f"Three workers of {limit / 1e9:g} GB: {time.perf_counter() - started:.3g} s, "
        f"{max(peaks) / 1e9:.2f} GB each at most, {3 - len(processes)} killed"
    )
    print("The same table:", spread.equals(NetworkSRM(n_jobs=-1).fit(recording).connections_))


if __name__ == "__main__":
    usual = [fifty, four_hundred, growth, events, allen]
    main([*usual, thousand, report, four_thousand, cores, cluster], by_default=len(usual))
