"""The height of one peak in several versions of a correlogram, as a weighted sum of the counts."""

import numpy as np

from spikeid._runtime.typing import Array, Floats
from spikeid.connectivity._screen._baseline import loose_baseline
from spikeid.connectivity._screen._templates import pulse_in_bins
from spikeid.connectivity.correlograms import LagBins

# A sparse correlogram is given the baseline of one with this mean count, which can still bend.
_LEAST_MEAN = 20.0


def peak_contrasts(counts: Array, records: Array, bins: LagBins) -> Floats:
    """A row for each record: weights that give its pulse a height of 1, and a slow curve about 0."""
    shapes = pulse_in_bins(bins, records["delay"], records["tau"], records["order"])
    sharp = shapes - loose_baseline(bins).smooth(shapes, counts.mean(axis=1).clip(min=_LEAST_MEAN))
    sharp -= sharp.mean(axis=1, keepdims=True)
    return sharp / heights(sharp, shapes)[:, None]


def heights(contrasts: Floats, counts: Array) -> Floats:
    return np.einsum("pb,pb->p", contrasts, counts)
