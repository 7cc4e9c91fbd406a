"""How often spikeid.analysis is wrong on witnesses and on recorded pairs, and what its commands cost.

python benchmarks/dynamics.py witnesses|minutes|cost [--data FOLDER ...] [--seed N] [--runs N]

Each FOLDER has a recording as spikes.npz, and perhaps trials.csv with start_s and stop_s.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.interpolate import PchipInterpolator
from scipy.stats import kstest

import spikeid
from spikeid.analysis import compare_epochs, short_term_plasticity, time_course
from spikeid.estimators import NetworkSRM
from spikeid.synthetic import adapting_witness, changing_synapses
from spikeid.synthetic._changing import SHORT_TERM

TARGETS = ("stochastic", "adapting", "planted")
COVERED = ("ratio_covered", "efficacy_covered", "weight_covered")


def recorded(folder, longest=1e9):
    recording = spikeid.read(folder / "spikes.npz")
    if (folder / "trials.csv").exists():
        return recording.restrict(
            pd.read_csv(folder / "trials.csv")[["start_s", "stop_s"]].assign(label="")
        )
    return recording.between(None, recording.intervals[0, 0] + longest)


def true_factors(row, recording):
    """The factors on the witness's weight in the two cases that a ratio compares.

    With short-term plasticity, they are the mean release after the long interval and after 50 ms,
    following a sample of the spikes.
    """
    if row.kind not in SHORT_TERM:
        return 1.0, row.factor
    train, model = recording.spike_times(row.pre), SHORT_TERM[row.kind]
    runs = [
        train[max(last - 300, 0) : last] for last in range(1, len(train), len(train) // 400 + 1)
    ]
    return tuple(
        np.mean([model(np.r_[run, run[-1] + pause])[-1] for run in runs])
        for pause in (row.long_interval_ms / 1e3, 0.05)
    )


def true_efficacies(target, weights, counted):
    """Up to a factor that does not depend on the weight."""
    if target == "stochastic":
        scaled = np.linspace(0, 20, 2000)
        return np.expm1(weights[..., None] * scaled * np.exp(1 - scaled)).sum(axis=-1)
    return weights.clip(max=1) if target == "planted" else weights * counted(weights)


def counted_efficacies():
    """The spikes that a mV adds to a typical integrate-and-fire witness, against the step in mV.

    They are counted after the spikes of a regular source, up to the lag at which they stop growing.
    """
    steps = np.array([-24, -12, -6, -3, -1.5, 1.5, 3, 5, 8, 12, 20])
    duration, period, lags = 20_000.0, 0.2, np.linspace(0, 0.04, 41)
    source = spikeid.Recording({0: np.arange(period, duration, period)}, intervals=[(0, duration)])
    efficacies = []
    for step in steps:
        cell = adapting_witness(
            source, step, tau=1.3e-3, delay=0.0, membrane_tau=0.015, noise=3.0, drive=10.0,
            adaptation=0.0, n_unseen=0, random_state=0,
        )  # fmt: skip
        phases = np.sort(cell.recording.spike_times(cell.target) % period)
        by_chance = np.sum(phases > period / 2) * lags / (period / 2)
        efficacies.append(np.max((np.searchsorted(phases, lags) - by_chance) / step))
    curve = PchipInterpolator(steps, np.log(efficacies))
    return lambda weights: np.exp(curve(weights.clip(steps[0], steps[-1])))


def covers(table, name, true):
    return (table[f"{name}_low"] <= true) & (true <= table[f"{name}_high"])


def one_run(change, target, folder, seed, counted):
    warnings.simplefilter("ignore", spikeid.SpikeIdWarning)
    made = changing_synapses(
        change, target, n_pairs=24, recording=folder and recorded(folder, 1800), changed_share=1 / 2,
        inhibitory_share=0.2 * (target != "planted"), random_state=np.random.default_rng(seed),
    )  # fmt: skip
    recording, truth = made.recording, made.truth.rename(columns={"weight": "true_weight"})
    network = NetworkSRM().fit(recording)
    weights = None
    if change == "short_term":
        table = short_term_plasticity(recording, network).table.rename(columns={"kind": "found"})
        table["call"] = table["found"].map({"depressing": -1, "facilitating": 1}).fillna(0)
        table["ruled_out"] = table["found"] == "static"
    elif change == "epochs":
        comparison = compare_epochs(recording, network)
        table, weights = comparison.table, comparison.by_epoch.dropna().merge(truth)
        table["call"], progress = table["change"], weights["epoch"] == "b"
    else:
        course = time_course(recording, network)
        table, weights = course.tests, course.table.merge(truth)
        table["call"] = table["changes"] * np.sign(table["weight_end"] / table["weight_start"] - 1)
        elapsed = np.interp(weights["time_s"], recording.intervals.flat[[0, -1]], [0, 1])
        progress = elapsed if change == "ramp" else elapsed > 0.5
    table = table.merge(truth).query("flag != 'too_few_spikes'").copy()
    # Only the stochastic neuron's weight is a log gain.
    if weights is not None and target == "stochastic":
        true = weights["true_weight"] * (1 + (weights["factor"] - 1) * progress)
        covered = covers(weights, "weight", true).groupby(weights["pre"]).mean()
        table["weight_covered"] = table["pre"].map(covered)
    if "ratio" in table:
        factors = np.array([true_factors(row, recording) for row in table.itertuples()])
        table["factor"] = factors[:, 1] / factors[:, 0]
        both = factors.T * table["true_weight"].to_numpy()
        first, second = true_efficacies(target, both, counted)
        table["ratio_covered"] = covers(table, "ratio", table["factor"])
        table["efficacy_covered"] = covers(table, "efficacy_ratio", second / first)
    analysis = "time course" if change in ("step", "ramp") else change
    return table.assign(
        analysis=analysis, target=target, sources="recorded" if folder else "simulated"
    )


def witnesses(folders, seed, runs):
    """Each pair is a run of its own. Every other simulation takes its sources from a recording."""
    tasks = [
        (("step", "ramp")[run // 2 % 2] if change == "time" else change, target,
         folders[run // 2 % len(folders)] if folders and run % 2 else None, [seed, kind, place, run])
        for kind, change in enumerate(("short_term", "epochs", "time"))
        for place, target in enumerate(TARGETS)
        for run in range(runs)
    ]  # fmt: skip
    counted = counted_efficacies()
    tables = Parallel(-1)(delayed(one_run)(*task, counted) for task in tasks)
    table = pd.concat(tables, ignore_index=True)
    table = table.assign(
        called=table["call"] != 0,
        right=table["call"] == np.sign(table["factor"] - 1),
        p_under_5=table["p_value"] < 0.05,
    )
    static, changed = table.query("kind == 'static'"), table.query("kind != 'static'")
    for title, rows, columns, by in (
        ("Static", static, ["called", "p_under_5", *COVERED, "ruled_out"], "target"),
        ("Static", static, ["called", "p_under_5", *COVERED], "sources"),
        (
            "Static",
            static.assign(rate_changed=static["rate_factor"] != 1),
            ["called", *COVERED],
            "rate_changed",
        ),
        ("Changed", changed, ["called", "right", *COVERED, "ruled_out"], "target"),
        ("Changed", changed, ["called", "right", *COVERED], "kind"),
    ):
        groups = rows[columns].astype(float).groupby([rows["analysis"], rows[by]])
        print(f"{title} synapses\n{groups.mean().assign(n=groups.size()).round(3).to_string()}\n")
    return table


def minutes(folders, *_):
    """Alternate minutes are labelled A and B, so nothing differs but by chance."""
    p_values = {}
    for folder in folders:
        recording = recorded(folder)
        network = NetworkSRM(n_jobs=-1).fit(recording)
        if not network.connections_["sign"].any():
            continue
        start, stop = recording.intervals.flat[[0, -1]]
        # Minutes that begin half a minute later give a contrast that is independent of the first.
        for offset in (0, 30):
            epochs = [
                (at, at + 60, "AB"[n % 2])
                for n, at in enumerate(np.arange(start - offset, stop, 60))
            ]
            table = compare_epochs(recording, network, epochs=epochs, n_jobs=-1).table
            p_values[folder.name, offset] = table.query("flag != 'too_few_spikes'")[
                ["p_value", "change"]
            ]
    p_values["all", ""] = pd.concat(p_values.values())
    for (name, offset), own in p_values.items():
        p = own["p_value"]
        print(
            f"{name} {offset}: {len(p)} pairs, {(p < 0.05).mean():.1%} under 0.05, {(p < 0.5).mean():.1%} "
            f"under 0.5, {own['change'].abs().sum()} called; "
            f"Kolmogorov-Smirnov p {kstest(p, 'uniform').pvalue:.2g}"
        )


def cost(folders, *_):
    """Each command whole, with its report, at its best of two."""
    for folder in folders:
        with tempfile.TemporaryDirectory() as scratch:
            spikes, epochs = Path(scratch, "spikes.npz"), Path(scratch, "epochs.csv")
            spikeid.io.write(recording := recorded(folder), spikes)
            edges = np.linspace(*recording.intervals.flat[[0, -1]], 13)
            pd.DataFrame(
                {"start_s": edges[:-1], "stop_s": edges[1:], "label": 6 * ["A", "B"]}
            ).to_csv(epochs, index=False)
            seconds = {}
            for name in 2 * ("fit", "plasticity", "compare"):
                command = [
                    name,
                    spikes,
                    "--epochs",
                    epochs,
                    "-o",
                    Path(scratch, name),
                    "--overwrite",
                ]
                started = time.perf_counter()
                subprocess.run(
                    [sys.executable, "-m", "spikeid", *command], check=True, capture_output=True
                )
                seconds[name] = min(time.perf_counter() - started, seconds.get(name, np.inf))
        ratios = ", ".join(
            f"{name} {seconds[name] / seconds['fit']:.2f}" for name in ("plasticity", "compare")
        )
        print(f"{folder.name}: fit {seconds['fit']:.1f} s; times that: {ratios}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=["witnesses", "minutes", "cost"])
    parser.add_argument("--data", type=Path, nargs="*", default=[], help="Recordings' folders.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--runs", type=int, default=18, help="Simulations of 24 pairs, for each row."
    )
    given = parser.parse_args()
    if given.benchmark != "witnesses" and not given.data:
        parser.error("this benchmark needs --data")
    globals()[given.benchmark](given.data, given.seed, given.runs)
