"""Whether a fit with background has taken drive that the units share for synapses.

An input's later spikes cannot have caused a spike of the target. So they should get no weight, once
the earlier ones are allowed for. Drive that is too fast for the recent mean gives both about the same.
"""

import warnings
from dataclasses import replace

import numpy as np

from spikeid._runtime.statistics import p_value_together
from spikeid._runtime.typing import Floats
from spikeid.data.intervals import interval_of
from spikeid.data.samples import Samples
from spikeid.estimators._deterministic._diagnosis import ThresholdFit
from spikeid.estimators._deterministic._discriminant import (
    RECENT,
    Discriminant,
    equation_residuals,
    local_rates,
)
from spikeid.estimators._deterministic._least_squares import MAD_TO_SD, pseudo_inverse
from spikeid.estimators._deterministic._threshold_equations import Equations
from spikeid.exceptions import IdentifiabilityWarning

# The level at which the later spikes' weights, taken together, must differ from 0.
_P_VALUE = 1e-3
# Where the kernel's shape is a little off, a bursting input's later spikes get up to this share of
# its own weight, times their correlation with its earlier ones.
_SHARE_FROM_BURSTS = 0.6
# With this share of a bias as a standard error, an interval reaches 1.4 times as far as the bias.
_ERROR_FOR_BIAS = 0.7
# In seconds. This close to the end of an interval, many of the later spikes were not observed.
_MARGIN = 0.1


def allowing_for_shared_drive(
    best_fit: ThresholdFit, found: Discriminant, taus: Floats, scale: float
) -> ThresholdFit:
    """Widen the errors of `found`, times `scale`, by the later spikes' weights, and warn, if need be."""
    samples = best_fit.samples
    contrast = found.contrast
    at_spikes = _later(samples, contrast.at_spikes, taus)
    between = _later(samples, contrast.between, taus)
    moments, by_block = equation_residuals(found, at_spikes, between)
    n_inputs = len(taus)
    with_own = scale * pseudo_inverse(found.matrix)[0][:n_inputs]
    inverse = with_own[:, :n_inputs]
    weights = -inverse @ moments
    solution = best_fit.solution
    errors = np.maximum(np.linalg.norm(by_block @ inverse.T, axis=0), solution.errors)
    from_bursts = _correlations(between, found.between.instruments[:, :n_inputs]) * solution.weights
    allowed = _SHARE_FROM_BURSTS * np.abs(from_bursts)
    excess = weights - weights.clip(-allowed, allowed)
    scores = replace(solution, weights=excess, errors=errors).z_scores
    if p_value_together(scores) > _P_VALUE:
        return best_fit
    warnings.warn(
        f"The inputs' firing is also tied to the earlier spikes of {samples.target_name}, as with "
        "shared drive or feedback. A weight then need not be a synapse, and the intervals are "
        "widened by that much. To find the synapses of a network, use NetworkSRM.",
        IdentifiabilityWarning,
        stacklevel=5,
    )
    # The earlier spikes have taken up much of the shared drive. In their place, the later show it all.
    alone = with_own @ np.c_[at_spikes, found.at_spikes.instruments[:, n_inputs:]].mean(axis=0)
    # Drive with a lag may show on one side only, so each input is taken to have the typical share.
    typical = MAD_TO_SD * np.median(np.abs(replace(solution, weights=alone).z_scores))
    bias = np.maximum(np.abs(alone), typical * solution.errors)
    widened = solution.widened(_ERROR_FOR_BIAS * bias)
    return replace(best_fit, solution=widened, share_drive=True)


def _correlations(first: Floats, second: Floats) -> Floats:
    """Column by column, of values whose means are 0."""
    lengths = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return np.einsum("ij,ij->j", first, second) / np.where(lengths > 0, lengths, 1.0)


def _later(samples: Samples, equations: Equations, taus: Floats) -> Floats:
    """Each input's potential with time running backwards, less its local mean that way."""
    times = equations.times
    intervals = samples.inputs.intervals
    is_observed = times < intervals[interval_of(times, intervals), 1] - _MARGIN
    backwards = equations.backwards()
    no_delays = np.zeros(len(taus))
    rates = local_rates(backwards.trains, -intervals[::-1, ::-1], backwards.times, RECENT)
    means = rates * backwards.steady_design(no_delays, taus)
    return (backwards.design(no_delays, taus) - means)[::-1] * is_observed[:, None]
