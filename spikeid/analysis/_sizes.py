"""The distributions of efficacy that a set of synapses may have, and their prior."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import ndtr, softmax

from spikeid._runtime.typing import Floats
from spikeid.connectivity.visibility import EFFICACIES, SPREAD, USUAL_EFFICACY

# A log-normal has one of these medians, and one of these spreads of the log.
_MEDIANS = EFFICACIES[2:-2]
_SPREADS = np.array([0.15, 0.45, 0.8, 1.3])
# Beside it there may be weak synapses that barely count, of which strong ones say nothing. They make one
# of these shares, and have this multiple of the least efficacy, with this spread.
_WEAK = np.array([0, 0.4, 0.75])
_WEAK_SIZES = (1.4, 0.3)
# Before any data the median is about this, within this spread of its log.
_USUAL_MEDIAN = (USUAL_EFFICACY, 1.2)
_SPREAD_PRIOR = np.array([0.15, 0.3, 0.35, 0.2])
_WEAK_PRIOR = np.array([0.75, 0.15, 0.1])
# This share of the synapses may have any size, so that one outlier does not set the distribution.
_OUTLIERS = 0.002
# A set of pairs differs from the recording as a whole by this spread in the log of its median,
_BETWEEN_SETS = 0.5
# and with these chances it has a median, a spread or weak synapses quite of its own.
_OWN = (0.25, 0.2, 0.3)


@dataclass(frozen=True)
class Sizes:
    """`shares` has a row for each distribution, over the efficacies.

    `counts` is the part of each step that lies above the least efficacy. A row of `to_set` is the prior
    of one set of pairs, given the whole recording's distribution. `weak` is that of the synapses that
    barely count.
    """

    shares: Floats
    counts: Floats
    prior: Floats
    to_set: Floats
    weak: Floats


@lru_cache(maxsize=2)
def sizes_above(min_efficacy: float) -> Sizes:
    weak = _log_normal(EFFICACIES, _WEAK_SIZES[0] * min_efficacy, _WEAK_SIZES[1])
    rows = []
    for median, spread, of_weak in product(_MEDIANS, _SPREADS, _WEAK):
        own = (1 - of_weak) * _log_normal(EFFICACIES, median, spread) + of_weak * weak
        rows.append((1 - _OUTLIERS) * own + _OUTLIERS / len(own))
    priors = [_log_normal(_MEDIANS, *_USUAL_MEDIAN), _SPREAD_PRIOR, _WEAK_PRIOR]
    alike = [np.array([_log_normal(_MEDIANS, median, _BETWEEN_SETS) for median in _MEDIANS])]
    alike += [np.eye(len(prior)) for prior in priors[1:]]
    steps = [
        (1 - own) * same + own * prior for own, same, prior in zip(_OWN, alike, priors, strict=True)
    ]
    counts = ndtr(np.log(EFFICACIES / min_efficacy) / SPREAD)
    prior, to_set = (np.kron(a, np.kron(b, c)) for a, b, c in (priors, steps))
    return Sizes(np.array(rows), counts, prior, to_set, weak)


def _log_normal(steps: Floats, median: float, spread: float) -> Floats:
    return softmax(-0.5 * (np.log(steps / median) / spread) ** 2)
