"""Run analyses on every connection: a task for each target, whose static model they all share."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import pandas as pd

from spikeid._runtime.parameters import check_jobs
from spikeid._runtime.typing import UnitId
from spikeid._runtime.work import Work
from spikeid.analysis import flags
from spikeid.analysis._connections import Connections, TargetCalls, by_target
from spikeid.analysis._pair import Pair
from spikeid.analysis._static import StaticTarget, static_target
from spikeid.data import Recording
from spikeid.data.parts import check_recording
from spikeid.data.presence import time_present
from spikeid.exceptions import DataWarning

# The rows that one connection adds to each of an analysis's tables.
Rows = dict[str, list[dict[str, Any]]]
# Past this gain, a peak of 1 kHz stands on less than a spike a year. Only a copy of a train fits so.
_LARGEST_WEIGHT = 25.0


class Analysis(Protocol):
    def __call__(self, pair: Pair) -> Rows: ...

    def untested(self, flag: str, sign: int) -> Rows:
        """For a connection that cannot be fitted."""


@dataclass(frozen=True)
class Found:
    """What one analysis found for each connection."""

    rows: list[tuple[UnitId, UnitId, Rows]]

    def table(self, name: str, columns: Sequence[str]) -> pd.DataFrame:
        """With ``pre``, ``post`` and these columns, also if it has no row."""
        rows = [
            {"pre": pre, "post": post} | row
            for pre, post, own in self.rows
            for row in own.get(name, [])
        ]
        return pd.DataFrame(rows, columns=["pre", "post", *columns])


def on_each_pair(
    recording: Recording,
    connections: Connections,
    analyses: list[Analysis],
    n_jobs: int | None,
    verbose: int,
) -> list[Found]:
    check_jobs(n_jobs)
    targets = by_target(check_recording(recording), connections, n_jobs, verbose)
    if not targets:
        warnings.warn(
            "There is no connection, so there is nothing to analyse. Use a longer recording. In "
            "Python, you can also name the pairs as connections=.",
            DataWarning,
            stacklevel=3,
        )
    present = time_present(recording)
    tasks = [partial(tuple, (target, present.get(target.post), analyses)) for target in targets]
    results = Work(n_jobs, verbose).map(_on_target, recording, tasks, "Analysing targets")
    pairs = [
        (call.pre, target.post, rows)
        for target, own in zip(targets, results, strict=True)
        for call, rows in zip(target.calls, own, strict=True)
    ]
    return [
        Found([(pre, post, rows[at]) for pre, post, rows in pairs]) for at in range(len(analyses))
    ]


def _on_target(
    recording: Recording, target: TargetCalls, present: Any, analyses: list[Analysis]
) -> list[list[Rows]]:
    """A target that comes and goes is analysed in the time when it is `present`."""
    units = dict.fromkeys([target.post, *target.inputs, *(call.pre for call in target.calls)])
    recording = recording.select(units)
    if present is not None:
        recording = recording.annotate(unit_intervals={target.post: present})
    static = static_target(recording, target)
    return [_on_pair(recording, static, call.pre, analyses) for call in target.calls]


def _on_pair(
    recording: Recording, static: StaticTarget | None, pre: UnitId, analyses: list[Analysis]
) -> list[Rows]:
    flag, sign = flags.TOO_FEW_SPIKES, 0
    if static and (kernel := static.kernels.get(pre)):
        sign = kernel.sign
        if sign * kernel.weight > _LARGEST_WEIGHT:
            flag = flags.FIXED_LAG
        elif (pair := Pair.of(recording, static, pre)).shape.nnz:
            return [analysis(pair) for analysis in analyses]
    return [analysis.untested(flag, sign) for analysis in analyses]
