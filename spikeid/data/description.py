"""A recording's figures as plain values, for ``info`` and for summaries."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from spikeid.data._recording import Recording


def describe(recording: Recording) -> dict[str, Any]:
    """Return the keys of ``spikeid info --json``."""
    trains = [train for unit in recording if len(train := recording.spike_times(unit))]
    own = recording._unit_intervals
    units = [
        {
            "id": unit,
            "n_spikes": int(count),
            "rate_hz": rate_hz,
        }
        | _plain_facts(recording._facts(unit))
        | ({"intervals_s": own[unit].tolist()} if unit in own else {})
        for unit, count, rate_hz in zip(
            recording, recording.spike_counts, recording._rates().tolist(), strict=True
        )
    ]
    return {
        **(asdict(recording.source) if recording.source else {}),
        "n_units": len(trains),
        "n_empty_units": len(recording) - len(trains),
        "n_spikes": recording.n_spikes,
        "n_duplicates_dropped": recording.n_duplicates_dropped,
        "first_spike_s": min((train[0] for train in trains), default=None),
        "last_spike_s": max((train[-1] for train in trains), default=None),
        "resolution_s": recording.resolution,
        "duration_s": recording.duration,
        "intervals_s": recording.intervals.tolist(),
        "n_partly_observed_units": len(own),
        "n_events": len(recording._events),
        "event_labels": dict(Counter(recording._events.labels)),
        "n_epochs": len(recording._epochs),
        "epoch_labels": dict(Counter(recording._epochs.labels)),
        "units": units,
    }


def _plain_facts(facts: dict[str, Any]) -> dict[str, Any]:
    """Without data such as waveforms, and without a file's own count in place of ours."""
    return {
        key: fact
        for key, fact in facts.items()
        if key not in ("id", "n_spikes", "rate_hz") and (key == "position" or np.isscalar(fact))
    }
