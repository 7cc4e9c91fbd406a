"""A small simulated recording for each picture of the guide to flags, in which 0 → 1 is the pair.

python docs/_hooks/flag_examples.py draws them into docs/flags. The tests fit each one, and check
that it gets the flag under which it is shown.
"""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from spikeid import Recording
from spikeid.data.lags import lags_within
from spikeid.estimators import NetworkSRM
from spikeid.estimators.inspection import kept_correlograms

SECONDS = 900


def poisson(rng, rate_hz=8.0):
    return np.sort(rng.uniform(0, SECONDS, int(rate_hz * SECONDS)))


def some(rng, times, share):
    return times[rng.random(len(times)) < share]


def caused(rng, source, efficacy=0.05, delay=1.2e-3):
    causes = some(rng, source, efficacy)
    return causes + delay + rng.gamma(2, 4e-4, len(causes))


def locked(rng, onsets, share, lag, spread):
    own = some(rng, onsets, share)
    return own + rng.normal(lag, spread, len(own))


def without_overlaps(train, other, dead_time=8e-4):
    other = np.sort(other)
    return train[
        np.searchsorted(other, train - dead_time) == np.searchsorted(other, train + dead_time)
    ]


def recording(*trains, **options):
    return Recording(dict(enumerate(trains)), **options)


def excitatory(rng, **options):
    source = poisson(rng)
    return recording(source, np.r_[poisson(rng), caused(rng, source)], **options)


def inhibitory(rng):
    source, target = poisson(rng, 15), poisson(rng, 10)
    since = target - source[np.searchsorted(source, target) - 1] - 1.5e-3
    spared = 1 - 0.85 * np.exp(-np.abs(since) / 4e-3) * (since > 0)
    return recording(source, target[rng.random(len(target)) < spared])


def too_few_spikes(rng):
    return recording(poisson(rng, 0.4), poisson(rng, 0.4), poisson(rng), poisson(rng))


def different_wells(rng):
    wells = {unit: {"well": well} for unit, well in enumerate(["A1", "B1", "B1"])}
    return recording(*(poisson(rng) for _ in wells), metadata=wells)


def dead_time(rng):
    first = poisson(rng)
    return recording(first, without_overlaps(poisson(rng), first, 1.2e-3))


def against_type(rng):
    return excitatory(rng, metadata={0: {"cell_type": "interneuron"}})


def peak_edge(rng):
    shared = poisson(rng, 6)
    earlier = some(rng, shared, 0.5)
    earlier = earlier + 2e-3 - rng.exponential(6e-3, len(earlier))
    return recording(
        np.r_[poisson(rng), locked(rng, shared, 0.6, 0, 3e-4)], np.r_[poisson(rng), earlier]
    )


def population_event(rng):
    onsets = poisson(rng, 1)
    lags = [0, 3e-3, *rng.uniform(0, 8e-3, 8)]
    return recording(*(np.r_[poisson(rng, 5), locked(rng, onsets, 0.5, lag, 4e-4)] for lag in lags))


def common_input(rng):
    hub = poisson(rng, 20)
    lags = [0, 2.5e-3, *rng.uniform(0, 5e-3, 6)]
    return recording(*(np.r_[poisson(rng, 5), locked(rng, hub, 0.06, lag, 5e-4)] for lag in lags))


def synchrony(rng):
    shared = poisson(rng, 8)
    first, second = (
        np.r_[poisson(rng, 12), locked(rng, shared, 0.5, lag, 9e-4)] for lag in (0, 2e-4)
    )
    return recording(first, without_overlaps(second, first))


def shared_rhythm(rng):
    beats = np.arange(0, SECONDS, 1 / 60)
    return recording(
        *(np.r_[poisson(rng, 5), locked(rng, beats, 0.11, lag, 4e-4)] for lag in (0, 3e-3))
    )


def stimulus_locked(rng):
    onsets = np.arange(1, SECONDS - 1, 0.7)
    trains = (np.r_[poisson(rng), locked(rng, onsets, 0.6, lag, 6e-4)] for lag in (0.02, 0.024))
    return recording(*trains).annotate(events=onsets)


def split_unit(rng):
    first = np.cumsum(3e-3 + rng.exponential(0.25, 4 * SECONDS))
    second = some(rng, first, 0.4)
    second = second + 3e-3 + rng.exponential(2.5e-3, len(second))
    spikes = np.r_[first, second]
    is_small = rng.random(len(spikes)) < np.repeat([0.1, 0.8], [len(first), len(second)])
    return recording(
        spikes[~is_small], spikes[is_small], metadata={0: {"channel": 1}, 1: {"channel": 1}}
    )


def propagation(rng):
    cell = poisson(rng, 4)
    return recording(cell, np.r_[poisson(rng, 1), locked(rng, cell, 0.7, 1.4e-3, 4e-5)])


def double_counting(rng):
    first = poisson(rng)
    return recording(first, np.r_[poisson(rng), locked(rng, first, 0.05, 0, 5e-5)])


def late(rng):
    source = poisson(rng)
    relay = caused(rng, source, 0.25)
    relayed = caused(rng, relay, 0.15, 3e-3)
    targets = (np.r_[poisson(rng), caused(rng, source)] for _ in range(12))
    return recording(source, np.r_[poisson(rng), relayed], *targets)


def indirect(rng):
    source = poisson(rng)
    relay = np.r_[poisson(rng), caused(rng, source, 0.3)]
    return recording(source, np.r_[poisson(rng), caused(rng, relay, 0.3)], relay)


EXAMPLES = {
    make.__name__: make
    for make in (
        excitatory, inhibitory, too_few_spikes, different_wells, dead_time, against_type,
        peak_edge, common_input, population_event, synchrony, shared_rhythm, stimulus_locked,
        split_unit, propagation, double_counting, late, indirect,
    )
}  # fmt: skip


def fitted(name, seed=0):
    made = EXAMPLES[name](np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return made, NetworkSRM(refit=name == "indirect").fit(made)


def draw(name):
    made, model = fitted(name)
    reach, width = (3, 0.05) if name == "propagation" else (20, 0.5)
    edges = np.arange(-reach - width / 2, reach + width, width)
    lags = 1e3 * lags_within(made.spike_times(0), made.spike_times(1), *edges[[0, -1]] / 1e3)
    figure = Figure((5.5, 2), layout="constrained")
    ax = figure.subplots()
    ax.stairs(np.histogram(lags, edges)[0], edges, fill=True, color="#9a9a9a")
    kept = kept_correlograms(model)
    if curve := {"population_event": "quiet", "stimulus_locked": "stimulus"}.get(name):
        label = "outside population events" if curve == "quiet" else "the stimulus alone"
        row = np.flatnonzero((kept["pre"] == 0) & (kept["post"] == 1))[0]
        ax.plot(1e3 * kept["lags"], kept[curve][row], color="#0072B2", label=label)
        ax.legend(frameon=False, loc="upper left", fontsize="small")
    ax.axvline(0, color="black", linewidth=0.5)
    ax.set(xlabel="lag of the target after the source (ms)", ylabel="count", xlim=(-reach, reach))
    ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    (folder := Path(__file__).parents[1] / "flags").mkdir(exist_ok=True)
    for example in EXAMPLES:
        draw(example).savefig(folder / f"{example}.png", dpi=100)
