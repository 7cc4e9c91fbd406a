"""From Bayes factors to posterior odds, under priors that the recording's own pairs teach."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln, logit

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._by_pair import by_pair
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
_DALE = np.eye(2) * (1 - 2 * _DALE_EXCEPTIONS) + _DALE_EXCEPTIONS
# The priors are learned from Bayes factors up to this many nats, which leaves no doubt and fits float32.
_SUREST = 40.0
# The arrays of this many pairs stay in the processor's cache.
_PAIRS_IN_BLOCK = 2**15


@dataclass(frozen=True)
class Odds(Frozen):
    """By pair, the log odds of a synapse and its likelier sign; by unit, the chance that it excites.

    A pair that was not weighed has the sign 0, and ranks below all others. `log_priors` are each
    pair's log odds of excitation and of inhibition before its own correlogram, or NaN.
    """

    log_odds: Floats
    signs: Array
    p_excitatory: Floats
    log_priors: Array


def posterior_odds(counted: Counted, records: Array, flags: Flags) -> Odds:
    """Weigh the tested pairs in which a synapse can still be seen."""
    n_pairs, n_units = len(records), len(counted.recording)
    signs, log_odds = np.zeros(n_pairs, np.int8), np.zeros(n_pairs)
    log_priors = np.full((n_pairs, 2), np.nan, np.float16)
    is_weighed = np.isfinite(records["weight"]) & flags.shows_excitation
    if not is_weighed.any():
        return Odds(log_odds, signs, np.full(n_units, np.nan), log_priors)
    groups = [counted.post, counted.pre, *_distance_bands(counted, is_weighed)]
    if len(counted.wells.sizes) > 1:  # A treatment may thin out one well's synapses.
        groups.append(counted.wells.codes.astype(np.int32)[counted.pre])
    parts = slices(n_pairs, _PAIRS_IN_BLOCK)
    blocks = [
        _Block(
            records["log_bayes_factors"][at][is_weighed[at]],
            [own[at][is_weighed[at]] for own in groups],
        )
        for at in parts
    ]
    sizes = [int(group.max()) + 1 for group in groups]
    p_excitatory, decoy_share = _learn_priors(blocks, sizes, given_signs(counted.recording))
    lowest = 0.0
    for at, block in zip(parts, blocks, strict=True):
        pairs = at.start + np.flatnonzero(is_weighed[at])
        factors, prior = (
            records["log_bayes_factors"][pairs].T.astype(float),
            block.prior.astype(float),
        )
        log_prior = np.log(prior) - np.log1p(-prior.sum(axis=0))
        of_none = np.logaddexp(np.log1p(-decoy_share), factors[2] + np.log(decoy_share))
        by_sign, excites = factors[:2] - of_none + log_prior, records["weight"][pairs] >= 0
        own, other = np.where(excites, by_sign, by_sign[::-1])
        # The sign that the correlogram does not show may rank a pair, but never makes a call.
        log_odds[pairs] = np.logaddexp(own, other.clip(max=_MOST_FOR_OTHER_SIGN))
        signs[pairs], log_priors[pairs] = np.where(excites, 1, -1), log_prior.T
        lowest = by_sign.max(axis=0).min(initial=lowest)
    log_odds[~is_weighed] = lowest - 1
    return Odds(log_odds, signs, p_excitatory, log_priors)


class _Block:
    """Some pairs' likelihoods: of each sign, of a decoy and of nothing, over the greater of those two.

    Their `groups` are their target, their source, and any others whose synapses are equally common.
    """

    def __init__(self, factors: Array, groups: list[Array]) -> None:
        top = factors[:, 2].clip(min=0)
        scaled = np.vstack([factors.T, np.zeros(len(top), np.float32)]) - top
        self._likelihoods, self.groups = np.exp(scaled.clip(-_SUREST, _SUREST)), groups
        self._density = np.ones((len(groups), len(top)), np.float32)
        self.prior = np.empty((2, 0), np.float32)

    def votes(self, by_type: Array, decoy_share: float, n_units: int) -> Array:
        """By source, the log odds that it excites. `by_type` has each sign's chance for each type."""
        return np.bincount(self.groups[1], np.log(self._ratios(by_type, decoy_share)[1]), n_units)

    def weigh(self, by_type: Array, decoy_share: float, against: Array) -> Floats:
        """Renew the `prior`, given the odds `against` each source's exciting.

        Returns by sign the synapses, and those that are more likely than not; and then the decoys.
        """
        factors, ratios, of_none = self._ratios(by_type, decoy_share)
        # A pair's own vote is left out of its prior, or it would count twice.
        excites = 1 / (1 + against[self.groups[1]] * ratios)
        usual = by_type[1][:, None] + (by_type[0] - by_type[1])[:, None] * excites
        self._usual = usual[0] + usual[1]
        self.prior = usual * np.minimum(self._density.prod(axis=0), _DENSEST / self._usual)
        chances, none = factors * self.prior, 1 - self.prior[0] - self.prior[1]
        scale = 1 / (none + chances[0] + chances[1])
        chances *= scale
        self._counts = chances[0] + chances[1]
        n_decoys = decoy_share * (none * scale) @ (self._likelihoods[2] / of_none)
        return np.r_[chances.sum(axis=1), (chances * (chances > 0.5)).sum(axis=1), n_decoys]

    def by_group(self, row: int, size: int) -> Floats:
        """Each group's synapses, and those that the pairs' other groups would give it."""
        group = self.groups[row].astype(np.intp)
        return np.array([np.bincount(group, own, size) for own in (self._counts, self._due(row))])

    def set_density(self, row: int, seen: Array, due: Array, share: float, scale: float) -> None:
        """From its groups' totals, less each pair's own part of those."""
        group = self.groups[row].astype(np.intp)
        others = (seen[group] - share * self._counts).clip(min=1e-3)
        self._density[row] = others / (due[group] - scale * self._due(row)).clip(min=1e-3)

    def _due(self, row: int) -> Array:
        return math.prod(
            (own for at, own in enumerate(self._density) if at != row), start=self._usual
        )

    def _ratios(self, by_type: Array, decoy_share: float) -> tuple[Array, Array, Array]:
        """Each sign's Bayes factor, that of the source's type, and the likelihood of no synapse."""
        of_none = decoy_share * self._likelihoods[2] + (1 - decoy_share) * self._likelihoods[3]
        factors = self._likelihoods[:2] / of_none
        likelihoods = by_type @ factors + (1 - by_type.sum(axis=1, keepdims=True))
        return factors, likelihoods[0] / likelihoods[1], of_none


def _learn_priors(blocks: list[_Block], sizes: list[int], given: Ints) -> tuple[Floats, float]:
    """Learn by expectation-maximisation how common synapses and decoys are, and which units excite.

    Returns each unit's chance of that, and the share of decoys for which the blocks have their priors.
    """
    next_share = float(STARTING_SHARES[2])
    start = shares = STARTING_SHARES[:2] / [_EXCITATORY_UNITS, 1 - _EXCITATORY_UNITS]
    n_pairs = sum(np.bincount(block.groups[1], minlength=len(given)) for block in blocks)
    for _ in range(N_ITERATIONS):
        by_type, decoy_share = (shares[:, None] * _DALE).astype(np.float32), next_share
        votes = sum(block.votes(by_type, decoy_share, len(given)) for block in blocks)
        type_odds = logit(_EXCITATORY_UNITS) + _GIVEN_TYPE * given + votes
        against = np.exp(-type_odds.clip(-_SUREST, _SUREST)).astype(np.float32)
        sums = np.sum([block.weigh(by_type, decoy_share, against) for block in blocks], 0, float)
        n_synapses = np.minimum(sums[:2], _MOST_FOR_EACH_SEEN * sums[2:4])
        for row, size in enumerate(sizes):
            _renew_density(blocks, row, size, float(n_synapses.sum() / sums[:2].sum()))
        p_excitatory = expit(type_odds)
        pairs_by_type = np.array([p_excitatory, 1 - p_excitatory]) @ n_pairs
        shares = shrunk_share(n_synapses, pairs_by_type, start).clip(max=_DENSEST)
        next_share = float(shrunk_share(sums[4], float(np.sum(n_pairs)), STARTING_SHARES[2]))
    return p_excitatory, decoy_share


def _renew_density(blocks: list[_Block], row: int, size: int, share: float) -> None:
    """How many times as common synapses are in each pair's group, by the group's other pairs.

    The groups' densities are taken to have a gamma distribution, whose shape is the likeliest. Only
    this `share` of each pair's chance counts.
    """
    seen, due = sum((block.by_group(row, size) for block in blocks), np.zeros((2, size)))
    seen = share * seen
    scale = float((seen.sum() + 1e-9) / due.sum())
    due, shapes = scale * due, _DENSITY_SHAPES[:, None]
    evidence = gammaln(seen + shapes) - gammaln(shapes) + shapes * np.log(shapes)
    evidence -= (seen + shapes) * np.log(due + shapes)
    shape = _DENSITY_SHAPES[
        (evidence.sum(axis=1) + _EVEN_DENSITY * np.log(_DENSITY_SHAPES)).argmax()
    ]
    totals = (np.array([seen, due]) + shape).astype(np.float32)
    for block in blocks:
        block.set_density(row, totals[0], totals[1], share, scale)


def _distance_bands(counted: Counted, is_weighed: Bools) -> list[Array]:
    """Bands of equally many pairs, and one more for those whose distance is unknown; or nothing."""
    distances = distances_um(counted.recording, counted.pre, counted.post)
    if not (known := distances[is_weighed & ~np.isnan(distances)]).size:
        return []
    edges = np.r_[np.quantile(known, _DISTANCE_QUANTILES), np.inf]
    # NaN sorts after infinity.
    return [by_pair(lambda own: edges.searchsorted(distances[own]).astype(np.int8), len(distances))]
