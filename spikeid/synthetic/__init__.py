"""Witness neurons and networks whose truth is known. Everything is seeded."""

from spikeid.synthetic._inputs import poisson_inputs
from spikeid.synthetic._network import noisy_network
from spikeid.synthetic._simulation import Simulation, Witness
from spikeid.synthetic._witnesses import if_witness

__all__ = ["Simulation", "Witness", "if_witness", "noisy_network", "poisson_inputs"]
