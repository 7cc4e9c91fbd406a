"""The screen: every ordered pair's odds of a synapse, from its correlogram."""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from scipy.special import logsumexp

from spikeid._progress import track
from spikeid._typing import Array, Bools, Floats, Ints
from spikeid.connectivity._baseline import Baseline, baseline_mixture, stabilise
from spikeid.connectivity._correlograms import Correlograms
from spikeid.connectivity._estimates import ESTIMATE, best_templates, decompose
from spikeid.connectivity._evidence import learn_baseline_shares, weigh_templates
from spikeid.connectivity._priors import PairFactors, Priors, posterior_log_odds, summarise
from spikeid.connectivity._templates import N_SYNAPSES, Templates, make_templates

BIN_WIDTH, REACH = 0.5e-3, 40e-3
# With fewer coincidences within the reach, no baseline can be told from a peak.
FEWEST_COUNTS = 20
_PAIRS_IN_BLOCK = 256
_PAIRS_FOR_BASELINE_SHARES = 3000


@dataclass(frozen=True)
class Screen:
    """An entry for each ordered pair. Untestable pairs have NaN estimates and the lowest odds."""

    pre: Ints
    post: Ints
    testable: Bools
    log_odds: Floats
    sign: Ints
    estimates: Array
    baseline_counts: dict[int, Floats]  # by entry, for those that are not plainly flat


@dataclass(frozen=True)
class _Block:
    factors: PairFactors
    estimates: Array
    notable_baselines: Floats


def screen(correlograms: Correlograms, n_jobs: int | None = None, verbose: int = 0) -> Screen:
    """Weigh a synapse against baselines and decoys in every pair, with priors learned from all."""
    n_units = len(correlograms.forward)
    pre, post = np.nonzero(~np.eye(n_units, dtype=bool))
    totals = correlograms.forward[:, :, 1:].sum(axis=2)
    testable = totals[pre, post] + totals[post, pre] >= FEWEST_COUNTS
    tested = np.flatnonzero(testable)
    log_odds, sign = np.zeros(len(pre)), np.zeros(len(pre), dtype=np.int64)
    estimates = np.full(len(pre), np.nan, ESTIMATE)
    if not tested.size:
        return Screen(pre, post, testable, log_odds, sign, estimates, {})

    blocks = _weigh_pairs(correlograms, pre[tested], post[tested], n_jobs, verbose)
    parts = zip(*(vars(block.factors).values() for block in blocks), strict=True)
    factors = PairFactors(*map(np.concatenate, parts))
    signed_odds = posterior_log_odds(factors, pre[tested], n_units)
    estimates[tested] = np.concatenate([block.estimates for block in blocks])
    log_odds[tested] = logsumexp(signed_odds, axis=1)
    log_odds[~testable] = min(log_odds[tested].min(), 0) - 1
    sign[tested] = np.where(estimates["weight"][tested] > 0, 1, -1)
    baselines = np.concatenate([block.notable_baselines for block in blocks])
    by_entry = dict(zip(tested[factors.notable].tolist(), baselines, strict=True))
    return Screen(pre, post, testable, log_odds, sign, estimates, by_entry)


def _weigh_pairs(
    correlograms: Correlograms, pre: Ints, post: Ints, n_jobs: int | None, verbose: int
) -> list[_Block]:
    mixture, templates = baseline_mixture(correlograms.bins), make_templates(correlograms.bins)
    sample = np.unique(np.linspace(0, len(pre) - 1, _PAIRS_FOR_BASELINE_SHARES).astype(int))
    sampled = stabilise(correlograms.of_pairs(pre[sample], post[sample]))
    log_shares = learn_baseline_shares(sampled, mixture, templates)
    parts = [slice(at, at + _PAIRS_IN_BLOCK) for at in range(0, len(pre), _PAIRS_IN_BLOCK)]
    jobs = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")(
        delayed(_weigh_block)(
            correlograms.of_pairs(pre[part], post[part]), mixture, log_shares, templates
        )
        for part in parts
    )
    return list(track(jobs, "Screening pairs", len(parts), verbose))


def _weigh_block(
    counts: Array, mixture: list[Baseline], log_shares: Floats, templates: Templates
) -> _Block:
    data = stabilise(counts)
    evidence = weigh_templates(data, mixture, log_shares, templates)
    factors = summarise(evidence.log_factors)
    chosen = best_templates(
        evidence.log_factors[:, :, :N_SYNAPSES] + np.log(Priors.starting().joint)
    )
    parts = decompose(counts, mixture, evidence.baseline, templates, chosen)
    return _Block(factors, parts.estimates, parts.baseline_counts[factors.notable])
