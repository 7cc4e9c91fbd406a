"""Bayes factors for "this template is in the correlogram", summed over the baselines."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._screen import _loops
from spikeid.connectivity._screen._mixture import Mixture, Panel, Projection, Seen
from spikeid.connectivity._screen._templates import SIZE_SPREAD, SIZES

# A pair whose best template passes the first z-score is tried with so many of the commonest baselines,
# and past the second with all. Under the first it is flat under any of them, and one will do.
_TIERS = (2.8, 4.0)
_COMMONEST = 12
# A pair is summed over this many of its likeliest baselines without a template, and as many with one.
# The others add little, and would cost most of the time.
_BASELINES_KEPT = 4
# A baseline this many nats behind the best adds under 1 % to the sum.
_NEGLIGIBLE = 5.0


@dataclass(frozen=True)
class Baselines:
    """The mixture, and how common each member is in this recording.

    `null` has the centre and the spread of each template's z-score among unconnected pairs. With
    `only`, that member stands for all.
    """

    mixture: Mixture
    log_shares: Floats
    null: Floats
    only: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def stiff(self) -> "Baselines":
        return replace(self, only=self.mixture.stiff)

    @property
    def commonest(self) -> int:
        return int(self.log_shares.argmax()) if self.only is None else self.only

    @cached_property
    def panels(self) -> tuple[Panel, Panel]:
        """For each tier."""
        common = np.argsort(-self.log_shares, kind="stable")[:_COMMONEST]
        return Panel(self.mixture, common), self.mixture.whole

    def first_look(self, seen: Seen) -> Projection:
        """Under the commonest baseline alone."""
        return self.mixture.project(seen, np.arange(len(seen.mean)), self.commonest, self.null)


@dataclass(frozen=True)
class Evidence:
    """The Bayes factors are ``factors · exp(log_scale)``, by pair, sign or size, and template.

    `baseline` is the one that is likeliest together with a synapse. `log_best_decoy` bounds the
    decoys' factors, which beside a far better synapse are too small for float32 to hold.
    """

    factors: Array
    log_scale: Floats
    log_best_decoy: Floats
    baseline: Ints


def evidence_of(seen: Seen, baselines: Baselines, prior: Array | None = None) -> Evidence:
    """Each pair's Bayes factors against "baseline alone", for each of the `SIZES` of both signs.

    With a `prior` by size and template, they are weighed with it and summed for each sign.
    """
    mixture, n_pairs = baselines.mixture, len(seen.mean)
    first = baselines.first_look(seen)
    tiers = np.searchsorted(_TIERS, np.sqrt(first.squares[:, 0])) * (baselines.only is None)
    likeliest = np.full(n_pairs, baselines.commonest)
    # Rows of pair, member and the member's log posterior.
    more = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    log_first = np.where(tiers > 0, -np.inf, 0.0)
    for tier in np.unique(tiers[tiers > 0]):
        own, panel = np.flatnonzero(tiers == tier), baselines.panels[tier - 1]
        log_shares = baselines.log_shares[panel.members]
        without, with_best = (part + log_shares for part in panel.log_likelihoods(seen.of(own)))
        likeliest[own] = panel.members[with_best.argmax(axis=1)]
        kept = _likeliest(without) | _likeliest(with_best)
        without -= without.max(axis=1, keepdims=True)
        without -= np.log(np.sum(np.exp(without.clip(min=-50)) * kept, axis=1, keepdims=True))
        rows, columns = np.nonzero(kept)
        more.append((own[rows], panel.members[columns], without[rows, columns]))
    pairs, members, log_posterior = map(np.concatenate, zip(*more, strict=True))
    is_first = members == baselines.commonest
    log_first[pairs[is_first]] = log_posterior[is_first]
    # In order of member, each one's table is read while it is in the cache.
    rest = np.flatnonzero(~is_first)[np.argsort(members[~is_first], kind="stable")]
    parts = [
        (np.arange(n_pairs), log_first, first),
        (
            pairs[rest],
            log_posterior[rest],
            mixture.project(seen, pairs[rest], members[rest], baselines.null),
        ),
    ]
    return Evidence(*_summed(parts, seen.mean, prior), likeliest)


def _summed(
    parts: list[tuple[Ints, Floats, Projection]], mean: Array, prior: Array | None
) -> tuple[Array, Floats, Floats]:
    """Over each pair's baselines, given as rows of pairs, log posteriors and projections."""
    log_scale, log_best_decoy = np.full((2, len(mean)), -np.inf)
    for pairs, log_posterior, part in parts:
        np.maximum.at(log_scale, pairs, log_posterior + _highest_factor(part, mean[pairs]))
        np.logaddexp.at(log_best_decoy, pairs, log_posterior + part.squares[:, 1] / 2)
    n_templates = parts[0][2].match.shape[1]
    factors = np.zeros((len(mean), SIZES.size if prior is None else 2, n_templates), np.float32)
    weights = np.ones(factors.shape[1:], np.float32) if prior is None else prior
    for pairs, log_posterior, part in parts:
        rows = pairs, log_posterior - log_scale[pairs], part.match, part.precision
        _loops.add_factors(factors, *rows, mean, SIZES.ravel(), SIZE_SPREAD, weights)
    return factors, log_scale, log_best_decoy


def _highest_factor(part: Projection, mean: Array) -> Floats:
    """The log factor of the best template at its best size, by which the others are scaled."""
    rows = np.arange(len(mean))
    best = rows, part.best[rows, part.squares.argmax(axis=1)]
    match, precision = part.match[best].astype(float), part.precision[best].astype(float)
    size = np.outer(SIZES, np.sqrt(mean))
    variance = (SIZE_SPREAD * size) ** 2
    gain = 2 * match * size + match**2 * variance - precision * size**2
    return 0.5 * (gain / (1 + precision * variance)).max(axis=0)


def _likeliest(log_evidence: Floats) -> Array:
    ranked = np.sort(log_evidence, axis=1)[:, -_BASELINES_KEPT:]
    return log_evidence >= np.maximum(ranked[:, [0]], ranked[:, [-1]] - _NEGLIGIBLE)
