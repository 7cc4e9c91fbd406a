"""The base of the estimators whose neuron's spikes follow from its inputs exactly."""

import warnings
from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.parameters import check_choice
from spikeid._runtime.typing import Floats
from spikeid._runtime.wording import listed
from spikeid.data import Windows
from spikeid.data.intervals import interval_of
from spikeid.data.matching import coincidence_above_chance
from spikeid.data.parts import (
    partly_observed,
)
from spikeid.data.samples import Inputs, Samples, Target
from spikeid.data.stream import SpikeStream
from spikeid.data.time import as_seconds
from spikeid.data.windows import (
    interval_indices,
    merged,
    spikes_in,
)
from spikeid.estimators._deterministic._diagnosis import COINCIDENCE_TOLERANCE
from spikeid.estimators.base import RATIO_ONLY, NeuronEstimator, warn_of_empty_fold
from spikeid.exceptions import DataWarning

# Trains often stop a little apart. Losing more than this share of the time is worth a warning.
_MOST_TIME_LOST = 0.5


class DeterministicNeuron(NeuronEstimator):
    """A neuron whose spikes follow from its inputs exactly."""

    # The values of models that were stored without these.
    background: bool | str = "auto"
    background_ = False
    scale_determined_ = True
    drive_ = 0.0

    def score(self, X: Inputs, y: Target) -> float:
        """Return the coincidence factor, within 2 ms, of the predicted spikes with `y`.

        Parameters
        ----------
        X : Windows, Recording or list of spike trains
            The inputs: windows of shape (n_windows, n_inputs) from `Recording.to_xy`, a recording,
            a Neo block or segment, or one train of times in seconds for each input.
        y : spike train, or array of shape (n_windows,) of spike trains
            The target's spikes in seconds: one train for all the time, or one for each window.

        Returns
        -------
        float
            1 where the two trains have the same spikes, and about 0 for chance.
            `spikeid.validation.coincidence_factor` gives the equation.

        Warns
        -----
        DataWarning
            If the target has no spike in these windows.

        References
        ----------
        Kistler, W. M., Gerstner, W. and van Hemmen, J. L. (1997). Reduction of the Hodgkin-Huxley
        equations to a single-variable threshold model. Neural Computation 9, 1015-1045.
        """
        samples = self._check_samples(X, y)
        if not len(samples.target):
            warn_of_empty_fold(samples)
        return self._coincidence(samples)

    def potential(self, X: Inputs, times: Any) -> Floats:
        """Return the fitted neuron's potential at these times, as it runs freely on `X`.

        The neuron starts at rest in each observed interval, and fires where the potential rises
        through ``threshold_``.

        Parameters
        ----------
        X : Windows, Recording or list of spike trains
            The inputs: windows of shape (n_windows, n_inputs) from `Recording.to_xy`, a recording,
            a Neo block or segment, or one train of times in seconds for each input.
        times : array-like or quantity
            When to read the potential, in seconds. They may have any shape and order.

        Returns
        -------
        ndarray
            The potential in the units of the weights, in the shape of `times`. It is NaN at times
            when the recording was not observed.

        Examples
        --------
        >>> from spikeid.estimators import ClosedFormIF
        >>> from spikeid.synthetic import if_witness
        >>> witness = if_witness(random_state=0)
        >>> X, y = witness.to_xy()
        >>> just_before = witness.recording.spike_times("target")[:3] - 1e-9
        >>> ClosedFormIF(threshold=0.1).fit(X, y).potential(X, just_before).round(6)
        array([0.1, 0.1, 0.1])
        """
        recording = self._check_windows(X).recording
        seconds = as_seconds(times, "times")
        order = np.argsort(seconds, axis=None)
        ordered = seconds.ravel()[order]
        values = np.full(seconds.size, np.nan)
        events = SpikeStream.of(recording)
        interval = interval_of(ordered, recording.intervals)
        for index in np.unique(interval[interval >= 0]):
            own = ordered[interval == index]
            start = recording.intervals[index, 0]
            arrivals = self._arrivals(events, start, own[-1])
            trains = [arrivals.times[arrivals.units == unit] for unit in range(arrivals.n_units)]
            spikes = self._simulate(arrivals, start, own[-1])
            values[order[interval == index]] = self._potential(trains, spikes, start, own)
        return values.reshape(seconds.shape)

    def _start_fit(self, X: Inputs, y: Target) -> Samples:
        check_choice(self.background, "background", ("auto", True, False))
        self._set_background(False, True, 0.0)
        return _with_every_input(super()._start_fit(X, y))

    def _set_background(self, is_used: bool, is_scale_determined: bool, drive: float) -> None:
        self.background_ = is_used
        self.scale_determined_ = is_scale_determined
        self.drive_ = drive

    def _check_samples(self, X: Any, y: Any) -> Samples:
        return _with_every_input(super()._check_samples(X, y))

    @abstractmethod
    def _simulate(self, arrivals: SpikeStream, start: float, stop: float) -> Floats:
        """The spikes of the fitted neuron, which starts at rest."""

    @abstractmethod
    def _potential(
        self, arrivals: list[Floats], spikes: Floats, start: float, times: Floats
    ) -> Floats:
        """The potential at sorted `times`, given each input's arrivals and the neuron's spikes."""

    def _arrivals(self, events: SpikeStream, start: float, stop: float) -> SpikeStream:
        return events.within(start, stop - min(self.delays_.min(), 0)).delayed(self.delays_)

    def _set_timing(self, delays: Floats, taus: Floats) -> None:
        self.delays_ = delays
        self.taus_ = taus
        self.tau_ = float(taus[0]) if np.all(taus == taus[0]) else taus

    def _synapse_columns(self) -> dict[str, Any]:
        low, high = np.transpose(getattr(self, "weight_intervals_", [np.nan, np.nan]))
        return {
            "weight": self.weights_,
            "weight_low": low,
            "weight_high": high,
            "delay_ms": 1e3 * self.delays_,
            "tau_ms": 1e3 * self.taus_,
            "flag": "" if self.scale_determined_ else RATIO_ONLY,
        }

    def _fitted_summary(self) -> tuple[str, pd.DataFrame]:
        phrase, table = super()._fitted_summary()
        if self.background_:
            phrase += ", with background" + ("" if self.scale_determined_ else ", ratios only")
        return phrase, table

    def _method_note(self) -> str:
        is_chosen = self.background == "auto"
        if not self.background_:
            note = "It used the paper's method (background=False)"
            return note + (", since the spikes show no unseen drive." if is_chosen else ".")
        note = "It allowed for unseen drive (background=True)"
        note += ", since the paper's threshold equations do not hold." if is_chosen else "."
        if self.scale_determined_:
            return note
        return f"{note} Only the ratios of the weights are determined, not their scale."

    def _coincidence(self, samples: Samples) -> float:
        predicted = self._predict_times(samples.stretches)
        duration = samples.stretches.duration
        return coincidence_above_chance(samples.target, predicted, duration, COINCIDENCE_TOLERANCE)

    def _predict_times(self, windows: Windows) -> Floats:
        events = SpikeStream.of(windows.recording)
        stretches = merged(windows)
        # Of each interval's stretches, the last one says how far to simulate.
        stops = dict(zip(interval_indices(stretches).tolist(), stretches.bounds[:, 1], strict=True))
        starts = windows.recording.intervals[:, 0].tolist()
        runs = [
            self._simulate(self._arrivals(events, starts[index], stop), starts[index], stop)
            for index, stop in stops.items()
        ]
        return spikes_in(stretches, np.concatenate(runs))


def _with_every_input(samples: Samples) -> Samples:
    """The potential is known only while every input is."""
    kept = samples.where_inputs_observed()
    used = kept.stretches.duration
    given = samples.stretches.duration
    if used < (1 - _MOST_TIME_LOST) * given:
        warnings.warn(
            f"Only {used:g} of {given:g} s are used, since input "
            f"{listed(partly_observed(samples.inputs))} was not observed throughout. Leave such "
            "inputs out, or check each train's t_start and t_stop.",
            DataWarning,
            stacklevel=4,
        )
    return kept
