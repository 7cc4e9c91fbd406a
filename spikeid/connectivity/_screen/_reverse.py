"""A tall synapse spoils the correlogram of the reverse pair, so that pair is weighed again without it.

A baseline would take the synapse for half of a hump on zero lag. The other half then hides a true
synapse, as between a pyramidal cell and its interneuron, or makes up a false one.
"""

import numpy as np

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._count import Counted
from spikeid.connectivity._screen._dead_time import filled_counts
from spikeid.connectivity._screen._estimates import echo, pulse_shapes, pulse_spans
from spikeid.connectivity._screen._model import Evaluation, ScreenModel, log_evidence
from spikeid.connectivity._screen._stabilised import anscombe_transform
from spikeid.connectivity.correlograms import LagBins

# A synapse is tall with this much evidence, in nats, and a weight of this size.
_SURE = 6.0
_TALL = 0.5
# It is bridged where its pulse is above this share of the top, and for one more bin, between the
# means of so many bins on each side.
_PULSE_EDGE = 0.05
_BINS_BEFORE = 3
_BINS_AFTER = 8
# The usual count is that beyond this lag.
_FAR = 20e-3
# Two units that inhibit each other look like one wide trough to the screen. But the counts are at
# their usual level within the first lag, are low up to the second, and are back by the third.
_MUTUAL_LAGS = (1e-3, 6e-3, 15e-3)
# Both troughs pass this z-score, and zero lag is off its level by at most this share of their depth.
_MUTUAL_Z_SCORE = 4.0
_MOST_OFF_LEVEL = 0.5


def inhibit_each_other(
    model: ScreenModel, counts: Array, at_zero: Array, pre: Ints, post: Ints
) -> Bools:
    """Whether each correlogram has a trough on both sides, once the shared drive is taken out."""
    data, bins, lags = anscombe_transform(counts), model.bins, model.bins.centres
    drive = np.sqrt(data.mean)[:, None] * model.units.drive.expected(pre, post)
    near = _near_zero(bins, counts, at_zero)
    centre = (2 * np.sqrt(near + 1 / 8) - data.level) / data.noise - drive[:, bins.n_side]
    left, is_low = data.z - drive, (lags > _MUTUAL_LAGS[0]) & (lags < _MUTUAL_LAGS[1])
    spans = np.array([is_low, is_low[::-1], lags > _FAR, lags < -_FAR], np.float32)
    means = spans / spans.sum(axis=1, keepdims=True) @ left.T
    trough, usual = np.maximum(*means[:2]), np.minimum(*means[2:])
    depth = usual - trough
    is_deep = depth * np.sqrt(is_low.sum()) > _MUTUAL_Z_SCORE
    return is_deep & (np.abs(centre - usual) < _MOST_OFF_LEVEL * depth)


def beside_reverse_synapses(
    counted: Counted, model: ScreenModel, records: Array, is_mutual: Bools
) -> tuple[Ints, Evaluation]:
    """The pairs whose records change, and what they change to."""
    lags, signs = model.bins.centres, np.sign(records["weight"])
    evidence = log_evidence(records)
    reverse = counted.reverse()
    is_mutual = is_mutual & (np.maximum(evidence, evidence[reverse]) < _SURE)
    is_tall = (evidence > _SURE) & (np.abs(records["weight"]) > _TALL)
    # Two peaks may be one, which dead time has cut.
    is_twin = (signs == signs[reverse]) & (evidence[reverse] > 0)
    tall = np.flatnonzero(is_mutual | is_tall & ~is_twin & (evidence[reverse] < evidence))
    pairs, is_mutual = reverse[tall], is_mutual[tall]
    is_on = pulse_spans(pulse_shapes(model.bins, records[tall]), _PULSE_EDGE) & (lags > 0)
    is_on[is_mutual] = (lags > _MUTUAL_LAGS[0] - model.bins.width / 4) & (lags < _MUTUAL_LAGS[2])
    pre, post = counted.pre[pairs], counted.post[pairs]
    counts = filled_counts(counted.correlograms, pre, post)
    near = _near_zero(model.bins, counts, counted.correlograms.at_zero(pre, post))
    left = _without_synapse(
        counted, counts[:, ::-1], post, is_on, np.where(is_mutual, near, np.nan)
    )[:, ::-1]
    found = model.evaluate(left, pre, post)
    wanted = np.where(is_mutual, -1, -signs[tall])
    changes = (np.sign(found.records["weight"]) == wanted) | (signs[pairs] == wanted)
    baselines = (found.baselines + counts - left).clip(min=0)
    return pairs[changes], Evaluation(found.records[changes], baselines[changes])


def _near_zero(bins: LagBins, counts: Array, at_zero: Array) -> Floats:
    """The mean count before either unit can have inhibited the other."""
    is_near = np.abs(bins.centres) < _MUTUAL_LAGS[0] - bins.width / 4
    n_bins = is_near.sum() + bins.zero_width
    return (counts[:, is_near].sum(axis=1) + at_zero) / n_bins


def _without_synapse(
    counted: Counted, counts: Array, pre: Ints, is_on: Bools, starts: Floats
) -> Floats:
    """The counts with each synapse bridged, and without its echo in the source's own rhythm.

    The bridge is straight, since the pair's baseline may mirror the other side. It starts at the counts
    before it, unless `starts` has a level.
    """
    lags, counts = counted.correlograms.bins.centres, counts.astype(float)
    rhythms = counted.correlograms.of_pairs(pre, pre).astype(float)
    rhythms -= rhythms[:, np.abs(lags) > _FAR].mean(axis=1, keepdims=True)
    rhythms[:, [0, -1]] = 0  # These stand for all lags beyond.
    rhythms /= counted.recording.spike_counts[pre, None]
    for own, rhythm, on, start in zip(counts, rhythms, is_on, starts, strict=True):
        effect = np.zeros(len(lags))
        effect[on] = own[on] - _bridge(own, on, start)
        own -= echo(lags, rhythm, effect)
        own[on] = _bridge(own, on, start)
    return counts.clip(min=0)


def _bridge(counts: Floats, is_on: Bools, start: float) -> Floats:
    first, last = np.flatnonzero(is_on)[[0, -1]]
    before = counts[first - _BINS_BEFORE : first].mean() if np.isnan(start) else start
    after = counts[min(last + 1, len(counts) - _BINS_AFTER) :][:_BINS_AFTER].mean()
    return np.linspace(before, after, is_on.sum())
