"""Each connection's weight over the time of a recording."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spikeid._runtime.parameters import check_count, check_number
from spikeid._runtime.typing import Floats, Ints
from spikeid._runtime.wording import counted
from spikeid.analysis import flags
from spikeid.analysis._blocks import Groups, sum_by, times_at_shares
from spikeid.analysis._connections import Connections
from spikeid.analysis._each_pair import Found, Rows, on_each_pair
from spikeid.analysis._pair import Pair
from spikeid.analysis._rates import with_rates
from spikeid.analysis._ratio import q_values_of
from spikeid.analysis._results import NO_CONNECTION, Result, not_tested
from spikeid.analysis._smoothing import smoothed
from spikeid.analysis._weights import fit_weights
from spikeid.data import Recording
from spikeid.data.parts import check_recording
from spikeid.exceptions import SpikeIdError

# The cost of smoothing grows with the fourth power of the blocks.
_MOST_BLOCKS = 100
# Blocks are joined until they have this many coincidences, which give a weight to about a fifth.
_COINCIDENCES_IN_BLOCK = 25
# Each block is cut into this many parts, whose scatter shows how far the model's variances hold.
_PARTS_IN_BLOCK = 8
# A course that is not called is flagged if it would have this p-value, were the rate to act otherwise.
_SURE_WITHOUT_RATE = 1e-3
_COURSE_COLUMNS = ["time_s", "weight", "weight_low", "weight_high", "weight_measured", "block"]
_TEST_COLUMNS = ["changes", "q_value", "flag", "p_value", "sign", "weight_start", "weight_end"]


@dataclass(frozen=True, eq=False, repr=False)
class TimeCourse(Result):
    """What `time_course` found. The manual's "Synapses that change" explains the columns.

    Attributes
    ----------
    table : DataFrame
        A row for each connection and block of time: ``pre``, ``post``, ``time_s``, ``weight``,
        ``weight_low``, ``weight_high``, the block's own weight, and both units' rates.
    tests : DataFrame
        A row for each connection: whether it ``changes`` at all, with its ``q_value`` and ``flag``.
    times : ndarray
        The middle of every block, also of those for which a connection has no row.
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    times: Floats

    @property
    def finding(self) -> str:
        """The result in a sentence."""
        if self.tests.empty:
            return NO_CONNECTION
        n_untested = self.tests["flag"].isin(flags.NOT_TESTED).sum()
        among = counted(len(self.tests) - n_untested, "connection") + not_tested(n_untested)
        return (
            f"Over the recording, the weight changes in {self.tests['changes'].sum():,} of {among}."
        )


def time_course(
    recording: Recording,
    connections: Connections = None,
    *,
    n_blocks: int = 24,
    fdr: float = 0.05,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> TimeCourse:
    """Follow each connection's weight through the recording, and test it for any change.

    The weight is fitted in each block of time, with the block's own baseline and history. The course
    is the mean over a flat line, a ramp, a step, a random walk and brief swings, each by its evidence.
    What a change of the target's rate can explain is taken out, so the course is flat when only the
    rates drift.

    Parameters
    ----------
    recording : Recording
        The spikes.
    connections : NetworkSRM, DataFrame or path, optional
        A network that was fitted on these spikes, or a table of pairs with the columns ``pre`` and
        ``post``, whose rows of ``sign`` 0 are left out. A table of calls, such as
        ``connections.csv``, also says where each pulse lies. Of a bare pair, the largest effect
        is taken, whatever its sign. By default the network is fitted first.
    n_blocks : int
        The observed time is cut into this many blocks of equal length, from 2 to 100. Where a
        connection has few spikes, neighbours are joined and share one value.
    fdr : float
        The share of the connections called changing that may be constant.
    n_jobs : int, optional
        Cores to use; -1 for all. An active Dask client is used instead. The result is the same.
    verbose : int
        Show progress, if above 0.

    Returns
    -------
    TimeCourse
        The weights with their 95 % bands, and the tests.

    Warns
    -----
    DataWarning
        If there is no connection. The tables then have no row.

    Examples
    --------
    >>> from spikeid.synthetic import changing_synapses
    >>> made = changing_synapses("step", n_pairs=1, changed_share=1.0, rate_factor=1, random_state=0)
    >>> time_course(made.recording, made.truth)
    <TimeCourse: Over the recording, the weight changes in 1 of 1 connection.>
    """
    analysis = CourseAnalysis.of(check_recording(recording), n_blocks, fdr)
    (found,) = on_each_pair(recording, connections, [analysis], n_jobs, verbose)
    return analysis.result(found, recording)


@dataclass(frozen=True)
class CourseAnalysis:
    """`times` are the middles of the `blocks`."""

    blocks: Groups
    times: Floats
    fdr: float

    @classmethod
    def of(cls, recording: Recording, n_blocks: int, fdr: float) -> "CourseAnalysis":
        if check_count(n_blocks, "n_blocks", 2) > _MOST_BLOCKS:
            raise SpikeIdError(f"n_blocks must be at most {_MOST_BLOCKS}, not {n_blocks}.")
        middles = times_at_shares(recording.intervals, (np.arange(n_blocks) + 0.5) / n_blocks)
        blocks = Groups.one(recording.intervals).cut(n_blocks)
        return cls(blocks, middles, check_number(fdr, "fdr", 0, 1))

    def untested(self, flag: str, sign: int) -> Rows:
        return {"tests": [{"p_value": 1.0, "flag": flag, "sign": sign}]}

    def __call__(self, pair: Pair) -> Rows:
        sign = pair.kernel.sign
        n_blocks = self.blocks.n_groups
        fired = sum_by(self.blocks.at(pair.times), n_blocks, pair.counts) > 0
        joined = _joined(pair.coincidences(self.blocks.at(pair.train), n_blocks) * fired)
        if joined.max() < 1:
            return self.untested(flags.TOO_FEW_SPIKES, sign)
        groups = Groups(self.blocks.spans, joined[self.blocks.indices], joined.max() + 1)
        weights = fit_weights(pair, groups, _PARTS_IN_BLOCK, apart=True).by_group
        course = smoothed(weights, pair.kernel.weight)
        band = np.sort(sign * np.c_[course.lows, course.highs], axis=1)
        values = np.c_[sign * course.weights, band, sign * course.measured]
        test = {"p_value": course.p_value, "flag": "", "sign": sign}
        if course.least_p_value < _SURE_WITHOUT_RATE and course.p_value > self.fdr:
            test["flag"] = flags.RATE_CHANGED
        return {
            "tests": [test | {"weight_start": values[0, 0], "weight_end": values[-1, 0]}],
            "course": [
                dict(zip(_COURSE_COLUMNS, (self.times[block], *values[own], block), strict=True))
                for block, own in enumerate(joined)
                if own >= 0
            ],
        }

    def result(self, found: Found, recording: Recording) -> TimeCourse:
        tests, table = found.table("tests", _TEST_COLUMNS), found.table("course", _COURSE_COLUMNS)
        tests["q_value"] = q_values_of(tests)
        tests["changes"] = tests["q_value"] <= self.fdr
        blocks = table.pop("block")
        return TimeCourse(with_rates(table, blocks, self.blocks, recording), tests, self.times)


def _joined(coincidences: Floats) -> Ints:
    """For each block, the run of blocks that it joins; or -1 if it has no spikes to tell of the weight."""
    has_spikes = coincidences > 0
    joined, run, total = np.zeros(len(coincidences), dtype=np.int64), 0, 0.0
    for block, count in enumerate(coincidences):
        joined[block], total = run, total + count
        if total >= _COINCIDENCES_IN_BLOCK:
            run, total = run + 1, 0.0
    return np.where(has_spikes, np.minimum(joined, run - 1), -1)
