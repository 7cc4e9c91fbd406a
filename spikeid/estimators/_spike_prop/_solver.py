"""SpikeProp's starting weights and its cycle of updates. Times are in ms."""

import math
from itertools import pairwise

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats, Ints
from spikeid.neurons.first_spike import Layers, add_gradient, fire, layer_of, output_times, pack

# A potential that barely reaches the threshold has a huge gradient, so its slope is taken as this.
LEAST_SLOPE = 0.1
# What a silent neuron's excitatory terminals gain together, in thresholds: a small step to firing.
_SILENT_GAIN = 0.1
# A first-layer neuron's starting weights from the sources that fire add up to this many
# thresholds. With half as much, XOR is not learned.
_DRIVE_OF_FIRST = 4.0
# The same for the later layers, some of whose sources inhibit.
_DRIVE_OF_LATER = 8.0
# This many rows show whether a neuron fires, and bound the cost of the start.
_ROWS_FOR_START = 200
# A neuron has no gradient where it is silent, so it may start silent for only this share of rows.
_MOST_SILENT_SHARE = 0.1
# The excitatory weights of such a neuron grow by this factor, small enough not to overshoot far.
_STARTING_GROWTH = 1.25
# They grow at most this often, or ninefold, since some rows may have no spike to respond to.
_MOST_GROWTH_STEPS = 10
# The paper's rate suits this many firing sources. More would each move the spike as far again.
_SOURCES_AT_FULL_RATE = 4
# The paper's τ, as a share of its longest delay. The drives and the rate above belong to it.
_PAPERS_RELATIVE_TAU = 5 / 16
# A neuron fires some 7 ms after its sources there, when its potentials are about 3 ms old on average.
_RELATIVE_AGE_AT_FIRING = 3 / 16


def starting_weights(
    patterns: Floats,
    signs: list[Floats],
    n_outputs: int,
    timing: tuple[Floats, float, float],
    rng: np.random.Generator,
) -> tuple[Layers, Floats]:
    """Return a network in which nearly every neuron fires, and each layer's factor on the rate."""
    layers: list[Floats] = []
    times = patterns[rng.permutation(len(patterns))[:_ROWS_FOR_START]]
    shares = []
    n_terminals = len(timing[0])
    scale = _weight_scale(timing[1] / timing[0][-1])
    for own, (n_sources, size) in zip(signs, pairwise([*map(len, signs), n_outputs]), strict=True):
        n_firing = max(np.isfinite(times).sum(axis=1).mean(), 1)
        highest = 2 * (_DRIVE_OF_LATER if layers else _DRIVE_OF_FIRST) / (n_firing * n_terminals)
        weights = rng.uniform(0, scale * highest, (n_sources, n_terminals, size))
        for _ in range(_MOST_GROWTH_STEPS):
            fired = output_times(pack([weights], [own], *timing), times)
            if not (is_weak := np.isnan(fired).mean(axis=0) > _MOST_SILENT_SHARE).any():
                break
            weights[np.ix_(own > 0, np.arange(n_terminals), is_weak)] *= _STARTING_GROWTH
        layers.append(weights)
        # A gradient falls with the scale, and the step has to grow with it.
        shares.append(scale**2 * min(1, _SOURCES_AT_FULL_RATE / n_firing))
        times = fired
    return pack(layers, signs, *timing), np.array(shares)


def _weight_scale(relative_tau: float) -> float:
    """How much larger the weights must be for a slower kernel to fire a neuron at the same time."""
    taus = np.array([_PAPERS_RELATIVE_TAU, max(relative_tau, _PAPERS_RELATIVE_TAU)])
    ages = _RELATIVE_AGE_AT_FIRING / taus
    papers_height, height = ages * np.exp(1 - ages)
    return float(papers_height / height)


@compiled
def run_cycle(net: Layers, patterns: Floats, targets: Floats, order: Ints, rates: Floats) -> float:
    """Update after each pattern, and return the mean squared error met on the way."""
    total = 0.0
    steps = -rates
    for index in order:
        times, slopes = fire(net, patterns[index])
        add_gradient(net, times, slopes, targets[index], steps, LEAST_SLOPE, net.weights)
        _clip_and_boost_weights(net, times)
        for j, time in enumerate(times[net.first_neuron[-2] :]):
            total += ((net.horizon if math.isnan(time) else time) - targets[index, j]) ** 2
    return total / targets.size


@compiled
def _clip_and_boost_weights(net: Layers, times: Floats) -> None:
    """Keep weights positive, and strengthen the neurons that fell silent, which have no gradient."""
    for layer in range(len(net.first_weight) - 1):
        first = net.first_neuron[layer]
        own = net.first_neuron[layer + 1]
        weights = layer_of(net, net.weights, layer)
        active = np.flatnonzero(np.isfinite(times[first:own]))
        is_silent = np.isnan(times[own : own + weights.shape[2]])
        for i in active:
            gain = _SILENT_GAIN / (len(active) * len(net.delays)) * (net.signs[first + i] > 0)
            for k in range(weights.shape[1]):
                for j in range(weights.shape[2]):
                    weights[i, k, j] = max(weights[i, k, j], 0.0) + gain * is_silent[j]
