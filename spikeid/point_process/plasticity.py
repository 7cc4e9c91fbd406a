"""A weight that depends on features of each source spike, w = θ · z, and the usual feature: its pause.

A spike's pause is the time since its source last fired. Short-term plasticity is a weight that is
piecewise linear in the log of that.
"""

import math

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats
from spikeid.data.intervals import interval_of

# From within a burst to when a synapse has recovered, about evenly in the log. A fitted neuron's
# coefficients refer to these, so model files depend on them.
PAUSE_KNOTS = 1e-3 * np.array([3.0, 10, 25, 50, 120, 300, 1000])


def pauses_of(train: Floats, observed: Floats) -> Floats:
    """The time from each spike back to the one before; infinite for the first of an interval."""
    pauses = np.diff(train, prepend=-np.inf)
    pauses[1:][np.diff(interval_of(train, observed)) != 0] = np.inf
    return pauses


def tent_features(values: Floats, knots: Floats) -> Floats:
    """Of shape (n_values, n_knots): 1 at a knot, linear between, and constant beyond the ends."""
    places = np.interp(values, knots, np.arange(len(knots)))
    return (1 - np.abs(places[:, None] - np.arange(len(knots)))).clip(min=0)


def pause_features(pauses: Floats, knots: Floats = PAUSE_KNOTS) -> Floats:
    """`tent_features` of the log of each pause."""
    return tent_features(np.log(pauses.clip(min=knots[0])), np.log(knots))


@compiled
def released(
    pauses: Floats, depression: float, facilitation: float, release: float, increment: float
) -> Floats:
    """What each spike releases in the Tsodyks-Markram model, over what one does from rest."""
    sizes = np.empty(len(pauses))
    resources, share = 1.0, release
    for index, pause in enumerate(pauses):
        resources = 1 - (1 - resources * (1 - share)) * math.exp(-pause / depression)
        raised = share + increment * (1 - share)
        share = release + (raised - release) * math.exp(-pause / facilitation)
        sizes[index] = resources * share / release
    return sizes
