"""The likelihood of a point process, and the nodes at which its integral is taken.

    log L = Σ log λ(spikes) - ∫ λ dt

On a clock the integral is the sum of λ over the ticks, times the step. Scores take it by
quadrature. A fit, which needs it many times over, takes a random sample of the same sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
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
# Placing nodes needs only the rough shape of the rate, so its cells are this much longer.
_COARSENESS_FOR_SAMPLING = 2.5
# Rates are raised by this share of the mean when nodes are placed, so that troughs get some.
_RATE_FLOOR = 0.5
# A cell bursts if, between two of these lags after a spike, it fires at so many times its mean rate.
_BURST_LAGS = 1e-3 * np.array([0, 2, 3.3, 5.5, 10, 20, 45, 120])
_BURSTY = 10
# A first guess can be far too high in places, and may ask for only this many times the nodes.
_MOST_EXTRA_NODES = 3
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


def sample_nodes(
    observation: Observation, intensity: Intensity, drive: Steps, n_nodes: int
) -> Nodes:
    """Place about `n_nodes` in proportion to the rate, by stratified importance sampling.

    Ten nodes a spike then add a tenth to the estimates' variance, however long the recording and
    however sharp the kernels. The seed is fixed, so that a fit is the same every time.
    """
    rng, runs = np.random.default_rng(0), []
    # Any positive density gives the right sum, and the rate between the ticks is the simpler guide.
    guide = replace(observation, resolution=0.0)
    nodes_for_spike = n_nodes / len(observation.target) / (1 + _RATE_FLOOR)
    bursts = _burst_hazard(observation)
    for cells in _cells(guide, intensity, drive.edges, _COARSENESS_FOR_SAMPLING):
        edges = np.union1d(
            cells, bursts.edges[slice(*np.searchsorted(bursts.edges, cells[[0, -1]]))]
        )
        centres = (edges[1:] + edges[:-1]) / 2
        rates = np.maximum(np.exp(guide.log_rate(intensity, drive, centres)), bursts.at(centres))
        density = nodes_for_spike * (rates + _RATE_FLOOR * observation.mean_rate)
        density /= max(float(density @ np.diff(edges)) / (_MOST_EXTRA_NODES * n_nodes), 1.0)
        running = np.r_[0, np.cumsum(density * np.diff(edges))]
        marks = np.arange(np.ceil(running[-1])) + rng.random(int(np.ceil(running[-1])))
        marks = marks[marks < running[-1]]
        cell = np.searchsorted(running, marks, side="right") - 1
        runs.append((edges[cell] + (marks - running[cell]) / density[cell], 1 / density[cell]))
    times, durations = map(np.concatenate, zip(*runs, strict=True))
    if not (step := observation.resolution):
        return Nodes(times, durations)
    ticks = observation.ticks_near(times)
    times = ticks + np.round((times - ticks) / step) * step
    order = np.argsort(times, kind="stable")
    return Nodes(times[order], durations[order])


def _burst_hazard(observation: Observation) -> Steps:
    """The rate at which the target fires again, at the times since its last spike when that is high.

    A first guess knows nothing of bursts. A sparse cell would then have spikes at lags where it has
    no node, and its history could raise the likelihood without end.
    """
    spikes = observation.target
    intervals = np.diff(spikes, append=np.inf)
    exposure = (np.minimum(intervals[:, None], _BURST_LAGS[1:]) - _BURST_LAGS[:-1]).clip(min=0)
    hazard = np.histogram(intervals, _BURST_LAGS)[0] / exposure.sum(axis=0)
    hazard *= hazard > _BURSTY * observation.mean_rate
    is_edge = (intervals[:, None] > _BURST_LAGS) & hazard.any()
    values = np.broadcast_to(np.r_[hazard, 0], is_edge.shape)[is_edge]
    return Steps(np.r_[-np.inf, (spikes[:, None] + _BURST_LAGS)[is_edge]], np.r_[0, values])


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


def _cells(
    observation: Observation, intensity: Intensity, jumps: Floats, coarseness: float = 1.0
) -> Iterator[Floats]:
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
            growth = _CELL_GROWTH * coarseness
            yield _cell_edges(onsets[order], lasting, steps * coarseness, growth, begin, end)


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
