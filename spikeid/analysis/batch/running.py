"""Fit the rows of a batch that its folder does not hold yet."""

import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from spikeid._runtime.cores import Task
from spikeid._runtime.work import Work
from spikeid.analysis.batch.one_row import MODEL, Outcome, Plan, Read, fit_row, keep, kept
from spikeid.analysis.batch.rows import CURATION, Row
from spikeid.analysis.settings import check_classes
from spikeid.connectivity.wells import Wells
from spikeid.data.curation import read_marks
from spikeid.estimators import NetworkSRM
from spikeid.estimators.persistence import load
from spikeid.exceptions import ReadError, SpikeIdError
from spikeid.io.checkpoints import UNFINISHED, checksum, discard, holds_other_run
from spikeid.io.json_text import to_json
from spikeid.io.reading_options import cut_time, read_whole

ROWS_FOLDER = "recordings"
# A larger recording would take minutes and gigabytes on one core, so it gets all of them in its turn.
_MOST_PAIRS_FOR_ONE_CORE = 100**2
_MOST_SPIKES_FOR_ONE_CORE = 2_000_000


@dataclass(frozen=True)
class Run:
    """Without an `output`, nothing is kept. `outdated` are all the files that a row's folder may hold."""

    plan: Plan
    work: Work
    output: Path | None = None
    outdated: tuple[str, ...] = ()

    def check_settings(self, rows: list[Row]) -> None:
        """Refuse, before any work, to replace fits that were made with other settings."""
        for row in rows:
            before = self._kept(row)
            if before and before.key["settings"] != to_json(self.plan.network):
                raise SpikeIdError(
                    f"{self.output} holds a batch with other settings ({before.key['settings']}). "
                    "Choose another folder, or pass --overwrite to fit all rows again."
                )

    def outcomes(self, rows: list[Row]) -> Iterator[tuple[Row, Outcome, bool]]:
        """Yield each distinct row as it ends, with whether it was kept from an earlier run."""
        small = []
        for row in {row.name: row for row in rows if not row.error}.values():
            if isinstance(read := self._read(row), Outcome):
                yield row, read, False
                continue
            before, key = self._kept(row), self.plan.key(read)
            if before and before.key == key and self._has_files(row):
                yield row, before, True
            elif before and before.key | {"analysis": ""} == key | {"analysis": ""}:
                yield row, self._fit_here(read, self._kept_network(row)), False
            elif _is_small(read):
                small.append(row)
            else:
                yield row, self._fit_here(read), False
        if len(small) == 1 and isinstance(read := self._read(small[0]), Read):
            yield small[0], self._fit_here(read), False
            return
        # Each is read again in its turn, so that they are never all in memory.
        tasks: dict[int, Task] = {at: partial(self._arguments, row) for at, row in enumerate(small)}
        with closing(self.work.each(fit_row, self.plan, tasks, "Fitting recordings")) as results:
            for at, result in results:
                yield small[at], self._keep(small[at], *result), False

    def _arguments(self, row: Row) -> tuple[Read | Outcome]:
        return (self._read(row),)

    def _read(self, row: Row) -> Read | Outcome:
        """A kept row is read too: only its spikes can show that none of its files has changed."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                recording = cut_time(read_whole(row.place, row.options), row.options)
                marks = row.options.get(CURATION)
                marks = marks and read_marks(marks, recording.unit_ids, checksum(recording))
            check_classes(recording, self.plan.by)
        except Exception as fault:  # Whatever is wrong with one file, the others go on.
            return Outcome.failed(fault)
        return Read(
            row, recording, marks, list(dict.fromkeys(str(each.message) for each in caught))
        )

    def _fit_here(self, read: Read, network: NetworkSRM | None = None) -> Outcome:
        """On all the cores, with its finished blocks kept."""
        network = network or NetworkSRM(**self.plan.network, random_state=0)
        network.set_params(n_jobs=self.work.n_jobs, verbose=self.work.verbose)
        blocks = self.output and self.output / UNFINISHED / read.row.name
        if blocks and holds_other_run(blocks, read.recording, self.plan.network):
            discard(blocks)
        outcome = self._keep(read.row, *fit_row(self.plan, read, network, blocks))
        if blocks:
            discard(blocks)
            discard(blocks.parent)
        return outcome

    def _keep(self, row: Row, outcome: Outcome, files: dict[str, bytes]) -> Outcome:
        if self.output is None or outcome.error:
            return outcome
        return keep(outcome, files, self._folder(row), self.outdated)

    def _folder(self, row: Row) -> Path:
        assert self.output is not None
        return self.output / ROWS_FOLDER / row.name

    def _kept(self, row: Row) -> Outcome | None:
        return None if self.output is None or row.error else kept(self._folder(row))

    def _has_files(self, row: Row) -> bool:
        return all((self._folder(row) / name).exists() for name in self.plan.files)

    def _kept_network(self, row: Row) -> NetworkSRM | None:
        with suppress(ReadError):
            return load(self._folder(row) / MODEL)
        return None


def _is_small(read: Read) -> bool:
    n_pairs = Wells.of(read.recording).first_rows[-1]
    return (
        n_pairs <= _MOST_PAIRS_FOR_ONE_CORE and read.recording.n_spikes <= _MOST_SPIKES_FOR_ONE_CORE
    )
