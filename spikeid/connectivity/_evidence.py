"""Bayes factors for "this template is in the correlogram", summed over the baselines."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from spikeid._compile import compiled
from spikeid._typing import Array, Floats, Ints
from spikeid.connectivity._baseline import Baseline, Stabilised
from spikeid.connectivity._templates import N_SYNAPSES, SIZES, Templates

# A pair is summed over its likeliest baselines without a template, and over as many with one.
_BASELINES_KEPT = 6
# A baseline this many nats behind the best adds under a thousandth to the sum.
_NEGLIGIBLE = 7.0
# What a template's freedom of place and size costs in evidence, roughly, in nats.
_TEMPLATE_COST = 8.0


@dataclass(frozen=True)
class Projection:
    """With C the covariance and k a template: the null's log likelihood, kᵀC⁻¹z and kᵀC⁻¹k."""

    log_likelihood: Floats
    match: Floats
    precision: Floats


@dataclass(frozen=True)
class Evidence:
    """`log_factors` has the shape (n_pairs, 2 signs, n_templates, n_sizes), excitation first.

    `baseline` is the one that is likeliest together with a synapse.
    """

    log_factors: Array
    baseline: Ints


def project(data: Stabilised, baseline: Baseline, shapes: Floats) -> Projection:
    """Apply C⁻¹ = I - U diag(shrinkage) Uᵀ to the data and the templates of many pairs."""
    shrinkage = baseline.shrinkage(data.mean)
    rotated, rotated_shapes = data.z @ baseline.vectors, baseline.vectors.T @ shapes
    taken = rotated * shrinkage
    misfit = np.einsum("pb,pb->p", data.z, data.z) - np.einsum("pr,pr->p", rotated, taken)
    return Projection(
        0.5 * (np.log1p(-shrinkage).sum(axis=1) - misfit),
        data.z @ shapes - taken @ rotated_shapes,
        np.maximum((shapes**2).sum(axis=0) - shrinkage @ rotated_shapes**2, 1e-12),
    )


def learn_baseline_shares(
    data: Stabilised, mixture: list[Baseline], templates: Templates
) -> Floats:
    """How common each baseline is among these pairs, by expectation-maximisation, as logs."""
    without, with_best = _survey(data, mixture, templates)
    log_evidence = np.logaddexp(without, with_best - _TEMPLATE_COST)
    evidence = np.exp(log_evidence - log_evidence.max(axis=1, keepdims=True))
    shares = np.full(len(mixture), 1 / len(mixture))
    for _ in range(50):
        # Ten pairs' worth of prior keeps every baseline possible when there are few.
        members = shares * ((1 / (evidence @ shares)) @ evidence) + 10 / len(mixture)
        shares = members / members.sum()
    return np.log(shares)


def weigh_templates(
    data: Stabilised, mixture: list[Baseline], log_shares: Floats, templates: Templates
) -> Evidence:
    """Return each pair's Bayes factors against "baseline alone"."""
    without, with_best = (part + log_shares for part in _survey(data, mixture, templates))
    kept = _likeliest(without) | _likeliest(with_best)
    log_posterior = without - logsumexp(np.where(kept, without, -np.inf), axis=1, keepdims=True)
    log_factors = np.full((len(kept), 2, templates.shapes.shape[1], len(SIZES)), -np.inf)
    for index, baseline in enumerate(mixture):
        pairs = np.flatnonzero(kept[:, index])
        part = project(data[pairs], baseline, templates.shapes)
        scales = np.sqrt(data.mean[pairs, None]) * SIZES
        _add_factors(
            log_factors, pairs, log_posterior[pairs, index], part.match, part.precision, scales
        )
    return Evidence(log_factors.astype(np.float32), with_best.argmax(axis=1))


def _survey(
    data: Stabilised, mixture: list[Baseline], templates: Templates
) -> tuple[Floats, Floats]:
    """Log likelihoods under each baseline: alone, and with the best of a few templates."""
    few = np.ascontiguousarray(templates.shapes[:, :N_SYNAPSES:4])
    parts = (project(data, baseline, few) for baseline in mixture)
    columns = [(p.log_likelihood, 0.5 * (p.match**2 / p.precision).max(axis=1)) for p in parts]
    without, gain = np.array(columns).transpose(1, 2, 0)
    return without, without + gain


def _likeliest(log_evidence: Floats) -> Array:
    ranked = np.sort(log_evidence, axis=1)
    return log_evidence >= np.maximum(ranked[:, [-_BASELINES_KEPT]], ranked[:, [-1]] - _NEGLIGIBLE)


@compiled
def _add_factors(
    log_factors: Floats,
    pairs: Ints,
    log_weights: Floats,
    match: Floats,
    precision: Floats,
    scales: Floats,
) -> None:
    """For a half-normal of scale s: 2 Φ(±x) exp(x²/2) / r, with r = √(1 + s² b), x = a s / r."""
    for row, pair in enumerate(pairs):
        for template in range(match.shape[1]):
            for size, scale in enumerate(scales[row]):
                spread = 1 + scale**2 * precision[row, template]
                x = match[row, template] * scale / math.sqrt(spread)
                shared = log_weights[row] + 0.5 * (x * x - math.log(spread))
                tail = math.erfc(abs(x) / math.sqrt(2))
                favoured = 0 if x > 0 else 1
                # Far out, the tail underflows; this is its asymptote.
                log_tail = math.log(tail) if abs(x) < 30 else -0.5 * x * x - math.log(1.25 * abs(x))
                for sign, term in ((favoured, math.log(2 - tail)), (1 - favoured, log_tail)):
                    at = (pair, sign, template, size)
                    log_factors[at] = np.logaddexp(log_factors[at], shared + term)
