"""What a target's spikes demand of the hidden layer that feeds it.

The output's potential is at the threshold near each target spike, and under it at all other times.
Hidden neurons run on a grid here, where trying other weights costs one pass over an array.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats
from spikeid.data.samples import Samples
from spikeid.data.stream import SpikeStream
from spikeid.data.traces import exponential_trace
from spikeid.data.windows import interval_indices
from spikeid.estimators._deterministic._free_potential import time_to_peak
from spikeid.neurons.kernel_tables import COEFFICIENTS, KNOT, summed_response
from spikeid.neurons.layers import Circuit

# Grid steps in a kernel's rise to its peak. With these, the weights are found to about 0.5 %.
_STEPS_IN_RISE = 6
# The potential is checked about once in that rise, so that few peaks over the threshold are missed.
_STEPS_BETWEEN_CHECKS = 5
# A spike may be off by a standard deviation of this share of that rise: 1 ms for the thesis's kernel.
_JITTER_IN_RISES = 0.3
# In those standard deviations, the times around a spike at which it may truly have been.
_OFFSETS = np.linspace(-2.5, 2.5, 11)
# In thresholds, the miss of the potential that counts as much as one of them. Scales that shrink
# with the misses leave most networks in a local minimum.
_MISS = 0.12
# A spike counts as forgotten once its kernel has fallen to this share of the peak.
_FORGOTTEN = 0.01
# This many numbers, or 200 MB, bound the inputs' traces on the grid.
_MOST_TRACE_VALUES = 25_000_000
# This many grid steps, some minutes with the thesis's kernel, bound the work for a rare target.
_MOST_STEPS = 500_000
# A smaller after-hyperpolarisation, in thresholds, is dropped: subnormal numbers are slow.
_NEGLIGIBLE_AHP = 1e-9


@dataclass(frozen=True)
class ThresholdConditions:
    """The hidden layer must supply `needed` near the `spikes`, and under `limits` at the `others`.

    `traces` has a row for each input: its potential for a weight of 1, every `step` seconds. The
    stretches of the recording are laid end to end, and all times are on that clock.
    """

    circuit: Circuit
    step: float
    traces: Floats
    spikes: Floats
    needed: Floats
    others: Floats
    limits: Floats

    @classmethod
    def of(
        cls, samples: Samples, circuit: Circuit, delays: Floats, n_spikes: int
    ) -> "ThresholdConditions":
        """Take the recording from its start, until it has shown `n_spikes` target spikes."""
        step, memory = _step_and_memory(circuit.tables)
        # An input acts on the output through two kernels in a row.
        n_lead = math.ceil(2 * memory / step)
        kernels = circuit.kernels[0, : len(delays)]
        inputs = SpikeStream.of(samples.inputs)
        traces = []
        times = []
        on_clock = []
        is_spike = []
        n_laid = 0
        for grid, earliest in _grids(samples, step, n_lead, n_spikes):
            since = max(grid[0] - circuit.support - delays.max(), earliest)
            arrivals = inputs.within(since, grid[-1]).delayed(delays)
            traces.append(
                [
                    summed_response(circuit.tables, k, arrivals.times[arrivals.units == unit], grid)
                    for unit, k in enumerate(kernels)
                ]
            )
            spikes = samples.target[slice(*np.searchsorted(samples.target, grid[[n_lead, -1]]))]
            checked = np.union1d(spikes, grid[n_lead::_STEPS_BETWEEN_CHECKS])
            times.append(checked - grid[0] + n_laid * step)
            on_clock.append(checked)
            is_spike.append(np.isin(checked, spikes))
            n_laid += len(grid)
        laid, recorded, fired = map(np.concatenate, (times, on_clock, is_spike))
        known = samples.context.times
        reach = _OFFSETS[-1] * _jitter(step)
        is_clear = np.searchsorted(known, recorded - reach) == np.searchsorted(
            known, recorded + reach
        )

        def needed(spikes: Floats, at: Floats) -> Floats:
            trace = exponential_trace(spikes, circuit.ahp_tau, at)
            return circuit.threshold + circuit.ahp_amplitude * trace

        return cls(
            circuit,
            step,
            np.concatenate(traces, axis=1),
            laid[fired],
            needed(known, recorded[fired]),
            laid[is_clear],
            # The latest that each spike can have been leaves the most after-hyperpolarisation.
            needed(known + reach, recorded[is_clear]),
        )

    def misses(self, drives: Floats, output: Floats) -> tuple[Floats, Floats, Floats]:
        """The sorted times at which a condition fails, by how much, and the worth of each.

        `drives` has a row for each hidden neuron, and `output` is their weights. Each spike is moved
        to where its miss and its shift are least together, as in orthogonal distance regression.
        """

        def potential(times: Floats) -> Floats:
            order = np.argsort(times, axis=None, kind="stable")
            values = np.empty(times.size)
            values[order] = output @ [self.response(own, times.ravel()[order]) for own in drives]
            return values.reshape(times.shape)

        miss = _MISS * self.circuit.threshold
        near = self.spikes[:, None] + _jitter(self.step) * _OFFSETS
        excess = potential(near) - self.needed[:, None]
        best = np.arange(len(near)), np.argmin((excess / miss) ** 2 + _OFFSETS**2, axis=1)
        rises = np.gradient(excess, _OFFSETS, axis=1)[best].clip(min=0)
        over = potential(self.others) - self.limits
        times = np.r_[near[best], self.others[over > 0]]
        sizes = np.r_[excess[best] - rises * _OFFSETS[best[1]], over[over > 0]]
        # Where the potential is steep, jitter alone makes a large miss.
        worths = np.r_[1 / np.hypot(1, rises / miss), np.ones(np.count_nonzero(over > 0))]
        order = np.argsort(times)
        return times[order], sizes[order], worths[order]

    def response(self, drive: Floats, times: Floats, source: int = 0, extra: float = 0.0) -> Floats:
        """What a hidden neuron with this drive supplies at `times`, for an output weight of 1.

        `extra` is added to its weight from the input `source`.
        """
        circuit = self.circuit
        spikes = _spikes_on_grid(circuit, self.step, drive, self.traces[source], extra)
        return summed_response(circuit.tables, circuit.kernels[1, 0], spikes, times)


def _jitter(step: float) -> float:
    return _JITTER_IN_RISES * _STEPS_IN_RISE * step


def _step_and_memory(tables: Floats) -> tuple[float, float]:
    """The grid's step for the fastest kernel, and how long the slowest one lasts."""
    ages = tables[:, :, KNOT]
    heights = np.abs(tables[:, :, COEFFICIENTS])
    is_felt = heights > _FORGOTTEN * heights.max(axis=1, keepdims=True)
    return min(map(time_to_peak, tables)) / _STEPS_IN_RISE, float(ages[is_felt].max())


def _grids(
    samples: Samples, step: float, n_lead: int, n_spikes: int
) -> Iterator[tuple[Floats, float]]:
    """Each stretch's grid, with `n_lead` steps before it, and since when its inputs are known."""
    stretches = samples.stretches
    observed_from = samples.inputs.intervals[interval_indices(stretches), 0]
    last = samples.target[n_spikes] if len(samples.target) > n_spikes else np.inf
    room = min(_MOST_STEPS, _MOST_TRACE_VALUES // len(samples.inputs))
    for (start, stop), earliest in zip(stretches.bounds, observed_from, strict=True):
        if start > last or room <= 0:
            return
        n_steps = min(int((min(stop, last) - start) / step) + 1, room)
        room -= n_lead + n_steps
        yield start + step * np.arange(-n_lead, n_steps), earliest


@compiled
def _spikes_on_grid(
    circuit: Circuit, step: float, drive: Floats, trace: Floats, extra: float
) -> Floats:
    """The spikes under ``drive + extra · trace``, each placed within its step by a straight line."""
    spikes = np.empty(len(drive))
    n_spikes = 0
    threshold = circuit.threshold
    decay = math.exp(-step / circuit.ahp_tau)
    ahp = 0.0
    before = -threshold
    for index in range(len(drive)):
        ahp = ahp * decay if ahp > _NEGLIGIBLE_AHP * threshold else 0.0
        excess = drive[index] + extra * trace[index] - ahp - threshold
        if excess >= 0:
            steps_ago = excess / (excess - before) if before < 0 else 0.0
            spikes[n_spikes] = (index - steps_ago) * step
            n_spikes += 1
            depth = circuit.ahp_amplitude * decay**steps_ago
            ahp += depth
            excess -= depth
        before = excess
    return spikes[:n_spikes]
