"""The last stage: from each pair's odds to calls, with a bounded false discovery rate."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from spikeid._runtime.typing import Floats, Ints
from spikeid.connectivity._competition import peak_log_odds
from spikeid.connectivity._count import Counted
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._frozen import Frozen
from spikeid.connectivity._refit import Refitted
from spikeid.connectivity._screen._estimates import detection_factor, peak_lags
from spikeid.connectivity._sites import distances_um
from spikeid.data.intervals import union
from spikeid.data.parts import partly_observed

# From these log odds on, 88 %, a peak would usually be called if it had no rival.
_PLAIN = 2.0


@dataclass(frozen=True)
class Called(Frozen):
    """By pair: the sign of its call or 0, its score and its q-value. `ranked` has the surest first."""

    refitted: Refitted
    flags: Flags
    signs: Ints
    scores: Floats
    q_values: Floats
    ranked: Ints
    n_eligible: int

    @property
    def counted(self) -> Counted:
        return self.refitted.screened.counted

    @property
    def table(self) -> pd.DataFrame:
        """A row for each pair, the surest first."""
        counted, records = self.counted, self.refitted.records
        ids = pd.Index(counted.recording.unit_ids)
        n_source_spikes = _n_source_spikes(counted).clip(min=1)
        factor = detection_factor(int(np.count_nonzero(self.signs)), self.n_eligible)
        columns = {
            "pre": ids[counted.pre],
            "post": ids[counted.post],
            "sign": self.signs,
            "score": self.scores,
            "q_value": self.q_values,
            **{name: records[name] for name in ("weight", "weight_low", "weight_high")},
            "efficacy": records["excess"] / n_source_spikes,
            "delay_ms": 1e3 * records["delay"],
            "tau_ms": 1e3 * records["tau"],
            "flag": np.where(self.signs != 0, "", self.flags.names),
            "peak_ms": 1e3 * peak_lags(records),
            "detectable_efficacy": records["detectable"] / n_source_spikes * factor,
            "distance_um": distances_um(counted.recording, counted.pre, counted.post),
        }
        return pd.DataFrame(columns).take(self.ranked).reset_index(drop=True)


def call(refitted: Refitted, flags: Flags, fdr: float) -> Called:
    odds = refitted.odds
    eligible = flags.allow(odds.signs) & refitted.screened.tested
    was_beaten = refitted.screened.tested & (odds.signs == 0)
    of_peak = np.where(was_beaten, peak_log_odds(refitted.records), odds.log_odds)
    # The peak must be real, and no rival's.
    log_odds = -np.logaddexp(flags.doubt, np.logaddexp(0, flags.doubt) - of_peak)
    q = np.ones(len(eligible))
    q[eligible] = q_values(log_odds[eligible])
    # A flagged pair ranks with the undecided at best, whatever its correlogram shows.
    scores = np.where(eligible, log_odds, np.minimum(log_odds, 0))
    ranked = np.argsort(-scores, kind="stable")
    signs = odds.signs * (eligible & (q <= fdr))
    # A plain peak that is left out for the doubt alone has lost too, and gets its rival's name.
    has_lost = eligible & (signs == 0) & (odds.log_odds > _PLAIN) & (flags.doubt > -odds.log_odds)
    flags = replace(flags, names=np.where(has_lost, flags.leaders, flags.names))
    return Called(refitted, flags, signs, scores, q, ranked, int(eligible.sum()))


def q_values(log_odds: Floats) -> Floats:
    """The expected share of false calls, if every pair at least this sure is called.

    A pair that is more likely false than true gets its own chance of being false instead. Many
    sure calls would otherwise leave room in the mean for pairs that have no evidence at all.
    """
    error = expit(-log_odds)
    ordered = np.sort(error)
    running_mean = np.cumsum(ordered) / np.arange(1, len(ordered) + 1)
    last_as_sure = np.searchsorted(ordered, error, side="right") - 1
    return np.where(error < 0.5, running_mean[last_as_sure], error)


def _n_source_spikes(counted: Counted) -> Ints:
    """For each pair, the source's spikes while the target was observed: those that could show."""
    recording = counted.recording
    counts = recording.spike_counts[counted.pre]
    trains = [recording.spike_times(unit) for unit in recording]
    for target, intervals in {**partly_observed(recording), **counted.present}.items():
        # Merged, so that a spike where two intervals touch counts once.
        starts, stops = union(intervals).T
        seen = np.array(
            [(own.searchsorted(stops, "right") - own.searchsorted(starts)).sum() for own in trains]
        )
        pairs = counted.post == recording.unit_ids.index(target)
        counts[pairs] = seen[counted.pre[pairs]]
    return counts
