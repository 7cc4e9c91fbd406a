"""The third stage: see each peak again without the stimulus, and outside population events."""

from spikeid.connectivity._controls._result import Controlled
from spikeid.connectivity._controls._stage import control

__all__ = ["Controlled", "control"]
