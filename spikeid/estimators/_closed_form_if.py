"""Closed-form identification of an integrate-and-fire neuron."""

import warnings
from typing import Any, Self

import numpy as np

from spikeid._parameters import check_number, times_per_input
from spikeid._typing import Floats, Time
from spikeid.data._events import Events
from spikeid.estimators._base import DeterministicNeuron
from spikeid.exceptions import IdentifiabilityWarning, SpikeIdError
from spikeid.neurons._integrate_and_fire import interval_charges, simulate_if


class ClosedFormIF(DeterministicNeuron):
    """The weights of an integrate-and-fire neuron, from one linear solve."""

    def __init__(self, tau: Time = 0.005, delay: Time = 0.0, threshold: float = 0.1) -> None:
        self.tau = tau
        self.delay = delay
        self.threshold = threshold

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to inputs `X` and the target's spikes `y`."""
        samples = self._start_fit(X, y)
        n_inputs = self.n_features_in_
        self._taus_ = times_per_input(self.tau, "tau", n_inputs)
        self.delays_ = times_per_input(self.delay, "delay", n_inputs, allow_zero=True)
        threshold = check_number(self.threshold, "threshold")
        resets, ends = samples.whole_intervals()
        if not len(ends):
            raise SpikeIdError("The target needs two spikes in a row. Use a longer recording.")
        design = np.column_stack(
            [
                interval_charges(samples.inputs.spike_times(unit) + delay, tau, resets, ends)
                for unit, delay, tau in zip(samples.inputs, self.delays_, self._taus_, strict=True)
            ]
        )
        self.weights_, _, self.rank_, _ = np.linalg.lstsq(design, np.full(len(ends), threshold))
        self.tau_ = self._taus_[0]
        if self.rank_ < n_inputs:
            warnings.warn("Not all weights are determined.", IdentifiabilityWarning, stacklevel=2)
        return self

    def _simulate(self, inputs: Events, start: float, stop: float) -> Floats:
        arrivals = inputs.delayed(self.delays_)
        return simulate_if(arrivals, self.weights_, self._taus_, self.threshold, stop)

    def _synapse_columns(self) -> dict[str, Any]:
        return {
            "weight": self.weights_,
            "delay_ms": 1e3 * self.delays_,
            "tau_ms": 1e3 * self._taus_,
        }
