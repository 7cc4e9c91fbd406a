"""How common, large and wide a target's synapses are, learned from all of its inputs.

An input is unconnected, or has a synapse of any timing and size, or has one like the target's others.
Expectation-maximisation finds the three shares, and what "like the others" is. Many inputs that would
each be too weak to keep can then show their common timing together.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logsumexp

from spikeid._runtime.typing import Floats
from spikeid.point_process.terms import WEIGHT_SD
from spikeid.point_process.timing_grid import Grid, Kind

# The share of connected inputs starts from these counts, which is 20 to 1 against a lone input.
_CONNECTED_COUNT = 0.1
_UNCONNECTED_COUNT = 2.0
# However alike the others are, this many synapses are expected to be of any kind.
_UNLIKE_COUNT = 0.5
# In nats. The common kind has six numbers, and noise alone gains less than this from them.
_GAIN_FOR_KIND = 10.0
# The shares and the kind change little after so many rounds.
_N_ROUNDS = 30
# The common kind is sought from the best timing for weights of each of these sizes.
_STARTING_SIZES = (0.1, 0.4, 1.6)
# Synapses of one cell differ at least this much: in delay, as a share of τ, and in log τ.
_LEAST_DELAY_SPREAD = 0.15
_LEAST_LOG_TAU_SPREAD = 0.25


@dataclass(frozen=True)
class SynapsePrior:
    """`like_share` of the connected inputs are of the common `kind`, if there is one."""

    kind: Kind | None = None
    like_share: float = 0.0


def learn_prior(grids: list[Grid], longest_tau: float) -> SynapsePrior:
    """From each input's first grid. A common kind counts only if its τ is under `longest_tau`."""
    if len(grids) < 2:
        return SynapsePrior()
    inputs = _Inputs.of(grids)
    chances = _chances(np.c_[np.zeros(len(grids)), inputs.of_any_kind], [_CONNECTED_COUNT])
    to_beat = chances[1] + _GAIN_FOR_KIND
    log_likelihood, prior = max(
        (_with_kind(inputs, size) for size in _STARTING_SIZES), key=lambda found: found[0]
    )
    is_wanted = prior.kind and log_likelihood > to_beat and np.exp(prior.kind.log_tau) < longest_tau
    return prior if is_wanted else SynapsePrior()


def log_odds_of_synapses(log_evidence: Floats) -> Floats:
    """Each input's log posterior odds, with prior odds from the share of the others that have one."""
    log_odds = log_evidence + np.log(_CONNECTED_COUNT / _UNCONNECTED_COUNT)
    for _ in range(_N_ROUNDS):
        chances = expit(log_odds)
        others = (chances.sum() - chances).clip(0, len(chances) - 1)
        odds = (others + _CONNECTED_COUNT) / (len(chances) - 1 - others + _UNCONNECTED_COUNT)
        log_odds = log_evidence + np.log(odds)
    return log_odds


@dataclass(frozen=True)
class _Inputs:
    """All inputs' grids, stacked along a first axis; and their log Bayes factors for any synapse."""

    grid: Grid
    of_any_kind: Floats

    @classmethod
    def of(cls, grids: list[Grid]) -> "_Inputs":
        names = ("log_factors", "weights", "variances")
        grid = replace(grids[0], **{n: np.array([getattr(g, n) for g in grids]) for n in names})
        weighed = grid.log_factors + grid.log_prior
        return cls(grid, logsumexp(weighed, axis=(1, 2)) - np.log(weighed[0].size))


def _chances(log_factors: Floats, counts: list[float]) -> tuple[Floats, float]:
    """For each input, the chance of no synapse and of each kind; and the log likelihood of all."""
    pseudocounts = np.r_[_UNCONNECTED_COUNT, counts]
    chances = np.full(log_factors.shape, 1 / len(pseudocounts))
    for _ in range(_N_ROUNDS):
        shares = (chances.sum(axis=0) + pseudocounts) / (len(chances) + pseudocounts.sum())
        weighed = log_factors + np.log(shares)
        totals = np.logaddexp.reduce(weighed, axis=1, keepdims=True)
        chances = np.exp(weighed - totals)
    return chances, float(totals.sum())


def _with_kind(inputs: _Inputs, size: float) -> tuple[float, SynapsePrior]:
    grid = inputs.grid
    delays = grid.delays[:, None]
    log_taus = grid.log_taus[None]
    delay_step, log_tau_step = (
        np.ptp(own) / max(len(own) - 1, 1) for own in (delays, grid.log_taus)
    )
    together = np.logaddexp(0, grid.for_size(size).log_factors).sum(axis=0)
    row, column = np.unravel_index(together.argmax(), together.shape)
    delay = float(grid.delays[row])
    log_tau = float(grid.log_taus[column])
    delay_sd = log_tau_sd = 0.0
    for _ in range(_N_ROUNDS):
        kind = Kind(
            delay=delay,
            log_tau=log_tau,
            weight_sd=min(size, WEIGHT_SD),
            delay_sd=max(delay_sd, delay_step / 2, _LEAST_DELAY_SPREAD * np.exp(log_tau)),
            log_tau_sd=max(log_tau_sd, log_tau_step / 2, _LEAST_LOG_TAU_SPREAD),
            delay_range=(delays.min() - delay_step / 2, delays.max() + delay_step / 2),
            log_tau_range=(log_taus.min() - log_tau_step / 2, log_taus.max() + log_tau_step / 2),
        )
        sized = grid.for_size(kind.weight_sd)
        weighed = sized.log_factors + kind.log_density(grid.delays, grid.log_taus)
        peaks = weighed.max(axis=(1, 2), keepdims=True)
        posterior = np.exp(weighed - peaks)
        means = posterior.mean(axis=(1, 2), keepdims=True)
        of_kind = (peaks + np.log(means)).ravel()
        factors = np.c_[np.zeros(len(of_kind)), inputs.of_any_kind, of_kind]
        chances, log_likelihood = _chances(factors, [_UNLIKE_COUNT, _CONNECTED_COUNT])
        like, unlike = chances[:, 2].sum(), chances[:, 1].sum() + _UNLIKE_COUNT
        prior = SynapsePrior(kind, like / (like + unlike))
        if like < _CONNECTED_COUNT:
            break
        posterior *= chances[:, 2, None, None] / means / posterior[0].size / like
        delay, log_tau = (float(np.sum(posterior * own)) for own in (delays, log_taus))
        delay_sd = float(np.sqrt(np.sum(posterior * (delays - delay) ** 2)))
        log_tau_sd = float(np.sqrt(np.sum(posterior * (log_taus - log_tau) ** 2)))
        size = float(np.sqrt(np.sum(posterior * (sized.weights**2 + sized.variances))))
    return log_likelihood, prior
