"""A chain through a recorded unit, or a shared parent, gives a peak that the joint fit explains."""

import numpy as np

from spikeid._runtime.indexing import expand_runs, slices
from spikeid._runtime.typing import Bools, Floats
from spikeid.connectivity._competition import beyond_doubt
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._refit import Refitted
from spikeid.connectivity._screen._estimates import peak_lags

# Only a pair that the screen favoured by these log odds, 88 %, has a peak to explain.
_SCREEN_LOG_ODDS = 2
# With under this share of its peak left, it is the others' echo, whatever evidence the rest has.
_LEFT_OF_ECHO = 0.25
# Two lags add up to a third within this.
_LAG_TOLERANCE = 1.5e-3
# So many pairs are taken at once, which bounds the memory.
_PAIRS_AT_ONCE = 10_000


def log_odds(refitted: Refitted, flags: Flags) -> Floats:
    was_refitted = ~np.isnan(refitted.share_left)
    had_peak = refitted.screen_odds.log_odds > _SCREEN_LOG_ODDS
    has_lost_it = (refitted.odds.log_odds < 0) | (refitted.share_left < _LEFT_OF_ECHO)
    return beyond_doubt(
        was_refitted & had_peak & has_lost_it | _has_recorded_cause(refitted, flags)
    )


def _has_recorded_cause(refitted: Refitted, flags: Flags) -> Bools:
    """Among the peaks that other units share, those that one recorded unit accounts for.

    That unit has synapses with both ends of the pair, whose lags add up to the peak's.
    """
    counted, records = refitted.screened.counted, refitted.records
    is_sure = flags.is_clear & (refitted.odds.log_odds > _SCREEN_LOG_ODDS) & (records["weight"] > 0)
    sure = np.flatnonzero(is_sure)
    sure = sure[np.argsort(counted.post[sure], kind="stable")]
    firsts = np.searchsorted(counted.post[sure], np.arange(len(counted.recording) + 1))
    shared = np.flatnonzero(flags.has("population_event", "common_input"))
    explained = np.zeros(len(records), dtype=bool)
    for part in slices(len(shared), _PAIRS_AT_ONCE):
        targets = counted.post[shared[part]]
        # A row for each pair and each sure input of its target.
        rows, inputs = expand_runs(firsts[targets], np.diff(firsts)[targets])
        pairs, last = shared[part][rows], sure[inputs]
        sources, thirds = counted.pre[pairs], counted.pre[last]
        gap = peak_lags(records[last]) - peak_lags(records[pairs])
        for ends, direction in (((sources, thirds), 1), ((thirds, sources), -1)):
            first = counted.pairs_of(*ends)
            adds_up = np.abs(gap + direction * peak_lags(records[first])) < _LAG_TOLERANCE
            explained[pairs[is_sure[first] & adds_up]] = True
    return explained
