"""Remove the bias that jitter gives the paper's weights, by indirect inference.

Jitter is noise in the design itself, so no amount of data removes its bias. The weights and the jitter
of replicas are moved until they give the solution and the residuals that the recording gave.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import chi2

from spikeid._runtime.typing import Floats
from spikeid.data.matching import count_matches
from spikeid.estimators._deterministic._least_squares import Solution, diagonal_scales
from spikeid.estimators._deterministic._replicas import (
    LARGEST_SIZE,
    Jitter,
    Pair,
    Solved,
    excerpt,
    fired,
    off_the_clock,
)
from spikeid.estimators._deterministic._threshold_equations import Timed

# A replica with fewer equations for each weight shows more noise than bias.
_LEAST_ROWS_FOR_WEIGHT = 3
# One whose rate is off by more than this factor is not the recorded neuron.
_LARGEST_RATE_RATIO = 3
# Two inputs whose potentials differ by less than this share of their squares are corrected as one.
_LEAST_EIGENVALUE = 0.002
# So many pairs come near the weights, and so many more are averaged. Their noise then adds about 3 %
# to the standard errors.
_N_APPROACHES = 2
_N_AVERAGED = 4
# In standard errors, the root mean square of a bias that costs the intervals 1 % of their coverage.
_NEGLIGIBLE_BIAS = 0.3
# More rows than this would show departures from jitter that are too small to matter.
_MOST_ROWS_AS_EVIDENCE = 2000
# A free run hits a spike within this many times the jitter, or within this many seconds if that is more.
_HIT_IN_JITTERS = 4
_LEAST_HIT = 0.004
# Misses come in runs, and the weights are not exact, so they vary this many times as much as a count's.
_MISS_DISPERSION = 5.0


@dataclass(frozen=True)
class Correction:
    """`p_value` is the chance that jitter alone leaves a recording so unlike its replicas."""

    solution: Solution
    p_value: float


def without_jitter_bias(recorded: Solved) -> Correction | None:
    """None if no replica fires like the recorded neuron."""
    solution = recorded.solution
    # A fixed seed gives the same fit every time.
    rng = np.random.default_rng(0)
    part = excerpt(recorded.timed)
    movable = _movable(part)
    jitter = Jitter.like(recorded)
    weights = solution.weights
    pairs: list[Pair] = []
    estimates = []
    while len(pairs) < _N_APPROACHES + _N_AVERAGED:
        exact = fired(off_the_clock(part, jitter.resolution, rng), weights)
        if not _is_comparable(exact, part):
            return None
        pairs.append(Pair.of(weights, exact, jitter, recorded.robust, rng))
        jitter = jitter.towards(recorded, pairs[-1], 1 / max(len(pairs) - _N_APPROACHES + 1, 1))
        step = movable @ np.linalg.solve(pairs[-1].gain, solution.weights - pairs[-1].weights)
        if len(pairs) == 1 and _shows_no_bias(pairs[0], step, solution):
            return Correction(solution, _p_value(recorded, part, pairs, jitter))
        estimates.append(weights + step)
        weights = np.mean(estimates[_N_APPROACHES:] or estimates[-1:], axis=0)
    pairs = pairs[_N_APPROACHES:]
    solution = replace(solution, weights=weights, errors=solution.errors * _inflation(pairs))
    # So few pairs show their own noise only for all the weights together.
    noise = np.std(estimates[_N_APPROACHES:], axis=0, ddof=1) / np.sqrt(len(pairs))
    solution = replace(
        solution, errors=solution.errors * np.sqrt(1 + _mean_square(noise, solution))
    )
    return Correction(solution, _p_value(recorded, part, pairs, jitter))


def _movable(part: Timed) -> Floats:
    """The projector onto the changes of the weights that a replica shows well."""
    moments = part.design.T @ part.design
    lengths = diagonal_scales(moments)
    values, vectors = np.linalg.eigh(moments / np.outer(lengths, lengths))
    shown = vectors[:, values > _LEAST_EIGENVALUE]
    return (shown / lengths[:, None]) @ (shown.T * lengths)


def _is_comparable(exact: Timed, part: Timed) -> bool:
    n_fired, n_recorded = len(exact.equations.spikes), len(part.equations.spikes)
    is_enough = n_fired > _LEAST_ROWS_FOR_WEIGHT * len(part.taus)
    return is_enough and max(n_fired, n_recorded) < _LARGEST_RATE_RATIO * min(n_fired, n_recorded)


def _shows_no_bias(pair: Pair, step: Floats, solution: Solution) -> bool:
    """A short replica's step is mostly its own noise, but its gain still shows how weights shrink."""
    shrinkage = (1 - np.diag(pair.gain)) * solution.weights / 2
    squares = _mean_square(step, pair.replicas[0].solution), _mean_square(shrinkage, solution)
    return max(squares) < _NEGLIGIBLE_BIAS**2


def _mean_square(changes: Floats, solution: Solution) -> float:
    """In the solution's standard errors."""
    scores = replace(solution, weights=changes).z_scores
    return float(scores @ scores / max(len(scores), 1))


def _inflation(pairs: list[Pair]) -> Floats:
    """What undoes the bias also enlarges each weight's noise, by this factor."""
    replica = pairs[-1].replicas[0]
    noise = replica.sensitivity * replica.solution.residuals
    undone = np.linalg.solve(np.mean([each.gain for each in pairs], axis=0), noise)
    before, after = (np.linalg.norm(each, axis=1) for each in (noise, undone))
    return np.divide(after, before, out=np.ones(len(before)), where=before > 0)


def _p_value(recorded: Solved, part: Timed, pairs: list[Pair], jitter: Jitter) -> float:
    """Unseen drive does not grow with the slope, builds up over an interval, and adds or stops spikes."""
    if jitter.size > LARGEST_SIZE:
        return 0.0
    replicas = [each.replicas[0] for each in pairs]
    gaps = np.mean([each.correlations for each in replicas], axis=0) - recorded.correlations
    variance = (1 + 1 / len(pairs)) / min(len(part.equations.times), _MOST_ROWS_AS_EVIDENCE)
    squares = (max(gaps[0], 0) ** 2 + gaps[1] ** 2) / variance
    # A square that counts on one side only is half a degree of freedom.
    if not part.equations.forgets:
        return float(chi2.sf(squares, 1.5))
    hits = [_hits(each.replicas[0].timed, each.noisy_weights, jitter) for each in pairs]
    shortfall = max(np.mean(hits) - _hits(part, pairs[-1].true_weights, jitter), 0)
    return float(chi2.sf(squares + shortfall**2 / (_MISS_DISPERSION * variance), 2))


def _hits(timed: Timed, weights: Floats, jitter: Jitter) -> float:
    """The share of the spikes that a free run hits, as an angle whose variance is 1 over their number."""
    spikes = timed.equations.times
    tolerance = max(_HIT_IN_JITTERS * jitter.size, _LEAST_HIT)
    n_hits = count_matches(spikes, fired(timed, weights).equations.spikes, tolerance)
    return float(2 * np.arcsin(np.sqrt(n_hits / len(spikes))))
