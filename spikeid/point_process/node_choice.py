"""How many nodes a fit has, which rate places them, and when it needs new ones."""

import numpy as np

from spikeid.point_process.design import Design
from spikeid.point_process.intensity import Intensity
from spikeid.point_process.node_sampling import sample_nodes
from spikeid.point_process.solver import Fit, Problem
from spikeid.point_process.terms import Term

# Nodes are kept while they add at most this many times the variance that the best placed would.
_MOST_OF_BEST_VARIANCE = 1.6
# Ten nodes a spike add a tenth to the variances. A busy target can do with five, once it has plenty.
_NODES_FOR_SPIKE = 10
_FEWEST_NODES_FOR_SPIKE = 5
_PLENTY_OF_NODES = 300_000
# No rate that guides the nodes is above this, far past any neuron's.
_HIGHEST_GUIDE_HZ = 1e4
# A first guess may pass its tallest kernel by this much, in log rate.
_HEADROOM_OF_GUESS = 0.7


def n_nodes_for(n_spikes: int, fewest: int) -> int:
    enough = max(_PLENTY_OF_NODES, _FEWEST_NODES_FOR_SPIKE * n_spikes)
    return max(min(_NODES_FOR_SPIKE * n_spikes, enough), fewest)


def with_nodes(
    at_spikes: Design, terms: list[Term], n_nodes: int, is_guess: bool = False
) -> Problem:
    observation = at_spikes.observation
    intensity = Intensity.of(terms, observation.n_sources, np.log(_HIGHEST_GUIDE_HZ))
    if is_guess:  # Kernels that were measured one by one would multiply in a burst.
        highest = np.log(observation.mean_rate) + intensity.kernels.max() + _HEADROOM_OF_GUESS
        intensity = intensity._replace(ceiling=min(intensity.ceiling, highest))
    nodes = sample_nodes(observation, intensity, observation.drive(terms), n_nodes)
    return Problem.of(at_spikes, nodes)


def with_good_nodes(fit: Fit, terms: list[Term], n_nodes: int) -> Problem:
    """The fit's own problem, unless its rate has come out far from the one that placed the nodes."""
    at_best = len(fit.problem.observation.target) / n_nodes
    if fit.dispersion - 1 < _MOST_OF_BEST_VARIANCE * at_best:
        return fit.problem
    return with_nodes(fit.problem.at_spikes, terms, n_nodes)
