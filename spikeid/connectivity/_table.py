"""The table of connections, with a row for each pair."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._by_pair import by_pair
from spikeid.connectivity._call import Called
from spikeid.connectivity._count import Counted
from spikeid.connectivity._screen._estimates import detection_factor, peak_lags
from spikeid.connectivity._sites import distances_um
from spikeid.data import Recording
from spikeid.data.intervals import union
from spikeid.data.parts import partly_observed


@dataclass(frozen=True)
class Rows:
    """All that the table needs, by pair, so that the rest can be freed before it is made."""

    recording: Recording
    ranked: Ints
    pre: Ints
    post: Ints
    signs: Array
    scores: Floats
    q_values: Floats
    words: tuple[str, ...]
    codes: Array
    records: Array
    n_source_spikes: Array
    detection_factor: float

    @classmethod
    def of(cls, called: Called) -> "Rows":
        counted, flags = called.counted, called.flags
        return cls(
            counted.recording,
            called.ranked,
            counted.pre,
            counted.post,
            called.signs,
            called.scores,
            called.q_values,
            flags.words,
            flags.codes * (called.signs == 0),
            called.refitted.records,
            _n_source_spikes(counted).clip(min=1),
            detection_factor(int(np.count_nonzero(called.signs)), called.n_eligible),
        )

    def table(self) -> pd.DataFrame:
        """The surest pair comes first."""
        ids, ranked = pd.Index(self.recording.unit_ids), self.ranked
        pre, post = self.pre[ranked], self.post[ranked]

        def estimates(own: slice) -> Floats:
            records, n_spikes = self.records[ranked[own]], self.n_source_spikes[ranked[own]]
            weights = (records[name] for name in ("weight", "weight_low", "weight_high"))
            times = (1e3 * each for each in (records["delay"], records["tau"], peak_lags(records)))
            detectable = records["detectable"] / n_spikes * self.detection_factor
            return np.column_stack([*weights, records["excess"] / n_spikes, *times, detectable])

        weight, low, high, efficacy, delay, tau, peak, detectable = by_pair(
            estimates, len(ranked)
        ).T
        columns = {
            "pre": ids[pre],
            "post": ids[post],
            "sign": self.signs[ranked].astype(np.int64),
            "score": self.scores[ranked],
            "q_value": self.q_values[ranked],
            "weight": weight,
            "weight_low": low,
            "weight_high": high,
            "efficacy": efficacy,
            "delay_ms": delay,
            "tau_ms": tau,
            "flag": pd.Series(self.words).array.take(self.codes[ranked]),
            "peak_ms": peak,
            "detectable_efficacy": detectable,
            "distance_um": distances_um(self.recording, pre, post),
        }
        return pd.DataFrame(columns, copy=False)


def _n_source_spikes(counted: Counted) -> Array:
    """For each pair, the source's spikes while the target was observed: those that could show."""
    recording = counted.recording
    counts = recording.spike_counts.astype(np.int32)[counted.pre]
    trains = [recording.spike_times(unit) for unit in recording]
    for target, intervals in {**partly_observed(recording), **counted.present}.items():
        # Merged, so that a spike where two intervals touch counts once.
        starts, stops = union(intervals).T
        seen = np.array(
            [(own.searchsorted(stops, "right") - own.searchsorted(starts)).sum() for own in trains]
        )
        sources = counted.wells.others(place := recording.unit_ids.index(target))
        counts[counted.pairs_of(sources, place)] = seen[sources]
    return counts
