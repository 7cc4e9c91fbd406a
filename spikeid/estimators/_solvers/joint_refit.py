"""Fit one target on all its candidate inputs and its own history, and see what is left of each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import convolve1d

from spikeid._typing import Array, Floats
from spikeid.connectivity._correlograms import LagBins, weighted_correlogram
from spikeid.connectivity._estimates import ESTIMATE, Z_95
from spikeid.connectivity._screen import REACH
from spikeid.data import Recording
from spikeid.data._samples import Samples
from spikeid.estimators._rate_neuron import RateNeuron, problem_of, spikes_of
from spikeid.estimators._solvers.point_process import Fit, Problem
from spikeid.estimators._solvers.rate_terms import SLOW, intensity_of
from spikeid.estimators._solvers.stochastic_fit import Options, fit_neuron
from spikeid.estimators._solvers.synapse_scan import Search, lag_histograms, scan
from spikeid.neurons._intensity import summed_kernels

ORDERS = (0.0, 0.5, 1.0, 2.0, 4.0)
_TAU_RANGE = (1e-4, 1e-2)
# The refit may move an onset this far from the screen's.
_LEEWAY = 2.5e-3


@dataclass(frozen=True)
class Refit:
    """By candidate: its `ESTIMATE`, and the correlogram that the model expects without it."""

    neuron: dict[str, Any]
    estimates: Array
    expected: Floats
    converged: bool


def search_near(delay: float, order: float, resolution: float) -> Search:
    return Search((max(delay - _LEEWAY, 0.0), delay + _LEEWAY), _TAU_RANGE, order, resolution)


def best_order(recording: Recording, pairs: list[tuple[Any, Any, float, Floats]], bins: LagBins) -> float:
    """The order of pulse that fits these sure synapses best: (pre, post, delay, baseline's counts)."""
    evidence = np.where(np.array(ORDERS) == 1, 3.0, 0.0)  # With little to go on, the alpha function.
    for pre, post, delay, baseline in pairs:
        search = search_near(delay, 1.0, recording.resolution)
        spikes, target = spikes_of([recording.spike_times(pre)], recording.intervals), recording.spike_times(post)
        counts = lag_histograms(spikes, 1, target, np.ones(len(target)), search.bin_width, len(search.lags))[0]
        seen = search.lags < REACH
        expected = np.interp(search.lags, bins.centres, baseline) * seen + 1e-9
        each = np.array([scan(counts * seen, expected, replace(search, order=order)).log_evidence for order in ORDERS])
        # One huge peak must not outvote all the others.
        evidence += np.nan_to_num(each - each.max(), nan=0.0).clip(min=-10)
    return ORDERS[int(evidence.argmax())]


def refit_target(recording: Recording, target: Any, inputs: list[Any], delays: Floats, order: float, bins: LagBins) -> Refit:
    """`delays` are where the screen saw each of the `inputs`."""
    samples = Samples(recording.select(inputs).windows(None), recording.spike_times(target), target)
    problem = problem_of(samples, [])
    searches = [search_near(delay, order, problem.resolution) for delay in delays]
    options = Options(search_near(max(delays, default=0.0), order, problem.resolution), searches=searches, fewest_nodes=10_000)
    neuron = fit_neuron(problem, options)
    estimates, expected = np.zeros(len(inputs), ESTIMATE), np.empty((len(inputs), 2 * bins.n_side))
    for source, (synapse, train) in enumerate(zip(neuron.synapses, samples.input_trains, strict=True)):
        expected[source], excess = _without(problem, neuron.final, source, train, bins)
        margin = Z_95 * synapse.weight_sd
        weights = (synapse.weight, synapse.weight - margin, synapse.weight + margin)
        estimates[source] = (*weights, excess, np.nan, synapse.delay, synapse.tau, order)
    return Refit(RateNeuron.of(problem, neuron.final).state, estimates, expected, neuron.final.converged)


def _without(problem: Problem, fit: Fit, source: int, train: Floats, bins: LagBins) -> tuple[Floats, float]:
    """The correlogram that is expected without this input, and the spikes that its pulse adds."""
    own, nodes = [replace(term, source=0) for term in fit.terms if term.source == source], fit.nodes.times
    spikes = spikes_of([train], problem.bounds)
    whole, fast = (
        summed_kernels(intensity_of(terms, 1, 0.0).kernels, spikes, nodes)
        for terms in (own, [term for term in own if term.kind != SLOW])
    )
    expected = weighted_correlogram(train, nodes, fit.masses * np.exp(-whole), bins)
    # The nodes are a sample, and its noise would pass for detail.
    return convolve1d(expected, [0.25, 0.5, 0.25], mode="nearest"), float(fit.masses @ -np.expm1(-fast))
