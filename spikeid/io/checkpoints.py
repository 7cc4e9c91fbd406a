"""The finished blocks of a long fit, in a folder, so that it can go on after being stopped."""

import hashlib
import json
import shutil
import time
from pathlib import Path
from typing import Any

from spikeid._version import __version__
from spikeid.data import Recording
from spikeid.data.parts import (
    partly_observed,
    unit_facts,
)
from spikeid.data.trials import trials_by_label
from spikeid.exceptions import ReadError, SpikeIdError
from spikeid.io.atomic import DRAFT_PREFIX, atomic_file
from spikeid.io.json_text import to_json
from spikeid.io.model_file import StoredModel, read_model, write_model

FORMAT_VERSION = 5
UNFINISHED = ".unfinished"
_RUN = "run.json"
# A fit that ends or stops sooner than this leaves nothing on disk.
_SECONDS_BEFORE_WRITING = 2.0
_WHAT_DIFFERS = {
    "format_version": "another version of spikeid",
    "data": "other data",
    "settings": "other settings",
    "version": "another version of spikeid",
}
_FACTS_IN_USE = ("channel", "shank", "probe", "position", "region", "cell_type")


def checksum(recording: Recording) -> str:
    """SHA-256 of the unit ids, wells, spike times, intervals and the clock."""
    wells = [unit_facts(recording, unit).get("well") for unit in recording]
    facts: list[Any] = [
        recording.unit_ids,
        wells,
        recording.spike_counts.tolist(),
        recording.resolution,
    ]
    if own := partly_observed(recording):
        facts.append([own.get(unit) for unit in recording])
    digest = hashlib.sha256(to_json(facts).encode())
    for values in (recording.intervals, *map(recording.spike_times, recording)):
        digest.update(values.astype("<f8").tobytes())
    return digest.hexdigest()


def annotations_checksum(recording: Recording) -> str:
    """SHA-256 of the rest of what a fit uses, or nothing if the recording has none of it."""
    known = [
        {name: str(facts[name]) for name in _FACTS_IN_USE if name in facts}
        for facts in (unit_facts(recording, unit) for unit in recording)
    ]
    onsets = [trials.onsets for trials in trials_by_label(recording)]
    return (
        hashlib.sha256(to_json([known, onsets]).encode()).hexdigest()
        if onsets or any(known)
        else ""
    )


class Checkpoints:
    """A folder that belongs to one run: one recording, one set of settings, one version."""

    def __init__(self, folder: Path, recording: Recording, settings: dict[str, Any]) -> None:
        self.folder, self._started = folder, time.monotonic()
        self._unwritten: list[tuple[str, dict[int, Any]]] = []
        self._run = {
            "format_version": FORMAT_VERSION,
            "data": checksum(recording) + annotations_checksum(recording),
            "settings": json.loads(to_json(settings)),
            "version": __version__,
        }
        if (folder / _RUN).exists():
            self._check_same_run()

    def load(self, stage: str) -> dict[int, Any]:
        results: dict[int, Any] = {}
        if (self.folder / _RUN).exists():
            # One stage's name may begin with another's.
            for path in sorted(self.folder.glob(f"{_stem(stage)}-[0-9]*.npz")):
                try:
                    blocks = read_model(path).learned
                except ReadError:  # A damaged block is worked out again.
                    continue
                results |= {int(index): block for index, block in blocks.items()}
        return results

    def save(self, stage: str, results: dict[int, Any]) -> None:
        self._unwritten.append((stage, results))
        while self._unwritten and time.monotonic() - self._started > _SECONDS_BEFORE_WRITING:
            self._write(*self._unwritten.pop(0))

    def _write(self, stage: str, results: dict[int, Any]) -> None:
        if not (self.folder / _RUN).exists():
            discard(self.folder)
            with atomic_file(self.folder / _RUN) as draft:
                draft.write_text(to_json(self._run, indent=2))
        blocks = {str(index): block for index, block in results.items()}
        path = self.folder / f"{_stem(stage)}-{min(results)}.npz"
        write_model(StoredModel(stage, {}, blocks), path, compress=False)

    def _check_same_run(self) -> None:
        try:
            kept = dict(json.loads((self.folder / _RUN).read_text()))
        except (OSError, ValueError, TypeError):
            kept = {}
        for key, difference in _WHAT_DIFFERS.items():
            if kept.get(key) != self._run[key]:
                settings = f" ({to_json(kept.get(key))})" if key == "settings" else ""
                raise SpikeIdError(
                    f"The unfinished run in {self.folder} was made with {difference}{settings}, so "
                    "it cannot be resumed. Repeat that run, or start afresh: in another folder, "
                    "or with --overwrite and no --resume."
                )


def holds_a_run(folder: Path) -> bool:
    return (folder / _RUN).exists()


def holds_other_run(folder: Path, recording: Recording, settings: dict[str, Any]) -> bool:
    try:
        Checkpoints(folder, recording, settings)
    except SpikeIdError:
        return True
    return False


def discard(folder: Path) -> None:
    """Remove a run's own files, and the folder if that empties it."""
    for path in [folder / _RUN, *folder.glob("blocks-*.npz")]:
        path.unlink(missing_ok=True)
    # A run that was stopped while writing left these.
    for drafts in folder.glob(f"{DRAFT_PREFIX}*"):
        shutil.rmtree(drafts, ignore_errors=True)
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()


def _stem(stage: str) -> str:
    return "blocks-" + stage.lower().replace(" ", "-")
