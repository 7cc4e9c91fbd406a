"""Why the paper's threshold equations do not hold, which decides whether to allow for background."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.stats import rankdata

from spikeid._runtime.typing import Floats
from spikeid.estimators._deterministic._jitter import (
    delay_slopes,
    implied_jitter,
    timing_noise,
)
from spikeid.estimators._deterministic._least_squares import robust_scale, solve_roughly
from spikeid.estimators._deterministic._threshold_equations import Equations, SpikeResponseEquations

# This many equations show a correlation to 0.03, and cost little to solve many times over.
_ROWS_TO_JUDGE = 1000
# Many weights need this many equations each, or the fit would hide the residuals.
_ROWS_FOR_WEIGHT = 8
# A residual under this share of the threshold is rounding, and that of the kernels' tables.
EXACT = 1e-6
# Past this share of the threshold, whatever its cause, the centred equations give the better weights.
_LARGEST_RESIDUAL = 0.16
# In seconds. Most equations that hold within less than a fine clock's step leave nothing to mend.
_NEGLIGIBLE_JITTER = 2e-5
# In seconds. No recording is as imprecise as this, which is more than the width of a spike.
_LARGEST_JITTER = 2.5e-3
# Jitter gives the residuals' sizes a rank correlation with the potential's slope of 0.2 to 0.5, and
# unseen inputs give about 0. Jitter that gives less than this has biased the paper's weights too.
_CORRELATION_OF_JITTER = 0.15
# The paper's method stays unless the correlation is this many standard errors short of that.
_DOUBT = 1.5
# Residuals under this share of the potential's variation bias the paper's weights by under 3 %, which
# is less than the centred equations' noise.
_SLIGHT = 0.1
# In seconds. The potential is sampled at most this long before a spike, and so not in a gap's wake.
_LONGEST_LOOK = 0.2
# The share of those samples that may lie over the threshold. Jitter of 1 ms gives under 0.5 %.
_MOST_OVERSHOOTS = 0.015


class Misfit(Enum):
    NONE = auto()
    JITTER = auto()
    SLIGHT_DRIVE = auto()
    UNSEEN_DRIVE = auto()


@dataclass(frozen=True)
class Timed:
    """Equations, with the delays and the time constants to take them at."""

    equations: Equations
    delays: Floats
    taus: Floats


def rows_to_judge(n_inputs: int) -> int:
    return max(_ROWS_TO_JUDGE, _ROWS_FOR_WEIGHT * n_inputs)


def find_misfit(timed: Timed) -> Misfit:
    """A timing error misses the threshold by more where the potential is steep. Drive does not."""
    equations = timed.equations.thinned(rows_to_judge(len(timed.taus)))
    design = equations.design(timed.delays, timed.taus)
    needed = equations.needed(timed.taus)
    n_weights = int(np.count_nonzero(design.any(axis=0)))
    n_spare = len(needed) - n_weights
    weights = solve_roughly(design, needed)
    residuals = design @ weights - needed
    residual = robust_scale(residuals, needed, n_weights) / np.median(needed)
    if n_spare <= 0 or residual < EXACT:
        return Misfit.NONE
    if residual > _LARGEST_RESIDUAL:
        return Misfit.UNSEEN_DRIVE
    slopes = delay_slopes(equations, design, timed.delays, timed.taus) * weights
    noise = timing_noise(slopes, equations.recovery_rates(timed.taus))
    jitter = implied_jitter(residuals, noise)
    if jitter < _NEGLIGIBLE_JITTER:
        return Misfit.JITTER
    sizes = _standard_ranks(np.abs(residuals))
    correlation = np.mean(sizes * _standard_ranks(noise))
    is_like_jitter = correlation > _CORRELATION_OF_JITTER - _DOUBT / np.sqrt(n_spare)
    if _overshoots(timed, equations, weights):
        return Misfit.UNSEEN_DRIVE
    if is_like_jitter and jitter < _LARGEST_JITTER:
        return Misfit.JITTER
    is_slight = residual * np.median(needed) < _SLIGHT * equations.drive_sd(design, weights)
    # An integrator's fit with background keeps the scale, and so has nothing to lose.
    can_stay = is_slight and isinstance(equations, SpikeResponseEquations)
    return Misfit.SLIGHT_DRIVE if can_stay else Misfit.UNSEEN_DRIVE


def _overshoots(timed: Timed, equations: Equations, weights: Floats) -> bool:
    """Whether the potential is often over the threshold well before the target fires.

    One strong input can satisfy the equations by its fixed latency, however often it fails.
    """
    ends = equations.times
    starts = np.maximum(equations.previous, ends - _LONGEST_LOOK) + _LARGEST_JITTER
    lengths = (ends - 2 * _LARGEST_JITTER - starts).clip(min=0)
    times = (starts + lengths * np.random.default_rng(0).random(len(ends)))[lengths > 0]
    between = equations.at(times)
    excess = between.design(timed.delays, timed.taus) @ weights - between.needed(timed.taus)
    return bool(np.count_nonzero(excess > 0) > _MOST_OVERSHOOTS * len(times) + 2)


def _standard_ranks(values: Floats) -> Floats:
    ranks = rankdata(values)
    return (ranks - ranks.mean()) / (ranks.std() or 1.0)
