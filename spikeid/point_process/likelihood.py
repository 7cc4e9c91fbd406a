"""The likelihood of a point process, and the nodes at which its integral is taken.

    log L = Σ log λ(spikes) - ∫ λ dt

On a clock the integral is the sum of λ over the ticks, times the step. Scores take it by
quadrature. A fit, which needs it many times over, takes a random sample of the same sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats
from spikeid.point_process.intensity import LONGEST_DETAIL, Intensity
from spikeid.point_process.kernels import KERNEL_SPAN
from spikeid.point_process.observation import Observation
from spikeid.point_process.steps import Steps

# Time is taken in runs of this many spikes, which bounds the memory.
_SPIKES_IN_RUN = 20_000
# Past a kernel's detail, a cell may be this share of the time since then. Decay is smooth at that.
_CELL_GROWTH = 0.3
# A time within this share of a step from a tick lies on it.
_ON_TICK = 1e-3
# A fitted rate can give a tick a chance above 1. Its hazard is kept finite.
_HIGHEST_CHANCE = 0.999


@dataclass(frozen=True)
class Nodes:
    """∫ λ dt is taken as Σ durations · λ(times). The times are sorted."""

    times: Floats
    durations: Floats


def log_likelihood(observation: Observation, intensity: Intensity, drive: Steps) -> float:
    """In nats, for rates in Hz."""
    integral = sum(
        nodes.durations @ np.exp(observation.log_rate(intensity, drive, nodes.times))
        for _, nodes in _quadrature(observation, intensity, drive)
    )
    return float(observation.log_rate(intensity, drive, observation.target).sum() - integral)


def rescaled_intervals(observation: Observation, intensity: Intensity, drive: Steps) -> Floats:
    """The hazard from each spike to the next: exponential with mean 1, if the model is right.

    The rescaled clock stops between stretches. On a clock, a tick whose chance of a spike is p has
    the hazard -log(1 - p), and each spike gets a random place within its tick (Haslinger, Pipa and
    Brown, 2010). Without that, any coarse clock would fail the test.
    """
    spikes, step = observation.target, observation.resolution

    def hazard_rates(times: Floats) -> Floats:
        rates = np.exp(observation.log_rate(intensity, drive, times))
        return -np.log1p(-np.minimum(rates * step, _HIGHEST_CHANCE)) / step if step else rates

    total, until_spike = 0.0, np.zeros(len(spikes))
    for edges, nodes in _quadrature(observation, intensity, drive):
        by_cell = (nodes.durations * hazard_rates(nodes.times)).reshape(-1, 2).sum(axis=1)
        running = total + np.r_[0, np.cumsum(by_cell)]
        own = slice(
            np.searchsorted(spikes, edges[0]), np.searchsorted(spikes, edges[-1] + step, "right")
        )
        until_spike[own] = np.interp(spikes[own] + observation.tie, edges, running)
        total = running[-1]
    intervals = np.diff(until_spike, prepend=0)
    if not step:
        return intervals
    whole_tick = step * hazard_rates(spikes)
    # The seed is fixed, so that a test gives the same result every time.
    shares = np.random.default_rng(0).random(len(spikes))
    return (intervals - whole_tick).clip(min=0) - np.log1p(shares * np.expm1(-whole_tick))


def _quadrature(
    observation: Observation, intensity: Intensity, drive: Steps
) -> Iterator[tuple[Floats, Nodes]]:
    """Runs of cells' edges, with Gauss's two nodes in each cell.

    For a cell of n ticks they lie √((n² - 1) / 12) steps from its centre, which sums any cubic over
    the ticks exactly. With one or two ticks they are the ticks themselves.
    """
    step, spikes = observation.resolution, observation.spikes
    after_spikes = spikes.times + intensity.jumps[spikes.sources]
    # A step of the drive acts in its own tick, unlike a spike, so the tick before it ends a cell.
    jumps = np.unique(np.r_[drive.edges, drive.edges - step, after_spikes[~np.isnan(after_spikes)]])
    for edges in _cells(observation, intensity, jumps):
        edges = _between_ticks(observation, edges) if step else edges
        widths = np.round(np.diff(edges) / step) * step if step else np.diff(edges)
        offsets = np.sqrt((widths**2 - step**2) / 12)
        centres = (edges[1:] + edges[:-1]) / 2
        times = np.column_stack([centres - offsets, centres + offsets]).ravel()
        yield edges, Nodes(times, np.repeat(widths / 2, 2))


def _between_ticks(observation: Observation, edges: Floats) -> Floats:
    """Move edges to midway between ticks, so that the cells hold the ticks of [start, stop).

    A spike acts only after its own tick, so each edge goes to just after the last tick up to it.
    """
    step, ticks = observation.resolution, observation.ticks_near(edges)
    steps = (edges - ticks) / step
    first, last = (ticks + (np.ceil(steps - _ON_TICK) - 0.5) * step)[[0, -1]]
    moved = np.r_[first, ticks + (np.floor(steps + _ON_TICK) + 0.5) * step].clip(first, last)
    moved = np.maximum.accumulate(moved)
    return moved[np.r_[True, np.diff(moved) > step / 2]]


def _cells(observation: Observation, intensity: Intensity, jumps: Floats) -> Iterator[Floats]:
    """Cut the observed time into cells over which the rate is smooth, and yield runs of their edges.

    Cells are short just after a spike and grow from there, so their number follows the spikes.
    None holds one of the sorted `jumps`.
    """
    spikes = observation.spikes
    for start, stop in observation.bounds:
        first, last = np.searchsorted(spikes.times, [start, stop])
        cuts = np.unique(np.r_[start, spikes.times[first:last:_SPIKES_IN_RUN][1:], stop])
        for begin, end in pairwise(cuts):
            near = slice(*np.searchsorted(spikes.times, [begin - KERNEL_SPAN, end]))
            own_jumps = jumps[slice(*np.searchsorted(jumps, [begin, end]))]
            detail = intensity.detail[spikes.sources[near]]
            onsets = np.r_[spikes.times[near] + detail[:, 0], own_jumps]
            order = np.argsort(onsets, kind="stable")
            lasting, steps = (
                np.r_[detail[:, column], np.full(len(own_jumps), KERNEL_SPAN)][order]
                for column in (1, 2)
            )
            yield _cell_edges(onsets[order], lasting, steps, _CELL_GROWTH, begin, end)


@compiled
def _cell_edges(
    onsets: Floats, lasting: Floats, steps: Floats, growth: float, start: float, stop: float
) -> Floats:
    edges, time, n_begun = [start], start, 0
    while time < stop:
        while n_begun < len(onsets) and onsets[n_begun] <= time:
            n_begun += 1
        step = stop - time
        for event in range(n_begun - 1, -1, -1):
            age = time - onsets[event]
            # No older spike can ask for a shorter step.
            if growth * (age - LONGEST_DETAIL) > step or age > KERNEL_SPAN:
                break
            step = min(step, steps[event] + growth * max(age - lasting[event], 0.0))
        time = min(time + step, onsets[n_begun] if n_begun < len(onsets) else stop, stop)
        edges.append(time)
    return np.array(edges)
