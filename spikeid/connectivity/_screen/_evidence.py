"""Bayes factors for "this template is in the correlogram", summed over the baselines."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._screen._baseline import Baseline, Stabilised, loose_baseline
from spikeid.connectivity._screen._templates import N_SYNAPSES, SIZE_SPREAD, SIZES, Templates
from spikeid.connectivity.correlograms import LagBins

# A pair is summed over this many of its likeliest baselines without a template, and as many with one.
# The others add little, and would cost most of the time.
_BASELINES_KEPT = 4
# A baseline this many nats behind the best adds under 1 % to the sum.
_NEGLIGIBLE = 5.0
# What a template's freedom of place and size costs in evidence, roughly, in nats.
_TEMPLATE_COST = 8.0
# The shares of the baselines settle within this many steps of expectation-maximisation.
_N_ITERATIONS = 50
# This many pairs' worth of prior keeps every baseline possible.
_PRIOR_PAIRS_FOR_SHARES = 5
# The null is learned from pairs whose mean count is high enough for z-scores to be Gaussian,
_FEWEST_FOR_NULL = 1.0
# and that have no peak above this z-score, which chance does not reach.
_HIGHEST_NULL_Z_SCORE = 5.0
# The theoretical null weighs as much as this many pairs, since few give a noisy spread.
_PRIOR_PAIRS = 50
# A normal distribution's median, and one standard deviation to either side.
_NORMAL_QUANTILES = (0.1587, 0.5, 0.8413)
# Templates pool their nulls by their correlation to this power, so that only near twins do.
_POOLING_POWER = 4
# A pair under this z-score, in both directions, may teach what the shared drive looks like.
_NO_PEAK = 3.5


@dataclass(frozen=True)
class Baselines:
    """The mixture, how common each member is in this recording, and the templates to weigh.

    `probes` are a few baselines from stiff to loose, under which a pair's likely templates are found.
    """

    mixture: list[Baseline]
    log_shares: Floats
    probes: list[Baseline]
    templates: Templates
    null_centre: Floats
    null_spread: Floats

    def commonest(self, count: int) -> "tuple[Baselines, Ints]":
        """These with only the commonest members of the mixture, and those members' indices."""
        kept = np.argsort(-self.log_shares, kind="stable")[:count]
        return replace(
            self, mixture=[self.mixture[at] for at in kept], log_shares=self.log_shares[kept]
        ), kept

    def project(
        self, data: Stabilised, index: int, unwhitened: Floats | None = None
    ) -> "Projection":
        """As `project`, with the z-scores of unconnected pairs brought to mean 0 and spread 1."""
        part = project(data, self.mixture[index], self.templates.shapes, unwhitened)
        match = part.match - self.null_centre * np.sqrt(part.precision)
        return Projection(
            part.log_likelihood, match / self.null_spread**2, part.precision / self.null_spread**2
        )


@dataclass(frozen=True)
class Projection:
    """With C the covariance and k a template: the null's log likelihood, kᵀC⁻¹z and kᵀC⁻¹k."""

    log_likelihood: Floats
    match: Floats
    precision: Floats


@dataclass(frozen=True)
class Evidence:
    """The Bayes factors are ``factors · exp(log_scale)``, by (pair, sign, size, template).

    `baseline` is the one that is likeliest together with a synapse. `log_best_decoy` bounds the
    decoys' factors, which beside a far better synapse are too small for float32 to hold.
    """

    factors: Array
    log_scale: Floats
    log_best_decoy: Floats
    baseline: Ints


def project(
    data: Stabilised, baseline: Baseline, shapes: Floats, unwhitened: Floats | None = None
) -> Projection:
    """Apply C⁻¹ = I - U diag(shrinkage) Uᵀ to the data and the templates. `unwhitened` is z @ shapes."""
    shrinkage = baseline.shrinkage(data.mean)
    rotated, rotated_shapes = data.z @ baseline.vectors, baseline.vectors.T @ shapes
    taken = rotated * shrinkage
    misfit = np.einsum("pb,pb->p", data.z, data.z) - np.einsum("pr,pr->p", rotated, taken)
    return Projection(
        0.5 * (np.log1p(-shrinkage).sum(axis=1) - misfit),
        (data.z @ shapes if unwhitened is None else unwhitened) - taken @ rotated_shapes,
        np.maximum((shapes**2).sum(axis=0) - shrinkage @ rotated_shapes**2, 1e-12),
    )


def learn_baselines(
    data: Stabilised,
    mixture: list[Baseline],
    probes: list[Baseline],
    templates: Templates,
    least_spread: float,
) -> Baselines:
    """Learn how common each baseline is among these pairs, by expectation-maximisation.

    The z-scores of unconnected pairs are taken to have at least `least_spread`.
    """
    without, with_best = _log_likelihoods(data, mixture, probes, templates)
    log_evidence = np.logaddexp(without, with_best - _TEMPLATE_COST)
    evidence = np.exp(log_evidence - log_evidence.max(axis=1, keepdims=True))
    shares = np.full(len(mixture), 1 / len(mixture))
    for _ in range(_N_ITERATIONS):
        members = shares * ((1 / (evidence @ shares)) @ evidence) + _PRIOR_PAIRS_FOR_SHARES / len(
            mixture
        )
        shares = members / members.sum()
    likeliest = (evidence * shares).argmax(axis=1)
    scores = np.empty((len(evidence), templates.shapes.shape[1]))
    for index in np.unique(likeliest):
        part = project(data[likeliest == index], mixture[index], templates.shapes)
        scores[likeliest == index] = part.match / np.sqrt(part.precision)
    is_null = (data.mean > _FEWEST_FOR_NULL) & (np.abs(scores).max(axis=1) < _HIGHEST_NULL_Z_SCORE)
    centre, spread = _empirical_null(scores[is_null], templates)
    return Baselines(
        mixture, np.log(shares), probes, templates, centre, spread.clip(min=least_spread)
    )


def _empirical_null(scores: Floats, templates: Templates) -> tuple[Floats, Floats]:
    """Each template's centre and spread of z-scores, from the middle of their distribution.

    Where the baselines miss something that many pairs share, chance peaks are higher than they say.
    """
    if not len(scores):
        return np.zeros(scores.shape[1]), np.ones(scores.shape[1])
    low, middle, high = np.quantile(scores, _NORMAL_QUANTILES, axis=0)
    trust = len(scores) / (len(scores) + _PRIOR_PAIRS)
    alike = np.corrcoef(templates.shapes.T).clip(min=0) ** _POOLING_POWER
    alike /= alike.sum(axis=1, keepdims=True)
    spread = 1 + trust * (alike @ (high - low) / 2 - 1)
    return trust * alike @ middle, spread


def best_z_scores(data: Stabilised, baselines: Baselines) -> tuple[Floats, Projection]:
    """A quick look, under the commonest baseline alone: the best template's z-score."""
    part = baselines.project(data, int(baselines.log_shares.argmax()))
    return np.sqrt((part.match**2 / part.precision)[:, :N_SYNAPSES].max(axis=1)), part


def bayes_factors_under_commonest(
    data: Stabilised, part: Projection, baselines: Baselines
) -> Evidence:
    """The Bayes factors of pairs without a peak, for which one baseline will do, from `best_z_scores`."""
    n_pairs = len(data.mean)
    factors = np.zeros((n_pairs, *SIZES.shape, part.match.shape[1]), np.float32)
    log_scale = np.zeros(n_pairs)
    _add_factors(
        factors, np.arange(n_pairs), log_scale, part.match, part.precision, data.mean, SIZES
    )
    commonest = np.full(n_pairs, baselines.log_shares.argmax())
    return Evidence(factors, log_scale, np.full(n_pairs, np.inf), commonest)


def bayes_factors(data: Stabilised, baselines: Baselines) -> Evidence:
    """Return each pair's Bayes factors against "baseline alone"."""
    mixture, shapes = baselines.mixture, baselines.templates.shapes
    without, with_best = (
        part + baselines.log_shares
        for part in _log_likelihoods(data, mixture, baselines.probes, baselines.templates)
    )
    kept = _likeliest(without) | _likeliest(with_best)
    unwhitened = data.z @ shapes
    log_posterior = without - logsumexp(np.where(kept, without, -np.inf), axis=1, keepdims=True)
    log_scale, log_best_decoy = np.full((2, len(kept)), -np.inf)
    parts = []
    for index in np.flatnonzero(kept.any(axis=0)):
        pairs = np.flatnonzero(kept[:, index])
        part = baselines.project(data[pairs], int(index), unwhitened[pairs])
        highest = log_posterior[pairs, index] + _highest_factor(part, data.mean[pairs])
        log_scale[pairs] = np.maximum(log_scale[pairs], highest)
        of_decoys = 0.5 * (part.match**2 / part.precision)[:, N_SYNAPSES:].max(axis=1)
        log_best_decoy[pairs] = np.logaddexp(
            log_best_decoy[pairs], log_posterior[pairs, index] + of_decoys
        )
        parts.append((index, pairs, part))
    factors = np.zeros((len(kept), *SIZES.shape, shapes.shape[1]), np.float32)
    for index, pairs, part in parts:
        offsets = log_posterior[pairs, index] - log_scale[pairs]
        _add_factors(factors, pairs, offsets, part.match, part.precision, data.mean[pairs], SIZES)
    return Evidence(factors, log_scale, log_best_decoy, with_best.argmax(axis=1))


def _highest_factor(part: Projection, mean: Floats) -> Floats:
    """The log factor of the best template at its best size, by which the others are scaled."""
    best = (np.arange(len(mean)), (part.match**2 / part.precision).argmax(axis=1))
    match = part.match[best][:, None]
    precision = part.precision[best][:, None]
    size = np.outer(np.sqrt(mean), SIZES)
    variance = (SIZE_SPREAD * size) ** 2
    gain = (2 * match * size + match**2 * variance - precision * size**2) / (
        1 + precision * variance
    )
    return 0.5 * gain.max(axis=1)


def _log_likelihoods(
    data: Stabilised, mixture: list[Baseline], probes: list[Baseline], templates: Templates
) -> tuple[Floats, Floats]:
    """Log likelihoods under each baseline: alone, and with the best of the pair's likely templates.

    Those are its best under each of the `probes`.
    """

    def single(values: Array) -> Array:  # Enough to choose by, and twice as fast.
        return values.astype(np.float32)

    shapes = templates.shapes[:, :N_SYNAPSES]
    unwhitened = data.z @ shapes
    parts = (project(data, probe, shapes, unwhitened) for probe in probes)
    likely = single(shapes.T[[(part.match**2 / part.precision).argmax(axis=1) for part in parts]])
    z, mean = single(data.z), single(data.mean)
    power, matches, norms = (z**2).sum(axis=1), (likely * z).sum(axis=2), (likely**2).sum(axis=2)
    rows = np.concatenate([z, *likely])
    without, gain = np.empty((2, len(z), len(mixture)))
    for index, member in enumerate(mixture):
        shrinkage = Baseline(single(member.values), member.vectors).shrinkage(mean)
        rotated = (rows @ single(member.vectors)).reshape(-1, *shrinkage.shape)
        taken = np.einsum("tpr,pr->tp", rotated, rotated[0] * shrinkage)
        precisions = norms - np.einsum("tpr,tpr->tp", rotated[1:], rotated[1:] * shrinkage)
        without[:, index] = 0.5 * (np.log1p(-shrinkage).sum(axis=1) - power + taken[0])
        gain[:, index] = 0.5 * ((matches - taken[1:]) ** 2 / precisions.clip(min=1e-4)).max(axis=0)
    return without, without + gain


def _likeliest(log_evidence: Floats) -> Array:
    ranked = np.sort(log_evidence, axis=1)[:, -_BASELINES_KEPT:]
    return log_evidence >= np.maximum(ranked[:, [0]], ranked[:, [-1]] - _NEGLIGIBLE)


@compiled
def _add_factors(
    factors: Array,
    pairs: Ints,
    offsets: Floats,
    match: Floats,
    precision: Floats,
    mean: Floats,
    sizes: Floats,
) -> None:
    """For an amplitude of mean μ and variance v: exp((2aμ + a²v - bμ²) / 2r) / √r, with r = 1 + bv."""
    for row, pair in enumerate(pairs):
        for sign, size in np.ndindex(sizes.shape):
            centre = sizes[sign, size] * math.sqrt(mean[row])
            variance, own = (SIZE_SPREAD * centre) ** 2, factors[pair, sign, size]
            for template in range(len(own)):
                a, b = match[row, template], precision[row, template]
                shrink = 1 / (1 + b * variance)
                gain = 0.5 * shrink * (2 * a * centre + a * a * variance - b * centre * centre)
                exponent = np.float32(min(max(gain + offsets[row], -60.0), 60.0))
                own[template] += _exp(exponent) * np.float32(math.sqrt(shrink))


@compiled
def _exp(x: np.float32) -> np.float32:
    """exp(x) to 0.1 % for |x| ≤ 60, in arithmetic alone, so that the loop above is vectorised."""
    y = x * np.float32(1 / 256)
    value = np.float32(1) + y * (
        np.float32(1) + y * (np.float32(1 / 2) + y * (np.float32(1 / 6) + y * np.float32(1 / 24)))
    )
    for _ in range(8):
        value *= value
    return value


def without_peaks(data: Stabilised, bins: LagBins, templates: Templates) -> Bools:
    """Whether a pair shows no synapse in either direction, against a baseline that bends freely."""
    loose, shapes = loose_baseline(bins), templates.shapes[:, :N_SYNAPSES]
    part = project(data, loose, np.hstack([shapes, shapes[::-1]]))
    return (part.match**2 / part.precision).max(axis=1) < _NO_PEAK**2
