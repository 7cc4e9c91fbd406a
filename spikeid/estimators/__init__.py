"""Estimators with scikit-learn's interface. A sample is a time window: see `Recording.to_xy`."""

from spikeid.estimators._closed_form_if import ClosedFormIF
from spikeid.estimators._closed_form_srm import ClosedFormSRM
from spikeid.estimators._gradient_srm import GradientSRM
from spikeid.estimators._network_srm import NetworkSRM
from spikeid.estimators._spike_lms import SpikeLMS
from spikeid.estimators._stochastic_srm import StochasticSRM

__all__ = [
    "ClosedFormIF",
    "ClosedFormSRM",
    "GradientSRM",
    "NetworkSRM",
    "SpikeLMS",
    "StochasticSRM",
]
