"""From Bayes factors to posterior odds, under priors that the recording's own pairs teach."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln, logit

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._cell_types import given_signs
from spikeid.connectivity._count import Counted
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._frozen import Frozen
from spikeid.connectivity._screen._priors import N_ITERATIONS, STARTING_SHARES, shrunk_share
from spikeid.connectivity._sites import distances_um

# How often a synapse has the sign opposite to its unit's, by error or against Dale's law.
_DALE_EXCEPTIONS = 0.01
# The share of units that excite: about that of cortex, whose interneurons are recorded more often.
_EXCITATORY_UNITS = 0.75
# No unit reaches more of the others than this.
_DENSEST = 0.8
# Pairs with few counts cannot deny a synapse, so synapses are taken to be at most this many times
# as common as those that are more likely than not.
_MOST_FOR_EACH_SEEN = 3.0
_MOST_FOR_OTHER_SIGN = -2.0
# A cell type in the unit table moves a unit's log odds of exciting by this much.
_GIVEN_TYPE = 6.0
# Some targets have more inputs than others, some sources more targets, and near pairs more
# synapses. These shapes run from groups that differ widely to ones that are all alike, and the
# prior leans to the last by this many nats for each e-fold.
_DENSITY_SHAPES = np.geomspace(0.25, 256, 11)
_EVEN_DENSITY = 0.5
_DISTANCE_QUANTILES = (0.03, 0.1, 0.25, 0.5)


@dataclass(frozen=True)
class Odds(Frozen):
    """By pair, the log odds of a synapse and its likelier sign; by unit, the chance that it excites.

    A pair that was not weighed has the sign 0, and ranks below all others. `log_priors` are each
    pair's log odds of excitation and of inhibition before its own correlogram, or NaN.
    """

    log_odds: Floats
    signs: Ints
    p_excitatory: Floats
    log_priors: Floats


def posterior_odds(counted: Counted, records: Array, flags: Flags) -> Odds:
    """Weigh the tested pairs in which a synapse can still be seen."""
    n_pairs, n_units = len(records), len(counted.recording)
    signs = np.zeros(n_pairs, dtype=np.int64)
    log_priors = np.full((n_pairs, 2), np.nan)
    weighed = np.flatnonzero(np.isfinite(records["weight"]) & flags.shows_excitation)
    if not weighed.size:
        return Odds(np.zeros(n_pairs), signs, np.full(n_units, np.nan), log_priors)
    pre, post = counted.pre[weighed], counted.post[weighed]
    groups = [post, pre, *_distance_bands(distances_um(counted.recording, pre, post))]
    if len(counted.wells.sizes) > 1:  # A treatment may thin out one well's synapses.
        groups.append(counted.wells.codes[pre])
    factors = records["log_bayes_factors"][weighed]
    by_sign, log_priors[weighed], p_excitatory = _odds_by_sign(
        factors, pre, given_signs(counted.recording), groups
    )
    log_odds = np.full(n_pairs, min(by_sign.max(axis=1).min(), 0) - 1, dtype=float)
    excites = records["weight"][weighed] >= 0
    own, other = np.where(excites, by_sign.T, by_sign.T[::-1])
    # The sign that the correlogram does not show may rank a pair, but never makes a call.
    log_odds[weighed] = np.logaddexp(own, other.clip(max=_MOST_FOR_OTHER_SIGN))
    signs[weighed] = np.where(excites, 1, -1)
    return Odds(log_odds, signs, p_excitatory, log_priors)


def _odds_by_sign(
    factors: Floats, pre: Ints, given: Ints, groups: list[Ints]
) -> tuple[Floats, Floats, Floats]:
    """Learn by expectation-maximisation how common synapses and decoys are, and which units excite."""
    decoy_share = STARTING_SHARES[2]
    start = shares = STARTING_SHARES[:2] / [_EXCITATORY_UNITS, 1 - _EXCITATORY_UNITS]
    dale = np.eye(2) * (1 - 2 * _DALE_EXCEPTIONS) + _DALE_EXCEPTIONS
    density = np.ones((len(groups), len(pre)))
    for _ in range(N_ITERATIONS):
        decoy_odds = factors[:, 2] + logit(decoy_share)
        against_none = (
            factors[:, :2] - (np.logaddexp(0, decoy_odds) + np.log1p(-decoy_share))[:, None]
        )
        sign_given_type = shares[:, None] * dale
        top = against_none.max(axis=1, keepdims=True).clip(min=0)
        by_type = np.log(
            np.exp(against_none - top) @ sign_given_type.T + np.exp(-top) * (1 - shares) + 1e-300
        )
        votes = by_type[:, 0] - by_type[:, 1]
        type_odds = (
            logit(_EXCITATORY_UNITS) + _GIVEN_TYPE * given + np.bincount(pre, votes, len(given))
        )
        # A pair's own vote is left out of its prior, or it would count twice.
        excites = expit(type_odds[pre] - votes)
        usual = np.column_stack([excites, 1 - excites]) @ sign_given_type
        prior = usual * np.minimum(density.prod(axis=0), _DENSEST / usual.sum(axis=1))[:, None]
        log_prior = np.log(prior) - np.log1p(-prior.sum(axis=1, keepdims=True))
        by_sign = against_none + log_prior
        log_none = -np.logaddexp(0, np.logaddexp(*by_sign.T))
        p_excitatory = expit(type_odds)
        pairs_by_type = np.array([p_excitatory[pre].sum(), (1 - p_excitatory[pre]).sum()])
        chances = np.exp(by_sign + log_none[:, None])
        n_seen = np.sum(chances, axis=0, where=chances > 0.5)
        n_synapses = np.minimum(chances.sum(axis=0), _MOST_FOR_EACH_SEEN * n_seen)
        counts = chances.sum(axis=1) * n_synapses.sum() / chances.sum()
        for row, group in enumerate(groups):
            others = np.delete(density, row, axis=0).prod(axis=0)
            density[row] = _relative_density(group, counts, usual.sum(axis=1) * others)
        shares = shrunk_share(n_synapses, pairs_by_type, start).clip(max=_DENSEST)
        decoy_share = shrunk_share(
            np.exp(log_none) @ expit(decoy_odds), len(pre), STARTING_SHARES[2]
        )
    return by_sign, log_prior, p_excitatory


def _distance_bands(distances: Floats) -> list[Ints]:
    """Bands of equally many pairs, and one more for those whose distance is unknown; or nothing."""
    if np.isnan(distances).all():
        return []
    edges = np.nanquantile(distances, _DISTANCE_QUANTILES)
    return [np.where(np.isnan(distances), len(edges) + 1, np.searchsorted(edges, distances))]


def _relative_density(group: Ints, counts: Floats, expected: Floats) -> Floats:
    """How many times as common synapses are in each pair's group, by the group's other pairs.

    The groups' densities are taken to have a gamma distribution, whose shape is the likeliest.
    """
    seen, due = np.bincount(group, counts), np.bincount(group, expected)
    scale = (seen.sum() + 1e-9) / due.sum()
    due, shapes = scale * due, _DENSITY_SHAPES[:, None]
    evidence = gammaln(seen + shapes) - gammaln(shapes) + shapes * np.log(shapes)
    evidence -= (seen + shapes) * np.log(due + shapes)
    shape = _DENSITY_SHAPES[
        (evidence.sum(axis=1) + _EVEN_DENSITY * np.log(_DENSITY_SHAPES)).argmax()
    ]
    return (seen[group] - counts + shape) / (due[group] - scale * expected + shape)
