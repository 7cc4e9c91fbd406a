"""Weigh each peak again under both controls, and look for a synapse beneath a peak that they explain."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array, Bools, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._by_pair import CORRELOGRAMS_AT_ONCE
from spikeid.connectivity._competition import peak_chances
from spikeid.connectivity._contrasts import heights, peak_contrasts
from spikeid.connectivity._controls._beyond_stimulus import without_stimulus
from spikeid.connectivity._controls._event_marks import in_responses
from spikeid.connectivity._controls._quiet_time import quiet_correlograms
from spikeid.connectivity._controls._result import Controlled
from spikeid.connectivity._controls._survival import EventModel, Survival
from spikeid.connectivity._count import with_correlograms
from spikeid.connectivity._screen import Screened, screen
from spikeid.connectivity._screen._dead_time import filled_counts
from spikeid.connectivity._screen._estimates import pulse_shapes
from spikeid.connectivity.correlograms import FEWEST_COINCIDENCES, Correlograms
from spikeid.data.trials import trials_by_label

# Quiet time is screened once events have taken a peak this likely. One that has survived, and is
# as likely, keeps its record from all the time.
_SURE = 0.9


def control(screened: Screened, work: Work, label: str = "Screening quiet time") -> Controlled:
    seen, spread = Controlled.of(screened), screened.counted.spread
    if not screened.favour_synapse.size:
        return seen
    by_label = trials_by_label(spread)
    responses = [in_responses(spread.spike_times(unit), by_label) for unit in spread]
    is_steady = np.zeros(len(seen.records), dtype=bool)
    if by_label:
        shares = np.array([own.sum() / max(len(own), 1) for own in responses])
        seen, is_steady = without_stimulus(seen, shares, work)
    return _in_quiet_time(seen, responses, is_steady, work, label)


def _in_quiet_time(
    seen: Controlled, responses: list[Bools], is_steady: Bools, work: Work, label: str
) -> Controlled:
    counted = seen.counted
    if (quiet := quiet_correlograms(counted, responses, work)) is None:
        return seen

    def survival(pairs: Ints, records: Array, is_in_quiet: Bools) -> Survival:
        quiet.prepare(counted.pre[pairs], counted.post[pairs])
        parts = slices(len(pairs), CORRELOGRAMS_AT_ONCE) or [slice(0)]
        return Survival.joined(
            work.here(lambda at: of_part(pairs[at], records[at], is_in_quiet[at]), parts)
        )

    def of_part(pairs: Ints, records: Array, is_in_quiet: Bools) -> Survival:
        counts, explained = seen.counts(pairs), seen.from_stimulus(pairs)
        in_quiet = filled_counts(quiet, counted.pre[pairs], counted.post[pairs])
        n_source = counted.recording.spike_counts[counted.pre[pairs]]
        # A synapse may multiply the stimulus's peak too, and quiet time cannot keep that part.
        shapes = pulse_shapes(counted.correlograms.bins, records)
        raised = heights(shapes, explained).clip(min=0) / shapes.sum(axis=1)
        may_gain = is_in_quiet | is_steady[pairs]
        gains = 1 + may_gain * raised / np.median(counts, axis=1).clip(min=1)
        contrasts = peak_contrasts(seen, records)
        return Survival.of(counts, in_quiet, explained, records, n_source, contrasts, gains)

    pairs = seen.favour_synapse
    pairs = pairs[~seen.is_locked[pairs]]
    peaks = survival(pairs, seen.records[pairs], np.zeros(len(pairs), dtype=bool))
    model = EventModel.learn(peaks, work)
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
    # Only the units that events have touched can have a synapse hidden between them.
    lost = has_lost & (chances > 0.5)
    units = np.union1d(counted.pre[lost], counted.post[lost])
    chosen = counted.among(units) & seen.tested
    in_quiet = with_correlograms(counted, quiet, chosen)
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
