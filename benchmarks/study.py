"""Connection probability on circuits whose wiring is known: python benchmarks/study.py PART [RUNS] [SEED]

pathways  Slow and fast cells, at rates fourfold apart, over 15 and 60 minutes.
groups    Six recordings against six: at twice the rates, and at half the density.
plates    The cost of a plate against the sum of its wells'.
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from _circuits import circuit
from joblib import Parallel, delayed

from spikeid import Recording
from spikeid.analysis import pathways
from spikeid.analysis.batch.groups import group_table
from spikeid.estimators import NetworkSRM
from spikeid.synthetic import noisy_network

LEAST = 0.005
# The integrate-and-fire cell's efficacies are known only roughly, so they lie well above the least.
CIRCUITS = {
    "planted": ("planted", {}),
    "stochastic": ("stochastic", {}),
    "integrate-and-fire": ("integrate-and-fire", {"median": 0.025, "spread": 0.4}),
    "weak": ("planted", {"median": 0.008}),
    "hubs": ("planted", {"hubs": 0.7}),
    "uneven": ("planted", {"median": np.repeat([0.008, 0.06], 15)[:, None], "spread": 0.25}),
}
CLASSES = np.repeat(["slow", "fast"], 15)


def one_circuit(name, seed):
    warnings.simplefilter("ignore")
    kind, options = CIRCUITS[name]
    minutes = (15,) if name in ("weak", "hubs", "uneven") else (15, 60)
    rates = np.where(CLASSES == "slow", 2.0, 8.0)
    rng = np.random.default_rng([*seed, list(CIRCUITS).index(name)])
    whole, efficacies = circuit(kind, rates, 60.0 * minutes[-1], rng, **options)
    whole = whole.annotate({"unit": range(len(rates)), "class": CLASSES})
    pre, post = np.nonzero(~np.eye(len(rates), dtype=bool))
    wired = pd.DataFrame(
        {
            "source": CLASSES[pre],
            "target": CLASSES[post],
            "wired": np.abs(efficacies[pre, post]) >= LEAST,
        }
    )
    wired = wired.groupby(["source", "target"], as_index=False).mean()
    tables = (
        pathways(whole.between(stop=60 * each), by="class").table.assign(minutes=each)
        for each in minutes
    )
    return pd.concat(tables).merge(wired).assign(circuit=name, run=seed[1])


def of_pathways(n_runs, seed):
    runs = (delayed(one_circuit)(name, (seed, run)) for run in range(n_runs) for name in CIRCUITS)
    table = pd.concat(Parallel(-1)(runs), ignore_index=True)
    table["pathway"] = table["source"] + "→" + table["target"]
    truth = table.groupby(["circuit", "source"])["wired"].transform("mean")
    table["covers"] = 100 * truth.between(table["probability_low"], table["probability_high"])
    for column in ("share", "probability"):
        print(f"\n{column} over the true probability")
        ratios = table.assign(ratio=table[column] / truth)
        print(ratios.pivot_table("ratio", ["circuit", "minutes"], "pathway").round(2))
    print("\nintervals that cover it, in %")
    print(table.groupby(["circuit", "minutes"])["covers"].agg(["mean", "size"]).round(1))
    print(
        table.groupby("pathway")["covers"].mean().round(1).to_dict(),
        table["covers"].mean().round(1),
    )
    for name, rows, between in (
        (
            "slow→fast and fast→slow",
            table[table["source"] != table["target"]],
            ["circuit", "run", "minutes"],
        ),
        (
            "15 and 60 minutes",
            table[table.duplicated(["circuit", "run", "pathway"], keep=False)],
            ["circuit", "run", "pathway"],
        ),
    ):
        for column in ("share", "probability"):
            both = rows.groupby(between)
            overlap = both[f"{column}_low"].max() <= both[f"{column}_high"].min()
            print(
                f"{column}: the intervals of {name} overlap in {overlap.mean():.1%} of {len(overlap)}"
            )


def one_recording(kind, rate_hz, density, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([*seed, round(rate_hz), round(100 * density)])
    if kind == "network":  # Equal weights, so the efficacies double with the rates.
        recording = noisy_network(
            20, 600.0, rate_hz=rate_hz, in_degree=19 * density, random_state=rng
        ).recording
    else:
        recording, _ = circuit(kind, np.full(20, rate_hz), 600.0, rng, density, **CIRCUITS[kind][1])
    return pathways(recording).overall.to_dict() | {"rate_hz": rate_hz}


def of_groups(n_recordings, seed):
    rng = np.random.default_rng(seed)
    conditions = {
        "first": (3.0, 0.12),
        "twice the rates": (6.0, 0.12),
        "half the density": (3.0, 0.06),
    }
    for kind in ("network", "planted", "integrate-and-fire"):
        pools = {
            name: pd.DataFrame(
                Parallel(-1)(
                    delayed(one_recording)(kind, *each, (seed, run)) for run in range(n_recordings)
                )
            ).assign(group=name, sample=[f"{name} {run}" for run in range(n_recordings)])
            for name, each in conditions.items()
        }
        for second in list(conditions)[1:]:
            for column in ("share", "probability"):
                studies = (
                    pd.concat(
                        [pools[name].sample(6, random_state=rng) for name in ("first", second)]
                    )
                    for _ in range(500)
                )
                differs = [
                    group_table(each.assign(probability=each[column]), "animal")["differs"].item()
                    for each in studies
                ]
                ratio = pools[second][column].mean() / pools["first"][column].mean()
                print(
                    f"{kind}, {second}, {column}: ratio {ratio:.2f}, differ in {np.mean(differs):.1%}",
                    flush=True,
                )


def of_plates(*_):
    wells = [noisy_network(16, 300.0, random_state=seed).recording for seed in range(48)]
    NetworkSRM().fit(wells[0])
    started = time.perf_counter()
    for well in wells[:6]:
        NetworkSRM().fit(well)
    alone = (time.perf_counter() - started) / 6
    for n_wells in (6, 24, 48):
        trains = {
            f"{at}_{unit}": well.spike_times(unit)
            for at, well in enumerate(wells[:n_wells])
            for unit in well
        }
        plate = Recording(trains, metadata={unit: {"well": unit.split("_")[0]} for unit in trains})
        started = time.perf_counter()
        pathways(plate)
        seconds = time.perf_counter() - started
        ratio = seconds / (n_wells * alone)
        tracemalloc.start()
        NetworkSRM(refit=False).fit(plate)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(
            f"{n_wells} wells: {ratio:.2f} of their own fits' time; the screen takes {peak:.0f} MB"
        )


if __name__ == "__main__":
    parts = {"pathways": (of_pathways, 25), "groups": (of_groups, 60), "plates": (of_plates, 0)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    part, n_runs = parts[sys.argv[1]]
    given = [int(word) for word in sys.argv[2:]]
    part(*given, *(n_runs, 0)[len(given) :])
