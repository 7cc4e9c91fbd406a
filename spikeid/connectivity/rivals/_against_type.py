"""A cell that is known to inhibit gives no peak of its own, and one that excites no trough."""

from spikeid._runtime.typing import Floats
from spikeid.connectivity._cell_types import given_signs
from spikeid.connectivity._competition import beyond_doubt
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._screen import Screened


def log_odds(screened: Screened, flags: Flags) -> Floats:
    counted = screened.counted
    is_against = given_signs(counted.recording)[counted.pre] * screened.records["weight"] < 0
    return beyond_doubt(is_against)
