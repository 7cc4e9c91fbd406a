"""Chance: the pair has too few coincidences to show anything."""

from spikeid._runtime.typing import Floats
from spikeid.connectivity._competition import beyond_doubt
from spikeid.connectivity._count import Counted
from spikeid.connectivity._flags import Flags
from spikeid.connectivity.correlograms import FEWEST_COINCIDENCES


def log_odds(counted: Counted, flags: Flags) -> Floats:
    return beyond_doubt(counted.totals < FEWEST_COINCIDENCES)
