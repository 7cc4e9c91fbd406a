"""Run analyses on every connection: a task for each target, whose static model they all share."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from spikeid._runtime.parameters import check_jobs
from spikeid._runtime.typing import UnitId
from spikeid._runtime.work import Work
from spikeid.analysis._connections import Connections, TargetCalls, by_target
from spikeid.analysis._pair import Pair
from spikeid.analysis._static import static_target
from spikeid.data import Recording
from spikeid.data.presence import time_present
from spikeid.exceptions import DataWarning, SpikeIdError

# The rows that one connection adds to each of an analysis's tables.
Rows = dict[str, list[dict[str, Any]]]
# It is given None for a pair whose units have too few spikes for a model.
Analysis = Callable[[Pair | None], Rows]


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


def check_recording(recording: Any) -> Recording:
    if not isinstance(recording, Recording):
        raise SpikeIdError(
            f"recording must be a Recording, not {recording!r:.60}. Make one with spikeid.read(path), "
            "Recording.from_neo or the like."
        )
    return recording


def _on_target(
    recording: Recording, target: TargetCalls, present: Any, analyses: list[Analysis]
) -> list[list[Rows]]:
    """A target that comes and goes is analysed in the time when it is `present`."""
    units = dict.fromkeys([target.post, *target.inputs, *(call.pre for call in target.calls)])
    recording = recording.select(units)
    if present is not None:
        recording = recording.annotate(unit_intervals={target.post: present})
    static, results = static_target(recording, target), []
    for call in target.calls:
        pair = (
            Pair.of(recording, static, call.pre) if static and call.pre in static.kernels else None
        )
        results.append(
            [analysis(pair if pair and pair.shape.nnz else None) for analysis in analyses]
        )
    return results
