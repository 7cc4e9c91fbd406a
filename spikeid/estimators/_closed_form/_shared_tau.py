"""The τ that the closed form finds, for the learners that take it over."""

import warnings
from typing import Any

from spikeid.data.samples import Samples
from spikeid.estimators._closed_form._spike_response import ClosedFormSRM
from spikeid.exceptions import SpikeIdWarning


def shared_tau(samples: Samples, **neuron: Any) -> float:
    """`neuron` are parameters of `ClosedFormSRM`."""
    with warnings.catch_warnings():
        # The learner's own fit gives the same ones.
        warnings.simplefilter("ignore", SpikeIdWarning)
        model = ClosedFormSRM(tau="fit", **neuron).fit(samples.stretches, samples.target)
    return float(model.taus_[0])
