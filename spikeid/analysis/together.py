"""Analyses that one command runs in one pass over the targets."""

from spikeid.analysis._connections import Connections
from spikeid.analysis._each_pair import on_each_pair
from spikeid.analysis._short_term import ShortTermAnalysis, ShortTermPlasticity
from spikeid.analysis._time_course import CourseAnalysis, TimeCourse
from spikeid.data import Recording


def plasticity_and_course(
    recording: Recording, connections: Connections, n_blocks: int, fdr: float, n_jobs: int
) -> tuple[ShortTermPlasticity, TimeCourse]:
    """`short_term_plasticity` and `time_course`, with progress."""
    course, short_term = CourseAnalysis.of(recording, n_blocks, fdr), ShortTermAnalysis(fdr)
    of_short_term, of_course = on_each_pair(recording, connections, [short_term, course], n_jobs, 1)
    return short_term.result(of_short_term), course.result(of_course, recording)
