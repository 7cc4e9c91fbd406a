"""A circuit of noisy leaky integrate-and-fire cells, stepped in time.

Potentials are in units of the threshold, and a spike resets them to 0. A weight is the step that a
synapse's whole charge would give.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.data.stream import SpikeStream

# Under the rise of the fastest synapse. A spike gets a random time within its step.
STEP = 2.5e-4
# The ring of pending charges holds this many steps, past the longest delay.
_RING = 256
_REFRACTORY_STEPS = 9
# Each step reads its noise from a random place in a table, which is ten times as fast as drawing it.
_NOISE_TABLE = 1 << 16
# The biases are tuned on the start of the recording. A rate grows e-fold with about this much bias.
_TUNING_ROUNDS = 10
_TUNING_SECONDS = 30.0
_BIAS_FOR_E_FOLD = 0.07


class Cells(NamedTuple):
    """By cell. After a spike it fires again with `burst_chance`, about `burst_interval` later."""

    rate_hz: Floats
    membrane_tau: Floats
    noise: Floats
    excitation_tau: Floats
    inhibition_tau: Floats
    burst_chance: Floats
    burst_interval: Floats


class Synapses(NamedTuple):
    """A `pre` past the last cell is one of the circuit's `sources`."""

    pre: Array
    post: Array
    weights: Array
    delays: Array

    def plus(self, other: "Synapses") -> "Synapses":
        return Synapses(*map(np.concatenate, zip(self, other, strict=True)))


@dataclass(frozen=True)
class Circuit:
    """The first `n_recorded` cells are recorded.

    `sources` are spike trains from outside. Each of the `signals` is a course with a value for each
    step, and each cell's gain for it. `delay_range` is that of the circuit's own synapses.
    """

    duration: float
    n_recorded: int
    inhibits: Bools
    cells: Cells
    synapses: Synapses
    delay_range: tuple[float, float]
    sources: tuple[Floats, ...] = ()
    signals: tuple[tuple[Array, Floats], ...] = ()
    events: Floats | None = None

    @property
    def n_cells(self) -> int:
        return len(self.inhibits)

    @property
    def n_steps(self) -> int:
        return int(self.duration / STEP)

    def with_source(self, train: Floats, post: Ints, weights: Floats, delays: Floats) -> "Circuit":
        pre = np.full(len(post), self.n_cells + len(self.sources))
        synapses = self.synapses.plus(Synapses(pre, post, weights, delays))
        return replace(self, sources=(*self.sources, np.sort(train)), synapses=synapses)

    def with_signal(self, course: Array, gains: Floats) -> "Circuit":
        return replace(self, signals=(*self.signals, (course.astype(np.float32), gains)))


def run(circuit: Circuit, rng: np.random.Generator) -> list[Floats]:
    """The recorded cells' spikes, with each cell's bias tuned to give about its rate."""
    order = np.argsort(circuit.synapses.pre, kind="stable")
    synapses = Synapses(*(column[order] for column in circuit.synapses))
    first = np.searchsorted(synapses.pre, np.arange(circuit.n_cells + len(circuit.sources) + 1))
    outside = SpikeStream.of_trains(list(circuit.sources))
    courses, gains = (np.array(each, np.float32) for each in zip(*circuit.signals, strict=True))
    noise = rng.standard_normal(_NOISE_TABLE + circuit.n_cells, np.float32)
    fixed = circuit.cells, synapses, first, outside.times, outside.units, courses, gains, noise
    bias = np.full(circuit.n_cells, 0.3)
    seconds = min(_TUNING_SECONDS, circuit.duration)
    for _ in range(_TUNING_ROUNDS):
        cells = _step(*fixed, bias, int(seconds / STEP), rng)[1]
        n_spikes = np.bincount(cells, minlength=circuit.n_cells)
        bias += _BIAS_FOR_E_FOLD * np.log((circuit.cells.rate_hz * seconds + 1) / (n_spikes + 1))
    times, cells = _step(*fixed, bias, circuit.n_steps, rng)
    return [times[cells == cell] for cell in range(circuit.n_recorded)]


@compiled
def _step(
    cells: Cells,
    synapses: Synapses,
    first: Ints,
    outside_times: Floats,
    outside_sources: Ints,
    courses: Array,
    gains: Array,
    noise: Array,
    bias: Floats,
    n_steps: int,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    n = len(bias)
    leak = (STEP / cells.membrane_tau).astype(np.float32)
    kick = (cells.noise * np.sqrt(2 * leak)).astype(np.float32)
    fast = (-np.expm1(-STEP / cells.excitation_tau)).astype(np.float32)
    slow = (-np.expm1(-STEP / cells.inhibition_tau)).astype(np.float32)
    potential, excitation, inhibition, rest = np.zeros((4, n), np.float32)
    pending = np.zeros((_RING, 2, n), np.float32)
    free_at, forced_at = np.zeros(n, np.int64), np.full(n, -1)
    times, fired, next_outside = [0.0], [0], 0
    # Charges that decay to denormal numbers would slow every step down.
    trace = np.float32(1e-12)

    def send(source: int, time: float) -> None:
        for at in range(first[source], first[source + 1]):
            slot = int((time + synapses.delays[at]) / STEP + 1) % _RING
            weight = synapses.weights[at]
            pending[slot, int(weight < 0), synapses.post[at]] += weight

    for step in range(n_steps):
        while next_outside < len(outside_times) and outside_times[next_outside] < (step + 1) * STEP:
            send(n + outside_sources[next_outside], outside_times[next_outside])
            next_outside += 1
        for cell in range(n):
            rest[cell] = bias[cell]
        for signal in range(len(courses)):
            value, own = courses[signal, step], gains[signal]
            for cell in range(n):
                rest[cell] += value * own[cell]
        raised, lowered = pending[step % _RING, 0], pending[step % _RING, 1]
        drawn = noise[int(rng.random() * _NOISE_TABLE) :]
        for cell in range(n):
            excitation[cell] = (
                excitation[cell] * (np.float32(1) - fast[cell]) + raised[cell] + trace
            )
        for cell in range(n):
            inhibition[cell] = (
                inhibition[cell] * (np.float32(1) - slow[cell]) + lowered[cell] + trace
            )
        for cell in range(n):
            charge = excitation[cell] * fast[cell] + inhibition[cell] * slow[cell]
            relaxed = leak[cell] * (rest[cell] - potential[cell])
            potential[cell] += relaxed + charge + kick[cell] * drawn[cell]
        raised[:] = 0
        lowered[:] = 0
        for cell in range(n):
            if step < free_at[cell]:
                potential[cell] = 0
            elif potential[cell] > 1 or step == forced_at[cell]:
                time = (step + rng.random()) * STEP
                times.append(time)
                fired.append(cell)
                send(cell, time)
                free_at[cell], forced_at[cell] = step + _REFRACTORY_STEPS, -1
                if rng.random() < cells.burst_chance[cell]:
                    wait = cells.burst_interval[cell] * (0.6 - 0.4 * np.log(1 - rng.random()))
                    forced_at[cell] = step + max(int(wait / STEP), _REFRACTORY_STEPS)
    return np.array(times[1:]), np.array(fired[1:])
