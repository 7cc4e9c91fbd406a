"""The shape of a recording's synapses: the order of the pulse that the refit gives them all."""

import numpy as np

from spikeid._runtime.typing import Floats, Ints
from spikeid.connectivity._screen import Screened
from spikeid.connectivity.correlograms import MAX_LAG
from spikeid.point_process.lag_histogram import LagHistogram
from spikeid.point_process.near_search import search_near
from spikeid.point_process.timeline import Timeline
from spikeid.point_process.timing_scan import scan

# From a pulse that jumps and decays to a nearly symmetric one.
_ORDERS = (0.0, 0.5, 1.0, 2.0, 4.0)
# With little to go on, the alpha function is preferred by 20 to 1.
_LOG_PRIOR = np.where(np.array(_ORDERS) == 1, 3.0, 0.0)
# No synapse counts for more nats than this, so that one huge peak cannot outvote all the others.
_HEAVIEST_VOTE = 10


def best_order(screened: Screened, sure: Ints) -> float:
    """The order that fits the correlograms of these pairs best."""
    log_posterior = _LOG_PRIOR.copy()
    for pair, baseline in zip(sure, screened.baselines(sure) if sure.size else (), strict=True):
        evidence = _evidence_by_order(screened, pair, baseline)
        log_posterior += np.nan_to_num(evidence - evidence.max(), nan=0.0).clip(min=-_HEAVIEST_VOTE)
    return _ORDERS[int(log_posterior.argmax())]


def _evidence_by_order(screened: Screened, pair: int, baseline: Floats) -> Floats:
    counted = screened.counted
    recording, delay = counted.recording, screened.records["delay"][pair]
    source, target = (
        recording.spike_times(recording.unit_ids[end[pair]]) for end in (counted.pre, counted.post)
    )
    searches = [search_near(delay, order, recording.resolution) for order in _ORDERS]
    lags, width = searches[0].lags, searches[0].bin_width
    counts = LagHistogram(Timeline(target, recording.intervals[:, 0]), source)(width, len(lags))
    has_baseline = lags < MAX_LAG
    expected = np.interp(lags, counted.correlograms.bins.centres, baseline) * has_baseline + 1e-9
    return np.array([scan(counts * has_baseline, expected, each).log_evidence for each in searches])
