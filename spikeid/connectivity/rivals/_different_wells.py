"""No axon joins two wells of a plate. Such pairs get this far only if some unit's well is unknown."""

from spikeid._runtime.typing import Floats
from spikeid.connectivity._competition import beyond_doubt
from spikeid.connectivity._count import Counted
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._sites import compare_sites


def log_odds(counted: Counted, flags: Flags) -> Floats:
    return beyond_doubt(compare_sites(counted.recording, "well", counted.pre, counted.post)[1])
