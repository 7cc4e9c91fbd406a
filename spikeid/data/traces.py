"""A spike train filtered by a decaying exponential."""

import math

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats


@compiled
def exponential_trace(spikes: Floats, tau: float, times: Floats) -> Floats:
    """Σ exp(-(t - s)/τ) over the spikes s strictly before each of the sorted `times`."""
    trace = np.zeros(len(times))
    n_passed = 0
    after_last = 0.0
    last = -math.inf
    for index, time in enumerate(times):
        while n_passed < len(spikes) and spikes[n_passed] < time:
            after_last = after_last * math.exp((last - spikes[n_passed]) / tau) + 1
            last = spikes[n_passed]
            n_passed += 1
        trace[index] = after_last * math.exp((last - time) / tau)
    return trace
