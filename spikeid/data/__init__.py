"""Spike trains and time windows. Nothing here knows a file or a model."""

from spikeid.data._recording import Recording
from spikeid.data._source import Source
from spikeid.data._windows import Windows

__all__ = ["Recording", "Source", "Windows"]
