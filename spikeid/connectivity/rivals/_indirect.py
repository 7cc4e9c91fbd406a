"""A chain through a recorded unit, or a shared parent, gives a peak that the joint fit explains."""

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.connectivity._competition import beyond_doubt
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._refit import Refitted

# Only a pair that the screen favoured by these log odds, 88 %, has a peak to explain.
_SCREEN_LOG_ODDS = 2
# With under this share of its peak left, it is the others' echo, whatever evidence the rest has.
_LEFT_OF_ECHO = 0.25


def log_odds(refitted: Refitted, flags: Flags) -> Floats:
    was_refitted = ~np.isnan(refitted.share_left)
    had_peak = refitted.screen_odds.log_odds > _SCREEN_LOG_ODDS
    has_lost_it = (refitted.odds.log_odds < 0) | (refitted.share_left < _LEFT_OF_ECHO)
    return beyond_doubt(was_refitted & had_peak & has_lost_it)
