"""What electrodes and a spike sorter make of the cells' spikes. Each fault draws its own sizes."""

from dataclasses import dataclass, replace

import numpy as np

from spikeid._runtime.typing import Floats, Ints

Generator = np.random.Generator
# A spike this soon after another of its cell is a later one of a burst, and smaller.
_WITHIN_BURST = 0.015


@dataclass(frozen=True)
class Sorting:
    """By unit: its spikes, the cell that fired them, its electrode, and the step of its clock."""

    duration: float
    trains: list[Floats]
    cells: Ints
    channels: Ints
    steps: Floats

    def with_train(self, unit: int, train: Floats) -> "Sorting":
        return replace(self, trains=[*self.trains[:unit], np.sort(train), *self.trains[unit + 1 :]])

    def with_unit(self, like: int, train: Floats, channel: int) -> "Sorting":
        """One more unit, of the same cell as the unit `like`."""
        return Sorting(
            self.duration,
            [*self.trains, np.sort(train)],
            np.r_[self.cells, self.cells[like]],
            np.r_[self.channels, channel],
            np.r_[self.steps, self.steps[like]],
        )


def split_bursts(sorting: Sorting, rng: Generator) -> Sorting:
    """The cells that burst most are sorted into two units, by the size of their spikes."""
    is_later = [np.diff(train, prepend=-1) < _WITHIN_BURST for train in sorting.trains]
    shares = [later.sum() / max(len(later), 1) for later in is_later]
    for unit in np.argsort(shares)[-rng.integers(2, 6) :]:
        train = sorting.trains[unit]
        chances = np.where(is_later[unit], rng.uniform(0.5, 0.95), rng.uniform(0, 0.2))
        is_moved = rng.random(len(train)) < chances
        sorting = sorting.with_unit(unit, train[is_moved], sorting.channels[unit])
        sorting = sorting.with_train(unit, train[~is_moved])
    return sorting


def axons(sorting: Sorting, rng: Generator) -> Sorting:
    """Some cells are seen again on another electrode, further down their axons."""
    for unit in rng.permutation(len(sorting.trains))[: rng.integers(2, 6)]:
        train = sorting.trains[unit]
        train = train[rng.random(len(train)) < rng.uniform(0.3, 0.95)]
        lags = rng.normal(rng.uniform(7e-4, 3e-3), rng.uniform(1e-5, 8e-5), len(train))
        false_spikes = rng.uniform(0, sorting.duration, int(rng.uniform(0, 0.5) * len(train)))
        channel = sorting.channels.max() + 1
        sorting = sorting.with_unit(unit, np.r_[train + lags, false_spikes], channel)
    return sorting


def noise_events(sorting: Sorting, rng: Generator) -> Sorting:
    """A lick or a valve rings for some milliseconds, and is sorted into many units."""
    onsets = rng.uniform(0, sorting.duration, int(rng.uniform(0.5, 3) * sorting.duration))
    ringing, jitter = rng.uniform(2e-3, 6e-3), rng.uniform(5e-5, 4e-4)
    n_units, typical = len(sorting.trains), rng.uniform(0.1, 0.4)
    for unit in rng.permutation(n_units)[: round(rng.uniform(0.3, 0.7) * n_units)]:
        own = onsets[rng.random(len(onsets)) < typical * rng.uniform(0.5, 1.5)]
        own = own + rng.normal(rng.uniform(0, ringing), jitter, len(own))
        sorting = sorting.with_train(unit, np.r_[sorting.trains[unit], own])
    return sorting


def mixed_clocks(sorting: Sorting, rng: Generator) -> Sorting:
    """Some units were stored to the millisecond."""
    is_coarse = rng.random(len(sorting.steps)) < rng.uniform(0.3, 0.9)
    return replace(sorting, steps=np.where(is_coarse, 1e-3, sorting.steps))


def lost_units(sorting: Sorting, rng: Generator) -> Sorting:
    """The electrodes drift, so that some units are there for only a part of the time."""
    for unit in np.flatnonzero(rng.random(len(sorting.trains)) < 0.3).tolist():
        length = rng.uniform(0.3, 0.7) * sorting.duration
        start, train = rng.uniform(0, sorting.duration - length), sorting.trains[unit]
        sorting = sorting.with_train(unit, train[(train > start) & (train < start + length)])
    return sorting


def dead_time(sorting: Sorting, length: float) -> Sorting:
    """Of two spikes that overlap on one electrode, the later is lost."""
    for channel in np.unique(sorting.channels):
        units = np.flatnonzero(sorting.channels == channel).tolist()
        pooled = np.sort(np.concatenate([[-np.inf], *(sorting.trains[unit] for unit in units)]))
        for unit in units:
            train = sorting.trains[unit]
            since = train - pooled[np.searchsorted(pooled, train) - 1]
            sorting = sorting.with_train(unit, train[since > length])
    return sorting
