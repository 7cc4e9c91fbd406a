"""A tall synapse spoils the correlogram of the reverse pair, so that pair is weighed again without it.

A baseline would take the synapse for half of a hump on zero lag. The other half then hides a true
synapse of the other sign, as between a pyramidal cell and its interneuron, or makes up a false one.
"""

import numpy as np

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._count import Counted
from spikeid.connectivity._screen._dead_time import filled_counts
from spikeid.connectivity._screen._estimates import pulse_shapes
from spikeid.connectivity._screen._model import Evaluation, ScreenModel

# A synapse is tall with this much evidence, in nats, and a weight of this size.
_SURE = 6.0
_TALL = 0.5
# It is bridged where its pulse is above this share of the top, and for one more bin, between the
# means of so many bins on each side.
_PULSE_EDGE = 0.05
_BINS_BEFORE = 3
_BINS_AFTER = 8
# An autocorrelogram's usual count is that beyond this lag.
_FAR = 20e-3


def beside_reverse_synapses(
    counted: Counted, model: ScreenModel, records: Array
) -> tuple[Ints, Evaluation]:
    """The pairs whose records change, and what they change to."""
    evidence = records["log_bayes_factors"][:, :2].max(axis=1)
    tall = np.flatnonzero((evidence > _SURE) & (np.abs(records["weight"]) > _TALL))
    pairs = counted.pairs_of(counted.post[tall], counted.pre[tall])
    # Two peaks may be one, which dead time has cut.
    is_twin = (records["weight"][pairs] * records["weight"][tall] > 0) & (evidence[pairs] > 0)
    is_weaker = ~is_twin & (evidence[pairs] < evidence[tall])
    tall, pairs = tall[is_weaker], pairs[is_weaker]
    pre, post = counted.pre[pairs], counted.post[pairs]
    counts = filled_counts(counted.correlograms, pre, post)
    left = _without_synapse(counted, tall, records[tall])[:, ::-1]
    found = model.evaluate(left, pre, post)
    signs = np.sign(records["weight"][tall])
    changes = (signs * found.records["weight"] < 0) | (signs * records["weight"][pairs] < 0)
    baselines = (found.baselines + counts - left).clip(min=0)
    return pairs[changes], Evaluation(found.records[changes], baselines[changes])


def _without_synapse(counted: Counted, pairs: Ints, records: Array) -> Floats:
    """The counts with each synapse bridged, and without its echo in the source's own rhythm.

    The bridge is straight, since the pair's baseline may mirror the other side.
    """
    pre, bins = counted.pre[pairs], counted.correlograms.bins
    lags = bins.centres
    counts = filled_counts(counted.correlograms, pre, counted.post[pairs]).astype(float)
    is_on = pulse_shapes(bins, records) > _PULSE_EDGE
    is_on = (is_on | np.roll(is_on, 1, axis=1) | np.roll(is_on, -1, axis=1)) & (lags > 0)
    rhythms = counted.correlograms.of_pairs(pre, pre).astype(float)
    rhythms -= rhythms[:, np.abs(lags) > _FAR].mean(axis=1, keepdims=True)
    rhythms /= counted.recording.spike_counts[pre, None]
    for own, rhythm, on in zip(counts, rhythms, is_on, strict=True):
        effect = own[on] - _bridge(own, on)
        own -= np.interp(np.subtract.outer(lags, lags[on]), lags, rhythm, 0, 0) @ effect
        own[on] = _bridge(own, on)
    return counts.clip(min=0)


def _bridge(counts: Floats, is_on: Bools) -> Floats:
    first, last = np.flatnonzero(is_on)[[0, -1]]
    before = counts[first - _BINS_BEFORE : first].mean()
    after = counts[min(last + 1, len(counts) - _BINS_AFTER) :][:_BINS_AFTER].mean()
    return np.linspace(before, after, is_on.sum())
