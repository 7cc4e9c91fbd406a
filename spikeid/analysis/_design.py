"""The columns of one connection's fit: its weights, then its humps, then its baseline."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spikeid._runtime.typing import Floats, Ints
from spikeid.analysis._blocks import sum_by
from spikeid.analysis._pair import Pair
from spikeid.point_process.plasticity import tent_features
from spikeid.point_process.terms import WEIGHT_SD

# A hump is expected to change by about its own height, and by this much if there is none. The prior
# widens where the spikes ask for more.
_LEAST_HUMP_SD = 0.03
# The prior on a baseline: wide, so that it matters only where there are no spikes.
_BASELINE_SD = 3.0
# In seconds since the target's last spike: its bursts, its reset and its adaptation.
_HISTORY_KNOTS = np.array([0.004, 0.012, 0.035, 0.12])


@dataclass(frozen=True)
class Design:
    """`matrix` has a row a point, and `features` a row a source spike. `humps` are parts of the columns."""

    matrix: sparse.csr_array
    features: sparse.csr_array
    precisions: Floats
    humps: list[slice]


def design_of(pair: Pair, of_spike: Ints, of_point: Ints, n_groups: int, by_rate: bool) -> Design:
    """Spikes and points are given their group, or -1."""
    is_grouped = (of_spike >= 0)[:, None]
    of_source = _side_by_side(
        _by_group(of_spike, n_groups, np.ones(is_grouped.shape)), pair.recent * is_grouped
    )
    features = of_source
    baselines = [pair.before, _by_group(of_point, n_groups, _history_features(pair, n_groups))]
    if by_rate:
        # The slow rate follows the target's spikes just before, so a hump must not depend on it.
        slow, shares = pair.slow_rate.at(pair.train), pair.expected @ pair.shape
        means = sum_by(of_spike, n_groups, shares * slow) / sum_by(of_spike, n_groups, shares).clip(
            min=1e-9
        )
        features = _side_by_side(of_source, (slow - means[of_spike])[:, None] * is_grouped)
        baselines.append((pair.slow_rate.at(pair.times) - means[of_point])[:, None])
    matrix = _side_by_side(
        pair.shape @ features, *(hump @ of_source for hump in pair.humps), *baselines
    )
    edges = features.shape[1] + of_source.shape[1] * np.arange(len(pair.humps) + 1)
    precisions = np.full(matrix.shape[1], _BASELINE_SD**-2)
    precisions[: edges[0]] = WEIGHT_SD**-2
    precisions[edges[0] : edges[-1]] = 1 / (_LEAST_HUMP_SD**2 + pair.kernel.hump**2)
    return Design(matrix, features, precisions, list(map(slice, edges[:-1], edges[1:])))


def _history_features(pair: Pair, n_groups: int) -> Floats:
    """A constant, and where groups are compared, tents of the time since the target's last spike."""
    constant = np.ones((len(pair.times), 1))
    if n_groups == 1:
        return constant
    return np.c_[constant, tent_features(pair.since_target, _HISTORY_KNOTS)[:, :-1]]


def _by_group(groups: Ints, n_groups: int, columns: Floats) -> sparse.csr_array:
    """A set of these columns for each group, which is 0 in the rows of all others."""
    rows, own = np.nonzero(columns * (groups >= 0)[:, None])
    width = columns.shape[1]
    entries = columns[rows, own], (rows, groups[rows] * width + own)
    return sparse.csr_array(entries, shape=(len(groups), n_groups * width))


def _side_by_side(*parts: sparse.csr_array | Floats) -> sparse.csr_array:
    return sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")
