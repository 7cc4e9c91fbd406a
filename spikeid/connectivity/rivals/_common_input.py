"""An unrecorded cell with many targets gives them all peaks with each other, which predict one another.

Where each of its spikes moves few of them, quiet time cannot tell, and the pairs' partners can.
"""

from functools import partial

import numpy as np
from scipy.special import expit, gammaincc

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Floats, Ints
from spikeid.connectivity._by_pair import by_correlogram
from spikeid.connectivity._competition import peak_chances
from spikeid.connectivity._controls import Controlled
from spikeid.connectivity._controls._partners import Partners
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._screen._estimates import peak_lags

# A peak is as predicted up to this multiple, and beyond it the odds fall e-fold with each such step
# in the log. A synapse adds to the predicted peak.
_AS_PREDICTED = 1.3
_STEP = 0.12
# The input may be a unit of the pair itself, if it would have to make this share of that unit's spikes.
_OWN_DOING = 0.35
# For a source that fires this long before all the partners, less will do: a sorter may miss most of
# a cell's spikes.
_LEAD = 0.8e-3
_LEADERS_DOING = 0.12
# Synapses are among the predicted peaks too: this many, this share of those peaks, so many for each
# that is taller than predicted, and by chance this share of the recording's other synapses.
_FEWEST_SYNAPSES = 1.5
_SHARE_OF_PREDICTED = 0.05
_FOR_EACH_TALLER = 0.5
_BY_CHANCE = 0.03
# The peaks that quiet time has explained are counted on a sample of this many.
_MOST_EXPLAINED = 1000
# Peaks are first drawn in rounds of this many. The search ends once so few are predicted that, if there
# were enough for the rival to win, that would have had under this chance.
_DRAWS_IN_ROUND = 20
_MOST_DRAWS = 200
_CHANCE_TO_MISS = 0.01


def log_odds(screened: Controlled, flags: Flags) -> Floats:
    """The more of the predicted peaks survive quiet time, the fewer of those can be synapses."""
    pairs = screened.favour_synapse
    pairs = pairs[(screened.records["weight"][pairs] > 0) & flags.shows_excitation[pairs]]
    # An uncovered synapse has been weighed without the peak that it shares.
    pairs = pairs[~np.isin(pairs, list(screened.uncovered)) & ~screened.is_locked[pairs]]
    is_event = screened.event_log_odds[pairs] > 0
    stride = is_event.sum() // _MOST_EXPLAINED + 1
    left, explained = pairs[~is_event], pairs[is_event][::stride]
    partners = Partners(screened.counted.correlograms)
    chances, found = peak_chances(screened.records), np.full(len(screened.records), -np.inf)
    if _are_seldom_predicted(screened, partners, left, chances[left]):
        return found
    fits, others_fit = (
        by_correlogram(partial(_fits, screened, partners), each) for each in (left, explained)
    )
    n_left = chances[left] @ expit(fits)
    n_taller = chances[left] @ (expit(-fits) * np.isfinite(fits))
    n_predicted = n_left + stride * chances[explained] @ expit(others_fit)
    n_synapses = _FEWEST_SYNAPSES + _SHARE_OF_PREDICTED * n_predicted
    n_synapses += _FOR_EACH_TALLER * n_taller + _BY_CHANCE * chances[left].sum()
    if n_left > n_synapses:
        found[left] = np.log(n_left / n_synapses - 1) - np.logaddexp(0, -fits)
    return found


def _are_seldom_predicted(
    screened: Controlled, partners: Partners, pairs: Ints, chances: Floats
) -> bool:
    """Whether a sample shows that synapses alone would account for the predicted peaks."""
    if (n_peaks := float(chances.sum())) <= _FEWEST_SYNAPSES:
        return True
    marks = np.random.default_rng(0).permutation(_MOST_DRAWS) + 0.5
    sample = pairs[np.searchsorted(chances.cumsum(dtype=float), marks * n_peaks / _MOST_DRAWS)]
    # It wins from odds of 1, where twice as many are predicted as there are synapses among them.
    to_win = 2 * (_FEWEST_SYNAPSES / n_peaks + _BY_CHANCE) / (1 - 2 * _SHARE_OF_PREDICTED)
    n_predicted = 0.0
    for part in slices(min(_MOST_DRAWS, len(pairs)), _DRAWS_IN_ROUND):
        n_predicted += expit(_fits(screened, partners, sample[part])).sum()
        if gammaincc(n_predicted + 1, to_win * part.stop) < _CHANCE_TO_MISS:
            return True
        if n_predicted > to_win * _MOST_DRAWS / 2:
            break
    return False


def _fits(screened: Controlled, partners: Partners, pairs: Ints) -> Floats:
    """The log odds that each peak is no taller than an unrecorded input predicts."""
    counted, records = screened.counted, screened.records[pairs]
    pre, post, n_spikes = counted.pre[pairs], counted.post[pairs], counted.recording.spike_counts
    each = map(
        partners.predict, pre.tolist(), post.tolist(), peak_lags(records), screened.baselines(pairs)
    )
    ratios, unevenness, leads = np.reshape(list(each), (-1, 3)).T
    ratios = ratios.clip(min=1e-3)
    # A unit's factor squared, over its spikes, is 1 if the unit is the input.
    for_each_spike = np.maximum(unevenness / n_spikes[pre], 1 / unevenness / n_spikes[post])
    own = records["excess"] / ratios * for_each_spike
    is_unrecorded = own < np.where(leads > _LEAD, _LEADERS_DOING, _OWN_DOING)
    return np.where(is_unrecorded, np.log(_AS_PREDICTED / ratios) / _STEP, -np.inf)
