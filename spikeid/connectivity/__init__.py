"""The screen for synapses, as plain functions on arrays. `NetworkSRM` is its public face."""
