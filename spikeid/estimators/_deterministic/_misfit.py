"""Why the paper's threshold equations do not hold, which decides whether to allow for background."""

from enum import Enum, auto

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.estimators._deterministic._jitter import LARGEST_JITTER, TimingError
from spikeid.estimators._deterministic._least_squares import robust_scale, solve_roughly
from spikeid.estimators._deterministic._threshold_equations import Timed

# This many equations show a correlation to 0.03, and cost little to solve many times over.
_ROWS_TO_JUDGE = 1000
# Many weights need this many equations each, or the fit would hide the residuals.
_ROWS_FOR_WEIGHT = 8
# A residual under this share of the threshold is rounding, and that of the kernels' tables.
EXACT = 1e-6
# Past this share of the threshold, whatever its cause, the equations as they stand give poor weights.
_LARGEST_SMALL_RESIDUAL = 0.16
# On the three papers' witnesses, the largest jitter leaves residuals of under this share,
_LARGEST_RESIDUAL_OF_JITTER = 0.35
# which seem to stand for up to this many times as much jitter, since a spike can cross a reset.
_SEEMING_JITTER = 2
# In seconds. Most equations that hold within less than a fine clock's step leave nothing to mend.
_NEGLIGIBLE_JITTER = 2e-5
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
    """A slight misfit is harmless whatever its cause. Only replicas can confirm jitter."""

    NONE = auto()
    SLIGHT = auto()
    LIKELY_JITTER = auto()
    POSSIBLE_JITTER = auto()
    UNSEEN_DRIVE = auto()

    @property
    def defeats_learning(self) -> bool:
        """Nothing corrects a paper's learning rule, so much jitter needs background as well."""
        return self in (Misfit.POSSIBLE_JITTER, Misfit.UNSEEN_DRIVE)


def rows_to_judge(n_inputs: int) -> int:
    return max(_ROWS_TO_JUDGE, _ROWS_FOR_WEIGHT * n_inputs)


def find_misfit(timed: Timed) -> Misfit:
    """Judge the equations by a sample of their rows."""
    timed = timed.with_equations(timed.equations.thinned(rows_to_judge(len(timed.taus))))
    n_weights = int(np.count_nonzero(timed.design.any(axis=0)))
    n_spare = len(timed.needed) - n_weights
    weights = solve_roughly(timed.design, timed.needed)
    spread = robust_scale(timed.residuals(weights), timed.needed, n_weights)
    residual = spread / np.median(timed.needed)
    if n_spare <= 0 or residual < EXACT:
        return Misfit.NONE
    error = TimingError.of(timed, weights)
    is_like_jitter = (
        error.correlation > _CORRELATION_OF_JITTER - _DOUBT / np.sqrt(n_spare)
        and error.jitter < LARGEST_JITTER
    )
    # A fit with background that keeps the scale has nothing to lose.
    is_slight = timed.equations.forgets and (
        spread < _SLIGHT * timed.equations.drive_sd(timed.design, weights)
    )
    if residual < _LARGEST_SMALL_RESIDUAL:
        if error.jitter < _NEGLIGIBLE_JITTER:
            return Misfit.SLIGHT
        if (is_slight or is_like_jitter) and not _overshoots(timed, weights):
            return Misfit.SLIGHT if is_slight else Misfit.LIKELY_JITTER
    return Misfit.POSSIBLE_JITTER if may_be_jitter(error, residual) else Misfit.UNSEEN_DRIVE


def may_be_jitter(error: TimingError, residual: float) -> bool:
    """Whether replicas are worth their cost. `residual` is a share of the needed potential."""
    is_in_reach = error.jitter < _SEEMING_JITTER * LARGEST_JITTER
    return is_in_reach and error.correlation > 0 and residual < _LARGEST_RESIDUAL_OF_JITTER


def _overshoots(timed: Timed, weights: Floats) -> bool:
    """Whether the potential is often over the threshold well before the target fires.

    One strong input can satisfy the equations by its fixed latency, however often it fails.
    """
    equations = timed.equations
    ends = equations.times
    starts = np.maximum(equations.previous, ends - _LONGEST_LOOK) + LARGEST_JITTER
    lengths = (ends - 2 * LARGEST_JITTER - starts).clip(min=0)
    times = (starts + lengths * np.random.default_rng(0).random(len(ends)))[lengths > 0]
    excess = timed.with_equations(equations.at(times)).residuals(weights)
    return bool(np.count_nonzero(excess > 0) > _MOST_OVERSHOOTS * len(times) + 2)
