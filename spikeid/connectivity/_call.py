"""The last stage: from each pair's odds to calls, with a bounded false discovery rate."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._competition import peak_log_odds
from spikeid.connectivity._count import Counted
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._frozen import Frozen
from spikeid.connectivity._refit import Refitted

# From these log odds on, 88 %, a peak would usually be called if it had no rival.
_PLAIN = 2.0


@dataclass(frozen=True)
class Called(Frozen):
    """By pair: the sign of its call or 0, its score and its q-value. `ranked` has the surest first."""

    refitted: Refitted
    flags: Flags
    signs: Array
    scores: Floats
    q_values: Floats
    ranked: Ints
    n_eligible: int

    @property
    def counted(self) -> Counted:
        return self.refitted.screened.counted


def call(refitted: Refitted, flags: Flags, fdr: float) -> Called:
    odds = refitted.odds
    eligible = flags.allow(odds.signs) & refitted.screened.tested
    was_beaten = np.flatnonzero(refitted.screened.tested & (odds.signs == 0))
    log_odds = odds.log_odds.copy()
    log_odds[was_beaten] = peak_log_odds(refitted.records[was_beaten])
    # The peak must be real, and no rival's.
    in_doubt = np.flatnonzero(flags.doubt > -np.inf)
    doubt = flags.doubt[in_doubt].astype(float)
    log_odds[in_doubt] = -np.logaddexp(doubt, np.logaddexp(0, doubt) - log_odds[in_doubt])
    q = np.ones(len(eligible))
    q[eligible] = q_values(log_odds[eligible])
    # A flagged pair ranks with the undecided at best, whatever its correlogram shows.
    scores = np.where(eligible, log_odds, np.minimum(log_odds, 0))
    ranked = np.argsort(-scores, kind="stable")
    signs = odds.signs * (eligible & (q <= fdr))
    # A plain peak that is left out for the doubt alone has lost too, and gets its rival's name.
    has_lost = eligible & (signs == 0) & (odds.log_odds > _PLAIN) & (flags.doubt > -odds.log_odds)
    flags = replace(flags, codes=np.where(has_lost, flags.leaders, flags.codes))
    return Called(refitted, flags, signs, scores, q, ranked, int(eligible.sum()))


def q_values(log_odds: Floats) -> Floats:
    """The expected share of false calls, if every pair at least this sure is called.

    A pair that is more likely false than true gets its own chance of being false instead. Many
    sure calls would otherwise leave room in the mean for pairs that have no evidence at all.
    """
    error = expit(-log_odds)
    likely = np.flatnonzero(error < 0.5)
    ordered = np.sort(error[likely])
    running_mean = np.cumsum(ordered) / np.arange(1, len(ordered) + 1)
    error[likely] = running_mean[np.searchsorted(ordered, error[likely], side="right") - 1]
    return error
