"""Screen the pairs that the events touch once more, on what the shift predictor leaves."""

from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._by_pair import by_correlogram
from spikeid.connectivity._competition import peak_chances
from spikeid.connectivity._contrasts import heights, peak_contrasts
from spikeid.connectivity._controls._result import Controlled
from spikeid.connectivity._controls._stimulus import sizes_beside_stimulus, stimulus_correlograms
from spikeid.connectivity._controls._wavering import is_steady
from spikeid.connectivity._screen._estimates import pulse_shapes
from spikeid.connectivity._screen._learning import learn_model
from spikeid.data.trials import FEWEST_TRIALS

# A pair is weighed again if the events give this share of its peak, by so many standard errors,
_SHARE_FROM_STIMULUS = 0.2
_Z_SCORE = 2.5
# and what is left must be this share of the whole. Responses that vary together from trial to
# trial leave about as much.
_LEAST_LEFT = 0.3
# A sharp response can hide a synapse altogether, so all pairs of the units that answer most are
# weighed too, for up to this many units.
_MOST_ANSWERING = 150
# This many pairs teach what the predictor leaves where there is no synapse.
_PAIRS_FOR_MODEL = 3000
_SURE = 0.9


def without_stimulus(
    seen: Controlled, in_responses: Floats, work: Work
) -> tuple[Controlled, Bools]:
    """`in_responses` is each unit's share of spikes in sharp responses.

    Also returns which pairs have a synapse that wavering responses cannot account for.
    """
    counted, is_plain = seen.counted, np.zeros(len(seen.records), dtype=bool)
    touched = seen.favour_synapse
    touched = touched[by_correlogram(partial(_is_touched, seen), touched)]
    units = np.argsort(-in_responses, kind="stable")[:_MOST_ANSWERING]
    pairs = np.union1d(touched, _pairs_among(seen, units[in_responses[units] > 0]))
    if not pairs.size:
        return seen, is_plain
    sample = _pairs_among(seen, np.union1d(counted.pre[pairs], counted.post[pairs]))
    sample = np.random.default_rng(0).permutation(sample)[:_PAIRS_FOR_MODEL]
    known = np.union1d(pairs, sample)
    counts, predicted = seen.counts(known), _predicted(seen, known)
    # Spikes outside the trials, and drive that differs between trials, add a flat part.
    expected = predicted + (counts - predicted).mean(axis=1, keepdims=True).clip(min=0)
    model = learn_model(counted, sample, work, expected=expected[known.searchsorted(sample)])
    counts, predicted, expected = (
        each[known.searchsorted(pairs)] for each in (counts, predicted, expected)
    )
    left = model.evaluate(counts, counted.pre[pairs], counted.post[pairs], expected)

    is_touched, stays = np.isin(pairs, touched), _is_left(seen, counts, predicted, left.records)
    pulses = pulse_shapes(model.bins, left.records)
    is_plain[pairs] = stays & is_steady(counts, expected, pulses, _reverse_rows(seen, pairs))
    # A synapse that the screen saw well enough keeps its record, and so its place in the refit.
    before = seen.records[pairs]
    was_seen = (peak_chances(before) > _SURE) & (before["weight"] * left.records["weight"] > 0)
    stays &= is_touched | is_plain[pairs] & ~was_seen
    is_locked = seen.is_locked.copy()
    is_locked[pairs[is_touched & ~stays]] = True
    peaks = predicted - np.median(predicted, axis=1, keepdims=True)
    baselines = (left.baselines + expected - expected.mean(axis=1, keepdims=True))[stays]
    records = sizes_beside_stimulus(
        seen, pairs[stays], left.records[stays], peaks[stays], left.baselines[stays]
    )
    seen = seen.with_synapses(pairs[stays], records, baselines.clip(min=0))
    of_pairs = dict(zip(pairs[is_touched | stays].tolist(), peaks[is_touched | stays], strict=True))
    return replace(seen, is_locked=is_locked, stimulus_peaks=MappingProxyType(of_pairs)), is_plain


def _pairs_among(seen: Controlled, units: Ints) -> Ints:
    return np.flatnonzero(seen.counted.among(units) & seen.tested)


def _predicted(seen: Controlled, pairs: Ints) -> Floats:
    counted = seen.counted
    predicted = stimulus_correlograms(counted, counted.pre[pairs], counted.post[pairs])
    assert predicted is not None  # This control runs only where events repeat.
    return predicted


def _reverse_rows(seen: Controlled, pairs: Ints) -> Ints:
    reverse = seen.counted.reverse(pairs)
    return np.where(np.isin(reverse, pairs), pairs.searchsorted(reverse), np.arange(len(pairs)))


def _is_touched(seen: Controlled, pairs: Ints) -> Bools:
    """Whether the events give a part of each peak: of its edges, or of the spikes in its bulk."""
    bins = seen.counted.correlograms.bins
    counts, predicted, records = seen.counts(pairs), _predicted(seen, pairs), seen.records[pairs]
    shapes = pulse_shapes(bins, records)
    signs, found = np.sign(records["weight"]), np.zeros(len(records), dtype=bool)
    for contrasts in (peak_contrasts(seen, records), shapes - shapes.mean(axis=1, keepdims=True)):
        own, whole = signs * heights(contrasts, predicted), signs * heights(contrasts, counts)
        error = np.sqrt(heights(contrasts**2, predicted) / (FEWEST_TRIALS - 1))
        found |= own > np.maximum(_SHARE_FROM_STIMULUS * whole, _Z_SCORE * error)
    return found


def _is_left(seen: Controlled, counts: Array, predicted: Floats, records: Array) -> Bools:
    contrasts = peak_contrasts(seen, records)
    whole, given = heights(contrasts, counts), heights(contrasts, predicted)
    least = _LEAST_LEFT * np.maximum(np.abs(whole), np.abs(given))
    return (peak_chances(records) > 0.5) & (np.sign(records["weight"]) * (whole - given) > least)
