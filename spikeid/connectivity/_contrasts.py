"""The height of one peak in several versions of a correlogram, as a weighted sum of the counts."""

import numpy as np

from spikeid._runtime.typing import Array, Floats
from spikeid.connectivity._screen import Screened
from spikeid.connectivity._screen._estimates import distinct_pulses, pulse_shapes

# Every correlogram gets the baseline of one with this mean count. With fewer it could not bend, and
# with more it would leave only the pulse's edges.
_MEAN_COUNT = 25.0


def peak_contrasts(screened: Screened, records: Array) -> Floats:
    """A row for each record: weights that give its pulse a height of 1, and any baseline about 0."""
    assert screened.model  # There are no records without one.
    distinct, which = distinct_pulses(records)
    shapes = pulse_shapes(screened.model.bins, distinct)
    sharp = shapes - screened.model.loose.smooth(shapes, np.full(len(shapes), _MEAN_COUNT))
    sharp -= sharp.mean(axis=1, keepdims=True)
    return (sharp / heights(sharp, shapes)[:, None])[which]


def heights(contrasts: Floats, counts: Array) -> Floats:
    return np.einsum("pb,pb->p", contrasts, counts)


def share_left(screened: Screened, counts: Array, predicted: Floats, records: Array) -> Floats:
    """The share of each record's peak or trough that is not also in the `predicted` correlogram."""
    contrasts = peak_contrasts(screened, records)
    whole = heights(contrasts, counts)
    return 1 - np.divide(heights(contrasts, predicted), whole, out=0 * whole, where=whole != 0)
