"""How connections change: after a short interval, between epochs, and over time."""

from spikeid.analysis._epochs import EpochComparison, compare_epochs
from spikeid.analysis._short_term import ShortTermPlasticity, short_term_plasticity
from spikeid.analysis._time_course import TimeCourse, time_course

__all__ = [
    "EpochComparison",
    "ShortTermPlasticity",
    "TimeCourse",
    "compare_epochs",
    "short_term_plasticity",
    "time_course",
]
