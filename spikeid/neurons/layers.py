"""Exact, event-driven simulation of spike response neurons in layers. One neuron is one layer.

Layer 0 of the log holds the input spikes as they arrive, and layer k + 1 the spikes of the neurons
that layer k feeds. Each spike keeps the weights that its synapses had when it arrived, so weights
can change during a run without a jump in any potential.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Bools, Floats, Ints
from spikeid.data.stream import SpikeStream
from spikeid.exceptions import ModelMismatchWarning
from spikeid.neurons.kernel_tables import CURVATURE_BOUND, VALUE_BOUND, look_up
from spikeid.neurons.spike_response import SpikeResponse

# Far under any neuron's refractory period. It only keeps time moving when a neuron runs away.
_SHORTEST_INTERVAL = 1e-4
# No real neuron keeps this rate up, so a layer that does has run away.
_RUNAWAY_HZ = 1500.0
# That rate is measured over this many spikes a neuron, so that a burst does not count.
_RUNAWAY_SPIKES = 1000
# The next power of two, so that a ring holds the spikes that show a runaway.
_ROOM_FOR_EACH_NEURON = 1024
# The peaks, in thresholds, between which a layer's scale is sought: from thousands of spikes to
# reach the threshold, to a few times the threshold from one.
_PEAK_RANGE = (1e-4, 4)
# This many bisections of that range find the scale to about 1 %.
_N_BISECTIONS = 10
# A crossing is found once a step is under this many seconds, about the rounding of a time of 500 s.
_CROSSING_TOLERANCE = 1e-13


class Circuit(NamedTuple):
    """`weights[layer, source, neuron]` is signed, and `kernels[layer, source]` indexes `tables`."""

    sizes: Ints
    weights: Floats
    kernels: Ints
    tables: Floats
    support: float
    threshold: float
    ahp_amplitude: float
    ahp_tau: float


class Log(NamedTuple):
    """The recent spikes of each layer, in rings, and the state of each neuron."""

    times: Floats
    sources: Ints
    weights: Floats
    counts: Ints
    last_spike: Floats
    ahp: Floats
    next_spike: Floats


def make_circuit(
    model: SpikeResponse, weights: Sequence[Floats], inhibits: Bools, taus: Floats
) -> Circuit:
    """`inhibits` and `taus` are the inputs'. Hidden neurons excite, with the kernel's own τ."""
    matrices = [np.reshape(matrix, (len(matrix), -1)) for matrix in weights]
    sizes = np.array([len(matrix) for matrix in matrices] + [1])
    hidden = np.zeros(int(len(matrices) > 1), dtype=bool)
    tables, index = model.tables(np.r_[inhibits, hidden], np.r_[taus, model.taus(None, hidden)])
    kernels = np.full((len(matrices), sizes.max()), index[-1])
    kernels[0, : sizes[0]] = index[: sizes[0]]
    padded = np.zeros((len(matrices), sizes.max(), sizes[1:].max()))
    for layer, matrix in enumerate(matrices):
        padded[layer, : sizes[layer], : sizes[layer + 1]] = matrix
    support = float(tables[:, -1, 0].max())
    ahp = (model.ahp_amplitude, model.recovery(taus))
    return Circuit(sizes, padded, kernels, tables, support, model.threshold, *ahp)


def unpadded(circuit: Circuit, values: Floats) -> list[Floats]:
    """Cut an array shaped like the weights into a matrix a layer. The last is a vector."""
    sizes = circuit.sizes
    matrices = [values[k, : sizes[k], : sizes[k + 1]].copy() for k in range(len(sizes) - 1)]
    return [*matrices[:-1], matrices[-1][:, 0]]


def make_log(circuit: Circuit, arrivals: SpikeStream, memory: float = 0.0) -> Log:
    """An empty log, with room for the spikes that matter to the last `memory` seconds."""
    times = arrivals.times
    width = circuit.weights.shape[2]
    busiest = np.searchsorted(times, times + circuit.support + memory) - np.arange(len(times))
    needed = max(busiest.max(initial=0) + 1, _ROOM_FOR_EACH_NEURON * width)
    n_layers = len(circuit.sizes)
    room = 1 << int(needed - 1).bit_length()
    return Log(
        np.zeros((n_layers, room)),
        np.zeros((n_layers, room), dtype=np.int64),
        np.zeros((n_layers - 1, room, width)),
        np.zeros(n_layers, dtype=np.int64),
        np.full((n_layers - 1, width), -np.inf),
        np.zeros((n_layers - 1, width)),
        np.full((n_layers - 1, width), np.inf),
    )


def simulate_layers(
    circuit: Circuit, arrivals: SpikeStream, stop: float, start: float = np.inf
) -> list[SpikeStream]:
    """Return the spikes up to `stop` of each layer of neurons, which start at rest.

    `start` matters only to a neuron whose threshold is under 0, which fires without any input.
    """
    log = make_log(circuit, arrivals)
    spikes, end = _simulate(circuit, log, arrivals.times, arrivals.units, start, stop)
    if end < stop:
        warnings.warn(
            f"The neuron runs away, firing at over {_RUNAWAY_HZ:g} Hz, so its simulation stops at "
            f"{end:g} s. Its weights are far too large for its threshold.",
            ModelMismatchWarning,
            stacklevel=2,
        )
    parts = (spikes[spikes[:, 1] == layer] for layer in range(len(circuit.sizes) - 1))
    return [
        SpikeStream(part[:, 0].copy(), part[:, 2].astype(np.int64), int(size))
        for part, size in zip(parts, circuit.sizes[1:], strict=True)
    ]


def scaled_to_rates(
    model: SpikeResponse,
    weights: list[Floats],
    inhibits: Bools,
    taus: Floats,
    arrivals: SpikeStream,
    stop: float,
    n_spikes: int,
) -> list[Floats]:
    """Scale each layer in turn, so that its neurons fire about `n_spikes` each up to `stop`."""
    circuit = make_circuit(model, weights, inhibits, taus)
    unscaled = circuit.weights.copy()
    peak = circuit.tables[:, 0, VALUE_BOUND].max()
    for layer, size in enumerate(circuit.sizes[1:]):
        circuit.weights[layer + 1 :] = 0
        low, high = np.log(model.threshold / peak * np.array(_PEAK_RANGE))
        for _ in range(_N_BISECTIONS):
            circuit.weights[layer] = unscaled[layer] * np.exp((low + high) / 2)
            log = make_log(circuit, arrivals)
            end = _simulate(circuit, log, arrivals.times, arrivals.units, np.inf, stop)[1]
            too_many = end < stop or log.counts[layer + 1] > n_spikes * size
            low, high = (low, (low + high) / 2) if too_many else ((low + high) / 2, high)
    return [matrix.reshape(len(matrix), -1) for matrix in unpadded(circuit, circuit.weights)]


@compiled
def _simulate(
    circuit: Circuit, log: Log, times: Floats, sources: Ints, start: float, stop: float
) -> tuple[Floats, float]:
    spikes: list[float] = []
    for event in range(-1 if start < math.inf else 0, len(times)):
        now = times[event] if event >= 0 else start
        if now > stop:
            break
        horizon = min(times[event + 1], stop) if event + 1 < len(times) else stop
        if event >= 0:
            receive(circuit, log, 0, sources[event], now)
        look_ahead(circuit, log, 0, len(circuit.sizes) - 1, now, horizon)
        while True:
            time, layer, neuron = earliest_spike(log)
            if time > horizon:
                break
            fire(circuit, log, layer, neuron, time, horizon)
            spikes.extend((time, float(layer), float(neuron)))
            if has_run_away(circuit, log, layer, time):
                return np.array(spikes).reshape(-1, 3), time
    return np.array(spikes).reshape(-1, 3), stop


@compiled
def with_drive(circuit: Circuit, drive: float) -> Circuit:
    """The circuit with this much more steady drive, which is a threshold that is so much lower."""
    sizes, weights, kernels, tables, support, threshold, ahp_amplitude, ahp_tau = circuit
    return Circuit(
        sizes, weights, kernels, tables, support, threshold - drive, ahp_amplitude, ahp_tau
    )


@compiled
def has_run_away(circuit: Circuit, log: Log, layer: int, now: float) -> bool:
    """Whether the neurons that `layer` feeds fire faster than any neuron can."""
    n_spikes = _RUNAWAY_SPIKES * circuit.sizes[layer + 1]
    count = log.counts[layer + 1]
    then = log.times[layer + 1, (count - n_spikes) & (log.times.shape[1] - 1)]
    return count > n_spikes and now - then < _RUNAWAY_SPIKES / _RUNAWAY_HZ


@compiled
def receive(circuit: Circuit, log: Log, layer: int, source: int, time: float) -> None:
    """Enter a spike into a layer's log, with its synapses' present weights."""
    slot = log.counts[layer] & (log.times.shape[1] - 1)
    log.times[layer, slot] = time
    log.sources[layer, slot] = source
    log.counts[layer] += 1
    if layer < len(log.weights):
        for neuron in range(circuit.sizes[layer + 1]):
            log.weights[layer, slot, neuron] = circuit.weights[layer, source, neuron]


@compiled
def look_ahead(
    circuit: Circuit, log: Log, first: int, last: int, now: float, horizon: float
) -> None:
    """Find when the neurons fed by layers `first` to `last` - 1 would fire, if nothing arrived."""
    for layer in range(first, last):
        for neuron in range(circuit.sizes[layer + 1]):
            log.next_spike[layer, neuron] = _crossing(circuit, log, layer, neuron, now, horizon)


@compiled
def earliest_spike(log: Log) -> tuple[float, int, int]:
    """The time, the feeding layer and the index of the neuron that fires next."""
    layer, neuron = divmod(np.argmin(log.next_spike), log.next_spike.shape[1])
    return log.next_spike[layer, neuron], int(layer), int(neuron)


@compiled
def fire(circuit: Circuit, log: Log, layer: int, neuron: int, time: float, horizon: float) -> None:
    """Let a neuron fire, and look ahead again for it and for those that it feeds."""
    decay = math.exp((log.last_spike[layer, neuron] - time) / circuit.ahp_tau)
    log.ahp[layer, neuron] = log.ahp[layer, neuron] * decay + circuit.ahp_amplitude
    log.last_spike[layer, neuron] = time
    receive(circuit, log, layer + 1, neuron, time)
    log.next_spike[layer, neuron] = _crossing(circuit, log, layer, neuron, time, horizon)
    look_ahead(circuit, log, layer + 1, min(layer + 2, len(log.weights)), time, horizon)


@compiled
def _crossing(
    circuit: Circuit, log: Log, layer: int, neuron: int, now: float, horizon: float
) -> float:
    """Step to the root of a parabola that lies above u, which can never jump over a crossing."""
    tables = circuit.tables
    kernels = circuit.kernels[layer]
    times = log.times[layer]
    sources = log.sources[layer]
    weights = log.weights[layer]
    mask = len(times) - 1
    count = log.counts[layer]
    last_spike = log.last_spike[layer, neuron]
    time = max(now, last_spike + _SHORTEST_INTERVAL)
    while time <= horizon:
        ahp = log.ahp[layer, neuron] * math.exp((last_spike - time) / circuit.ahp_tau)
        value = -ahp - circuit.threshold
        slope = ahp / circuit.ahp_tau
        curvature = 0.0
        upper_bound = 0.0
        for entry in range(count - 1, max(count - len(times), 0) - 1, -1):
            slot = entry & mask
            if time - times[slot] > circuit.support:
                break
            kernel = kernels[sources[slot]]
            weight = weights[slot, neuron]
            height, rise, row = look_up(tables, kernel, time - times[slot])
            value += weight * height
            slope += weight * rise
            upper_bound += abs(weight) * tables[kernel, row, VALUE_BOUND + (weight < 0)]
            curvature += abs(weight) * tables[kernel, row, CURVATURE_BOUND + (weight < 0)]
        if value >= 0:
            return time
        speed = slope + math.sqrt(slope**2 - 2 * curvature * value)
        if upper_bound < circuit.threshold or not speed > 0:
            break
        step = -2 * value / speed
        if step < _CROSSING_TOLERANCE or time + step == time:
            return time + step
        time += step
    return math.inf
