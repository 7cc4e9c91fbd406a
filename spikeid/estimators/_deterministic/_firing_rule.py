"""The threshold and the recovery with which a given potential predicts the target best.

On a noisy cell the equations fix only the ratios of the weights. Their scale says how deep a spike's
reset is beside the potential's swings, and the steady drive how far the threshold is. Candidates for
the first are simulated side by side, each with the threshold that gives the target's rate.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats
from spikeid.data.matching import coincidence_above_chance
from spikeid.estimators._deterministic._diagnosis import COINCIDENCE_TOLERANCE, Skill
from spikeid.neurons.leaky_integrator import ADAPTATION_TAU

# In standard deviations of the potential: from a cell that bursts to one that fires like a clock.
_DEPTHS = np.array([1.0, 2, 4, 8, 16, 32])
# In seconds: from a refractory period to adaptation.
_RECOVERY_TAUS = (0.005, 0.015, 0.045, 0.135)
# In standard deviations of the potential, what a spike adds to an integrator's threshold.
_ADAPTATIONS = np.array([0, 0.25, 0.5, 1, 2, 4])
# In seconds. Few spikes of a noisy cell are hit within the first, so near misses count as well.
_TOLERANCES = (COINCIDENCE_TOLERANCE, 4 * COINCIDENCE_TOLERANCE)
# Among candidates whose coincidences differ by little more than noise, the intervals decide.
_WORTH_OF_INTERVALS = 0.2
# The paper's own neuron, without drive, stays unless another predicts this many times better. The
# weights of a precise neuron with spoilt spikes then keep about their true scale.
_FAVOUR = 1.15
# So many bisections find a threshold to a few thousandths of a standard deviation.
_N_BISECTIONS = 13
# Added at each step, so that a decay never reaches the denormal numbers, which are slow.
_TRICKLE = 1e-30


class _Candidates(NamedTuple):
    """A spike adds ``jumps + jump_ratios · threshold`` to a trace that is taken off the potential.

    It also resets an integrator to `resets` under its threshold, and ends its synaptic currents.
    """

    jumps: Floats
    jump_ratios: Floats
    taus: Floats
    resets: Floats


@dataclass(frozen=True)
class FiringRule:
    """In the units of the potential: the threshold, a spike's jump and its τ, and the reset's depth."""

    threshold: float
    jump: float
    tau: float
    reset: float
    skill: Skill


@dataclass(frozen=True)
class Course:
    """A free potential at each step, and the target's spikes in seconds from the first step."""

    potential: Floats
    spikes: Floats
    step: float


class _Currents(NamedTuple):
    """The potential still to come from the synaptic currents, and the decays over one step."""

    pending: Floats
    synaptic_decay: float
    membrane_decay: float


_NO_CURRENTS = _Currents(np.empty(0), 0.0, 0.0)


def best_recovery(
    course: Course, tau: float, is_tau_free: bool, jump_ratio: float, likely_jump: float
) -> FiringRule:
    """For a spike response neuron, whose own after-hyperpolarisation has this `tau`.

    That neuron without any drive, whose jump is `jump_ratio` thresholds, is a candidate too, and so
    is the `likely_jump` that the equations gave.
    """
    spread = course.potential.std() or 1.0
    taus, jumps = np.meshgrid(np.r_[tau, _RECOVERY_TAUS[: None if is_tau_free else 0]], _DEPTHS)
    candidates = _Candidates(
        np.r_[0.0, max(likely_jump, spread), spread * jumps.ravel()],
        np.r_[jump_ratio, np.zeros(1 + jumps.size)],
        np.r_[tau, tau, taus.ravel()],
        np.zeros(2 + jumps.size),
    )
    return _best(course, candidates, _NO_CURRENTS)


def best_reset(course: Course, pending: Floats, tau: float, membrane_tau: float) -> FiringRule:
    """For a leaky integrator, whose currents with this `tau` have `pending` still to deliver."""
    spread = course.potential.std() or 1.0
    jumps, resets = (spread * grid.ravel() for grid in np.meshgrid(_ADAPTATIONS, _DEPTHS))
    candidates = _Candidates(jumps, 0 * jumps, np.full(len(jumps), ADAPTATION_TAU), resets)
    decays = np.exp(-course.step / np.array([tau, membrane_tau]))
    return _best(course, candidates, _Currents(pending, *decays))


def _best(course: Course, candidates: _Candidates, currents: _Currents) -> FiringRule:
    potential = course.potential
    duration = max(len(potential), 1) * course.step
    rate = len(course.spikes) / duration
    # A jump that is a multiple of the threshold has to be above 0.
    deepest = candidates.jumps * (1 + rate * candidates.taus) + candidates.resets
    low = np.where(candidates.jump_ratios > 0, 0.0, potential.min(initial=0.0) - deepest)
    high = np.full(len(low), potential.max(initial=0.0) + (potential.std() or 1.0))
    fired = np.empty((len(potential), len(low)), dtype=np.uint8)
    decays = np.exp(-course.step / candidates.taus)
    for _ in range(_N_BISECTIONS):
        thresholds = (low + high) / 2
        jumps = candidates.jumps + candidates.jump_ratios * thresholds
        counts = _fire(potential, currents, thresholds, jumps, decays, candidates.resets, fired)
        is_too_low = counts > len(course.spikes)
        low = np.where(is_too_low, thresholds, low)
        high = np.where(is_too_low, high, thresholds)
    steps, candidate = np.divmod(np.flatnonzero(fired.view(bool)), len(low))
    trains = [course.step * (steps[candidate == index] - 0.5) for index in range(len(low))]
    coincidences = np.array(
        [
            [coincidence_above_chance(course.spikes, train, duration, own) for own in _TOLERANCES]
            for train in trains
        ]
    )
    gaps = np.array([_interval_gap(course.spikes, train) for train in trains])
    merits = coincidences.sum(axis=1) * np.where(candidates.jump_ratios > 0, _FAVOUR, 1.0)
    best = int(np.argmax(merits - _WORTH_OF_INTERVALS * gaps))
    return FiringRule(
        float(thresholds[best]),
        float(jumps[best]),
        float(candidates.taus[best]),
        float(candidates.resets[best]),
        Skill(float(coincidences[best, 0]), len(course.spikes), rate),
    )


def _interval_gap(first: Floats, second: Floats) -> float:
    """The largest gap between the distributions of two trains' intervals."""
    ordered = [np.sort(np.diff(train)) for train in (first, second)]
    every = np.concatenate(ordered)
    shares = [np.searchsorted(own, every, side="right") / max(len(own), 1) for own in ordered]
    return float(np.abs(shares[0] - shares[1]).max(initial=0.0))


@compiled
def _fire(
    potential: Floats,
    currents: _Currents,
    thresholds: Floats,
    jumps: Floats,
    decays: Floats,
    resets: Floats,
    fired: Array,
) -> Floats:
    """Mark each candidate's spikes, and count them. The inner loops have no branch, to run in step."""
    n = len(thresholds)
    counts = np.zeros(n)
    traces = np.zeros(n)
    lost = np.zeros(n)
    cancelled = np.zeros(n)
    for step, free in enumerate(potential):
        now = fired[step]
        for k in range(n):
            fires = free - traces[k] - lost[k] + cancelled[k] > thresholds[k]
            now[k] = fires
            counts[k] += fires
            traces[k] = (traces[k] + fires * jumps[k]) * decays[k] + _TRICKLE
        if len(currents.pending):
            pending = currents.pending[step]
            for k in range(n):
                at_reset = free + pending + resets[k] - thresholds[k]
                lost[k] = (at_reset if now[k] else lost[k]) * currents.membrane_decay + _TRICKLE
                cancelled[k] = pending if now[k] else cancelled[k]
                cancelled[k] = cancelled[k] * currents.synaptic_decay + _TRICKLE
    return counts
