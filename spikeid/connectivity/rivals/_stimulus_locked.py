"""Two units that answer a stimulus at different latencies peak at the difference."""

from spikeid._runtime.typing import Floats
from spikeid.connectivity._competition import beyond_doubt
from spikeid.connectivity._controls import Controlled
from spikeid.connectivity._flags import Flags


def log_odds(controlled: Controlled, flags: Flags) -> Floats:
    """The control has weighed each peak against what other trials predict."""
    return beyond_doubt(controlled.is_locked)
