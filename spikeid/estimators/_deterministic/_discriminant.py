"""The threshold equations for a cell with unseen drive: Fisher's discriminant of its spike times.

With x the inputs' potentials and the cell's own traces, and μ their mean, the paper's equation at
each spike becomes w · (x - μ) = 1. Two things are added to its least-squares solution:

- Times between the spikes ask for w · (x - μ) = 0, weighted by the share of the potential's variance
  that is left at the spikes. That share is 0 for a noise-free neuron, which stays exact. For a noisy
  one it removes the bias of order w², and keeps a trace that is 0 at all spikes from fitting them all.
- Each input's equation is taken against its departure from its own recent mean, as an instrument.
  Slow drive that it shares with the target then adds nothing to its weight.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Generic, Self, TypeVar

import numpy as np

from spikeid._runtime.typing import Bools, Floats
from spikeid.data.intervals import interval_of
from spikeid.data.samples import Samples
from spikeid.data.traces import exponential_trace
from spikeid.estimators._deterministic._diagnosis import ThresholdFit
from spikeid.estimators._deterministic._least_squares import Solution, pseudo_inverse, solve_scaled
from spikeid.estimators._deterministic._threshold_equations import Equations

_Equations = TypeVar("_Equations", bound=Equations)

# In seconds. The recent mean looks back this far: several times the length of a synaptic potential,
# so that it takes little of the signal, and less than the swings of a population's activity last.
RECENT = 0.2
# With this many other times a spike, their sampling adds a few per cent to the variances.
_TIMES_FOR_SPIKE = 2
# The fewest show the covariance of a hundred inputs, and the most bound the memory.
_TIMES_RANGE = (2000, 50_000)
# The share of the variance settles to three digits in fewer rounds than this.
_MOST_ROUNDS = 30
_SHARE_TOLERANCE = 1e-3
# A smaller share is the rounding of exact data.
_LEAST_SHARE = 1e-12
# Standard errors come from this many blocks of time, which allows for bursts and for drift.
_N_BLOCKS = 200
# The blocks cannot show the noise of coincidences that never happened, so each input's variance
# gets that of this many more, as in Agresti and Coull's interval for a small count.
_UNSEEN_COINCIDENCES = 2
# On noisy integrate-and-fire and spike response witnesses, a weight is off by 0.05 to 0.15 times the
# height of its potential over the standard deviation of the whole.
_BIAS_FOR_SIZE = 0.08
# Inhibition that leaves its input under the second share of its variance at the spikes nearly vetoes
# them, and more of it would hardly show. An input that precedes no spike counts as the first share.
_VETO_SHARES = (0.02, 0.6)
# On the same witnesses, such a weight is too small by up to this share for each e-fold under that.
_BIAS_FOR_VETO = 0.3
# In seconds. Just after an interval starts, the recent mean has at least this much time to divide by.
_LEAST_EXPOSURE = 0.01


@dataclass(frozen=True)
class Rows:
    """By time: the inputs' potentials and then the own traces; and the instrument of each."""

    values: Floats
    instruments: Floats

    @classmethod
    def of(cls, equations: Equations, rates: Floats, delays: Floats, taus: Floats) -> "Rows":
        values = np.c_[equations.design(delays, taus), equations.own_traces(taus)]
        instruments = values.copy()
        instruments[:, : len(taus)] -= rates * equations.steady_design(delays, taus)
        return cls(values, instruments)


@dataclass(frozen=True)
class Contrast(Generic[_Equations]):
    """The equations at the spikes and at other times, each with the inputs' recent rates."""

    at_spikes: _Equations
    between: _Equations
    rates_at_spikes: Floats
    rates_between: Floats

    @classmethod
    def of(cls, samples: Samples, equations: _Equations) -> "Contrast[_Equations]":
        """The other times are spread evenly over the intervals that end in the usable spikes."""
        ends = equations.times
        elapsed = np.cumsum(time_before(samples, equations))
        n_times = int(np.clip(_TIMES_FOR_SPIKE * len(ends), *_TIMES_RANGE))
        # A fixed seed gives the same fit every time, and no even grid can beat with a rhythm.
        shares = (np.arange(n_times) + np.random.default_rng(0).random(n_times)) / n_times
        row = np.searchsorted(elapsed, shares * elapsed[-1])
        others = ends[row] - (elapsed[row] - shares * elapsed[-1])
        return cls(
            equations,
            equations.at(others),
            recent_rates(samples, ends, RECENT),
            recent_rates(samples, others, RECENT),
        )

    def with_neuron(self, **changes: Any) -> Self:
        return replace(
            self,
            at_spikes=replace(self.at_spikes, **changes),
            between=replace(self.between, **changes),
        )


@dataclass(frozen=True)
class Discriminant:
    """`coefficients` weigh the inputs and then the own traces. The rows are centred.

    `free` marks those that were not held at 0, `noise_share` is the weight of the other times, and
    `means` are the inputs' mean potentials.
    """

    contrast: Contrast[Any]
    at_spikes: Rows
    between: Rows
    coefficients: Floats
    noise_share: float
    matrix: Floats
    free: Bools
    means: Floats

    @property
    def weights(self) -> Floats:
        return self.coefficients[: len(self.contrast.at_spikes.trains)]

    @property
    def own_weights(self) -> Floats:
        return self.coefficients[len(self.weights) :]

    @property
    def separation(self) -> float:
        """The potential's lead at the spikes, over the geometric mean of its two spreads."""
        at_spikes = self.at_spikes.values @ self.coefficients
        spread = np.sqrt(at_spikes.std() * np.std(self.between.values @ self.coefficients))
        return float(at_spikes.mean() / spread) if spread else 0.0


def time_before(samples: Samples, equations: Equations) -> Floats:
    """For each row, how long the target is known to have been silent."""
    known = samples.context.intervals
    since = known[interval_of(equations.times, known), 0]
    return equations.times - np.maximum(equations.previous, since)


def recent_rates(samples: Samples, times: Floats, tau: float) -> Floats:
    """Each input's rate in Hz, over the observed time before each of the sorted `times`."""
    return local_rates(samples.input_trains, samples.inputs.intervals, times, tau)


def local_rates(trains: list[Floats], intervals: Floats, times: Floats, tau: float) -> Floats:
    """`recent_rates` for any trains, which were observed in these `intervals`."""
    starts, stops = intervals.T.copy()
    is_open = np.searchsorted(starts, times) - np.searchsorted(stops, times)
    closed = exponential_trace(stops, tau, times) - exponential_trace(starts, tau, times)
    exposure = (tau * (is_open + closed)).clip(min=_LEAST_EXPOSURE)
    counts = np.array([exponential_trace(train, tau, times) for train in trains])
    return (counts / exposure).T


def discriminate(
    contrast: Contrast[Any],
    delays: Floats,
    taus: Floats,
    ridge: float = 0.0,
    nonnegative: bool = False,
) -> Discriminant:
    """The weights that best tell the spikes from the other times."""
    n_inputs = len(taus)
    at_spikes = Rows.of(contrast.at_spikes, contrast.rates_at_spikes, delays, taus)
    between = Rows.of(contrast.between, contrast.rates_between, delays, taus)
    means = between.values.mean(axis=0)
    for rows in (at_spikes, between):
        rows.values[:] -= means
        rows.instruments[:, n_inputs:] -= means[n_inputs:]
    is_input = np.arange(len(means)) < n_inputs
    lead = at_spikes.instruments.mean(axis=0)
    spikes_moment = at_spikes.instruments.T @ at_spikes.values / len(at_spikes.values)
    spikes_covariance = spikes_moment - np.outer(lead, at_spikes.values.mean(axis=0))
    covariance = between.instruments.T @ between.values / len(between.values)
    free = np.count_nonzero(between.values, axis=0) > 0
    share = 1.0
    n_rounds = 0
    while True:
        matrix = spikes_moment + share * covariance + ridge * np.diag(is_input)
        coefficients = np.zeros(len(means))
        coefficients[free] = solve_scaled(matrix[np.ix_(free, free)], lead[free])
        if nonnegative and (negative := is_input & (coefficients < 0)).any():
            free &= ~negative
            continue
        of_inputs = coefficients * is_input
        left = coefficients @ spikes_covariance @ coefficients
        whole = of_inputs @ covariance @ of_inputs
        updated = max(left / whole, _LEAST_SHARE) if whole > max(left, 0) else 1.0
        n_rounds += 1
        if abs(updated - share) < _SHARE_TOLERANCE * share or n_rounds == _MOST_ROUNDS:
            return Discriminant(
                contrast, at_spikes, between, coefficients, share, matrix, free, means[:n_inputs]
            )
        share = updated


def as_threshold_fit(samples: Samples, found: Discriminant, scale: float = 1.0) -> ThresholdFit:
    """The centred equations and their solution, with the weights multiplied by `scale`."""
    design = found.at_spikes.values[:, : len(found.weights)]
    solution = _with_errors(found).scaled(scale)
    return ThresholdFit(samples, design + found.means, np.ones(len(design)), solution)


def equation_residuals(
    found: Discriminant, at_spikes: Floats, between: Floats
) -> tuple[Floats, Floats]:
    """How far the equation of each of these instruments is from 0, and each block's noise in that."""
    times = found.contrast.at_spikes.times
    n_blocks = min(_N_BLOCKS, len(times))
    edges = times[np.arange(1, n_blocks) * len(times) // n_blocks - 1]
    of_spikes = at_spikes * (found.at_spikes.values @ found.coefficients - 1)[:, None]
    of_others = between * (found.between.values @ found.coefficients * found.noise_share)[:, None]
    by_block = _block_sums(of_spikes, times, edges)
    by_block += _block_sums(of_others, found.contrast.between.times, edges)
    return of_spikes.mean(axis=0) + of_others.mean(axis=0), by_block


def _with_errors(found: Discriminant) -> Solution:
    """The inputs' weights, with sandwich standard errors over blocks of time."""
    n_inputs = len(found.weights)
    times = found.contrast.at_spikes.times
    residuals = found.at_spikes.values @ found.coefficients - 1
    scores = equation_residuals(found, found.at_spikes.instruments, found.between.instruments)[1]
    inverse, null_projector = pseudo_inverse(found.matrix)
    variances = np.sum((scores @ inverse.T) ** 2, axis=0)[:n_inputs]
    inputs = found.between.values[:, :n_inputs]
    # The variance of a sum of kernels, over its mean, is about the height of one.
    heights = inputs.var(axis=0) / np.abs(found.means).clip(min=np.finfo(float).tiny)
    one_more = np.diag(inverse)[:n_inputs] * heights / len(times)
    variances += _UNSEEN_COINCIDENCES * one_more**2 * np.mean(residuals**2)
    n_spare = len(times) - np.count_nonzero(found.free)
    errors = np.sqrt(variances * len(times) / n_spare) if n_spare > 0 else np.full(n_inputs, np.inf)
    bias = _likely_bias(found, heights)
    return Solution.of_inputs(found.weights, np.hypot(errors, bias), residuals, null_projector)


def _likely_bias(found: Discriminant, heights: Floats) -> Floats:
    """A potential that is not small beside the cell's swings acts nonlinearly. More data keep that."""
    weights = found.weights
    spread = np.std(found.between.values[:, : len(weights)] @ weights)
    if not spread:
        return np.zeros(len(weights))
    at_spikes, between = (
        rows.values[:, : len(weights)].var(axis=0) for rows in (found.at_spikes, found.between)
    )
    shares = np.divide(at_spikes, between, out=np.ones(len(weights)), where=between > 0)
    biases = np.array(
        [
            _BIAS_FOR_SIZE * found.noise_share**0.5 * weights * heights / spread,
            _BIAS_FOR_VETO * found.noise_share**0.25 * np.log(shares.clip(*_VETO_SHARES)),
        ]
    )
    # What all the weights have in common changes only their scale.
    biases -= np.average(biases, axis=1, weights=weights**2 * between, keepdims=True)
    return np.hypot(*biases) * weights


def _block_sums(scores: Floats, times: Floats, edges: Floats) -> Floats:
    """Each block's share of the scores' departure from their mean."""
    ends = np.r_[0, np.searchsorted(times, edges, side="right"), len(times)]
    sums = np.array([scores[first:last].sum(axis=0) for first, last in pairwise(ends)])
    return (sums - np.outer(np.diff(ends), scores.mean(axis=0))) / len(scores)
