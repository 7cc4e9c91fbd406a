"""A chain through a recorded unit, or a shared parent, gives a peak that the joint fit explains."""

import numpy as np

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
    peaks = peak_lags(records)
    is_sure = flags.is_clear & (refitted.odds.log_odds > _SCREEN_LOG_ODDS) & (records["weight"] > 0)
    explained = np.zeros(len(records), dtype=bool)
    for pair in np.flatnonzero(np.isin(flags.names, ["population_event", "common_input"])):
        source, target = counted.pre[pair], counted.post[pair]
        thirds = counted.wells.others(source, target)
        last = counted.pairs_of(thirds, target)
        for first, direction in (
            (counted.pairs_of(source, thirds), 1),
            (counted.pairs_of(thirds, source), -1),
        ):
            adds_up = np.abs(peaks[last] + direction * peaks[first] - peaks[pair]) < _LAG_TOLERANCE
            explained[pair] |= np.any(is_sure[first] & is_sure[last] & adds_up)
    return explained
