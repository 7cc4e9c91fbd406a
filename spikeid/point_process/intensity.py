"""The conditional intensity as tables: a kernel for each source, summed over that source's spikes."""

import math
from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats, Ints
from spikeid.data.stream import SpikeStream
from spikeid.point_process.kernels import (
    KERNEL_SPAN,
    LAGS,
    pulse_at,
    pulse_end,
    table_position,
    table_spans,
)
from spikeid.point_process.terms import HISTORY, PLASTIC, PULSE, SHAPE, Term

# No kernel is taken to change quickly for longer than this, which bounds the search for short cells.
LONGEST_DETAIL = 0.05
# Two nodes in a cell of this length integrate the slowest pulse that a fit looks for.
_LONGEST_STEP = 3e-3
# As (onset, duration, step): the history's knots crowd into the refractory period, and a slow
# kernel's first knots are 6 ms apart.
_HISTORY_DETAIL = (0.0, 3e-3, 5e-4)
_SLOW_DETAIL = (0.0, 6e-3, 4e-3)
# A shape's knots count as crowded while their gaps are up to twice the smallest, and a little more.
_CROWDED = 2.1


class Spikes(NamedTuple):
    """All sources' spikes in order, and the starts of the intervals, which no effect crosses."""

    times: Floats
    sources: Ints
    interval_starts: Floats

    @classmethod
    def of(cls, trains: list[Floats], intervals: Floats) -> "Spikes":
        stream = SpikeStream.of_trains(trains)
        return cls(stream.times, stream.units, intervals[:, 0].copy())


class Intensity(NamedTuple):
    """`kernels` has a row a source, at `LAGS`. No log rate passes `ceiling`.

    `detail` says where each kernel changes quickly, as (onset, duration, step that resolves it).
    `jumps` is the lag at which it jumps, as a pulse of order 0 does, or NaN. The kernels are those
    after a long pause, and the `plastic` terms add to them.
    """

    kernels: Floats
    detail: Floats
    jumps: Floats
    ceiling: float
    plastic: list[Term]

    @classmethod
    def of(cls, terms: list[Term], n_sources: int, ceiling: float) -> "Intensity":
        """Tabulate the sum of each source's terms."""
        kernels = np.zeros((n_sources, len(LAGS)))
        detail = np.tile([0.0, 0.0, KERNEL_SPAN], (n_sources, 1))
        jumps = np.full(n_sources, np.nan)
        # A source's finest term comes last, and so sets its detail.
        for term in sorted(terms, key=lambda term: {PULSE: 1, SHAPE: 2}.get(term.kind, 0)):
            if term.source >= 0 and term.kind != PLASTIC:
                kernels[term.source] += term.kernel(LAGS)
                detail[term.source] = _detail(term)
            if term.kind == PULSE and term.knots[2] == 0:
                jumps[term.source] = term.knots[0]
        return cls(
            kernels, detail, jumps, ceiling, [term for term in terms if term.kind == PLASTIC]
        )


def _detail(term: Term) -> tuple[float, float, float]:
    if term.kind == PULSE:
        delay, tau, order = term.knots
        # The exponential of a tall pulse is narrower than the pulse.
        step = tau / math.sqrt(1 + abs(term.coefficients[0]))
        return delay, min((order + 1) * tau, LONGEST_DETAIL), min(step, _LONGEST_STEP)
    if term.kind == SHAPE:
        gaps = np.diff(term.knots)
        span = term.knots[np.flatnonzero(gaps < _CROWDED * gaps.min())[-1] + 1] - term.knots[0]
        return term.knots[0], min(span, LONGEST_DETAIL), min(gaps.min(), _LONGEST_STEP)
    return _HISTORY_DETAIL if term.kind == HISTORY else _SLOW_DETAIL


def summed_kernels(kernels: Floats, spikes: Spikes, times: Floats, tie: float) -> Floats:
    """The spikes' share of the log rate, at sorted `times`."""
    return _add_kernels(kernels, spikes, followers(spikes, table_spans(kernels), times, tie), times)


def summed_pulses(
    term: Term, spikes: Spikes, features: Floats, times: Floats, tie: float
) -> Floats:
    """Of shape (n_features, n_times): the sum of a source's pulses, each times its spike's features.

    `spikes` are those of the term's source alone, and `features` has a row for each.
    """
    delay, tau, order = term.knots
    spans = np.array([min(delay + pulse_end(order) * tau, KERNEL_SPAN)])
    runs = followers(spikes, spans, times, tie)
    return _add_pulses(delay, tau, order, spikes.times, features, runs, times)


@compiled
def _add_pulses(
    delay: float,
    tau: float,
    order: float,
    train: Floats,
    features: Floats,
    runs: Ints,
    times: Floats,
) -> Floats:
    totals = np.zeros((features.shape[1], len(times)))
    for spike, first, last in runs:
        for index in range(first, last):
            scaled = (times[index] - train[spike] - delay) / tau
            height = pulse_at(scaled, order) if scaled > 0 else 0.0
            for feature in range(features.shape[1]):
                totals[feature, index] += height * features[spike, feature]
    return totals


@compiled
def followers(spikes: Spikes, spans: Floats, times: Floats, tie: float) -> Ints:
    """Rows of (spike, first, last): the run of sorted `times` that a spike acts on, if there is one.

    It acts from just over `tie` after it, until its source's span or its interval ends.
    """
    if not len(times):
        return np.empty((0, 3), dtype=np.int64)
    begin = np.searchsorted(spikes.times, times[0] - KERNEL_SPAN)
    runs = np.empty((np.searchsorted(spikes.times, times[-1]) - begin, 3), dtype=np.int64)
    starts = spikes.interval_starts
    interval = np.searchsorted(starts, times[0] - KERNEL_SPAN)
    lasts = np.zeros(len(spans), dtype=np.int64)
    first = n_runs = 0
    for spike in range(begin, begin + len(runs)):
        time, source = spikes.times[spike], spikes.sources[spike]
        while first < len(times) and times[first] - time <= tie:
            first += 1
        while interval < len(starts) and starts[interval] <= time:
            interval += 1
        end = min(time + spans[source], starts[interval] if interval < len(starts) else math.inf)
        last = max(lasts[source], first)
        while last < len(times) and times[last] < end:
            last += 1
        lasts[source] = last
        if last > first:
            runs[n_runs, 0], runs[n_runs, 1], runs[n_runs, 2] = spike, first, last
            n_runs += 1
    return runs[:n_runs]


@compiled
def _add_kernels(kernels: Floats, spikes: Spikes, runs: Ints, times: Floats) -> Floats:
    totals = np.zeros(len(times))
    for spike, first, last in runs:
        table, time = kernels[spikes.sources[spike]], spikes.times[spike]
        for index in range(first, last):
            cell, share = table_position(times[index] - time)
            totals[index] += table[cell] + share * (table[cell + 1] - table[cell])
    return totals
