"""Synapses that are too weak to tell one by one, but so many that the baselines have learned them."""

import numpy as np
from scipy.special import expit

from spikeid._runtime.typing import Bools, Floats
from spikeid._runtime.work import Work
from spikeid.connectivity._competition import peak_chances
from spikeid.connectivity._density import heights_at_usual_peak, is_dense
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._odds import posterior_odds
from spikeid.connectivity._refit import Refitted
from spikeid.connectivity._screen import Screened, screen
from spikeid.connectivity.rivals import check_rivals

# A synapse is hidden if its chance is under this, and it matters if this share of the pairs have one.
_PLAIN = 0.9
_MANY = 0.03
# Fewer pairs than this say too little of what a baseline is.
_FEWEST_UNCONNECTED = 60
# Where the rivals take over this share of the plain peaks, the weak ones are no synapses either.
_MOST_LOST = 0.1
# A dense network may show no plain peak at all, and counts as having this many.
_FEWEST_PLAIN = 30
# Such baselines leave the odds this many times too low, in simulated dense networks.
_SHYNESS = 4.0
# In a dense network, this share of the pairs is first taken to be connected. Baselines without them
# are less shy.
_FIRST_GUESS = 0.65
_LATER_SHYNESS = 2.0
# The guess is renewed so many times, or until its size changes by under this share.
_MOST_DENSE_STEPS = 4
_SETTLED = 0.05


def draw_synapses(weighed: Refitted, flags: Flags, work: Work) -> Bools | None:
    """Give each pair a synapse with its chance of one, or return None if few are hidden.

    The pairs that get none are a fair sample of the unconnected, chance peaks and all.
    """
    screened, tested = weighed.screened, weighed.screened.tested
    if tested.sum() <= _FEWEST_UNCONNECTED:
        return None
    chances = expit(weighed.odds.log_odds) * (weighed.odds.signs != 0)
    dense = is_dense(screened)
    if not dense and np.sum(chances, where=chances < _PLAIN) <= _MANY * tested.sum():
        return None
    is_plain = peak_chances(screened.records) > _PLAIN
    has_lost = is_plain & ~check_rivals(weighed, flags).shows_excitation
    if has_lost.sum() >= _MOST_LOST * max(is_plain.sum(), dense * _FEWEST_PLAIN):
        return None
    if dense:
        return _draw_in_dense(screened, flags, work)
    return _draw(weighed.odds.log_odds + np.log(_SHYNESS), tested)


def _draw_in_dense(first: Screened, flags: Flags, work: Work) -> Bools:
    """The pairs that stand out most are the first guess at the connected."""
    counted, tested, heights = first.counted, first.tested, np.abs(heights_at_usual_peak(first))
    connected = tested.copy()
    connected[tested] = heights > np.quantile(heights, 1 - _FIRST_GUESS)
    for step in range(1, _MOST_DENSE_STEPS + 1):
        again = screen(counted, tested, work, f"Screening a dense network, pass {step}", connected)
        n_before = connected.sum()
        log_odds = posterior_odds(counted, again.records, flags).log_odds
        connected = _draw(log_odds + np.log(_LATER_SHYNESS), tested)
        if abs(connected.sum() - n_before) < _SETTLED * n_before:
            break
    return connected


def _draw(log_odds: Floats, tested: Bools) -> Bools:
    """The surest of a sample by chance, short of leaving too few pairs."""
    is_taken = tested & _systematic_sample(expit(log_odds))
    taken = np.flatnonzero(is_taken)[np.argsort(-log_odds[is_taken], kind="stable")]
    is_taken[taken[tested.sum() - _FEWEST_UNCONNECTED :]] = False
    return is_taken


def _systematic_sample(chances: Floats) -> Bools:
    """In order of chance, take one wherever the running sum rounds up. Random draws would add noise."""
    order = np.argsort(-chances, kind="stable")
    is_taken = np.zeros(len(chances), dtype=bool)
    is_taken[order] = np.diff(np.round(np.r_[0, chances[order].cumsum()])) > 0
    return is_taken
