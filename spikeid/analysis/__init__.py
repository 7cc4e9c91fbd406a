"""How connections change, and how common they are in classes of cells and groups of recordings."""

from spikeid.analysis._epochs import EpochComparison, compare_epochs
from spikeid.analysis._pathways import Pathways, pathways
from spikeid.analysis._short_term import ShortTermPlasticity, short_term_plasticity
from spikeid.analysis._time_course import TimeCourse, time_course
from spikeid.analysis.batch.whole import Batch, fit_batch

__all__ = [
    "Batch",
    "EpochComparison",
    "Pathways",
    "ShortTermPlasticity",
    "TimeCourse",
    "compare_epochs",
    "fit_batch",
    "pathways",
    "short_term_plasticity",
    "time_course",
]
