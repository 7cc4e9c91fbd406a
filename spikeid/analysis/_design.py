"""The columns of one connection's fit: its weights, two humps, a baseline, and its partners' weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.analysis._blocks import Groups, sum_by
from spikeid.analysis._pair import Input, Pair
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
    """`matrix` has a row a point, and `features` a row a source spike. `humps` are parts of the columns.

    `of_spike` and `of_point` are the group of each.
    """

    matrix: sparse.csr_array
    features: sparse.csr_array
    precisions: Floats
    humps: list[slice]
    of_spike: Ints
    of_point: Ints


class _Rows(NamedTuple):
    """A sparse matrix as compiled code takes it."""

    values: Floats
    columns: Array
    starts: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "_Rows":
        return cls(
            matrix.data, *(np.asarray(each, np.int64) for each in (matrix.indices, matrix.indptr))
        )


def design_of(pair: Pair, groups: Groups, by_rate: bool, plain_humps: bool) -> Design:
    """With `by_rate`, the last feature is the slow rate.

    `plain_humps` differ by group alone, which halves the cost.

    The static model knows nothing of the time before a source spike. So that has tents of its own, or
    the humps would fit it.
    """
    of_spike, of_point, n_groups = groups.at(pair.train), groups.at(pair.times), groups.n_groups
    own = _source_features(pair, groups)
    # The slow rate follows the target's spikes just before, so a hump must not depend on it.
    n_in_hump, slow = n_groups if plain_humps else own.shape[1], np.zeros(len(of_point))
    if by_rate:
        at_spikes, shares = pair.slow_rate.at(pair.train), pair.expected @ pair.shape
        totals = sum_by(of_spike, n_groups, shares).clip(min=1e-9)
        means = sum_by(of_spike, n_groups, shares * at_spikes) / totals
        own = np.c_[own, (at_spikes - means[of_spike]) * (of_spike >= 0)]
        slow = pair.slow_rate.at(pair.times) - means[of_point]
    features = sparse.csr_array(own)
    narrow, wide = pair.hump_widths
    before = -np.array([wide, (wide + narrow) / 3, narrow, narrow / 3, -pair.tie])
    # With one group, the static model's history needs no correction.
    history = np.log(_HISTORY_KNOTS[: None if n_groups > 1 else 1])
    edges = np.cumsum(
        [own.shape[1], n_in_hump, n_in_hump, len(before) - 1, n_groups * len(history), 1]
    )
    entries = _entries(
        _Rows.of(pair.shape), _Rows.of(pair.lags), _Rows.of(features), np.array([narrow, wide]), before,
        of_point, np.interp(np.log(pair.since_target), history, np.arange(len(history))), len(history),
        slow, edges,
    )  # fmt: skip
    precisions = np.full(edges[-1], _BASELINE_SD**-2)
    precisions[: edges[0]] = WEIGHT_SD**-2
    precisions[edges[0] : edges[2]] = 1 / (_LEAST_HUMP_SD**2 + pair.kernel.hump**2)
    matrix = sparse.csr_array(entries, shape=(len(of_point), edges[-1]))
    if others := [
        each.shape @ sparse.csr_array(_source_features(each, groups)) for each in pair.partners
    ]:
        matrix = sparse.hstack([matrix, *others], format="csr")
        precisions = np.r_[precisions, np.full(matrix.shape[1] - len(precisions), WEIGHT_SD**-2)]
    humps = [slice(*edges[:2]), slice(*edges[1:3])]
    return Design(matrix, features, precisions, humps, of_spike, of_point)


def _source_features(source: Input, groups: Groups) -> Floats:
    """Each spike's group and recent spikes; all 0 outside the groups."""
    of_spike = groups.at(source.train)[:, None]
    return np.c_[of_spike == np.arange(groups.n_groups), source.recent * (of_spike >= 0)]


@compiled
def _entries(
    shape: _Rows,
    lags: _Rows,
    features: _Rows,
    widths: Floats,
    before: Floats,
    groups: Ints,
    history_places: Floats,
    n_history: int,
    slow: Floats,
    edges: Ints,
) -> tuple[Floats, Array, Array]:
    """The matrix in compressed rows. `edges` are where each part of its columns ends."""
    heights, acting, acting_starts = shape
    near_lags, near, near_starts = lags
    own, own_columns, own_starts = features
    n_in_hump, n_before = edges[1] - edges[0], len(before) - 1
    most = np.diff(own_starts).max() * (np.diff(acting_starts) + 2 * np.diff(near_starts))
    size = np.minimum(most + n_before + 4, edges[-1]).sum()
    values, columns = np.empty(size), np.empty(size, dtype=np.int32)
    starts, sums, n_entries = np.zeros(len(groups) + 1, dtype=np.int32), np.zeros(edges[-1]), 0
    for row in range(len(groups)):
        if groups[row] < 0:
            starts[row + 1] = n_entries
            continue
        for entry in range(acting_starts[row], acting_starts[row + 1]):
            for at in range(own_starts[acting[entry]], own_starts[acting[entry] + 1]):
                sums[own_columns[at]] += heights[entry] * own[at]
        for entry in range(near_starts[row], near_starts[row + 1]):
            lag = near_lags[entry]
            narrow, wide = max(1 - abs(lag) / widths[0], 0.0), 1 - abs(lag) / widths[1]
            for at in range(own_starts[near[entry]], own_starts[near[entry] + 1]):
                if own_columns[at] < n_in_hump:
                    sums[edges[0] + own_columns[at]] += narrow * own[at]
                    sums[edges[1] + own_columns[at]] += wide * own[at]
            for knot in range(n_before):
                if before[knot] < lag <= before[knot + 1]:
                    share = (lag - before[knot]) / (before[knot + 1] - before[knot])
                    sums[edges[2] + knot] += share
                    sums[edges[2] + knot - 1] += (1 - share) * (knot > 0)
        baseline = edges[3] + groups[row] * n_history
        sums[baseline], sums[edges[4]] = 1.0, slow[row]
        for knot in range(n_history - 1):
            sums[baseline + 1 + knot] = max(1 - abs(history_places[row] - knot), 0.0)
        for first, last in ((0, edges[3]), (baseline, baseline + n_history), (edges[4], edges[5])):
            for column in range(first, last):
                if sums[column]:
                    values[n_entries], columns[n_entries] = sums[column], column
                    sums[column], n_entries = 0.0, n_entries + 1
        starts[row + 1] = n_entries
    return values[:n_entries], columns[:n_entries], starts
