"""The shapes that a synapse, or something that resembles one, adds to a correlogram."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from spikeid._typing import Floats
from spikeid.connectivity._correlograms import LagBins

ONSETS = np.arange(0, 20.01, 0.5) * 1e-3
# Gamma shapes, by time to peak and order. Order 1 is the alpha function; order 4 is rounded.
PEAK_TIMES = np.array([0.3, 0.5, 0.85, 1.5, 2.5, 1.6, 3.2]) * 1e-3
ORDERS = np.array([1, 1, 1, 1, 1, 4, 4])
# Scales of the half-normal prior on the peak's height, as fractions of the mean count.
SIZES = np.array([0.15, 0.5, 1.5, 5.0])
N_SYNAPSES = len(ONSETS) * len(PEAK_TIMES)
_POINTS_IN_BIN = 5


@dataclass(frozen=True)
class Templates:
    """`shapes` has a column for each (onset, shape) of a synapse, and then one for each decoy."""

    shapes: Floats
    onsets: Floats
    peak_times: Floats


def gamma_shape(elapsed: Floats, peak_time: float | Floats, order: float | Floats = 1) -> Floats:
    """A causal bump that is 1 at `peak_time`."""
    scaled = np.maximum(elapsed, 0) / peak_time
    return (scaled * np.exp(1 - scaled)) ** order


def make_templates(bins: LagBins) -> Templates:
    """Average each shape over the lags that a bin collects."""
    within = (np.arange(_POINTS_IN_BIN) + 0.5) / _POINTS_IN_BIN - 0.5
    lags = (bins.centres[:, None] + bins.width * within)[:, :, None]
    onsets, shape = np.array(list(product(ONSETS, range(len(PEAK_TIMES))))).T
    peak_times, orders = PEAK_TIMES[shape.astype(int)], ORDERS[shape.astype(int)]
    centres, widths = _decoys()
    shapes = [
        gamma_shape(lags - onsets, peak_times, orders),
        np.exp(-0.5 * ((lags - centres) / widths) ** 2),
    ]
    return Templates(np.concatenate(shapes, axis=2).mean(axis=1), onsets, peak_times)


def _decoys() -> tuple[Floats, Floats]:
    """Gaussian humps: wide ones anywhere, narrow ones only where they straddle zero.

    A narrow hump at a later lag is what a real synapse with a rounded peak looks like.
    """
    humps = [(centre, 5.0) for centre in np.arange(-10, 30.1, 2.5)]
    humps += [(step * width, width) for width in (1.2, 2.5) for step in np.arange(-1, 1.1, 0.5)]
    centres, widths = 1e-3 * np.array(humps).T
    return centres, widths
