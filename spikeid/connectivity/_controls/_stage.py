"""Weigh each peak again under both controls, and look for a synapse beneath a peak that they explain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._competition import peak_chances
from spikeid.connectivity._contrasts import heights, peak_contrasts, share_left
from spikeid.connectivity._controls._event_marks import in_responses
from spikeid.connectivity._controls._quiet_time import quiet_correlograms
from spikeid.connectivity._controls._stimulus import sizes_beside_stimulus, stimulus_correlograms
from spikeid.connectivity._controls._survival import EventModel, Survival
from spikeid.connectivity._count import with_correlograms
from spikeid.connectivity._screen import Screened, screen
from spikeid.connectivity._screen._dead_time import filled_counts
from spikeid.connectivity._screen._estimates import pulse_shapes
from spikeid.connectivity.correlograms import FEWEST_COINCIDENCES, Correlograms
from spikeid.data.trials import FEWEST_TRIALS, trials_by_label

# A pair is weighed again if the events give this share of its peak, by so many standard errors,
_SHARE_FROM_STIMULUS = 0.2
_Z_SCORE = 2.5
# and what is left must be this share of the whole. Responses that vary together from trial to
# trial leave about as much.
_LEAST_LEFT = 0.3
# Quiet time is screened once events have taken a peak this likely. One that has survived, and is
# as likely, keeps its record from all the time.
_SURE = 0.9


@dataclass(frozen=True)
class Controlled(Screened):
    """The screen's result, with the records of synapses that lay beneath other peaks.

    `uncovered` has the baselines of those pairs. `is_locked` says which peaks the stimulus explains,
    and `event_log_odds` are those of a population event against a synapse. `quiet` are the
    correlograms outside population events, or None if the recording shows none.
    """

    uncovered: Mapping[int, Floats]
    is_locked: Bools
    event_log_odds: Floats
    quiet: Correlograms | None

    @classmethod
    def of(cls, screened: Screened) -> "Controlled":
        n_pairs = len(screened.records)
        return cls(
            **vars(screened),
            uncovered=MappingProxyType({}),
            is_locked=np.zeros(n_pairs, dtype=bool),
            event_log_odds=np.full(n_pairs, -np.inf),
            quiet=None,
        )

    def baselines(self, pairs: Ints) -> Floats:
        found = super().baselines(pairs)
        for row, pair in enumerate(pairs.tolist()):
            found[row] = self.uncovered.get(pair, found[row])
        return found

    def with_synapses(self, pairs: Ints, records: Array, baselines: Floats) -> "Controlled":
        changed = self.records.copy()
        changed[pairs] = records
        uncovered = {**self.uncovered, **dict(zip(pairs.tolist(), baselines, strict=True))}
        return replace(self, records=changed, uncovered=MappingProxyType(uncovered))


def control(screened: Screened, work: Work, label: str = "Screening quiet time") -> Controlled:
    controlled = Controlled.of(screened)
    if not screened.favour_synapse.size:
        return controlled
    controlled, from_stimulus = _without_stimulus(controlled)
    return _in_quiet_time(controlled, from_stimulus, work, label)


def _without_stimulus(seen: Controlled) -> tuple[Controlled, dict[int, Floats]]:
    """Also returns the peaks that the events give, for the pairs that they touch."""
    counted, pairs = seen.counted, seen.favour_synapse
    predicted = stimulus_correlograms(counted, counted.pre[pairs], counted.post[pairs])
    if predicted is None or seen.model is None:
        return seen, {}
    counts = seen.counts(pairs)
    is_touched = _is_touched(seen, counts, predicted, seen.records[pairs])
    pairs, counts, predicted = pairs[is_touched], counts[is_touched], predicted[is_touched]
    if not pairs.size:
        return seen, {}
    # Spikes outside the trials, and drive that differs between trials, add a flat part.
    expected = predicted + (counts - predicted).mean(axis=1, keepdims=True).clip(min=0)
    left = seen.model.evaluate(counts, counted.pre[pairs], counted.post[pairs], expected)
    stays = peak_chances(left.records) > 0.5
    stays &= share_left(seen, counts, predicted, left.records) > _LEAST_LEFT
    is_locked = seen.is_locked.copy()
    is_locked[pairs[~stays]] = True
    peaks = predicted - np.median(predicted, axis=1, keepdims=True)
    baselines = (left.baselines + expected - expected.mean(axis=1, keepdims=True))[stays]
    records = sizes_beside_stimulus(
        seen, pairs[stays], left.records[stays], peaks[stays], left.baselines[stays]
    )
    seen = seen.with_synapses(pairs[stays], records, baselines.clip(min=0))
    return replace(seen, is_locked=is_locked), dict(zip(pairs.tolist(), peaks, strict=True))


def _is_touched(seen: Controlled, counts: Array, predicted: Floats, records: Array) -> Bools:
    """Whether the events give a part of each peak: of its edges, or of the spikes in its bulk."""
    bins = seen.counted.correlograms.bins
    shapes = pulse_shapes(bins, records)
    signs, found = np.sign(records["weight"]), np.zeros(len(records), dtype=bool)
    for contrasts in (peak_contrasts(seen, records), shapes - shapes.mean(axis=1, keepdims=True)):
        own, whole = signs * heights(contrasts, predicted), signs * heights(contrasts, counts)
        error = np.sqrt(heights(contrasts**2, predicted) / (FEWEST_TRIALS - 1))
        found |= own > np.maximum(_SHARE_FROM_STIMULUS * whole, _Z_SCORE * error)
    return found


def _in_quiet_time(
    seen: Controlled, from_stimulus: dict[int, Floats], work: Work, label: str
) -> Controlled:
    counted = seen.counted
    by_label = trials_by_label(counted.spread)
    responses = [
        in_responses(counted.spread.spike_times(unit), by_label) for unit in counted.spread
    ]
    if (quiet := quiet_correlograms(counted, responses, work.n_jobs)) is None:
        return seen

    def survival(pairs: Ints, records: Array, is_in_quiet: Bools | bool = False) -> Survival:
        counts = seen.counts(pairs)
        explained = np.zeros(counts.shape)
        for row, pair in enumerate(pairs.tolist()):
            explained[row] = from_stimulus.get(pair, 0)
        in_quiet = filled_counts(quiet, counted.pre[pairs], counted.post[pairs])
        n_source = counted.recording.spike_counts[counted.pre[pairs]]
        # A synapse may multiply the stimulus's peak too, and quiet time cannot keep that part.
        shapes = pulse_shapes(counted.correlograms.bins, records)
        raised = heights(shapes, explained).clip(min=0) / shapes.sum(axis=1)
        gains = 1 + is_in_quiet * raised / np.median(counts, axis=1).clip(min=1)
        contrasts = peak_contrasts(seen, records)
        return Survival.of(counts, in_quiet, explained, records, n_source, contrasts, gains)

    pairs = seen.favour_synapse
    pairs = pairs[~seen.is_locked[pairs]]
    peaks = survival(pairs, seen.records[pairs])
    model = EventModel.learn(peaks)
    log_odds = seen.event_log_odds.copy()
    log_odds[pairs] = model.log_odds(peaks)
    # A peak of two units that both answer the stimulus, and that is gone without it, is its doing.
    answers = np.array([own.any() for own in responses])
    is_locked = seen.is_locked | (log_odds > 0) & answers[counted.pre] & answers[counted.post]
    seen = replace(seen, is_locked=is_locked, event_log_odds=log_odds, quiet=quiet)
    return _with_synapses_beneath(seen, quiet, model, survival, work, label)


def _with_synapses_beneath(
    seen: Controlled,
    quiet: Correlograms,
    model: EventModel,
    survival: Callable[[Ints, Array, Bools], Survival],
    work: Work,
    label: str,
) -> Controlled:
    """Screen quiet time on its own, for the synapses that an event's peak has hidden."""
    counted, log_odds = seen.counted, seen.event_log_odds.copy()
    has_lost, chances = (log_odds > 0) | seen.is_locked, peak_chances(seen.records)
    if chances[has_lost].sum() < _SURE:
        return seen
    in_quiet = with_correlograms(counted, quiet)
    # Only the units that events have touched can have a synapse hidden between them.
    lost = has_lost & (chances > 0.5)
    units = np.union1d(counted.pre[lost], counted.post[lost])
    chosen = np.isin(counted.pre, units) & np.isin(counted.post, units) & seen.tested
    chosen &= in_quiet.totals >= FEWEST_COINCIDENCES
    again = screen(in_quiet, chosen, work, label)
    is_surer = (chances < _SURE) & (peak_chances(again.records) > chances)
    pairs = np.flatnonzero((peak_chances(again.records) > 0.5) & (has_lost | is_surer))
    if not pairs.size:
        return seen
    records = again.records[pairs]
    peaks = survival(pairs, records, peak_chances(records) > _SURE)
    found = model.log_odds(peaks)
    # About this share of the source's spikes lie in quiet time, so the efficacy is that of quiet time.
    for name in ("excess", "detectable"):
        records[name] /= np.sqrt(peaks.kept)
    kept = peaks.kept[:, None]
    of_events = gaussian_filter1d(seen.counts(pairs) - again.counts(pairs) / kept, 1.0, axis=1)
    baselines = (again.baselines(pairs) / kept + of_events).clip(min=0)
    stays, is_locked = found < 0, seen.is_locked.copy()
    log_odds[pairs[stays]], is_locked[pairs[stays]] = found[stays], False
    seen = seen.with_synapses(pairs[stays], records[stays], baselines[stays])
    return replace(seen, is_locked=is_locked, event_log_odds=log_odds)
