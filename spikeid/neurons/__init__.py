"""Kernels, and exact event-driven simulators of the neuron models."""
