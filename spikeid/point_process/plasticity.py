"""A weight that depends on features of each source spike, w = θ · z; and short-term plasticity's features.

A spike's pause is the time since its source last fired. After a short one the target is still summing
the earlier spike, so such spikes have features of their own. For all others the features are traces of
the source's earlier spikes. Every feature is 0 for a source that has rested.
"""

import math

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats
from spikeid.data.traces import exponential_trace

# A fitted neuron's coefficients refer to these three, so model files depend on them.
# In seconds: from within a burst to about twice a membrane's time constant.
SHORT_PAUSES = np.array([0.003, 0.01, 0.025, 0.04])
# In seconds. Synapses recover from depression and facilitation over about this range.
_TRACE_TAUS = (0.06, 0.4)
# In seconds. The last spike counts for more than its share of a trace, and fades in between.
_LAST_SPIKE_TAU = 0.25
N_RECENT_FEATURES = len(SHORT_PAUSES) + len(_TRACE_TAUS) + 1


def pauses_of(train: Floats) -> Floats:
    return np.diff(train, prepend=-np.inf)


def recent_features(train: Floats) -> Floats:
    """Of shape (n_spikes, `N_RECENT_FEATURES`)."""
    return _features(pauses_of(train), _traces(train))


def features_after(train: Floats, pause: float) -> Floats:
    """For each spike, the features of one that would follow it after this pause."""
    traces = (_traces(train) + 1) * np.exp(-pause / np.array(_TRACE_TAUS))
    return _features(np.full(len(train), pause), traces)


def _tent_features(values: Floats, knots: Floats) -> Floats:
    """Of shape (n_values, n_knots): 1 at a knot, linear in the log between, and constant beyond."""
    places = np.interp(
        np.log(values.clip(knots[0], knots[-1])), np.log(knots), np.arange(len(knots))
    )
    return (1 - np.abs(places[:, None] - np.arange(len(knots)))).clip(min=0)


def _traces(train: Floats) -> Floats:
    return np.column_stack([exponential_trace(train, tau, train) for tau in _TRACE_TAUS])


def _features(pauses: Floats, traces: Floats) -> Floats:
    tents = _tent_features(pauses, SHORT_PAUSES)
    # Resources and release are bounded, so each further spike does less.
    is_long, saturated = tents[:, -1:], np.log1p(traces)
    of_long = np.c_[saturated, np.exp(-pauses / _LAST_SPIKE_TAU)]
    return np.c_[tents[:, :-1], (1 - is_long) * saturated[:, -1:], is_long * of_long]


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
