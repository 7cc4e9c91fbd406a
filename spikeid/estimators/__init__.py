"""Estimators with scikit-learn's interface. A sample is a time window: see `Recording.to_xy`."""

from spikeid.estimators._closed_form_if import ClosedFormIF
from spikeid.estimators._network_srm import NetworkSRM

__all__ = ["ClosedFormIF", "NetworkSRM"]
