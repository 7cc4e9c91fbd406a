"""The integrate-and-fire neuron with a leak, a steady drive and adaptation.

    τ_m dv/dt = -v + τ_m (drive + Σ (w/τ) exp(-(t - s)/τ))        fires where v - a = θ

The sum is over the input spikes s since the last output spike, which resets v and the currents. Each
output spike adds to a, which decays. Without the three, this is the neuron of `integrate_and_fire`.
"""

import math
from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats, Ints
from spikeid.data.stream import SpikeStream
from spikeid.neurons.integrate_and_fire import time_to_threshold

# In seconds. It stands for no leak: it loses 1e-5 of an interval's charge, and cancels few digits.
_LONGEST_MEMBRANE_TAU = 1e4
# A synapse's τ is kept this share away from the membrane's, where the formulas divide 0 by 0.
_LEAST_TAU_GAP = 1e-4
# After this many τ, a spike has about 1e-9 of its effect left.
_FADED = 21.0
# In seconds: about the time that the medium after-hyperpolarisation of a cortical cell lasts.
ADAPTATION_TAU = 0.1


class Membrane(NamedTuple):
    """`drive` is a potential a second, and `adaptation` what each spike adds to the threshold."""

    tau: float
    threshold: float
    drive: float
    adaptation: float


def exponential_parts(tau: float, membrane_tau: float) -> tuple[float, float, float]:
    """Return c, τ and τ_m, with which a spike's potential is c (exp(-x/τ_m) - exp(-x/τ))."""
    slow = min(membrane_tau, _LONGEST_MEMBRANE_TAU)
    fast = tau if abs(tau / slow - 1) > _LEAST_TAU_GAP else slow * (1 - _LEAST_TAU_GAP)
    return slow / (slow - fast), fast, slow


def leaky_charges(
    arrivals: Floats, tau: float, membrane_tau: float, resets: Floats, ends: Floats
) -> Floats:
    """`interval_charges`, less what has leaked away."""
    factor, fast, slow = exponential_parts(tau, membrane_tau)
    return factor * _difference_of_traces(arrivals, fast, slow, resets, ends)


@compiled
def _difference_of_traces(
    arrivals: Floats, fast: float, slow: float, resets: Floats, ends: Floats
) -> Floats:
    values = np.zeros(len(ends))
    n_passed = 0
    slow_trace = fast_trace = 0.0
    last = -math.inf
    for row, end in enumerate(ends):
        if last <= resets[row]:
            slow_trace = fast_trace = 0.0
        # A spike that was erased or has leaked away needs no exponential.
        earliest = max(resets[row], end - _FADED * max(slow, fast))
        while n_passed < len(arrivals) and arrivals[n_passed] <= end:
            time = arrivals[n_passed]
            n_passed += 1
            if time > earliest:
                slow_trace = slow_trace * math.exp((last - time) / slow) + 1 if slow_trace else 1.0
                fast_trace = fast_trace * math.exp((last - time) / fast) + 1 if fast_trace else 1.0
                last = time
        if slow_trace and last > earliest:
            age = end - last
            values[row] = slow_trace * math.exp(-age / slow) - fast_trace * math.exp(-age / fast)
    return values


def response_to_drive(ages: Floats, membrane_tau: float) -> Floats:
    """The potential from a drive of 1, this long after a reset."""
    slow = min(membrane_tau, _LONGEST_MEMBRANE_TAU)
    return -slow * np.expm1(-ages / slow)


def response_to_rate(ages: Floats, tau: float, membrane_tau: float) -> Floats:
    """The mean potential from an input of weight 1 at 1 Hz, this long after a reset."""
    factor, fast, slow = exponential_parts(tau, membrane_tau)
    return factor * (response_to_drive(ages, slow) - response_to_drive(ages, fast))


def simulate_leaky(
    arrivals: SpikeStream,
    weights: Floats,
    taus: Floats,
    membrane: Membrane,
    start: float,
    stop: float,
) -> Floats:
    """Return the exact spike times from `start`, where the neuron is at rest, up to `stop`."""
    factors, fast, slow = np.array([exponential_parts(tau, membrane.tau) for tau in taus]).T
    distinct_taus, groups = np.unique(fast, return_inverse=True)
    all_taus = np.r_[distinct_taus, slow[0], ADAPTATION_TAU]
    return _simulate(
        arrivals.times, arrivals.units, weights * factors, groups, all_taus, membrane, start, stop
    )


@compiled
def _simulate(
    times: Floats,
    sources: Ints,
    sizes: Floats,
    groups: Ints,
    taus: Floats,
    membrane: Membrane,
    start: float,
    stop: float,
) -> Floats:
    # (v - a)(now + x) = final - Σ pending · exp(-x/τ). The last two τ are those of v and of a.
    final = membrane.drive * taus[-2]
    pending = np.zeros(len(taus))
    pending[-2] = final
    spikes = []
    now = min(start, times[0]) if len(times) else start
    event = 0
    while now < stop:
        until = min(times[event], stop) if event < len(times) else stop
        wait = time_to_threshold(final - membrane.threshold, pending, taus, until - now)
        fires = wait <= until - now
        for group, tau in enumerate(taus):
            pending[group] *= math.exp(-min(wait, until - now) / tau)
        now = now + wait if fires else until
        if fires:
            spikes.append(now)
            pending[:-2] = 0.0
            pending[-2] = final
            pending[-1] += membrane.adaptation
        elif now < stop:
            pending[groups[sources[event]]] += sizes[sources[event]]
            pending[-2] -= sizes[sources[event]]
            event += 1
    return np.array(spikes)
