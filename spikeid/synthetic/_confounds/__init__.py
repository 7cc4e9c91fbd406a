"""Integrate-and-fire circuits, recorded with the faults of real experiments."""

from spikeid.synthetic._confounds._network import CAUSES, confounded_network

__all__ = ["CAUSES", "confounded_network"]
