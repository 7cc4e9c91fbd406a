"""The screen's inner loops, in float32. Each runs along an axis that is padded for SIMD."""

import math

import numpy as np

from spikeid._runtime.compiling import vectorised
from spikeid._runtime.simd import rough_exp32
from spikeid._runtime.typing import Array, Floats, Ints

LANES = 16
# Sums over eigenvectors take this many in one sweep, which saves loads and stores.
RANKS_AT_ONCE = 4
# A template's index takes the place of the last bits of its squared z-score, since only a maximum of
# integers is vectorised.
TEMPLATE_BITS = 511
_F = np.float32
# Float32 cannot tell a smaller share of a template from nothing.
_LEAST_LEFT = _F(2e-6)


@vectorised
def project(
    match: Array,
    precision: Array,
    keys: Array,
    rows: Ints,
    mean: Array,
    in_space: Array,
    matches: Array,
    ranks: Ints,
    values: Array,
    vectors: Array,
    rotated: Array,
    norms: Array,
    standard: Array,
    scratch: Array,
    n_synapses: int,
) -> None:
    """For each row's pair and member. `standard` has each z-score's centre and inverse variance."""
    n_templates, taken, shrinkage = len(norms), scratch[0], scratch[1]
    for row in range(len(rows)):
        pair, member = rows[row, 0], rows[row, 1]
        own, table, a, b = in_space[pair], rotated[member], match[row], precision[row]
        for rank in range(ranks[member]):
            along, vector = _F(0), vectors[member, rank]
            for at in range(len(own)):
                along += own[at] * vector[at]
            power = mean[pair] * values[member, rank]
            shrinkage[rank] = power / (_F(1) + power)
            taken[rank] = along * shrinkage[rank]
        unwhitened = matches[pair]
        for at in range(n_templates):
            a[at], b[at] = unwhitened[at], norms[at]
        for rank in range(0, ranks[member], RANKS_AT_ONCE):
            k0, k1, k2, k3 = table[rank], table[rank + 1], table[rank + 2], table[rank + 3]
            t0, t1, t2, t3 = taken[rank], taken[rank + 1], taken[rank + 2], taken[rank + 3]
            s0, s1, s2 = shrinkage[rank], shrinkage[rank + 1], shrinkage[rank + 2]
            s3 = shrinkage[rank + 3]
            for at in range(n_templates):
                x0, x1, x2, x3 = k0[at], k1[at], k2[at], k3[at]
                a[at] -= t0 * x0 + t1 * x1 + t2 * x2 + t3 * x3
                b[at] -= s0 * x0 * x0 + s1 * x1 * x1 + s2 * x2 * x2 + s3 * x3 * x3
        synapse, decoy, centres, scales = np.int32(0), np.int32(0), standard[0], standard[1]
        for at in range(n_templates):
            left = max(b[at], _LEAST_LEFT * norms[at] + _F(1e-12))
            a[at] = (a[at] - centres[at] * np.sqrt(left)) * scales[at]
            b[at] = left * scales[at]
            key = np.int32(_F(a[at] * a[at] / b[at]).view(np.int32) & ~TEMPLATE_BITS | at)
            synapse = max(synapse, key if at < n_synapses else np.int32(0))
            decoy = max(decoy, np.int32(0) if at < n_synapses else key)
        keys[row, 0], keys[row, 1] = synapse, decoy


@vectorised
def weigh_members(
    taken: Array,
    gains: Array,
    mean: Array,
    rotated: Array,
    matches: Array,
    likely: Array,
    values: Array,
    shapes: Array,
    norms: Array,
    scratch: Array,
) -> None:
    """By pair and member: what the baseline takes of zᵀz, and the best `likely` z-score, squared.

    `rotated` and `shapes` are by eigenvector and then member, as `values` are.
    """
    n_ranks, n_members = values.shape
    size = n_ranks * n_members
    shrinkage, weighted, a, b = scratch[0], scratch[1], scratch[0, size:], scratch[1, size:]
    for pair in range(len(mean)):
        own, total, best, level = rotated[pair], taken[pair], gains[pair], mean[pair]
        for at in range(n_members):
            total[at] = best[at] = 0
        for rank in range(n_ranks):
            first, row = np.uint64(rank * n_members), values[rank]
            for at in range(n_members):
                power, place = level * row[at], first + np.uint64(at)
                share = power / (_F(1) + power)
                shrinkage[place], weighted[place] = share, share * own[place]
                total[at] += share * own[place] * own[place]
        for probe in range(likely.shape[1]):
            template = likely[pair, probe]
            if probe and template == likely[pair, probe - 1]:
                continue
            shape, match, norm = shapes[template], matches[pair, template], norms[template]
            for at in range(n_members):
                a[at], b[at] = match, norm
            for rank in range(n_ranks):
                first = np.uint64(rank * n_members)
                for at in range(n_members):
                    place = first + np.uint64(at)
                    a[at] -= weighted[place] * shape[place]
                    b[at] -= shrinkage[place] * shape[place] * shape[place]
            for at in range(n_members):
                best[at] = max(best[at], a[at] * a[at] / max(b[at], _F(1e-4)))


@vectorised
def add_factors(
    factors: Array,
    pairs: Ints,
    offsets: Floats,
    match: Array,
    precision: Array,
    mean: Array,
    sizes: Floats,
    spread: float,
    weights: Array,
) -> None:
    """For an amplitude of mean μ and variance v: exp((2aμ + a²v - bμ²) / 2r) / √r, with r = 1 + bv.

    Each of the `sizes` has a row of `weights`. Neighbours are summed if `factors` has fewer rows.
    """
    in_row = len(sizes) // factors.shape[1]
    for row in range(len(pairs)):
        if offsets[row] == -np.inf:
            continue
        of_match, of_precision, offset = match[row], precision[row], _F(offsets[row])
        for size in range(len(sizes)):
            centre = _F(sizes[size] * math.sqrt(mean[pairs[row]]))
            variance, half_square = _F((spread * centre) ** 2), _F(0.5) * centre * centre
            own, prior = factors[pairs[row], size // in_row], weights[size]
            for at in range(len(own)):
                a, b = of_match[at], of_precision[at]
                root = _F(1) / np.sqrt(_F(1) + b * variance)
                gain = a * (centre + a * (_F(0.5) * variance)) - b * half_square
                own[at] += rough_exp32(gain * (root * root) + offset) * (root * prior[at])


@vectorised
def fit_template(
    found: Floats,
    rests: Array,
    rows: Ints,
    gains: Array,
    mean: Array,
    in_space: Array,
    matches: Array,
    ranks: Ints,
    values: Array,
    vectors: Array,
    rotated: Array,
    norms: Array,
    scratch: Array,
) -> None:
    """For each pair's member and two templates: the first's amplitude, and the precision of both.

    `rests` are correlograms in the space. Each becomes the baseline of what the first template leaves.
    """
    for pair in range(len(rows)):
        member, chosen, other = rows[pair, 0], rows[pair, 1], rows[pair, 2]
        white, rest = in_space[pair], rests[pair]
        match, precision = float(matches[pair, chosen]), float(norms[chosen])
        of_other = float(norms[other])
        for rank in range(ranks[member]):
            along, of_rest, vector = _F(0), _F(0), vectors[member, rank]
            for at in range(len(white)):
                along += white[at] * vector[at]
                of_rest += rest[at] * vector[at]
            power, shape = mean[pair] * values[member, rank], rotated[member, rank, chosen]
            share = power / (1.0 + power)
            match -= share * shape * along
            precision -= share * shape * shape
            of_other -= share * rotated[member, rank, other] * rotated[member, rank, other]
            scratch[0, rank], scratch[1, rank] = share * of_rest, share * shape
        precision = max(precision, _LEAST_LEFT * norms[chosen] + 1e-12)
        amplitude = match / precision / gains[pair]
        found[0, pair], found[1, pair], found[2, pair] = amplitude, precision, of_other
        for at in range(len(rest)):
            rest[at] = 0
        for rank in range(ranks[member]):
            vector = vectors[member, rank]
            along = _F(scratch[0, rank] - amplitude * scratch[1, rank])
            for at in range(len(rest)):
                rest[at] += along * vector[at]
