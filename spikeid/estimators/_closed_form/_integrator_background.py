"""The integrate-and-fire neuron among unseen inputs: its leak, its steady drive and its scale."""

from dataclasses import dataclass, replace

import numpy as np

from spikeid._runtime.typing import Bools, Floats
from spikeid.data.samples import Samples
from spikeid.estimators._deterministic._discriminant import Contrast, discriminate, recent_rates
from spikeid.estimators._deterministic._firing_rule import Course, FiringRule, best_reset
from spikeid.estimators._deterministic._free_potential import Grid, sampled_decay, step_for
from spikeid.estimators._deterministic._least_squares import (
    FEWEST_ROWS,
    Solution,
    effective_rows,
    errors_of_few_rows,
    pseudo_inverse,
)
from spikeid.estimators._deterministic._misfit import EXACT
from spikeid.estimators._deterministic._threshold_equations import IntegrateAndFireEquations
from spikeid.neurons.integrate_and_fire import interval_charges
from spikeid.neurons.leaky_integrator import exponential_parts

# In seconds: from a cell under strong synaptic bombardment to one at rest.
_MEMBRANE_TAUS = (0.002, 0.006, 0.015, 0.04, 0.1)
# The inputs' recent rates look back over this many intervals, which adds a tenth to the variances.
_RECENT_INTERVALS = 5
# A neuron that sums many inputs without loss fires regularly. Where the unseen charge of an interval
# varies by more than this share of the threshold, which is 1 for a Poisson train, it is not one.
_LARGEST_UNSEEN_SPREAD = 0.6
# A neuron without a leak shows this z-score of one once in two hundred times.
_LEAK_Z_SCORE = 2.6
# A wrong τ looks like a leak too. Equations that hold this closely still give the better ratios.
_LARGEST_SPREAD_WITH_LEAK = 0.08
# Unseen weights may be this many times smaller than seen ones, with more drive for their variance.
_LARGEST_DRIVE_FOR_VARIANCE = 3
# Their weights and time constants are unknown, so the charge that they lose is known to about this share.
_DOUBT_OF_ERASED = 0.1
# A steady current may also be very many weak synapses. With this share of their loss as an error, an
# interval reaches past it.
_DOUBT_OF_STEADY = 0.6
# In seconds. Jitter may have moved a spike this far past a reset, which would bias an instrument,
_JUST_AFTER = 0.002
# so they start later: by at most this share of a typical interval.
_LARGEST_SKIPPED_SHARE = 0.1
# In seconds. With so short a τ, an interval's charge is its count of spikes.
_INSTANT = 1e-9


@dataclass(frozen=True)
class Integration:
    """The weights of a neuron without a leak, and its steady drive as a potential a second.

    `scale_error` is a share of the weights, and `is_common` marks those that rest on many equations.
    `leak_score` is the z-score of how much more an interval's late input counts than its early input.
    """

    solution: Solution
    scale_error: float
    is_common: Bools
    drive: float
    leak_score: float

    @property
    def with_scale_error(self) -> Solution:
        return self.solution.widened(self.scale_error * self.solution.weights)

    @property
    def shows_leak(self) -> bool:
        return self.leak_score > _LEAK_Z_SCORE

    def is_better_than(self, leaky: Solution, threshold: float) -> bool:
        """The kernel that is nearer the truth makes the inputs' effects stand out more."""
        largest = _LARGEST_SPREAD_WITH_LEAK if self.shows_leak else _LARGEST_UNSEEN_SPREAD
        is_regular = self.solution.residuals.std() < largest * threshold
        lengths = [
            np.linalg.norm(replace(each, weights=each.weights * self.is_common).z_scores)
            for each in (self.solution, leaky)
        ]
        return bool(is_regular and lengths[0] > lengths[1])


def best_membrane_tau(
    contrast: Contrast[IntegrateAndFireEquations], delays: Floats, taus: Floats
) -> float:
    def separation(membrane_tau: float) -> float:
        return discriminate(
            contrast.with_neuron(membrane_tau=membrane_tau), delays, taus
        ).separation

    return max(_MEMBRANE_TAUS, key=separation)


def solve_without_leak(
    samples: Samples,
    equations: IntegrateAndFireEquations,
    delays: Floats,
    taus: Floats,
    ridge: float,
    nonnegative: bool,
) -> Integration:
    """Solve ``design · weights + drive · interval = threshold``, by instrumental variables.

    What unseen inputs add in an interval, beyond their mean, averages 0 whatever the seen ones do
    next. So the charges in a fixed time after each reset are valid instruments, where the design is
    not: it depends on when the interval ended. That determines the weights' scale as well, but for
    the charge that the reset erases.
    """
    n_inputs = len(taus)
    resets = equations.resets
    intervals = equations.times - resets
    typical = float(intervals.mean())
    starts = resets + min(_JUST_AFTER, _LARGEST_SKIPPED_SHARE * typical)

    def charges_within(duration: float) -> Floats:
        trains = zip(equations.trains, delays, taus, strict=True)
        return np.column_stack(
            [
                interval_charges(train + delay, tau, starts, starts + duration)
                for train, delay, tau in trains
            ]
        )

    expected = typical * recent_rates(samples, resets, _RECENT_INTERVALS * typical)
    instruments = np.c_[charges_within(typical) - expected, np.ones(len(resets))]
    design = np.c_[equations.design(delays, taus), intervals / typical]
    is_input = np.arange(n_inputs + 1) < n_inputs
    matrix = instruments.T @ design / len(design) + ridge * np.diag(is_input)
    goal = equations.threshold * instruments.mean(axis=0)
    free = np.ones(n_inputs + 1, dtype=bool)
    while True:
        found = pseudo_inverse(matrix * np.outer(free, free))[0] @ goal * free
        if not (nonnegative and (negative := is_input & (found < 0)).any()):
            break
        free &= ~negative
    inverse, null_projector = pseudo_inverse(matrix)
    residuals = design @ found - equations.threshold
    influences = (instruments * residuals[:, None]) @ inverse.T
    n_spare = len(design) - n_inputs - 1
    errors = np.full(n_inputs, np.inf)
    if n_spare > 0:
        errors = np.sqrt(np.mean(influences**2, axis=0)[:n_inputs] / n_spare)
    solution = Solution.of_inputs(found[:n_inputs], errors, residuals, null_projector)
    early = charges_within(typical / 2) @ solution.weights
    # Only the part that the instruments do not already account for is a new condition.
    scores = (early - instruments @ (inverse.T @ (early @ design / len(design)))) * residuals
    is_exact = np.abs(residuals).max() < EXACT * equations.threshold
    leak_score = 0.0 if is_exact else float(scores.sum() / np.linalg.norm(scores))
    arrived = design[:, :n_inputs].sum(axis=0)
    drive = float(found[-1] / typical)
    share, doubt = _erased_share(equations, delays, taus, arrived, solution, drive)
    sensitivity = instruments @ inverse[:n_inputs].T / len(design)
    solution = solution.widened(errors_of_few_rows(sensitivity, float(residuals.std())))
    supplied = (1 + share) * float(design[:, :n_inputs].mean(axis=0) @ found[:n_inputs])
    return Integration(
        solution.scaled(1 + share),
        0.0 if is_exact else doubt,
        effective_rows(design[:, :n_inputs]) >= FEWEST_ROWS,
        (equations.threshold - supplied) / typical,
        leak_score,
    )


def _erased_share(
    equations: IntegrateAndFireEquations,
    delays: Floats,
    taus: Floats,
    arrived: Floats,
    solution: Solution,
    drive: float,
) -> tuple[float, float]:
    """The unseen charge that a reset erases before it has arrived, and its error, in thresholds.

    It is the same for a long interval as for a short one, and so passes for a smaller scale. For their
    variance, the unseen inputs are taken to crowd before a spike as the seen ones do. `arrived` is
    each input's charge over all the intervals.
    """
    weights = solution.weights
    duration = np.sum(equations.times - equations.resets)
    counts = equations.design(delays, np.full(len(taus), _INSTANT)).sum(axis=0)
    pending = (counts - arrived) / len(equations.times)
    rates = counts / duration
    variance_ratio = np.sum(solution.residuals**2) / duration / (weights**2 @ rates or 1.0)
    from_crowding = variance_ratio * weights @ (pending - rates * taus)
    # A drive without variance is a steady current, of which nothing is under way.
    most = _LARGEST_DRIVE_FOR_VARIANCE * variance_ratio * np.abs(weights) @ rates
    synaptic = np.clip(drive, -most, most)
    tau = np.median(taus)
    share = (from_crowding + synaptic * tau) / equations.threshold
    at_most = (drive - synaptic) * tau / equations.threshold
    return float(share), float(np.hypot(_DOUBT_OF_ERASED * share, _DOUBT_OF_STEADY * at_most))


def leaky_firing_rule(
    samples: Samples, weights: Floats, delays: Floats, taus: Floats, membrane_tau: float
) -> FiringRule:
    """The reset, the adaptation and the threshold that go best with these weights."""
    typical_tau = float(np.median(taus))
    grid = Grid.over(samples, step_for(np.sqrt(typical_tau * membrane_tau)))
    potentials = []
    currents = []
    for weight, tau in zip(weights, taus, strict=True):
        factor, fast, slow = exponential_parts(tau, membrane_tau)
        decays = [sampled_decay(own, max(fast, slow), grid.step) for own in (slow, fast)]
        potentials.append(weight * factor * (decays[0] - decays[1]))
        # What each current has still to deliver is taken to arrive with the typical τ.
        factor = exponential_parts(typical_tau, membrane_tau)[0] * typical_tau / tau
        currents.append(weight * factor * decays[1])
    arrivals = [train + delay for train, delay in zip(samples.input_trains, delays, strict=True)]
    course = Course(grid.summed(arrivals, potentials), grid.on_grid(samples.target), grid.step)
    fast = exponential_parts(typical_tau, membrane_tau)[1]
    return best_reset(course, grid.summed(arrivals, currents), fast, membrane_tau)
