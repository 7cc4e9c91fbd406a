"""The slow shape that shared drive gives to a recording's correlograms.

It bends them all in a few ways, and a unit that follows it closely, or late, does so with every
partner. A baseline that knows this takes less from a synapse than one that allows any smooth curve.
So the slow part of pair (i, j), as a fraction of its mean count, is taken to be

    common + own[i] + mirrored own[j] + a rest of the pair's,

and the parts and their covariances are learned by expectation-maximisation. Where the units' lags
differ by as much as the hump is wide, such parts no longer add up, and a `LaggedDrive` comes first.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._screen._baseline import smooth_covariance
from spikeid.connectivity._screen._lagged_drive import LaggedDrive, learn_lagged_drive
from spikeid.connectivity._screen._stabilised import Stabilised
from spikeid.connectivity.correlograms import LagBins, for_latest_bins

# The starting covariances weigh as much as this many pairs or units: enough to keep them of full rank.
_PRIOR_PAIRS = 5
# No pair counts for more than one with this mean count, so that none can set a unit's shape alone.
_HEAVIEST = 100.0
# So many pairs fix the covariance of the rest well enough.
_PAIRS_FOR_REST = 4000
# Each step goes only half the way, so it takes this many to settle.
_N_ITERATIONS = 40
# Before anything is learned, the drive has these two parts: (size as a share of the mean count,
# length in ms). Both are far wider than a synapse, which the drive must not take.
_STARTING_PARTS = ((0.2, 25), (0.08, 6))
# Curves with less variance than this would move a correlogram by under a thousandth.
_LEAST_VARIANCE = 1e-4
# Before anything is learned, a unit's own shape has this share of a pair's variance.
_UNIT_SHARE = 0.01
# A lagged drive is tried on this many pairs or more. It is kept if it takes this share of the slow
# variance that is left, beyond Akaike's penalty for its parameters.
_FEWEST_PAIRS_FOR_LAGS = 25
_LEAST_GAIN = 0.03


@dataclass(frozen=True)
class SharedDrive:
    """`own` has a row for each unit, with half of what is common. `rest` is a covariance."""

    own: Array
    rest: Floats
    lagged: LaggedDrive | None = None

    def expected(self, pre: Ints, post: Ints) -> Array:
        own = self.own[pre] + self.own[post][:, ::-1]
        return own + self.lagged.expected(pre, post) if self.lagged else own


@for_latest_bins
def slow_basis(bins: LagBins) -> tuple[Floats, Floats]:
    """Orthonormal slow curves, each even or odd, and their variances before anything is learned."""
    lags_ms = bins.centres * 1e3
    values, vectors = np.linalg.eigh(
        sum(size**2 * smooth_covariance(lags_ms, length) for size, length in _STARTING_PARTS)
    )
    return vectors[:, values > _LEAST_VARIANCE], values[values > _LEAST_VARIANCE]


def learn_shared_drive(
    data: Stabilised, pre: Ints, post: Ints, n_units: int, bins: LagBins, work: Work
) -> SharedDrive:
    """Learn from pairs that show no synapse."""
    shapes, slow = data.z / np.sqrt(data.mean)[:, None], slow_basis(bins)
    n_pairs = len(np.unique(np.minimum(pre, post) * np.int64(n_units) + np.maximum(pre, post)))
    basis, mean = slow[0].astype(np.float32), data.mean.astype(float)

    def learn(with_lags: bool) -> tuple[Array, LaggedDrive | None, Floats]:
        # A pair and its reverse are the same counts.
        weights = mean.clip(max=_HEAVIEST) * n_pairs / max(len(pre), 1)
        lagged = (
            learn_lagged_drive(shapes, weights, pre, post, n_units, bins) if with_lags else None
        )
        left = shapes - lagged.expected(pre, post) if lagged else shapes
        own, rest = _additive_parts((left @ basis).astype(float), mean, pre, post, n_units, *slow)
        return own, lagged, rest

    tried = work.here(learn, [False, True][: 1 + (n_pairs >= _FEWEST_PAIRS_FOR_LAGS)])
    own, lagged, rest = tried[-1]
    if lagged:
        without, with_lags = (np.log((each[2] ** 2).sum(axis=1) + 1e-12).mean() for each in tried)
        by_chance = 2 * lagged.n_parameters / (n_pairs * len(slow[1]))
        own, lagged, rest = tried[bool(without - with_lags > by_chance + _LEAST_GAIN)]
    of_pairs = start = np.diag(slow[1])
    for _ in range(_N_ITERATIONS):
        _, of_pairs = _shrink(rest[:_PAIRS_FOR_REST], mean[:_PAIRS_FOR_REST, None], of_pairs, start)
    return SharedDrive(own, slow[0] @ of_pairs @ slow[0].T, lagged)


def _additive_parts(
    shapes: Floats,
    mean: Floats,
    pre: Ints,
    post: Ints,
    n_units: int,
    basis: Floats,
    variances: Floats,
) -> tuple[Array, Floats]:
    """Each unit's curve, from shapes in the `basis`; and what those leave of the shapes.

    The units' parts need only sums by unit, so a step costs one product with the graph of the pairs.
    """
    mirror = np.sign(np.einsum("br,br->r", basis, basis[::-1]))
    start, weights = np.diag(variances), mean.clip(max=_HEAVIEST)
    graph = coo_array(
        (np.r_[weights, weights], (np.r_[pre, post], np.r_[post, pre])), (n_units,) * 2
    ).tocsr()
    of_pre, of_post = (
        coo_array((weights, (end, np.arange(len(end)))), (n_units, len(end))) for end in (pre, post)
    )
    as_pre, as_post = (np.bincount(end, weights, n_units)[:, None] for end in (pre, post))
    unit_weights = (as_pre + as_post) / 2  # A pair and its reverse are the same counts.
    total, by_unit = weights @ shapes, of_pre @ shapes + of_post @ shapes * mirror
    common, own = np.zeros(len(variances)), np.zeros((n_units, len(variances)))
    of_units = _UNIT_SHARE * start
    for _ in range(_N_ITERATIONS):
        # Only the even curves are common, and for those the mirror changes nothing.
        left = total - weights.sum() * common - 2 * unit_weights[:, 0] @ own
        common += left * (mirror > 0) / (weights.sum() + _PRIOR_PAIRS * _HEAVIEST)
        left = by_unit - 2 * unit_weights * (common + own) - graph @ own * mirror
        seen = own + left / (2 * unit_weights + 1e-9)
        updated, of_units = _shrink(seen, unit_weights, of_units, _UNIT_SHARE * start)
        # Both ends of a pair move at once, so each goes half the way.
        own = (own + updated) / 2
    rest = shapes - common - own[pre] - own[post] * mirror
    return ((own + common / 2) @ basis.T).astype(np.float32), rest


def _shrink(
    seen: Floats, precision: Floats, covariance: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """The posterior means of rows that are seen through white noise, and their next covariance."""
    values, vectors = np.linalg.eigh(covariance)
    variances = values / (1 + precision * values)
    means = (seen @ vectors * variances * precision) @ vectors.T
    scatter = means.T @ means + vectors * variances.sum(axis=0) @ vectors.T
    return means, (scatter + _PRIOR_PAIRS * start) / (len(seen) + _PRIOR_PAIRS)
