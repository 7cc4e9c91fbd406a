"""Whatever drives many units in a fixed order gives peaks that are gone when the others are quiet."""

from spikeid._runtime.typing import Floats
from spikeid.connectivity._controls import Controlled
from spikeid.connectivity._flags import Flags


def log_odds(controlled: Controlled, flags: Flags) -> Floats:
    """The control has weighed each peak's height in quiet time."""
    return controlled.event_log_odds
