"""The equations of `_discriminant`, solved online by least mean squares.

A target spike asks for w · (x - μ) = 1, and two times in the interval before it for 0. The weights
that a noisy cell leaves never settle, so the result is their average over all the updates.
"""

from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats
from spikeid.data.samples import Samples
from spikeid.estimators._deterministic._discriminant import RECENT, Rows, recent_rates, time_before
from spikeid.estimators._deterministic._threshold_equations import Equations

# One other time in each half of an interval keeps their noise well under that of the spikes.
_TIMES_FOR_SPIKE = 2
# Multiples of the golden ratio spread the other times evenly, however the stream is cut.
_GOLDEN = (5**0.5 - 1) / 2
# The potential's moments follow the changing weights, over about this many spikes.
_SPIKES_REMEMBERED = 300
# No step removes more than this share of its own error, which keeps any number of inputs stable.
_LARGEST_CORRECTION = 0.5
# The index of each of the learner's scalars. The last three are moments of the potential.
N_SPIKES, ELAPSED, MEAN_AT_SPIKES, VARIANCE_AT_SPIKES, VARIANCE = range(5)


class CentredLearner(NamedTuple):
    """Each array has an entry for each input, and then for each of the cell's own traces."""

    coefficients: Floats
    average: Floats
    means: Floats
    squares: Floats  # of the instruments, averaged over the rows
    scalars: Floats

    @classmethod
    def starting_at(cls, coefficients: Floats, heights: Floats) -> "CentredLearner":
        """The squares start from the kernels' `heights`, or a trace's first trickle would rule."""
        squares = np.r_[heights**2, np.ones(len(coefficients) - len(heights))]
        return cls(coefficients.copy(), coefficients.copy(), 0 * squares, squares, np.zeros(5))

    @classmethod
    def from_state(cls, state: list[Floats]) -> "CentredLearner":
        return cls(*map(np.copy, state))

    def mean_and_spread(self, n_inputs: int) -> tuple[float, float]:
        """Of the potential that the averaged weights give, were the inputs independent."""
        weights = self.average[:n_inputs]
        spread = float(np.sqrt(weights**2 @ self.squares[:n_inputs]))
        return float(weights @ self.means[:n_inputs]), spread or 1.0


def learn_centred(
    learner: CentredLearner,
    samples: Samples,
    equations: Equations,
    delays: Floats,
    taus: Floats,
    step: float,
) -> Floats:
    """Update `learner` at each of the equations' times, and return its average after each."""
    spikes = equations.times
    lengths = time_before(samples, equations)
    offsets = (learner.scalars[N_SPIKES] + 1 + np.arange(len(spikes))) * _GOLDEN % 1
    shares = (np.arange(_TIMES_FOR_SPIKE, 0, -1) - offsets[:, None]) / _TIMES_FOR_SPIKE
    times = np.c_[spikes[:, None] - shares * lengths[:, None], spikes].ravel()
    rows = Rows.of(equations.at(times), recent_rates(samples, times, RECENT), delays, taus)
    values, instruments = map(np.ascontiguousarray, (rows.values, rows.instruments))
    return _learn(learner, values, instruments, lengths, len(equations.trains), step)


@compiled
def _learn(
    learner: CentredLearner,
    values: Floats,
    instruments: Floats,
    lengths: Floats,
    n_inputs: int,
    step: float,
) -> Floats:
    scalars = learner.scalars
    averages = np.empty((len(lengths), n_inputs))
    for row in range(len(values)):
        spike, place = divmod(row, _TIMES_FOR_SPIKE + 1)
        is_spike = place == _TIMES_FOR_SPIKE
        scalars[N_SPIKES] += place == 0
        n_spikes = scalars[N_SPIKES]
        duration = 0.0 if is_spike else lengths[spike] / _TIMES_FOR_SPIKE
        scalars[ELAPSED] += duration
        share_of_time = duration / scalars[ELAPSED] if duration else 0.0
        potential = of_inputs = seen = length = 0.0
        n_rows = (n_spikes - 1) * (_TIMES_FOR_SPIKE + 1) + place + 2
        for k, coefficient in enumerate(learner.coefficients):
            learner.means[k] += share_of_time * (values[row, k] - learner.means[k])
            centred = values[row, k] - learner.means[k]
            potential += coefficient * centred
            if k < n_inputs:
                of_inputs = potential
                seen += coefficient * instruments[row, k]
            else:
                instruments[row, k] = centred
            learner.squares[k] += (instruments[row, k] ** 2 - learner.squares[k]) / n_rows
            length += instruments[row, k] ** 2 / learner.squares[k]
        gain = 1 / min(n_spikes, _SPIKES_REMEMBERED)
        if is_spike:
            scalars[MEAN_AT_SPIKES] += gain * (potential - scalars[MEAN_AT_SPIKES])
            square = (potential - scalars[MEAN_AT_SPIKES]) ** 2
            scalars[VARIANCE_AT_SPIKES] += gain * (square - scalars[VARIANCE_AT_SPIKES])
            size = step
        else:
            worth = share_of_time * n_spikes
            scalars[VARIANCE] += min(gain * worth, 1.0) * (seen * of_inputs - scalars[VARIANCE])
            left = scalars[VARIANCE_AT_SPIKES]
            size = step * worth * (left / scalars[VARIANCE] if scalars[VARIANCE] > left else 1.0)
        change = min(size, _LARGEST_CORRECTION / max(length, 1.0)) * (is_spike - potential)
        for k, square in enumerate(learner.squares):
            learner.coefficients[k] += change * instruments[row, k] / square
            if is_spike:
                learner.average[k] += (learner.coefficients[k] - learner.average[k]) / n_spikes
                if k < n_inputs:
                    averages[spike, k] = learner.average[k]
    return averages
