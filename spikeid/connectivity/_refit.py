"""The fourth stage: fit each target on its candidates together, and weigh again what they leave."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity import _contrasts
from spikeid.connectivity._controls import Controlled
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._frozen import Frozen
from spikeid.connectivity._odds import Odds, posterior_odds
from spikeid.connectivity._pulse_order import best_order
from spikeid.connectivity._screen import Screened
from spikeid.connectivity._screen._estimates import ESTIMATE
from spikeid.connectivity._target_fit import TargetFit, fit_target
from spikeid.data import Recording
from spikeid.point_process.fitting import FEWEST_TARGET_SPIKES

# A pair is a candidate from these log odds on, about one in five, so that a masked one can show.
_CANDIDATE_LOG_ODDS = -1.5
# A target's cost grows with the square of its inputs, so it gets only this many, the surest.
_MOST_CANDIDATES = 40
# The pulse's order is learned from this many synapses, of at least these log odds: 99.3 % sure.
_SYNAPSES_FOR_ORDER = 40
_SURE_LOG_ODDS = 5
# A pair is weighed again if the rest of the model leaves under this share of its peak. The model's
# small misfits must not take evidence from a peak that it mostly leaves.
_MOSTLY_EXPLAINED = 0.5
# A pulse that holds under this share of the screen's spikes no longer describes the peak.
_LEAST_OF_SCREEN = 0.25


@dataclass(frozen=True)
class Refitted(Frozen):
    """The records and the odds after the refit, and the odds before it.

    `candidates` holds the pairs that each fitted target was given, and `fits` its model.
    `share_left` is the share of a candidate's peak that the target's other inputs and its history
    do not explain, and NaN for other pairs.
    """

    screened: Controlled
    records: Array
    odds: Odds
    screen_odds: Odds
    share_left: Array
    candidates: Mapping[int, Ints]
    fits: Mapping[int, TargetFit]


def refit(weighed: Refitted, flags: Flags, work: Work) -> Refitted:
    """`weighed` is the result `without_refit`."""
    screened, before = weighed.screened, weighed.odds
    ranked = _ranked_candidates(screened, flags, before)
    sure = ranked[before.log_odds[ranked] > _SURE_LOG_ODDS][:_SYNAPSES_FOR_ORDER]
    candidates = _by_target(screened, ranked)
    fits = _fit_targets(screened, candidates, best_order(screened, sure), work)
    records, share_left = (
        screened.records.copy(),
        np.full(len(screened.records), np.nan, np.float32),
    )
    if (pairs := np.concatenate([np.empty(0, int), *candidates.values()])).size:
        expected = np.concatenate([fit.expected for fit in fits.values()])
        estimates = np.concatenate([fit.estimates for fit in fits.values()])
        # The fit knows nothing of the peak that covered a synapse, so that one keeps its record.
        is_plain = ~np.isin(pairs, list(screened.uncovered))
        pairs, expected, estimates = pairs[is_plain], expected[is_plain], estimates[is_plain]
        share_left[pairs] = _share_left(screened, pairs, expected)
        records[pairs] = _with_estimates(
            _reweighed(screened, pairs, expected, share_left[pairs]), estimates
        )
    after = posterior_odds(screened.counted, records, flags) if pairs.size else before
    return Refitted(
        screened,
        records,
        after,
        before,
        share_left,
        MappingProxyType(candidates),
        MappingProxyType(fits),
    )


def without_refit(screened: Controlled, flags: Flags) -> Refitted:
    """The screen's own result, in the form that the later stages take."""
    odds = posterior_odds(screened.counted, screened.records, flags)
    nothing: Mapping[int, Any] = MappingProxyType({})
    share_left = np.full(len(screened.records), np.nan, np.float32)
    return Refitted(screened, screened.records, odds, odds, share_left, nothing, nothing)


def _ranked_candidates(screened: Screened, flags: Flags, odds: Odds) -> Ints:
    """The pairs that are worth fitting, the surest first."""
    is_possible = flags.allow(odds.signs) & screened.tested
    pairs = np.flatnonzero(is_possible & (odds.log_odds > _CANDIDATE_LOG_ODDS))
    return pairs[np.argsort(-odds.log_odds[pairs], kind="stable")]


def _by_target(screened: Screened, ranked: Ints) -> dict[int, Ints]:
    """A target without a candidate is fitted too, for its history."""
    counted = screened.counted
    targets = np.flatnonzero(counted.recording.spike_counts >= FEWEST_TARGET_SPIKES).tolist()
    posts = counted.post[ranked]
    return {target: ranked[posts == target][:_MOST_CANDIDATES] for target in targets}


def _fit_targets(
    screened: Screened, candidates: dict[int, Ints], order: float, work: Work
) -> dict[int, TargetFit]:
    counted = screened.counted
    ids = counted.recording.unit_ids

    def arguments(target: int) -> tuple[Any, ...]:
        pairs = candidates[target]
        inputs = [ids[unit] for unit in counted.pre[pairs]]
        known = counted.clocks[counted.pre[pairs]], counted.present.get(ids[target])
        return (
            ids[target],
            inputs,
            screened.records[pairs],
            order,
            counted.correlograms.bins,
            *known,
        )

    tasks = [partial(arguments, target) for target in candidates]
    results = work.map(_fit_as_plain_values, counted.recording, tasks, "Refitting targets")
    return {target: TargetFit(**result) for target, result in zip(candidates, results, strict=True)}


def _fit_as_plain_values(recording: Recording, *task: Any) -> dict[str, Any]:
    """Which a checkpoint can hold."""
    return dict(vars(fit_target(recording, *task)))


def _share_left(screened: Screened, pairs: Ints, expected: Floats) -> Floats:
    counts = screened.counts(pairs)
    expected = expected * (counts.sum(axis=1) / expected.sum(axis=1).clip(min=1e-9))[:, None]
    return _contrasts.share_left(screened, counts, expected, screened.records[pairs])


def _reweighed(screened: Screened, pairs: Ints, expected: Floats, share_left: Floats) -> Array:
    """These pairs' records, with the evidence of what the model leaves where that is less."""
    records = screened.records[pairs]
    if screened.model and (rows := np.flatnonzero(share_left < _MOSTLY_EXPLAINED)).size:
        own, counted = pairs[rows], screened.counted
        left = screened.model.evaluate(
            screened.counts(own), counted.pre[own], counted.post[own], expected[rows]
        )
        factors = records["log_bayes_factors"]
        factors[rows, :2] = np.minimum(factors[rows], left.records["log_bayes_factors"])[:, :2]
    return records


def _with_estimates(records: Array, estimates: Array) -> Array:
    """The joint fit's estimates, unless its pulse has turned over, or left the peak to other terms."""
    records = records.copy()
    agrees = estimates["weight"] * records["weight"] > 0
    agrees &= estimates["weight"] * estimates["excess"] > 0
    agrees &= np.abs(estimates["excess"]) > _LEAST_OF_SCREEN * np.abs(records["excess"])
    for name in set(ESTIMATE.names or ()) - {"detectable"}:
        records[name][agrees] = estimates[name][agrees]
    return records
