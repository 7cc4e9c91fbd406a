"""How far jitter moves the weights by way of a fitted τ or fitted delays."""

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.estimators._closed_form._timing_search import SearchRanges
from spikeid.estimators._deterministic._jitter import LARGEST_JITTER, TimingError
from spikeid.estimators._deterministic._least_squares import solve
from spikeid.estimators._deterministic._threshold_equations import Timed

# Jitter smooths a kernel. On witnesses, its fitted onset comes early, and its τ long, by up to these
# shares of the jitter.
_DELAY_BIAS = 0.4
_TAU_BIAS = 0.2


def timing_bias(timed: Timed, weights: Floats, ranges: SearchRanges, robust: bool) -> Floats:
    """The size of each weight's bias, where `weights` solve the equations at the fitted timing."""
    jitter = min(TimingError.of(timed, weights).jitter, LARGEST_JITTER)
    delays = timed.delays + _DELAY_BIAS * jitter * bool(ranges.delay_range)
    taus = timed.taus + _TAU_BIAS * jitter * bool(ranges.tau_range)
    moved = Timed(timed.equations, delays, taus)
    return np.abs(solve(moved.design, moved.needed, robust=robust).weights - weights)
