"""The integrate-and-fire neuron whose spike resets the potential and every synaptic current.

An input spike that arrived at s, after the last output spike, adds w (1 - exp(-(t - s)/τ)) to the
potential (Park, Paiva, Príncipe and Harris, "A closed form solution for multiple-input spike based
adaptive filters").
"""

import math

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats, Ints
from spikeid.data.stream import SpikeStream

# Only a grazing crossing, at which the steps shrink slowly, takes more than a few.
_MOST_NEWTON_STEPS = 200
# In seconds. A smaller step is lost in the rounding of a spike time.
_NEWTON_TOLERANCE = 1e-15
# After this many τ, 1 - exp(-age/τ) rounds to 1.
_SATURATED = 38.0


def simulate_if(
    arrivals: SpikeStream, weights: Floats, taus: Floats, threshold: float, stop: float
) -> Floats:
    """Return the exact spike times up to `stop` of a neuron that starts at rest."""
    distinct_taus, groups = np.unique(taus, return_inverse=True)
    return _simulate(
        arrivals.times, arrivals.units, weights, groups, distinct_taus, threshold, stop
    )


@compiled
def interval_charges(arrivals: Floats, tau: float, resets: Floats, ends: Floats) -> Floats:
    """One input's share of the potential at each of `ends`, per unit of weight: the paper's α.

    Each end has its own latest reset, and both are in order.
    """
    charges = np.zeros(len(ends))
    spike = 0
    for row in range(len(ends)):
        # A spike at the instant of the reset is erased with the currents.
        while spike < len(arrivals) and arrivals[spike] <= resets[row]:
            spike += 1
        for later in range(spike, len(arrivals)):
            if arrivals[later] > ends[row]:
                break
            age = (ends[row] - arrivals[later]) / tau
            charges[row] += 1 - math.exp(-age) if age < _SATURATED else 1.0
    return charges


@compiled
def _simulate(
    times: Floats,
    sources: Ints,
    weights: Floats,
    groups: Ints,
    taus: Floats,
    threshold: float,
    stop: float,
) -> Floats:
    # v(now + x) = final - Σ pending · exp(-x/τ), with one pending charge for each distinct τ.
    final = 0.0
    pending = np.zeros(len(taus))
    spikes = np.empty(len(times))
    n_spikes = 0
    for event, now in enumerate(times):
        if now > stop:
            break
        final += weights[sources[event]]
        pending[groups[sources[event]]] += weights[sources[event]]
        gap = (min(times[event + 1], stop) if event + 1 < len(times) else stop) - now
        wait = time_to_threshold(final - threshold, pending, taus, gap)
        if wait <= gap:
            spikes[n_spikes] = now + wait
            n_spikes += 1
            final = 0.0
            pending[:] = 0.0
        else:
            for group, tau in enumerate(taus):
                pending[group] *= math.exp(-gap / tau)
    return spikes[:n_spikes].copy()


@compiled
def time_to_threshold(surplus: float, pending: Floats, taus: Floats, gap: float) -> float:
    """The first root of surplus - Σ pending · exp(-x/τ), or infinity if none is within the gap."""
    if len(taus) == 1:
        rises_through = surplus > 0 and pending[0] > 0
        return max(taus[0] * math.log(pending[0] / surplus), 0.0) if rises_through else math.inf
    wait = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        value = surplus
        slope = 0.0
        curvature = 0.0
        upper_bound = surplus
        for group, tau in enumerate(taus):
            term = pending[group] * math.exp(-wait / tau)
            value -= term
            slope += term / tau
            if term < 0:
                curvature -= term / tau**2
                upper_bound -= term
        if upper_bound <= 0:
            return math.inf
        if value >= 0:
            return wait
        # Only inhibition bends v upwards, and ever less. So v stays under this parabola, and
        # stepping to the parabola's root cannot jump over a crossing.
        rise = slope + math.sqrt(slope**2 - 2 * curvature * value)
        step = -2 * value / rise if rise > 0 else math.inf
        wait += step
        if wait > gap:
            return math.inf
        if step < _NEWTON_TOLERANCE:
            break
    return wait
