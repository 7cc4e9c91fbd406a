"""What a target's spikes demand of the hidden layer that feeds it.

The output's potential is at the threshold at each target spike, and under it at all other times.
Hidden neurons run on a grid here, where trying other weights costs one pass over an array.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Bools, Floats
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
    """The hidden layer must supply `needed` at the `times` that are spikes, and less at the rest.

    `traces` has a row for each input: its potential for a weight of 1, every `step` seconds. The
    stretches of the recording are laid end to end, and `times` are on that clock.
    """

    circuit: Circuit
    step: float
    traces: Floats
    times: Floats
    needed: Floats
    is_spike: Bools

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
        own_trace = exponential_trace(
            samples.context.times, circuit.ahp_tau, np.concatenate(on_clock)
        )
        return cls(
            circuit,
            step,
            np.concatenate(traces, axis=1),
            np.concatenate(times),
            circuit.threshold + circuit.ahp_amplitude * own_trace,
            np.concatenate(is_spike),
        )

    def response(self, drive: Floats, times: Floats, source: int = 0, extra: float = 0.0) -> Floats:
        """What a hidden neuron with this drive supplies at `times`, for an output weight of 1.

        `extra` is added to its weight from the input `source`.
        """
        circuit = self.circuit
        spikes = _spikes_on_grid(circuit, self.step, drive, self.traces[source], extra)
        return summed_response(circuit.tables, circuit.kernels[1, 0], spikes, times)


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
