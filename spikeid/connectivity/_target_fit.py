"""Fit one target on all its candidate inputs and its own history, and see what is left of each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import convolve1d

from spikeid._runtime.statistics import Z_95
from spikeid._runtime.typing import Array, Floats, UnitId
from spikeid.connectivity._clocks import spread_train
from spikeid.connectivity._frozen import Frozen
from spikeid.connectivity._screen._estimates import ESTIMATE, pulse_widths
from spikeid.connectivity.correlograms import LagBins, weighted_correlogram
from spikeid.data import Recording
from spikeid.data.samples import Samples
from spikeid.point_process.fitting import Options, fit_neuron
from spikeid.point_process.near_search import search_near, search_over
from spikeid.point_process.neuron import StochasticNeuron
from spikeid.point_process.observation import Observation
from spikeid.point_process.solver import Fit
from spikeid.point_process.terms import PULSE, SHAPE, Term

# Only above this weight is a correction of a pulse's shape the synapse's own, and not the baseline's.
_WEIGHT_WITH_OWN_SHAPE = 2.0
# A pulse has ended where it is under this share of its top.
_PULSE_EDGE = 0.01
# A log gain under this adds no spike that counts.
_NO_GAIN = 1e-4
# The weight of a pulse that claims this many times the spikes that it can have says nothing.
_MOST_CANCELLED = 1.5
# The nodes for a slow target. One without inputs has no lag histogram to keep smooth.
_FEWEST_NODES = 10_000
_FEWEST_NODES_WITHOUT_INPUTS = 3_000
# The nodes are a sample, and without this filter its noise would pass for detail.
_SMOOTHING = (0.25, 0.5, 0.25)


@dataclass(frozen=True)
class TargetFit(Frozen):
    """By candidate: its `ESTIMATE`, and the correlogram that the model expects without it."""

    neuron: dict[str, Any]
    estimates: Array
    expected: Floats
    converged: bool


def fit_target(
    recording: Recording,
    target: UnitId,
    inputs: list[UnitId],
    seen: Array,
    order: float,
    bins: LagBins,
    clocks: Floats,
    present: Floats | None,
) -> TargetFit:
    """`seen` holds the screen's `ESTIMATE` for each of the `inputs`, and `clocks` their steps.

    A target that comes and goes is fitted on the time when it is `present`.
    """
    if present is not None:
        recording = recording.select([*inputs, target]).annotate(unit_intervals={target: present})
    samples = Samples.of_unit(recording.windows(None), target, inputs)
    observation = Observation.for_fitting(samples, [])
    fit = fit_neuron(observation, _options(seen, order, observation.resolution))
    estimates = np.zeros(len(inputs), ESTIMATE)
    expected = np.empty((len(inputs), 2 * bins.n_side))
    rng = np.random.default_rng(0)
    nodes, counts = fit.final.nodes.times, fit.final.expected_counts
    for source, (synapse, train) in enumerate(zip(fit.synapses, samples.input_trains, strict=True)):
        own = [term for term in fit.final.terms if term.source == source]
        whole = fit.final.problem.at_nodes.log_gains(own, [term.coefficients for term in own])
        without_input = weighted_correlogram(
            spread_train(train, clocks[source], bins.width, rng),
            nodes,
            counts * np.exp(-whole, dtype=np.float32),
            bins,
        )
        expected[source] = convolve1d(without_input, _SMOOTHING, mode="nearest")
        excess, net_excess = _spikes_added(fit.final, own, synapse.weight, whole)
        margin = Z_95 * synapse.weight_sd
        weights = (synapse.weight, synapse.weight - margin, synapse.weight + margin)
        # A pulse and a slow kernel can cancel, and a shape can take another peak. So a synapse adds
        # no more than its input does as a whole, or than the correlogram shows.
        most = max(abs(net_excess), abs(seen["excess"][source]))
        if abs(excess) > _MOST_CANCELLED * most:
            weights = seen[["weight", "weight_low", "weight_high"]][source].item()
        excess = float(np.clip(excess, -most, most))
        estimates[source] = (*weights, excess, np.nan, synapse.delay, synapse.tau, order)
    state = StochasticNeuron.of(observation, fit.final).state
    return TargetFit(state, estimates, expected, fit.final.converged)


def _options(seen: Array, order: float, resolution: float) -> Options:
    widths = pulse_widths(seen)
    searches = [
        search_near(delay, order, resolution, width, weight)
        for delay, width, weight in zip(seen["delay"], widths, seen["weight"], strict=True)
    ]
    widest = search_over(searches, order, resolution)
    fewest_nodes = _FEWEST_NODES if searches else _FEWEST_NODES_WITHOUT_INPUTS
    return Options(widest, searches=searches, fewest_nodes=fewest_nodes, starts_near=True)


def _spikes_added(fit: Fit, own: list[Term], weight: float, whole: Floats) -> tuple[float, float]:
    """By one input's synapse alone, and by as much of it as is left in the `whole` of its log gain."""
    design = fit.problem.at_nodes
    pulse = design.log_gains([term for term in own if term.kind == PULSE], [np.array([weight])])
    peak = pulse
    if weight >= _WEIGHT_WITH_OWN_SHAPE:
        sharp = [term for term in own if term.kind in (PULSE, SHAPE)]
        peak = design.log_gains(sharp, [term.coefficients for term in sharp])
    acts = np.flatnonzero(np.abs(peak) > _NO_GAIN)
    pulse, peak, counts = (each.take(acts) for each in (pulse, peak, fit.expected_counts))
    net = whole[acts].clip(np.minimum(peak, 0), np.maximum(peak, 0))
    net *= np.abs(pulse) > _PULSE_EDGE * abs(weight)
    added, net_added = (1 - np.exp(-gain, dtype=np.float32) for gain in (peak, net))
    return float(counts @ added), float(counts @ net_added)
