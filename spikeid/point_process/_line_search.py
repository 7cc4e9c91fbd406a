"""Moves along a line of coefficients. Log rates are linear in those, so no move needs the design."""

from dataclasses import dataclass

import numpy as np

from spikeid._runtime.compiling import vectorised
from spikeid._runtime.simd import exp32
from spikeid._runtime.typing import Floats

# A start that expects over this many times the spikes is shrunk by a factor, until it is tiny.
_MOST_EXPECTED = 3
_START_SHRINKAGE = 0.7
_TINY_START = 0.1
# The quadratic approximation is not trusted for a change of a coefficient beyond this.
_LONGEST_STEP = 4
# Where a rate is far too high, Newton's step takes only an e-fold off it. Up to this many may be made.
_MOST_STEPS_AT_ONCE = 4.0
# A search ends once it promises under this share of what it has gained, or after this many trials.
_CLOSE_ENOUGH = 0.02
_MOST_TRIALS = 12
# A trial that loses is followed by one that is this much shorter.
_RETREAT = 0.3
# A log gain is cut off here, so that a trial cannot overflow.
_HIGHEST_LOG_GAIN = 30.0


@dataclass(frozen=True)
class Position:
    """The coefficients, with the log gains and the expected counts at the nodes.

    The first coefficient is the constant, which is left out of the `gains`. It is always at its best,
    where the counts add up to the spikes.
    """

    point: Floats
    gains: Floats
    counts: Floats
    durations: Floats

    @classmethod
    def near(cls, point: Floats, gains: Floats, durations: Floats, n_spikes: float) -> "Position":
        """Pulses measured one by one multiply in a burst, and can make a start absurdly high."""
        counts, share = np.empty(len(gains)), 1.0
        while True:
            total = _moments(counts, gains, gains, share - 1, durations)[0]
            is_tiny = share * np.abs(point[1:]).max() <= _TINY_START
            if is_tiny or total * np.exp(point[0]) <= _MOST_EXPECTED * n_spikes:
                break
            share *= _START_SHRINKAGE
        counts *= n_spikes / total
        point = np.r_[np.log(n_spikes / total), share * point[1:]]
        return cls(point, share * gains, counts, durations)

    def best_along(
        self, step: Floats, changes: Floats, at_spikes: Floats, penalty: Floats
    ) -> "Position | None":
        """`changes` are the step's log gains. None if no length of it raises the likelihood."""
        n_spikes, step = at_spikes[0], np.r_[0, step[1:]]
        pull, stiffness = step @ (at_spikes - penalty @ self.point), step @ penalty @ step
        longest = min(_LONGEST_STEP / max(np.abs(step).max(), 1e-12), _MOST_STEPS_AT_ONCE)
        counts, trial = np.empty((2, len(changes)))
        at_start = n_spikes * np.exp(-self.point[0])
        best, best_gain, best_total, length = 0.0, 0.0, at_start, min(longest, 1.0)
        for _ in range(_MOST_TRIALS):
            total, first, second = _moments(trial, self.gains, changes, length, self.durations)
            gain = length * (pull - length * stiffness / 2) - n_spikes * np.log(total / at_start)
            slope = pull - length * stiffness - n_spikes * first / total
            if not gain > best_gain:
                length = best + _RETREAT * (length - best)
                continue
            best, best_gain, best_total, counts, trial = length, gain, total, trial, counts
            curvature = stiffness + n_spikes * max(second / total - (first / total) ** 2, 0.0)
            length = float(np.clip(best + slope / curvature, _RETREAT * best, longest))
            if slope * (length - best) / 2 < _CLOSE_ENOUGH * gain:
                break
        if not best:
            return None
        counts *= n_spikes / best_total
        point = np.r_[np.log(n_spikes / best_total), (self.point + best * step)[1:]]
        return Position(point, self.gains + best * changes, counts, self.durations)


@vectorised
def _moments(
    counts: Floats, gains: Floats, changes: Floats, length: float, durations: Floats
) -> tuple[float, float, float]:
    """Set the counts at 1 Hz, and sum them times the changes to the powers 0, 1 and 2."""
    total = first = second = 0.0
    for index in range(len(counts)):
        gain = min(gains[index] + length * changes[index], _HIGHEST_LOG_GAIN)
        count = durations[index] * exp32(np.float32(gain))
        counts[index] = count
        total += count
        first += count * changes[index]
        second += count * changes[index] * changes[index]
    return total, first, second
