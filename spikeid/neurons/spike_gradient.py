"""The error between two spike trains, and its gradient through the times of spikes.

After Vaishnavi's thesis, which follows Banerjee (2016). Spikes are not paired: with ages a and b,

    K(a, b) = a b / (a + b)² · exp(-(a + b) / T)        E = Σ K(a, a′) + Σ K(b, b′) - 2 Σ K(a, b)
"""

import math

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats
from spikeid.neurons.kernel_tables import look_up
from spikeid.neurons.layers import Circuit, Log

# In seconds. The error's slope divides by the ages, so a spike of this very instant gets this one.
_LEAST_AGE = 1e-9


def timing_error(ages: Floats, desired_ages: Floats, memory: float) -> float:
    """Return E, where `memory` is T."""
    both = np.r_[ages, desired_ages]
    signs = np.r_[np.ones(len(ages)), -np.ones(len(desired_ages))]
    sums = np.add.outer(both, both)
    return float(signs @ (np.outer(both, both) / sums**2 * np.exp(-sums / memory)) @ signs)


@compiled
def error_slopes(ages: Floats, desired_ages: Floats, memory: float) -> Floats:
    """∂E/∂t for each of the neuron's spikes."""
    both = np.concatenate((ages, desired_ages))
    fading = np.exp(-both / memory)
    slopes = np.zeros(len(ages))
    for spike, a in enumerate(ages):
        for other, b in enumerate(both):
            term = b * (b - a - a * (a + b) / memory) / (a + b) ** 3 * fading[spike] * fading[other]
            slopes[spike] += -2 * term if other < len(ages) else 2 * term
    return slopes


@compiled
def gradients(
    circuit: Circuit, log: Log, now: float, since: float, desired: Floats, memory: float
) -> tuple[Floats, float]:
    """∂E/∂w, and the derivative of E in a steady drive that is added to every neuron's potential.

    One backward pass a layer, latest spike first. A spike's time depends on its synapses, on the
    spikes that reached it, and through the after-hyperpolarisation on its neuron's earlier spikes.
    """
    top = len(circuit.sizes) - 1
    mask = log.times.shape[1] - 1
    gradient = np.zeros_like(circuit.weights)
    n_spikes = _count_since(log, top, since)
    ages = np.empty(n_spikes)
    for back in range(n_spikes):
        ages[back] = now - log.times[top, (log.counts[top] - 1 - back) & mask]
    # ∂E/∂t of a layer's spikes, latest first. A spike of age 0 is not yet part of the error.
    slopes = error_slopes(np.maximum(ages, _LEAST_AGE), now - desired[desired < now], memory)
    of_drive = 0.0
    for layer in range(top - 1, -1, -1):
        slopes_below = np.zeros(_count_since(log, layer, since) if layer else 0)
        for neuron in range(circuit.sizes[layer + 1]):
            of_drive += _backward(circuit, log, layer, neuron, slopes, slopes_below, gradient)
        slopes = slopes_below
    return gradient, of_drive


@compiled
def _count_since(log: Log, layer: int, since: float) -> int:
    room = log.times.shape[1]
    count = log.counts[layer]
    for back in range(min(count, room)):
        if log.times[layer, (count - 1 - back) & (room - 1)] < since:
            return back
    return min(count, room)


@compiled
def _backward(
    circuit: Circuit,
    log: Log,
    layer: int,
    neuron: int,
    slopes: Floats,
    slopes_below: Floats,
    gradient: Floats,
) -> float:
    room = log.times.shape[1]
    n_below = min(log.counts[layer], log.times.shape[1])
    heights = np.empty(n_below)
    rises = np.empty(n_below)
    ahp_slope = circuit.ahp_amplitude / circuit.ahp_tau
    later_adjoints = of_drive = 0.0
    later_time = math.inf
    for back in range(len(slopes)):
        own_slot = (log.counts[layer + 1] - 1 - back) & (room - 1)
        if log.sources[layer + 1, own_slot] != neuron:
            continue
        time = log.times[layer + 1, own_slot]
        potential = speed = 0.0
        n_seen = 0
        for entry in range(n_below):
            slot = (log.counts[layer] - 1 - entry) & (room - 1)
            age = time - log.times[layer, slot]
            if age > circuit.support:
                break
            heights[entry] = rises[entry] = 0.0
            n_seen += 1
            if age > 0:
                kernel = circuit.kernels[layer, log.sources[layer, slot]]
                heights[entry], rise, _ = look_up(circuit.tables, kernel, age)
                rises[entry] = log.weights[layer, slot, neuron] * rise
                potential += log.weights[layer, slot, neuron] * heights[entry]
                speed += rises[entry]
        # At a spike the potential is at threshold, so what it has beyond that is the AHP.
        speed += (potential - circuit.threshold) / circuit.ahp_tau
        later_adjoints *= math.exp((time - later_time) / circuit.ahp_tau)
        adjoint = (slopes[back] + ahp_slope * later_adjoints) / speed if speed > 0 else 0.0
        later_adjoints = later_adjoints + adjoint
        later_time = time
        of_drive -= adjoint
        for entry in range(n_seen):
            source = log.sources[layer, (log.counts[layer] - 1 - entry) & (room - 1)]
            gradient[layer, source, neuron] -= adjoint * heights[entry]
            if entry < len(slopes_below):
                slopes_below[entry] += adjoint * rises[entry]
    return of_drive
