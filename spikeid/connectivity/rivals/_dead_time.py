"""A sorter loses the spikes of two units that overlap on one electrode, which leaves a trough."""

from spikeid._runtime.typing import Floats
from spikeid.connectivity._competition import beyond_doubt
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._screen import Screened


def log_odds(screened: Screened, flags: Flags) -> Floats:
    """The screen has to fill such a hole before it can weigh a pair, so it has found them already."""
    return beyond_doubt(screened.has_hole)
