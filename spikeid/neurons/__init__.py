"""Kernels, and exact event-driven simulators of the neuron models."""

from spikeid.neurons._kernels import AlphaKernel, CableKernel, DoubleExponentialKernel, Kernel

__all__ = ["AlphaKernel", "CableKernel", "DoubleExponentialKernel", "Kernel"]
