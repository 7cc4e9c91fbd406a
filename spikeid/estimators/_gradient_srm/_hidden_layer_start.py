"""The start of a network with one hidden layer: a solution of its output's threshold conditions.

The exact gradient moves spikes, but cannot see that a hidden spike is missing or one too many. A
difference over a wide change of a weight does see it. So Gauss-Newton steps are taken on such
differences, whose width shrinks as the solution comes near.
"""

import numpy as np

from spikeid._runtime.typing import Bools, Floats
from spikeid.data.samples import Samples
from spikeid.estimators._gradient_srm._threshold_conditions import ThresholdConditions
from spikeid.neurons.layers import Circuit, unpadded

# Exact spikes need under half this many for each weight, and jittered ones gain from them all.
_SPIKES_FOR_WEIGHT = 250
# With fewer, many wrong networks meet the conditions, and the solution is no better than a draw.
_LEAST_SPIKES_FOR_WEIGHT = 3
# Each step's half-width of the differences, in typical weights. The first is wide enough to part
# hidden neurons that start alike, and the last still gains or loses spikes.
_WIDTHS = np.geomspace(0.8, 0.03, 130)
# Noise in the differences inflates the curvature, so steps are lengthened. Past 2 they diverge.
_OVERRELAXATION = 1.5
# Levenberg's damping, as a share of the mean curvature, for neurons that are silent or alike.
_DAMPING = 1e-3
# A lost hidden spike leaves a large residual. One of this many medians counts half (Cauchy's loss).
_CAUCHY_WIDTH = 1.5
# In typical weights. The differences say nothing of changes much wider than themselves.
_LARGEST_CHANGE = 0.5
# In typical weights. A hidden neuron with an output weight of 0 could never learn again.
_LEAST_WEIGHT = 0.02


def solved_weights(
    samples: Samples, circuit: Circuit, inhibits: Bools, delays: Floats
) -> list[Floats]:
    """Move the circuit's weights to where the output fires at the target's spikes, and only there.

    Too few spikes leave the weights as they are. Each layer is returned as a matrix.
    """
    hidden, output = unpadded(circuit, circuit.weights)
    # A column for each hidden neuron: its weights from the inputs, and then that to the output.
    weights = np.vstack([hidden, output])
    conditions = ThresholdConditions.of(samples, circuit, delays, _SPIKES_FOR_WEIGHT * weights.size)
    if len(conditions.spikes) >= _LEAST_SPIKES_FOR_WEIGHT * weights.size:
        typical = np.abs(hidden).mean()
        units = np.r_[np.where(inhibits, -typical, typical), output.mean()][:, None]
        for width in _WIDTHS:
            residuals, slopes = _linearise(conditions, weights, width * typical)
            slopes *= units[:, :, None]
            change = _gauss_newton_step(slopes.reshape(weights.size, -1), residuals)
            sizes = weights / units + change.reshape(weights.shape)
            weights = units * np.maximum(sizes, _LEAST_WEIGHT)
    return [weights[:-1], weights[-1][:, None]]


def _linearise(
    conditions: ThresholdConditions, weights: Floats, width: float
) -> tuple[Floats, Floats]:
    """The output's excess over the threshold where it should be none, and each weight's effect."""
    drives = weights[:-1].T @ conditions.traces
    times, misses, worths = conditions.misses(drives, weights[-1])
    slopes = np.empty((*weights.shape, len(times)))
    for source, neuron in np.ndindex(weights[:-1].shape):
        above = conditions.response(drives[neuron], times, source, width)
        below = conditions.response(drives[neuron], times, source, -width)
        slopes[source, neuron] = weights[-1, neuron] * (above - below) / (2 * width)
    slopes[-1] = [conditions.response(drive, times) for drive in drives]
    return worths * misses, worths * slopes


def _gauss_newton_step(slopes: Floats, residuals: Floats) -> Floats:
    """A damped and robust step, for `slopes` of the shape (n_weights, n_residuals)."""
    scale = _CAUCHY_WIDTH * np.median(np.abs(residuals))
    weighted = slopes / (1 + (residuals / scale) ** 2)
    curvature = weighted @ slopes.T
    curvature += _DAMPING * curvature.diagonal().mean() * np.eye(len(curvature))
    change = -_OVERRELAXATION * np.linalg.lstsq(curvature, weighted @ residuals, rcond=None)[0]
    return change / max(np.abs(change).max() / _LARGEST_CHANGE, 1)
