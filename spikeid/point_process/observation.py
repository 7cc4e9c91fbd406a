"""What was observed of one neuron. Fitting, scoring, time rescaling and sampling all start here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.data import Recording, Windows
from spikeid.data.clock import infer_resolution
from spikeid.data.intervals import total_length
from spikeid.data.samples import Samples
from spikeid.data.windows import merged
from spikeid.point_process._drift import STEADY, drift_features
from spikeid.point_process.intensity import Intensity, Spikes, summed_kernels, summed_pulses
from spikeid.point_process.plasticity import recent_features
from spikeid.point_process.steps import Steps, weighted_sum
from spikeid.point_process.terms import Term

if TYPE_CHECKING:
    import pandas as pd

# On a coarser clock a synapse and common input fall in the same tick.
COARSEST_USABLE_STEP = 2.5e-3
# So many intervals leave no doubt whether a train lies on a clock.
_INTERVALS_CHECKED = 1000
# Text exports round a time by up to this share of a tick.
_OFF_TICK = 0.2
# A clock that is coarser than another has at least twice its step. This allows for rounding.
_COARSER = 1.5


@dataclass(frozen=True)
class Observation:
    """The time to explain, and all that the rate in it may depend on.

    Time when the target was not observed is left out, and is never taken for silence. An input that
    was not observed for a while is one more unseen input then, which the baseline stands in for.

    Attributes
    ----------
    bounds : array of shape (n_stretches, 2)
        The time to explain.
    target : array
        The target's spikes in that time.
    known : array
        Every known spike of the target, also from before each stretch.
    resolution : float
        The step of the target's clock, or 0. On a clock the target can fire only at its ticks, so
        the rate's integral is a sum over those, and spikes of one tick do not act on each other.
    features : list of Steps
        The baseline's features, and then each covariate's, on the scale of the fit.
    inputs : Recording
        The inputs, with their own intervals and the recording's events.
    """

    bounds: Floats
    target: Floats
    known: Floats
    resolution: float
    features: list[Steps]
    inputs: Recording

    @classmethod
    def for_fitting(cls, samples: Samples, covariates: list[Steps]) -> "Observation":
        """The baseline looks back for minutes, so here it follows only the spikes that are fitted.

        Nothing further than `KERNEL_SPAN` from them, such as a held-out fold, can then move a fit.
        """
        mean_rate = len(samples.target) / samples.stretches.duration
        drift = drift_features(samples.target, samples.stretches.bounds, mean_rate)
        return cls._of(samples, [drift, *covariates])

    @classmethod
    def for_scoring(
        cls, samples: Samples, covariates: list[Steps], mean_rate: float
    ) -> "Observation":
        """The rate depends on all the known past, and not on which other windows are scored."""
        drift = drift_features(samples.context.times, samples.context.intervals, mean_rate)
        return cls._of(samples, [drift, *covariates])

    @classmethod
    def for_sampling(
        cls, windows: Windows, covariates: list[Steps], resolution: float
    ) -> "Observation":
        """The inputs alone, with the baseline at its level in training."""
        inputs, nothing = windows.recording, np.empty(0)
        bounds = merged(windows).bounds
        return cls(bounds, nothing, nothing, resolution, [STEADY, *covariates], inputs)

    @classmethod
    def _of(cls, samples: Samples, features: list[Steps]) -> "Observation":
        known, inputs = samples.context.times, samples.inputs
        resolution = _target_resolution(known, inputs.resolution)
        bounds = samples.stretches.bounds
        return cls(bounds, samples.target, known, resolution, features, inputs)

    @cached_property
    def trains(self) -> list[Floats]:
        """Each source's known spikes. The target is the last."""
        return [*map(self.inputs.spike_times, self.inputs), self.known]

    @cached_property
    def spikes(self) -> Spikes:
        """All the `trains`, in order of time."""
        return Spikes.of(self.trains, self.inputs.intervals)

    @property
    def n_sources(self) -> int:
        return len(self.inputs) + 1

    @property
    def duration(self) -> float:
        return total_length(self.bounds)

    @property
    def mean_rate(self) -> float:
        return len(self.target) / self.duration

    @property
    def events(self) -> "pd.DataFrame":
        return self.inputs.events

    @property
    def tie(self) -> float:
        """A spike no older than this is of the same tick, and has no effect yet."""
        return self.resolution / 2

    def with_target(self, target: Floats) -> "Observation":
        """With these spikes, such as drawn ones, as all that the target has fired."""
        return replace(self, target=target, known=target)

    def drive(self, terms: list[Term]) -> Steps:
        """The share of the log rate that the baseline and the covariates give."""
        return weighted_sum(self.features, [term.coefficients for term in terms if term.source < 0])

    def log_rate(self, intensity: Intensity, drive: Steps, times: Floats) -> Floats:
        """The log of the rate in Hz at sorted `times`, from the spikes before each."""
        by_spikes = summed_kernels(intensity.kernels, self.spikes, times, self.tie)
        for term in intensity.plastic:
            by_spikes += term.coefficients @ self.plastic_rows(term, times)
        return np.minimum(drive.at_sorted(times) + by_spikes, intensity.ceiling)

    def plastic_rows(self, term: Term, times: Floats) -> Floats:
        """What each coefficient of a plastic term adds to the log rate, at sorted `times`."""
        return summed_pulses(term, *self.recent(term.source), times, self.tie)

    def recent(self, source: int) -> tuple[Spikes, Floats]:
        """One input's spikes, and their features that a plastic term weighs."""
        if source not in self._recent:
            train = self.inputs.spike_times(self.inputs.unit_ids[source])
            self._recent[source] = Spikes.of([train], self.inputs.intervals), recent_features(train)
        return self._recent[source]

    @cached_property
    def _recent(self) -> dict[int, tuple[Spikes, Floats]]:
        return {}

    def ticks_near(self, times: Floats) -> Floats:
        """A tick of the clock near each sorted time: a spike, so that no error of the step adds up."""
        ticks = self.target
        if not len(ticks):
            ticks = self.spikes.times if self.inputs.resolution else ticks
        if not len(ticks):
            return np.zeros(len(times))
        return Steps(ticks, ticks).at_sorted(times)


def _target_resolution(target: Floats, of_inputs: float) -> float:
    """The recording's clock if the target is on it, unless the target shows a coarser one."""
    first = target[: _INTERVALS_CHECKED + 1]
    ticks = np.diff(first) / (of_inputs or np.nan)
    shared = of_inputs if np.all(np.abs(ticks - np.round(ticks)) < _OFF_TICK) else 0.0
    own = infer_resolution([first])
    # A longer step is more likely a rhythm that the target is locked to.
    return own if _COARSER * shared < own <= COARSEST_USABLE_STEP else shared
