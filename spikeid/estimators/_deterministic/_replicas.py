"""Replicas of a recording: a neuron with known weights runs on its inputs, and all spikes are jittered."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.data.clock import infer_resolution
from spikeid.data.stream import SpikeStream
from spikeid.estimators._deterministic._jitter import LARGEST_JITTER, TimingError, rank_correlation
from spikeid.estimators._deterministic._least_squares import (
    FEWEST_ROWS,
    Solution,
    effective_rows,
    pseudo_inverse,
    robust_scale,
    solve,
    tukey_weights,
)
from spikeid.estimators._deterministic._threshold_equations import Timed
from spikeid.exceptions import ModelMismatchWarning

# These bound the cost of a replica. With more spikes than that, its own noise starts to show.
_MOST_ROWS = 5000
_MOST_INPUT_SPIKES = 100_000
# An input with under this share of its usual equations in that time would get a noisy correction.
_RARE_SHARE = 0.3
# In seconds. A replica starts this long before its first row, which is longer than most kernels.
_LEAD = 0.5
# In seconds. Replicas find the jitter only to about a tenth, so they may go beyond the largest.
LARGEST_SIZE = 1.2 * LARGEST_JITTER
# The gain is taken as at least this, so that a weight which jitter hides takes no endless step.
_LEAST_GAIN = 0.05


@dataclass(frozen=True)
class Solved:
    """Equations and their solution, of the recording or of a replica."""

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
class Jitter:
    """The root mean square in seconds of the inputs' and the target's, and the latter's share.

    That includes the rounding to a clock with steps of `resolution`.
    """

    size: float
    target_share: float
    resolution: float

    @classmethod
    def like(cls, recorded: Solved) -> "Jitter":
        equations = recorded.timed.equations
        resolution = infer_resolution([equations.spikes, *equations.trains])
        of_clock = resolution / np.sqrt(12)
        # The first estimate is rough, so a clock that may explain it all is taken to.
        size = of_clock if recorded.error.jitter < 2 * of_clock else recorded.error.jitter
        return cls(size, recorded.error.target_share, resolution)

    def shifts(self, trains: list[Floats], rng: np.random.Generator) -> list[Floats]:
        """The last train is the target's."""
        variance = max(min(self.size, LARGEST_SIZE) ** 2 - self.resolution**2 / 12, 0)
        of_inputs, of_target = np.sqrt(
            2 * variance * np.array([1 - self.target_share, self.target_share])
        )
        shifts = _for_each_time(trains[:-1], lambda n: rng.normal(0, of_inputs, n))
        return [*shifts, rng.normal(0, of_target, len(trains[-1]))]

    def recorded(self, times: Floats) -> Floats:
        step = self.resolution
        return np.sort(step * np.round(times / step) if step else times)

    def towards(self, recorded: Solved, latest: "Pair", step: float) -> "Jitter":
        """Go this share of the way to the recording from the `latest` replicas, which had this jitter."""
        spread = np.mean([each.spread for each in latest.replicas])
        gap = recorded.error.target_share - latest.replicas[0].error.target_share
        return replace(
            self,
            size=float(min(self.size, LARGEST_SIZE) * (recorded.spread / spread) ** step),
            target_share=float(np.clip(self.target_share + step * gap, 0, 1)),
        )


@dataclass(frozen=True)
class Pair:
    """Two replicas with opposite jitter, whose mean has the bias and little of the noise."""

    true_weights: Floats
    exact: Timed
    replicas: list[Solved]

    @classmethod
    def of(
        cls, weights: Floats, exact: Timed, jitter: Jitter, robust: bool, rng: np.random.Generator
    ) -> "Pair":
        equations = exact.equations
        trains = [*equations.trains, equations.spikes]
        shifts = jitter.shifts(trains, rng)
        replicas = []
        for sign in (1, -1):
            *inputs, spikes = (
                jitter.recorded(a + sign * b) for a, b in zip(trains, shifts, strict=True)
            )
            jittered = replace(equations, trains=inputs, spikes=spikes, times=spikes[1:])
            timed = exact.with_equations(jittered)
            replicas.append(Solved(timed, solve(timed.design, timed.needed, robust=robust), robust))
        return cls(weights, exact, replicas)

    @property
    def weights(self) -> Floats:
        return np.mean([each.solution.weights for each in self.replicas], axis=0)

    @property
    def noisy_weights(self) -> Floats:
        """The true weights, with as much noise as the first replica would leave in them."""
        noise = self.replicas[0].solution.weights - self.weights
        return self.true_weights + np.linalg.solve(self.gain, noise)

    @cached_property
    def gain(self) -> Floats:
        """The derivatives of the solved weights in the true ones."""
        losses = [
            each.sensitivity @ (each.timed.design - self.exact.design) for each in self.replicas
        ]
        identity = np.eye(len(losses[0]))
        at_fixed_spikes = identity - np.mean(losses, axis=0)
        # A larger weight also moves the spikes to where its input varies less, which costs as much again.
        return _LEAST_GAIN * identity + (1 - _LEAST_GAIN) * at_fixed_spikes @ at_fixed_spikes


def excerpt(timed: Timed) -> Timed:
    """The first rows, with the spikes that bear on them. An input that is rare there is silent."""
    equations = timed.equations
    times = equations.times[:_MOST_ROWS]
    span = np.array([times[0] - _LEAD - timed.delays.max(), times[-1] - timed.delays.min()])
    trains = [train[slice(*np.searchsorted(train, span))] for train in equations.trains]
    every = np.concatenate(trains)
    if len(every) > _MOST_INPUT_SPIKES:
        stop = np.partition(every, _MOST_INPUT_SPIKES)[_MOST_INPUT_SPIKES]
        trains = [train[train < stop] for train in trains]
        times = times[: max(int(np.searchsorted(times, stop)), 1)]
    spikes = equations.spikes[
        slice(*np.searchsorted(equations.spikes, [span[0], times[-1]], "right"))
    ]
    usual = effective_rows(timed.design) * len(times) / len(timed.design)
    is_rare = effective_rows(timed.design[: len(times)]) < np.maximum(
        FEWEST_ROWS, _RARE_SHARE * usual
    )
    trains = [np.empty(0) if rare else train for train, rare in zip(trains, is_rare, strict=True)]
    return timed.with_equations(replace(equations, trains=trains, spikes=spikes, times=times))


def off_the_clock(timed: Timed, resolution: float, rng: np.random.Generator) -> Timed:
    """With each input spike anywhere within its tick, as it truly was."""
    trains = timed.equations.trains
    shifts = _for_each_time(trains, lambda n: resolution * rng.uniform(-0.5, 0.5, n))
    trains = [np.sort(train + shift) for train, shift in zip(trains, shifts, strict=True)]
    return timed.with_equations(replace(timed.equations, trains=trains))


def _for_each_time(trains: list[Floats], draw: Callable[[int], Floats]) -> list[Floats]:
    """A draw for each spike. A spike that two units share gets one, or a replica would part them."""
    times, places = np.unique(np.concatenate(trains), return_inverse=True)
    return np.split(
        draw(len(times))[places], np.cumsum([len(train) for train in trains[:-1]], dtype=int)
    )


def fired(timed: Timed, weights: Floats) -> Timed:
    """The exact equations of a neuron with these weights, which runs freely up to the last row."""
    equations = timed.equations
    arrivals = SpikeStream.of_trains(equations.trains).delayed(timed.delays)
    with warnings.catch_warnings():
        # A replica that runs away is not the user's neuron.
        warnings.simplefilter("ignore", ModelMismatchWarning)
        spikes = equations.fire(arrivals, weights, timed.taus, equations.times[-1])
    return timed.with_equations(replace(equations, spikes=spikes, times=spikes[1:]))
