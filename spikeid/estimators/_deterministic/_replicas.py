"""Remove the bias that jitter gives the paper's weights, by indirect inference.

Jitter is noise in the design itself, so no amount of data removes its bias. A replica shows it: a
neuron with known weights runs on the recorded inputs, all spikes are jittered, and the equations are
solved again. The weights and the jitter are moved until replicas give what the recording gave.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spikeid._runtime.typing import Floats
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
# The gain is taken as at least this, so that a weight which jitter hides takes no endless step.
_LEAST_GAIN = 0.05
# Under jitter alone, the squares of the two z-scores of `_is_faithful` add up to this once in 1,000.
_CHI_SQUARED_OF_DRIVE = 12.8


@dataclass(frozen=True)
class Correction:
    """`is_faithful` says whether the replicas' residuals look like those of the recording."""

    solution: Solution
    is_faithful: bool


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

    @property
    def correlations(self) -> tuple[float, float]:
        """Of the residuals' sizes with the potential's slope, and of the residuals with the interval."""
        equations = self.timed.equations
        return (
            TimingError.of(self.timed, self.solution.weights).correlation,
            rank_correlation(self.solution.residuals, equations.times - equations.previous),
        )


@dataclass(frozen=True)
class _Round:
    """Two replicas with opposite jitter, whose mean has the bias and little of the noise."""

    exact: Timed
    pair: list[_Solved]

    @classmethod
    def of(cls, exact: Timed, jitter: float, robust: bool, rng: np.random.Generator) -> "_Round":
        equations = exact.equations
        trains = [*equations.trains, equations.spikes]
        shifts = [jitter * rng.standard_normal(len(train)) for train in trains]
        pair = []
        for sign in (1, -1):
            *inputs, spikes = (np.sort(a + sign * b) for a, b in zip(trains, shifts, strict=True))
            jittered = replace(equations, trains=inputs, spikes=spikes, times=spikes[1:])
            timed = exact.with_equations(jittered)
            pair.append(_Solved(timed, solve(timed.design, timed.needed, robust=robust), robust))
        return cls(exact, pair)

    @property
    def weights(self) -> Floats:
        return np.mean([each.solution.weights for each in self.pair], axis=0)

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


def without_jitter_bias(
    timed: Timed, solution: Solution, robust: bool, jitter: float
) -> Correction | None:
    """Start from this `jitter`, in seconds. None if the neuron fires too little to be replicated."""
    recorded = _Solved(timed, solution, robust)
    # A fixed seed gives the same fit every time.
    rng = np.random.default_rng(0)
    weights = solution.weights
    rounds: list[_Round] = []
    estimates = []
    while len(rounds) < _N_APPROACHES + _N_AVERAGED:
        exact = _fired(timed, weights)
        if len(exact.equations.times) < _LEAST_ROWS_FOR_WEIGHT * len(weights):
            return None
        rounds.append(_Round.of(exact, min(jitter, LARGEST_JITTER), robust, rng))
        jitter = min(jitter, LARGEST_JITTER) * recorded.spread / rounds[-1].spread
        step = np.linalg.solve(rounds[-1].gain, solution.weights - rounds[-1].weights)
        if len(rounds) == 1 and np.all(np.abs(step) <= _NEGLIGIBLE_BIAS * solution.errors):
            return Correction(solution, _is_faithful(recorded, rounds, jitter))
        estimates.append(weights + step)
        weights = np.mean(estimates[_N_APPROACHES:] or estimates[-1:], axis=0)
    errors = _errors(solution.errors, rounds[_N_APPROACHES:], estimates[_N_APPROACHES:])
    corrected = replace(solution, weights=weights, errors=errors)
    return Correction(corrected, _is_faithful(recorded, rounds[_N_APPROACHES:], jitter))


def _fired(timed: Timed, weights: Floats) -> Timed:
    """The exact equations of a neuron with these weights, up to the last row that a replica takes."""
    equations = timed.equations
    stop = equations.times[:_MOST_ROWS][-1]
    trains = [
        train[: np.searchsorted(train, stop - timed.delays.min())] for train in equations.trains
    ]
    arrivals = SpikeStream.of_trains(trains).delayed(timed.delays)
    with warnings.catch_warnings():
        # A replica that runs away is not the user's neuron, and will not be found faithful.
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


def _is_faithful(recorded: _Solved, rounds: list[_Round], jitter: float) -> bool:
    """Unseen drive does not grow with the slope, and a long interval has more or less of it."""
    replicas = [each.pair[0] for each in rounds]
    gaps = np.mean([each.correlations for each in replicas], axis=0) - recorded.correlations
    variance = 1 / len(recorded.timed.needed) + 1 / sum(len(each.timed.needed) for each in replicas)
    chi_squared = (max(gaps[0], 0) ** 2 + gaps[1] ** 2) / variance
    return bool(jitter < LARGEST_JITTER and chi_squared < _CHI_SQUARED_OF_DRIVE)
