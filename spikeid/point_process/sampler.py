"""Spikes of stochastic neurons, drawn exactly by thinning (Ogata, 1981).

A unit fires at the rate ``base · exp(drive + Σ kernels)``. It proposes candidates at a rate that it
cannot pass before the next spike reaches it, and keeps each with the ratio of the two rates. The
cost follows the spikes and the synapses. Witnesses, networks and fitted models are all drawn here.
"""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.data.stream import SpikeStream
from spikeid.point_process.kernels import KERNEL_SPAN, LAGS, alpha_sum, table_position, table_spans
from spikeid.point_process.steps import Steps

# No neuron's rate, even for an instant, is past this. It keeps a self-exciting model finite.
HIGHEST_RATE_HZ = 5e3
# After this many τ, the alpha function is under 1e-9.
_FORGOTTEN = 26.0
# Exponents are cut off here, where no rate or trace is affected, so that nothing overflows.
_HIGHEST_LOG_GAIN = 50.0
_OLDEST_TRACE = 700.0
# A time within this share of a step before a tick lies on it.
_ON_TICK = 1e-6
_NO_DRIVE = Steps(np.array([-np.inf]), np.zeros(1))


@dataclass(frozen=True)
class AlphaSynapses:
    """Pulses of order 1, with an entry a synapse. `pre` and `post` are indices of units."""

    pre: Ints
    post: Ints
    weights: Floats
    delays: Floats
    taus: Floats


@dataclass(frozen=True)
class TabulatedSynapses:
    """Kernels of any shape, with a row a synapse, at `LAGS`."""

    pre: Ints
    post: Ints
    kernels: Array


class _Units(NamedTuple):
    base_rates: Floats
    ceilings: Floats
    steps: Floats
    busiest: Floats
    refractory: float


class _Wiring(NamedTuple):
    """Synapses in the order of their targets, whose runs `incoming` marks.

    `outgoing` marks each source's run in `by_pre`. A synapse has either a row of `pulses`, as
    (weight, τ), or one of `tables`, as the kernel and the most that it adds from each lag on.
    """

    incoming: Ints
    outgoing: Ints
    by_pre: Ints
    pre: Ints
    post: Ints
    delays: Floats
    pulses: Floats
    tables: Array
    spans: Floats


@dataclass(frozen=True)
class Population:
    """Units and their synapses, ready to be drawn from."""

    units: _Units
    wiring: _Wiring

    @classmethod
    def of(
        cls,
        base_rates: Floats,
        synapses: AlphaSynapses | TabulatedSynapses,
        ceilings: Floats | float = HIGHEST_RATE_HZ,
        *,
        refractory: float = 0.0,
        steps: Floats | float = 0.0,
        busiest: Floats | float = np.inf,
    ) -> "Population":
        """Rates are in Hz, and a unit whose base rate is 0 fires only as it is told to.

        A unit with a step fires only on the ticks of that clock. A fitted network can run away, so
        while a unit has fired more than its `busiest` within `KERNEL_SPAN`, drawn spikes can only
        hold it back.
        """
        ceilings, steps, busiest = (
            np.full(len(base_rates), each, dtype=float) for each in (ceilings, steps, busiest)
        )
        ceilings[steps > 0] = np.minimum(ceilings[steps > 0], 1 / steps[steps > 0])
        units = _Units(
            np.array(base_rates, dtype=float), ceilings, steps, busiest, float(refractory)
        )
        return cls(units, _wire(synapses, steps))

    def draw(
        self,
        span: tuple[float, float],
        rng: np.random.Generator,
        given: SpikeStream | None = None,
        drive: Steps = _NO_DRIVE,
        tick: float = 0.0,
    ) -> SpikeStream:
        """Return the spikes drawn within `span`, from rest.

        `given` are spikes imposed on units, also from before the span, none of whose sizes is
        negative. `drive` is added to every log rate, and `tick` is any one tick of the clocks.
        """
        n_units = len(self.units.base_rates)
        given = given or SpikeStream(np.empty(0), np.empty(0, dtype=np.int64), n_units)
        start, stop = map(float, span)
        imposed = given.times, given.units, given.factors
        times, units = _thin(self.units, self.wiring, *imposed, drive, start, stop, tick, rng)
        is_drawn = self.units.base_rates[units] > 0
        return SpikeStream(times[is_drawn], units[is_drawn], n_units)


def _wire(synapses: AlphaSynapses | TabulatedSynapses, steps: Floats) -> _Wiring:
    order = np.argsort(synapses.post, kind="stable")
    pulses, tables, spans = np.empty((0, 2)), np.empty((0, len(LAGS), 2), np.float32), np.empty(0)
    if isinstance(synapses, AlphaSynapses):
        pulses = np.column_stack([synapses.weights, synapses.taus])[order]
        delays = synapses.delays[order]
    else:
        spans = table_spans(synapses.kernels)
        order = order[spans[order] > 0]
        kernels, spans = synapses.kernels[order], spans[order]
        envelopes = np.maximum.accumulate(kernels[:, ::-1], axis=1)[:, ::-1].clip(min=0)
        tables = np.stack([kernels, envelopes], axis=2, dtype=np.float32)
        # A spike starts to act once its own tick is over.
        delays = steps[synapses.post[order]] / 2
    pre, post = synapses.pre[order].astype(np.int64), synapses.post[order].astype(np.int64)
    by_pre, firsts = np.argsort(pre, kind="stable"), np.arange(len(steps) + 1)
    incoming, outgoing = np.searchsorted(post, firsts), np.searchsorted(pre[by_pre], firsts)
    return _Wiring(incoming, outgoing, by_pre, pre, post, delays, pulses, tables, spans)


@compiled
def _thin(
    units: _Units,
    wiring: _Wiring,
    given_times: Floats,
    given_units: Ints,
    given_sizes: Floats,
    drive: Steps,
    start: float,
    stop: float,
    tick: float,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    base_rates, ceilings, steps, busiest, refractory = units
    incoming, outgoing, by_pre, pre, post, delays, pulses, tables, spans = wiring
    n_units = len(base_rates)
    # Each spike points to the one before it of its unit. The first is a placeholder, long ago.
    times, sources, sizes, earlier = [-math.inf], [0], [0.0], [0]
    latest = np.zeros(n_units, dtype=np.int64)
    # For each pulse, the time of its last onset and the two sums of `alpha_sum`.
    traces = np.zeros((len(pulses), 3))
    traces[:, 0] = -np.inf
    # For each unit: bounds on its log gain and on its rate, its candidate, and when it may next fire.
    gain_bounds, rate_bounds, candidates = np.zeros(n_units), np.zeros(n_units), np.zeros(n_units)
    ready = np.full(n_units, start)
    # An entry is (time, code): a unit's candidate, n_units + the synapse that is reached, or the end.
    queue = [(stop, -1)]

    def fire(unit: int, now: float, size: float) -> None:
        times.append(now)
        sizes.append(size)
        sources.append(unit)
        earlier.append(latest[unit])
        latest[unit] = len(times) - 1
        for at in range(outgoing[unit], outgoing[unit + 1]):
            heapq.heappush(queue, (now + delays[by_pre[at]], n_units + by_pre[at]))

    def size_arriving(synapse: int, now: float) -> float:
        spike = latest[pre[synapse]]
        while times[spike] + delays[synapse] > now:
            spike = earlier[spike]
        return sizes[spike]

    def gain_by_pulses(unit: int, now: float) -> tuple[float, float]:
        """The log gain now, and a bound on it until the next arrival."""
        gain = bound = 0.0
        for synapse in range(incoming[unit], incoming[unit + 1]):
            weight, scaled = pulses[synapse, 0], (now - traces[synapse, 0]) / pulses[synapse, 1]
            if scaled < _FORGOTTEN:
                height, highest = alpha_sum(weight, traces[synapse, 1], traces[synapse, 2], scaled)
                gain += height
                bound += highest
        return gain, bound

    def gain_by_tables(unit: int, now: float) -> tuple[float, float]:
        """The same, from each source's recent spikes."""
        spike, n_recent = latest[unit], 0
        while now - times[spike] < KERNEL_SPAN:
            spike, n_recent = earlier[spike], n_recent + 1
        gain = bound = 0.0
        for synapse in range(incoming[unit], incoming[unit + 1]):
            is_held_back = n_recent > busiest[unit] and base_rates[pre[synapse]] > 0
            spike = latest[pre[synapse]]
            while now - times[spike] < spans[synapse]:
                age, size, spike = max(now - times[spike], 0.0), sizes[spike], earlier[spike]
                cell, share = table_position(age)
                bound += size * tables[synapse, cell, 1]
                if age > delays[synapse]:
                    left, right = tables[synapse, cell, 0], tables[synapse, cell + 1, 0]
                    effect = size * (left + share * (right - left))
                    gain += min(effect, 0.0) if is_held_back else effect
        return gain, bound

    def propose(unit: int, now: float, level: float) -> None:
        gain = math.exp(min(gain_bounds[unit] + level, _HIGHEST_LOG_GAIN))
        rate = rate_bounds[unit] = min(base_rates[unit] * gain, ceilings[unit])
        since, step, wait = max(now, ready[unit]), steps[unit], rng.standard_exponential()
        if step:
            # Each tick has the chance rate · step, so the ticks until a candidate are geometric.
            first = np.ceil((since - tick) / step - _ON_TICK)
            skipped = np.floor(wait / -math.log1p(-min(rate * step, 1.0)))
            candidates[unit] = max(tick + (first + skipped) * step, start)
        else:
            candidates[unit] = since + wait / rate
        if candidates[unit] < stop - _ON_TICK * step:
            heapq.heappush(queue, (candidates[unit], unit))

    n_given = 0
    n_steps = max(int(np.searchsorted(drive.edges, start, side="right")), 1)
    for unit in range(n_units):
        propose(unit, start, drive.values[n_steps - 1])
    while True:
        next_given = given_times[n_given] if n_given < len(given_times) else math.inf
        next_step = drive.edges[n_steps] if n_steps < len(drive.edges) else math.inf
        if next_given <= min(next_step, queue[0][0]):
            fire(given_units[n_given], next_given, given_sizes[n_given])
            n_given += 1
            continue
        if next_step <= queue[0][0]:
            n_steps += 1
            for unit in range(n_units):
                if base_rates[unit]:
                    propose(unit, next_step, drive.values[n_steps - 1])
            continue
        now, code = heapq.heappop(queue)
        if code < 0:
            return np.array(times)[1:], np.array(sources)[1:]
        is_candidate = code < n_units
        unit = code if is_candidate else post[code - n_units]
        if is_candidate and now != candidates[unit]:  # The unit has proposed a new one since.
            continue
        if len(pulses) and not is_candidate:
            synapse = code - n_units
            _add_onset(traces, synapse, now, pulses[synapse, 1], size_arriving(synapse, now))
        if len(pulses):
            gain, gain_bounds[unit] = gain_by_pulses(unit, now)
        else:
            gain, gain_bounds[unit] = gain_by_tables(unit, now)
        level = drive.values[n_steps - 1]
        if is_candidate:
            ready[unit] = now + steps[unit] / 2
            if rng.random() * rate_bounds[unit] < base_rates[unit] * math.exp(gain + level):
                fire(unit, now, 1.0)
                ready[unit] += refractory
        propose(unit, now, level)


@compiled
def _add_onset(traces: Floats, synapse: int, now: float, tau: float, size: float) -> None:
    scaled = min((now - traces[synapse, 0]) / tau, _OLDEST_TRACE)
    count, moment, decay = traces[synapse, 1], traces[synapse, 2], math.exp(-scaled)
    traces[synapse, 0] = now
    traces[synapse, 1] = count * decay + size
    traces[synapse, 2] = (moment + count * scaled) * decay
