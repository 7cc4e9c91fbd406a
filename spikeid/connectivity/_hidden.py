"""Synapses that are too weak to tell one by one, but so many that the baselines have learned them."""

import numpy as np
from scipy.special import expit

from spikeid._runtime.typing import Bools, Floats
from spikeid.connectivity._competition import peak_chances
from spikeid.connectivity._controls import Controlled
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._refit import without_refit
from spikeid.connectivity.rivals import check_rivals

# A synapse is hidden if its chance is under this, and it matters if this share of the pairs have one.
_PLAIN = 0.9
_MANY = 0.03
# Fewer pairs than this say too little of what a baseline is.
_FEWEST_UNCONNECTED = 60
# Where the rivals take over this share of the plain peaks, the weak ones are no synapses either.
_MOST_LOST = 0.1
# Such baselines leave the odds this many times too low, in simulated dense networks.
_SHYNESS = 4.0


def draw_synapses(screened: Controlled, flags: Flags) -> Bools | None:
    """Give each pair a synapse with its chance of one, or return None if few are hidden.

    The pairs that get none are a fair sample of the unconnected, chance peaks and all.
    """
    weighed, tested = without_refit(screened, flags), screened.tested
    chances = expit(weighed.odds.log_odds) * (weighed.odds.signs != 0)
    if np.sum(chances, where=chances < _PLAIN) <= _MANY * tested.sum():
        return None
    is_plain = peak_chances(screened.records) > _PLAIN
    has_lost = is_plain & ~check_rivals(weighed, flags).shows_excitation
    if has_lost.sum() >= _MOST_LOST * is_plain.sum():
        return None
    connected = tested & _systematic_sample(expit(weighed.odds.log_odds + np.log(_SHYNESS)))
    return connected if tested.sum() - connected.sum() >= _FEWEST_UNCONNECTED else None


def _systematic_sample(chances: Floats) -> Bools:
    """In order of chance, take one wherever the running sum rounds up. Random draws would add noise."""
    order = np.argsort(-chances, kind="stable")
    is_taken = np.zeros(len(chances), dtype=bool)
    is_taken[order] = np.diff(np.round(np.r_[0, chances[order].cumsum()])) > 0
    return is_taken
