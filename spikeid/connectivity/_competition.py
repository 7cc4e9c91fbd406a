"""How a rival explanation competes with the synapse for a recording's peaks."""

import numpy as np
from scipy.special import expit

from spikeid._runtime.typing import Array, Bools, Floats
from spikeid.connectivity._screen._model import log_evidence

# Before the recording's own priors are known, about one pair in thirty is taken to have a peak.
_LOG_ODDS_OF_PEAK = -3.4
# A rival's starting odds weigh as much as this many peaks.
_PRIOR_PEAKS = 4.0
_N_ITERATIONS = 30


def peak_log_odds(records: Array) -> Floats:
    """Roughly, the log odds that each pair has a peak or a trough to explain."""
    evidence = log_evidence(records)
    return np.where(np.isnan(evidence), -np.inf, evidence + _LOG_ODDS_OF_PEAK)


def peak_chances(records: Array) -> Floats:
    return expit(peak_log_odds(records))


def rival_odds(log_ratios: Floats, weights: Floats, starting_odds: float) -> Floats:
    """The log odds of a rival against the synapse, from the log of their likelihoods' ratio.

    How common the rival is, among peaks with these `weights`, is learned by
    expectation-maximisation. So a doubtful peak loses where many like it have plainly lost.
    """
    start = starting_odds / (1 + starting_odds)
    share = start
    for _ in range(_N_ITERATIONS):
        chances = expit(log_ratios + np.log(share / (1 - share)))
        share = (weights @ chances + _PRIOR_PEAKS * start) / (weights.sum() + _PRIOR_PEAKS)
    return log_ratios + np.log(share / (1 - share))


def beyond_doubt(explained: Bools) -> Floats:
    """The log odds of a rival that either accounts for a pair or does not."""
    return np.where(explained, np.inf, -np.inf)


def log_normal(values: Floats, mean: Floats | float, variance: Floats | float) -> Floats:
    """The log of the normal density."""
    return -0.5 * ((values - mean) ** 2 / variance + np.log(2 * np.pi * variance))
