"""The shapes that a synapse, or something that resembles one, adds to a correlogram."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.connectivity.correlograms import LagBins, for_latest_bins
from spikeid.point_process.kernels import pulse

# Monosynaptic delays are mostly under 6 ms, and there the grid is as fine as the bins.
ONSETS = 1e-3 * np.r_[0:6:0.5, 6:20.1:1]
# Pulses by order and τ: those that jump and decay, alpha functions, and rounded ones.
# Inhibition is never as brief as the briefest, which would fit any bin that is empty by chance.
# A tail is the slow change of rate that a synapse leaves in a neuron that integrates its input.
ORDERS, _TAUS_MS, _TAILS, *_STARTING = np.array(
    [  # order, τ, tail, and how common it is to begin with, for excitation and for inhibition
        (0, 1.0, 0, 1.0, 0),
        (0, 2.2, 0, 1.0, 1.0),
        (0, 5.0, 0, 0.5, 2.0),
        (0, 13.0, 0, 0.3, 2.0),
        (0, 1.6, 0.2, 1.0, 0.2),
        (1, 0.3, 0, 1.0, 0),
        (1, 0.55, 0, 1.0, 0),
        (1, 0.7, 0.2, 1.0, 0.2),
        (1, 1.0, 0, 1.0, 1.0),
        (1, 1.8, 0, 1.0, 2.0),
        (1, 3.2, 0, 0.5, 2.0),
        (1, 6.0, 0, 0.1, 1.0),
        (3, 0.45, 0, 1.0, 0.3),
        (3, 0.85, 0, 1.0, 1.0),
        (3, 1.4, 0, 0.3, 1.0),
    ]
).T
TAUS = 1e-3 * _TAUS_MS
STARTING_PULSES = np.array(_STARTING)
# A tail decays as the membrane does.
_TAIL_TAU = 13e-3
# A peak's height, as a fraction of the mean count, is near one of these. Troughs have the second row.
SIZES = np.array([[0.1, 0.25, 0.6, 1.3, 2.8, 6.0], [-0.08, -0.18, -0.35, -0.65, -1.1, -1.8]])
# A size varies by this share around its step, which fills the gaps between the steps.
SIZE_SPREAD = 0.35
N_SYNAPSES = len(ONSETS) * len(TAUS)
# The synapse by which limits of detection are stated: an alpha function of 0.55 ms, after 2 ms.
TYPICAL = int(np.outer(np.isclose(ONSETS, 2e-3), (ORDERS == 1) & (_TAUS_MS == 0.55)).argmax())
# Decoys are Gaussian humps, by kind: their width, and their centres, in ms. Narrow ones lie only
# astride zero: at a later lag, such a hump is what a synapse with a rounded peak looks like.
_DECOY_KINDS = (
    (0.6, (0, 0.6)),
    (1.2, (0, 0.6, 1.2)),
    (2.5, (0, 1.25, 2.5)),
    (5.0, tuple(np.arange(-5, 30, 2.5))),
)
# A template is averaged over this many lags in a bin, 0.1 ms apart: finer than the briefest pulse.
_POINTS_IN_BIN = 5


@dataclass(frozen=True)
class Templates:
    """`shapes` has a column for each (onset, pulse) of a synapse, and then one for each decoy.

    `decoy_kinds` has a row for each kind: its distribution over the decoys.
    """

    shapes: Floats
    onsets: Floats
    taus: Floats
    orders: Floats
    decoy_kinds: Floats


def pulse_in_bins(bins: LagBins, onsets: Floats, taus: Floats, orders: Floats) -> Floats:
    """A row for each pulse: its mean over the lags that each bin collects."""
    each = (
        pulse(lags - onsets[:, None], taus[:, None], orders[:, None]) for lags in _lags_in(bins)
    )
    return sum(each, np.zeros(1)) / _POINTS_IN_BIN


@for_latest_bins
def make_templates(bins: LagBins) -> Templates:
    onsets, pulses = map(np.array, zip(*product(ONSETS, range(len(TAUS))), strict=True))
    widths, centres = np.array([(width, centre) for width, own in _DECOY_KINDS for centre in own]).T
    kinds = np.array([widths == width for width, _ in _DECOY_KINDS])
    decoys = np.exp(-0.5 * ((1e3 * _lags_in(bins)[:, :, None] - centres) / widths) ** 2).mean(
        axis=0
    )
    timing = onsets, TAUS[pulses], ORDERS[pulses]
    tails = pulse_in_bins(bins, onsets, np.full(len(onsets), _TAIL_TAU), np.zeros(len(onsets)))
    shapes = np.hstack(
        [(1 - _TAILS[pulses]) * pulse_in_bins(bins, *timing).T + _TAILS[pulses] * tails.T, decoys]
    )
    return Templates(
        np.ascontiguousarray(shapes), *timing, kinds / kinds.sum(axis=1, keepdims=True)
    )


def _lags_in(bins: LagBins) -> Floats:
    within = (np.arange(_POINTS_IN_BIN) + 0.5) / _POINTS_IN_BIN - 0.5
    return bins.centres + bins.width * within[:, None]
