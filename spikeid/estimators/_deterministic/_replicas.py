"""Remove the bias that jitter gives the paper's weights, by indirect inference.

Jitter is noise in the design itself, so no amount of data removes its bias. A replica shows it: a
neuron with known weights runs on the recorded inputs, all spikes are jittered, and the equations are
solved again. The weights and the jitter are moved until replicas give what the recording gave.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import chi2

from spikeid._runtime.typing import Floats
from spikeid.data.matching import count_matches
from spikeid.data.stream import SpikeStream
from spikeid.estimators._deterministic._jitter import LARGEST_JITTER, TimingError, rank_correlation
from spikeid.estimators._deterministic._least_squares import (
    Solution,
    pseudo_inverse,
    robust_scale,
    solve,
    tukey_weights,
)
from spikeid.estimators._deterministic._threshold_equations import Timed
from spikeid.exceptions import ModelMismatchWarning

# This bounds the cost of a replica. With more spikes, the correction's own noise starts to show.
_MOST_ROWS = 5000
# A replica with fewer equations for each weight shows more noise than bias.
_LEAST_ROWS_FOR_WEIGHT = 3
# So many rounds come near the weights, and so many more are averaged. Their noise then adds at most
# 3 % to the standard errors.
_N_APPROACHES = 2
_N_AVERAGED = 4
# A bias under this share of each standard error costs an interval under 1 % of its coverage.
_NEGLIGIBLE_BIAS = 0.25
# In seconds. Replicas find the jitter only to about a tenth, so they may go beyond the largest.
_LARGEST_SIZE = 1.2 * LARGEST_JITTER
# The gain is taken as at least this, so that a weight which jitter hides takes no endless step.
_LEAST_GAIN = 0.05
# A replica hits a spike within this many times the jitter, or within this many seconds if that is more.
_HIT_IN_JITTERS = 4
_LEAST_HIT = 0.004
# Misses come in runs, and the weights are not exact, so they vary this many times as much as a count's.
_MISS_DISPERSION = 5.0


@dataclass(frozen=True)
class Correction:
    """`p_value` is the chance that jitter alone leaves a recording so unlike its replicas."""

    solution: Solution
    p_value: float


@dataclass(frozen=True)
class _Solved:
    timed: Timed
    solution: Solution
    robust: bool

    @cached_property
    def spread(self) -> float:
        return robust_scale(self.solution.residuals, self.timed.needed, self.solution.rank)

    @cached_property
    def sensitivity(self) -> Floats:
        """The derivatives of the weights in each equation's needed potential."""
        weighted = self.timed.design.T
        if self.robust:
            weighted = weighted * tukey_weights(self.solution.residuals, self.spread)
        return pseudo_inverse(weighted @ self.timed.design)[0] @ weighted

    @cached_property
    def error(self) -> TimingError:
        return TimingError.of(self.timed, self.solution.weights)

    @property
    def correlations(self) -> tuple[float, float]:
        """Of the residuals' sizes with the potential's slope, and of the residuals with the interval."""
        equations = self.timed.equations
        return (
            self.error.correlation,
            rank_correlation(self.solution.residuals, equations.times - equations.previous),
        )


@dataclass(frozen=True)
class _Jitter:
    """The root mean square in seconds of the inputs' jitter and the target's, and the latter's share."""

    size: float
    target_share: float

    def shifts(self, trains: list[Floats], rng: np.random.Generator) -> list[Floats]:
        """The last train is the target's."""
        shares = [1 - self.target_share] * (len(trains) - 1) + [self.target_share]
        sizes = min(self.size, _LARGEST_SIZE) * np.sqrt(2 * np.array(shares))
        return [rng.normal(0, size, len(train)) for size, train in zip(sizes, trains, strict=True)]

    def towards(self, recorded: _Solved, latest: "_Round", step: float) -> "_Jitter":
        """Go this share of the way to the recording from the `latest` replicas, which had this jitter."""
        gap = recorded.error.target_share - latest.pair[0].error.target_share
        return _Jitter(
            min(self.size, _LARGEST_SIZE) * (recorded.spread / latest.spread) ** step,
            float(np.clip(self.target_share + step * gap, 0, 1)),
        )


@dataclass(frozen=True)
class _Round:
    """Two replicas with opposite jitter, whose mean has the bias and little of the noise."""

    true_weights: Floats
    exact: Timed
    pair: list[_Solved]

    @classmethod
    def of(
        cls, weights: Floats, exact: Timed, jitter: _Jitter, robust: bool, rng: np.random.Generator
    ) -> "_Round":
        equations = exact.equations
        trains = [*equations.trains, equations.spikes]
        shifts = jitter.shifts(trains, rng)
        pair = []
        for sign in (1, -1):
            *inputs, spikes = (np.sort(a + sign * b) for a, b in zip(trains, shifts, strict=True))
            jittered = replace(equations, trains=inputs, spikes=spikes, times=spikes[1:])
            timed = exact.with_equations(jittered)
            pair.append(_Solved(timed, solve(timed.design, timed.needed, robust=robust), robust))
        return cls(weights, exact, pair)

    @property
    def weights(self) -> Floats:
        return np.mean([each.solution.weights for each in self.pair], axis=0)

    @property
    def noisy_weights(self) -> Floats:
        """The true weights, with as much noise as the first replica would leave in them."""
        noise = self.pair[0].solution.weights - self.weights
        return self.true_weights + np.linalg.solve(self.gain, noise)

    @property
    def spread(self) -> float:
        return float(np.mean([each.spread for each in self.pair]))

    @cached_property
    def gain(self) -> Floats:
        """The derivatives of the solved weights in the true ones."""
        losses = [each.sensitivity @ (each.timed.design - self.exact.design) for each in self.pair]
        identity = np.eye(len(losses[0]))
        at_fixed_spikes = identity - np.mean(losses, axis=0)
        # A larger weight also moves the spikes to where its input varies less, which costs as much again.
        return _LEAST_GAIN * identity + (1 - _LEAST_GAIN) * at_fixed_spikes @ at_fixed_spikes


def without_jitter_bias(timed: Timed, solution: Solution, robust: bool) -> Correction | None:
    """None if the neuron fires too little to be replicated."""
    recorded = _Solved(timed, solution, robust)
    jitter = _Jitter(recorded.error.jitter, recorded.error.target_share)
    # A fixed seed gives the same fit every time.
    rng = np.random.default_rng(0)
    weights = solution.weights
    rounds: list[_Round] = []
    estimates = []
    while len(rounds) < _N_APPROACHES + _N_AVERAGED:
        exact = _fired(timed, weights)
        if len(exact.equations.times) < _LEAST_ROWS_FOR_WEIGHT * len(weights):
            return None
        rounds.append(_Round.of(weights, exact, jitter, robust, rng))
        jitter = jitter.towards(recorded, rounds[-1], 1 / max(len(rounds) - _N_APPROACHES + 1, 1))
        step = np.linalg.solve(rounds[-1].gain, solution.weights - rounds[-1].weights)
        if len(rounds) == 1 and np.all(np.abs(step) <= _NEGLIGIBLE_BIAS * solution.errors):
            return Correction(solution, _p_value(recorded, rounds, jitter))
        estimates.append(weights + step)
        weights = np.mean(estimates[_N_APPROACHES:] or estimates[-1:], axis=0)
    errors = _errors(solution.errors, rounds[_N_APPROACHES:], estimates[_N_APPROACHES:])
    corrected = replace(solution, weights=weights, errors=errors)
    return Correction(corrected, _p_value(recorded, rounds[_N_APPROACHES:], jitter))


def _fired(timed: Timed, weights: Floats) -> Timed:
    """The exact equations of a neuron with these weights, up to the last row that a replica takes."""
    equations = timed.equations
    stop = equations.times[:_MOST_ROWS][-1]
    trains = [
        train[: np.searchsorted(train, stop - timed.delays.min())] for train in equations.trains
    ]
    arrivals = SpikeStream.of_trains(trains).delayed(timed.delays)
    with warnings.catch_warnings():
        # A replica that runs away is not the user's neuron, and will be unlike the recording.
        warnings.simplefilter("ignore", ModelMismatchWarning)
        spikes = equations.fire(arrivals, weights, timed.taus, stop)
    return timed.with_equations(replace(equations, trains=trains, spikes=spikes, times=spikes[1:]))


def _errors(errors: Floats, rounds: list[_Round], estimates: list[Floats]) -> Floats:
    """What undoes the bias also enlarges the noise, and the replicas add some of their own."""
    replica = rounds[-1].pair[0]
    noise = replica.sensitivity * replica.solution.residuals
    undone = np.linalg.solve(np.mean([each.gain for each in rounds], axis=0), noise)
    before, after = (np.linalg.norm(each, axis=1) for each in (noise, undone))
    errors = errors * np.divide(after, before, out=np.ones(len(errors)), where=before > 0)
    # So few rounds show their noise only for all the weights together.
    known = np.isfinite(errors) & (errors > 0)
    shares = np.var(estimates, axis=0, ddof=1)[known] / len(estimates) / errors[known] ** 2
    return errors * np.sqrt(1 + shares.sum() / max(len(shares), 1))


def _p_value(recorded: _Solved, rounds: list[_Round], jitter: _Jitter) -> float:
    """Unseen drive does not grow with the slope, builds up over an interval, and adds or stops spikes."""
    if jitter.size > _LARGEST_SIZE:
        return 0.0
    replicas = [each.pair[0] for each in rounds]
    by_slope, by_interval = (
        np.mean([each.correlations for each in replicas], 0) - recorded.correlations
    )
    squares = max(by_slope, 0) ** 2 + by_interval**2
    if recorded.timed.equations.forgets:
        weights = rounds[-1].true_weights
        hits = [_hits(each.pair[0].timed, each.noisy_weights, jitter) for each in rounds]
        squares += (
            max(np.mean(hits) - _hits(recorded.timed, weights, jitter), 0) ** 2 / _MISS_DISPERSION
        )
    variance = 1 / min(len(recorded.timed.needed), _MOST_ROWS)
    variance += 1 / sum(len(each.timed.needed) for each in replicas)
    # A square that counts on one side only is half a degree of freedom.
    return float(chi2.sf(squares / variance, 1.5 + recorded.timed.equations.forgets / 2))


def _hits(timed: Timed, weights: Floats, jitter: _Jitter) -> float:
    """The share of the spikes that a free run hits, as an angle whose variance is 1 over their number."""
    spikes = timed.equations.times[:_MOST_ROWS]
    tolerance = max(_HIT_IN_JITTERS * jitter.size, _LEAST_HIT)
    n_hits = count_matches(spikes, _fired(timed, weights).equations.spikes, tolerance)
    return float(2 * np.arcsin(np.sqrt(n_hits / len(spikes))))
