"""The third stage: see each peak again without the stimulus, and outside population events."""

from spikeid.connectivity._controls._stage import Controlled, control

__all__ = ["Controlled", "control"]
