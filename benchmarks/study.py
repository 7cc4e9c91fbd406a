"""Connection probability on circuits whose wiring is known: python benchmarks/study.py PART [RUNS] [SEED]

pathways  Slow and fast cells, at rates fourfold apart, over 15 and 60 minutes.
groups    Six recordings against six: at twice the rates, half the density and four times the length.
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
from spikeid.analysis._evidence import Evidence, as_one_set
from spikeid.analysis._seen import SEEN
from spikeid.analysis.batch._contrast import contrast
from spikeid.analysis.batch._permutation import LEVEL, difference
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
# Their weights are equal at all rates, so their efficacies double with the rates. These are strengths.
NETWORKS = {"network": 1.0, "weak network": 0.6}
# Animals of these kinds differ in their rates, durations and numbers of units.
VARIED = "varied "
CLASSES = np.repeat(["slow", "fast"], 15)


def one_circuit(name, seed):
    warnings.simplefilter("ignore")
    kind, options = CIRCUITS[name]
    minutes = (15,) if name in ("hubs", "uneven") else (15, 60)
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
        pathways(NetworkSRM().fit(whole.between(stop=60 * each)), by="class").table.assign(
            minutes=each
        )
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
    # Intervals overlap easily, so this is the harder check.
    for column in ("share", "probability"):
        wide = table.pivot_table(
            [column, f"{column}_low", f"{column}_high"], ["circuit", "run", "pathway"], "minutes"
        ).dropna()
        inside = wide[column, 60].between(wide[f"{column}_low", 15], wide[f"{column}_high", 15])
        print(f"\n{column}: that of 60 minutes lies in the interval of 15, in %")
        print((100 * inside).groupby(["circuit", "pathway"]).mean().unstack().round(1))


def one_recording(kind, rate_hz, density, minutes, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([*seed, round(rate_hz), round(100 * density), minutes])
    seconds, n = 60.0 * minutes, 20
    if kind.startswith(VARIED):
        kind, n = kind.removeprefix(VARIED), int(rng.integers(14, 27))
        seconds, rate_hz = seconds * rng.uniform(0.6, 1.4), rate_hz * rng.lognormal(0, 0.3)
    rates = np.full(n, rate_hz)
    if kind in NETWORKS:
        options = {"rate_hz": rate_hz, "in_degree": (n - 1) * density, "strength": NETWORKS[kind]}
        recording = noisy_network(n, seconds, **options, random_state=rng).recording
    elif kind == "weak and strong":
        medians = rng.choice([0.008, 0.06], (n, n))
        recording, _ = circuit("planted", rates, seconds, rng, density, medians, spread=0.25)
    elif kind == "equal currents":
        recording, _ = circuit(kind, rates, seconds, rng, density, median=0.06)
    else:
        recording, _ = circuit(kind, rates, seconds, rng, density, **CIRCUITS[kind][1])
    evidence = Evidence.of(NetworkSRM().fit(recording), recording, LEAST)
    (seen,) = evidence.seen(as_one_set, 1)
    return evidence.estimates(as_one_set, 1).iloc[0].to_dict() | {SEEN: seen}


def of_groups(n_recordings, seed):
    rng = np.random.default_rng(seed)
    by_rate = {
        "first": (3.0, 0.12, 10),
        "twice the rates": (6.0, 0.12, 10),
        "half the density": (3.0, 0.06, 10),
        "both": (6.0, 0.06, 10),
    }
    alike = [*NETWORKS, "planted", "integrate-and-fire", "equal currents"]
    kinds = dict.fromkeys([*alike, VARIED + "network", VARIED + "planted"], by_rate)
    kinds["weak and strong"] = {"first": (3.0, 0.12, 5), "four times as long": (3.0, 0.12, 20)}
    for kind, conditions in kinds.items():
        pools = {
            name: pd.DataFrame(
                Parallel(-1)(
                    delayed(one_recording)(kind, *each, (seed, run)) for run in range(n_recordings)
                )
            ).assign(sample=[f"{name} {run}" for run in range(n_recordings)])
            for name, each in conditions.items()
        }
        compared = [("first", name) for name in list(conditions)[1:]]
        # The sparser group is the slower one here, which is the hardest to tell from equal wiring.
        compared += [("twice the rates", "half the density")] * (conditions is by_rate)
        for first, second in compared:
            studies = (
                [pools[name].sample(6, random_state=rng) for name in (first, second)]
                for _ in range(500)
            )
            share, probability, both = np.mean([differ(*each) for each in studies], axis=0)
            ratio = pools[second]["probability"].mean() / pools[first]["probability"].mean()
            print(
                f"{kind}, {second} against {first}: the ratio is {ratio:.2f}. They differ in {share:.1%} "
                f"by the share, {probability:.1%} by the probability alone, and {both:.1%} by the test.",
                flush=True,
            )


def differ(first, second):
    found = contrast(first, second)
    by_share = difference(first["share"], second["share"], np.empty(0))
    return np.array([by_share.p_value, found.of_probability.p_value, found.p_value]) <= LEVEL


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
    parts = {"pathways": (of_pathways, 20), "groups": (of_groups, 30), "plates": (of_plates, 0)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    part, n_runs = parts[sys.argv[1]]
    given = [int(word) for word in sys.argv[2:]]
    part(*given, *(n_runs, 0)[len(given) :])
