"""The rhythms that a recording's units share, such as gamma or ripples.

A rhythm rings on both sides of zero lag, and a synapse does not. Once the baseline can ring too, a
tooth of the comb is no longer a peak, and a synapse among the teeth stands out.
"""

from functools import partial

import numpy as np

from spikeid._runtime.typing import Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._screen._baseline import Baseline, by_distance, smooth_covariance
from spikeid.connectivity._screen._stabilised import Stabilised
from spikeid.connectivity.correlograms import LagBins

# From slow gamma to fast ripples, in steps finer than 80 ms of lags can tell apart.
_FREQUENCIES_HZ = np.geomspace(30, 300, 20)
# The ringing dies away over one of these lags, in ms: that of a ripple, or of a lasting rhythm.
_REACHES_MS = (12, 40)
# A rhythm keeps its phase for about this many cycles.
_CYCLES = 1.5
# Tight locking sharpens the teeth, which gives the second harmonic this share of the variance.
_HARMONIC = 0.25
# A rhythm is tried at these sizes, as shares of the mean count. Pairs have these multiples of the best.
_SIZES = (0.05, 0.15, 0.4)
_MULTIPLES = (0.5, 2.0)
# A quick look chooses this many rhythms to try.
_TRIED = 3
# Without a rhythm, a correlogram is slow anywhere: (size, length in ms). Near zero it may be sharp,
# at one of these sizes, over this length and reach.
_SLOW = ((0.3, 25), (0.1, 7))
_SHARP_SIZES = (0.2, 2.0)
_SHARP_LENGTH_MS = 0.8
_SHARP_REACH_MS = 4
# No pair counts for more nats than this, so that a few synapses cannot pass for a rhythm.
_HEAVIEST_VOTE = 10.0
# A rhythm is kept if it gains this many nats in the mean pair, or this many in all.
_GAIN_FOR_PAIR = 0.25
_LEAST_GAIN = 15.0
_MOST_RHYTHMS = 2


def shared_rhythms(data: Stabilised, bins: LagBins, work: Work) -> list[Floats]:
    """The covariances, at each size, of the rhythms that these correlograms show."""
    lags_ms = 1e3 * bins.centres
    slow = sum(size**2 * smooth_covariance(lags_ms, length) for size, length in _SLOW)
    sharp = smooth_covariance(
        lags_ms, _SHARP_LENGTH_MS, np.exp(-0.5 * (lags_ms / _SHARP_REACH_MS) ** 2)
    )
    without = [slow + size**2 * sharp for size in _SHARP_SIZES]
    shapes = [shape for frequency in _FREQUENCIES_HZ for shape in _ringing(lags_ms, frequency)]
    best = np.max(work.here(partial(_log_likelihoods, data), without), axis=0)
    known, found = without[0], []
    for _ in range(_MOST_RHYTHMS):
        tried = [size**2 * shapes[at] for at in _promising(data, known, shapes) for size in _SIZES]
        with_each = np.array(
            work.here(partial(_log_likelihoods, data), [without[0] + each for each in tried])
        )
        # Half the pairs are taken to have the rhythm.
        gains = (np.logaddexp(0, with_each - best) - np.log(2)).clip(max=_HEAVIEST_VOTE).sum(axis=1)
        if gains.max() < max(_GAIN_FOR_PAIR * len(best), _LEAST_GAIN):
            break
        chosen = int(gains.argmax())
        best, known = np.maximum(best, with_each[chosen]), known + tried[chosen]
        found += [multiple**2 * tried[chosen] for multiple in _MULTIPLES]
    return found


def _promising(data: Stabilised, known: Floats, shapes: list[Floats]) -> Ints:
    """The shapes that hold most of what the `known` covariance leaves, with every pair alike."""
    left = data.z - Baseline.of(known).smooth(data.z, data.mean)
    left /= np.linalg.norm(left, axis=1, keepdims=True).clip(min=1e-9)
    scatter = left.T @ left
    scatter -= np.eye(len(scatter)) * np.trace(scatter) / len(scatter)
    scores = [np.sum(scatter * shape) / np.linalg.norm(shape) for shape in shapes]
    return np.argsort(scores)[-_TRIED:]


def _ringing(lags_ms: Floats, frequency_hz: float) -> list[Floats]:
    """For each of the reaches."""
    period_ms = 1e3 / frequency_hz

    def of_distance(distances: Floats) -> Floats:
        phases = 2 * np.pi * distances / period_ms
        waves = np.cos(phases) + _HARMONIC * np.cos(2 * phases)
        return waves * np.exp(-0.5 * (distances / (_CYCLES * period_ms)) ** 2)

    shape = by_distance(of_distance, lags_ms)
    envelopes = (np.exp(-0.5 * (lags_ms / reach_ms) ** 2) for reach_ms in _REACHES_MS)
    return [shape * np.outer(envelope, envelope) for envelope in envelopes]


def _log_likelihoods(data: Stabilised, covariance: Floats) -> Floats:
    baseline = Baseline.of(covariance)
    shrinkage = baseline.shrinkage(data.mean)
    return 0.5 * (np.log1p(-shrinkage) + shrinkage * (data.z @ baseline.vectors) ** 2).sum(axis=1)
