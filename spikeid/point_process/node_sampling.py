"""The nodes of a fit: a random sample of time, denser where the rate is higher.

Any positive density gives the right sum, so the rate that guides it can be rough. Each kernel is
cut into a few steps, and the guide is then a step function with a few steps a spike.
"""

from functools import cache
from itertools import pairwise

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats, Ints
from spikeid.point_process.intensity import Intensity
from spikeid.point_process.kernels import KERNEL_SPAN, LAGS
from spikeid.point_process.likelihood import Nodes
from spikeid.point_process.observation import Observation
from spikeid.point_process.steps import Steps

# A step ends where its kernel has moved this far in log rate. That adds about 1 % to the variances.
_STEP_HEIGHT = 1.0
_CLOSE_STEP_HEIGHT = 0.25
# Steps also end at these lags, since many inputs' slow kernels add up in a burst, however low each is.
_SLOW_CUTS = np.searchsorted(LAGS, [0.02, 0.08])
_CELL_WIDTHS = np.diff(LAGS)
# A step's height is a whole number of levels of this size.
_LEVEL = 0.1
# No kernel counts for a log gain beyond these. Lower rates are under the floor anyway.
_KERNEL_RANGE = (-3.0, 14.0)
_MOST_LEVELS = 250
_GAINS = np.exp(_LEVEL * np.arange(-_MOST_LEVELS, _MOST_LEVELS + 1))
# Rates are raised by this share of the mean when nodes are placed, so that troughs get some.
_RATE_FLOOR = 0.5
# A cell bursts if, between two of these lags after a spike, it fires at so many times its mean rate.
_BURST_LAGS = 1e-3 * np.array([0, 2, 3.3, 5.5, 10, 20, 45, 120])
_BURSTY = 10
# Over this many intervals, a Poisson train passes so many times its mean rate once in two thousand.
_INTERVALS_IN_SURGE = 7
_SURGING = 4
# A first guess can be far too high in places, and may ask for only this many times the nodes.
_MOST_EXTRA_NODES = 3
# Time is taken in runs of about this many steps, which bounds the memory.
_STEPS_IN_RUN = 400_000
# A step's change of level takes the place of its time's last bits, so that a plain sort orders both.
# No change stands for the next step of the slow rates.
_CHANGE_BITS = 511
_NO_CHANGE = 256
_N_DRAWS = 2**16


def sample_nodes(
    observation: Observation,
    intensity: Intensity,
    drive: Steps,
    n_nodes: int,
    closely: bool = False,
) -> Nodes:
    """Place about `n_nodes` in proportion to the rate, by stratified importance sampling.

    Ten nodes a spike then add a tenth to the estimates' variance, however long the recording and
    however sharp the kernels. The seed is fixed, so that a fit is the same every time. Nodes that follow
    the kernels `closely` take longer to place, and are more even within a pulse.
    """
    slow = _slow_rates(observation, drive, intensity.ceiling)
    kernels = [
        _kernel_steps(kernel, _CLOSE_STEP_HEIGHT if closely else _STEP_HEIGHT)
        for kernel in intensity.kernels
    ]
    sources = [
        (train, *steps)
        for train, steps in zip(observation.trains, kernels, strict=True)
        if len(steps[0])
    ]
    n_runs = 1 + sum(len(train) * len(lags) for train, lags, _ in sources) // _STEPS_IN_RUN
    target = observation.target
    cuts = np.r_[slow.edges[0], target[:: len(target) // n_runs + 1][1:], slow.edges[-1]]
    nodes_for_spike = n_nodes / len(target) / (1 + _RATE_FLOOR)
    runs = [
        _nodes_between(*span, sources, slow, nodes_for_spike, _MOST_EXTRA_NODES * n_nodes)
        for span in pairwise(cuts)
    ]
    times, durations = map(np.concatenate, zip(*runs, strict=True))
    if step := observation.resolution:
        ticks = observation.ticks_near(times)
        times = ticks + np.rint((times - ticks) / step) * step
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times, durations = times[order], durations[order]
    return Nodes(times, durations)


def _kernel_steps(kernel: Floats, step_height: float) -> tuple[Floats, Ints]:
    """The lags at which a kernel's level changes, and by how much."""
    heights = np.maximum(kernel[1:], kernel[:-1]).clip(*_KERNEL_RANGE)
    is_first = np.diff(np.rint(heights / step_height), prepend=np.inf) != 0
    is_first[_SLOW_CUTS] = True
    firsts = np.flatnonzero(is_first)
    lags = LAGS[np.r_[firsts, -1]]
    means = np.add.reduceat(heights * _CELL_WIDTHS, firsts) / np.diff(lags)
    changes = np.diff(np.rint(means / _LEVEL).astype(np.int64), prepend=0, append=0)
    return lags[changes != 0], changes[changes != 0]


def _slow_rates(observation: Observation, drive: Steps, ceiling: float) -> Steps:
    """The rate that the kernels multiply, its bounds, and the floor. All are 0 outside the bounds."""
    bursts, surges, bounds = _burst_hazard(observation), _surges(observation), observation.bounds
    edges = np.r_[drive.edges, bursts.edges, surges.edges, bounds.ravel()]
    edges = np.unique(edges.clip(*bounds.flat[[0, -1]]))
    is_observed = np.searchsorted(bounds.ravel(), edges, side="right") % 2
    rates = np.broadcast_arrays(
        np.exp(drive.at_sorted(edges).clip(max=ceiling)),
        np.maximum(bursts.at_sorted(edges), surges.at_sorted(edges)),
        np.exp(ceiling),
        _RATE_FLOOR * observation.mean_rate,
    )
    return Steps(edges, np.column_stack(rates) * is_observed[:, None])


def _surges(observation: Observation) -> Steps:
    """The target's rate around each spike, where that is far above its mean, as when a network bursts."""
    spikes, n = observation.target, _INTERVALS_IN_SURGE
    rates = np.zeros(len(spikes) + 1)
    rates[n // 2 + 1 :][: max(len(spikes) - n, 0)] = (n - 1) / (spikes[n:] - spikes[:-n])
    rates *= rates > _SURGING * observation.mean_rate
    is_edge = np.diff(rates, prepend=-1) != 0
    return Steps(np.r_[-np.inf, spikes][is_edge], rates[is_edge])


def _burst_hazard(observation: Observation) -> Steps:
    """The rate at which the target fires again, at the times since its last spike when that is high.

    A first guess knows nothing of bursts. A sparse cell would then have spikes at lags where it has
    no node, and its history could raise the likelihood without end.
    """
    spikes = observation.target
    intervals = np.diff(spikes, append=np.inf)
    exposure = np.diff([np.minimum(intervals, lag).sum() for lag in _BURST_LAGS])
    hazard = np.diff([np.count_nonzero(intervals < lag) for lag in _BURST_LAGS]) / exposure
    hazard *= hazard > _BURSTY * observation.mean_rate
    if not hazard.any():
        return Steps(np.array([-np.inf]), np.zeros(1))
    is_edge = intervals[:, None] > _BURST_LAGS
    values = np.broadcast_to(np.r_[hazard, 0], is_edge.shape)[is_edge]
    return Steps(np.r_[-np.inf, (spikes[:, None] + _BURST_LAGS)[is_edge]], np.r_[0, values])


def _nodes_between(
    begin: float,
    end: float,
    sources: list[tuple[Floats, Floats, Ints]],
    slow: Steps,
    nodes_for_spike: float,
    most: int,
) -> tuple[Floats, Floats]:
    first, last = np.searchsorted(slow.edges, [begin, end], side="right")
    parts = [_keys(np.r_[slow.edges[first:last], end] - begin, 0)]
    for train, lags, changes in sources:
        near = train[slice(*np.searchsorted(train, [begin - KERNEL_SPAN, end]))]
        since = np.add.outer(lags - begin, near)
        parts.append(_keys(since.clip(0, end - begin, out=since), changes[:, None]).ravel())
    keys = np.concatenate(parts)
    keys.sort()
    rates = slow.values[np.r_[first - 1 : last, last - 1]]
    times, durations = np.empty((2, most + 1))
    steps = keys, keys.view(np.float64), rates, _draws()
    while (total := _place(times, durations, *steps, nodes_for_spike)) > most:
        nodes_for_spike *= (most - 1) / total
    n_nodes = int(total) + (_draws()[int(total) % _N_DRAWS] < total % 1)
    return times[:n_nodes] + begin, durations[:n_nodes].copy()


def _keys(times: Floats, changes: Ints | int) -> Ints:
    """In place. Floats that are not negative sort as their bits do."""
    keys = times.view(np.int64)
    keys &= ~_CHANGE_BITS
    keys |= changes + _NO_CHANGE
    return keys


@cache
def _draws() -> Floats:
    return np.random.default_rng(0).random(_N_DRAWS)


@compiled
def _place(
    times: Floats,
    durations: Floats,
    keys: Ints,
    edges: Floats,
    slow: Floats,
    draws: Floats,
    nodes_for_spike: float,
) -> float:
    """Put a node at a random place in each unit of the density's integral, and return that."""
    level = step = n_nodes = 0
    total, start, mark = 0.0, 0.0, draws[0]
    for index in range(len(keys)):
        rate = slow[step, 0] * _GAINS[min(max(level, -_MOST_LEVELS), _MOST_LEVELS) + _MOST_LEVELS]
        density = nodes_for_spike * (max(min(rate, slow[step, 2]), slow[step, 1]) + slow[step, 3])
        reached = total + density * (edges[index] - start)
        while mark < reached and n_nodes < len(times):
            times[n_nodes], durations[n_nodes] = start + (mark - total) / density, 1 / density
            n_nodes += 1
            mark = n_nodes + draws[n_nodes & (_N_DRAWS - 1)]
        total, start = reached, edges[index]
        change = (keys[index] & _CHANGE_BITS) - _NO_CHANGE
        level += change
        step += change == 0
    return total
