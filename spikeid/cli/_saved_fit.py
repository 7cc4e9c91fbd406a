"""The folder that ``spikeid fit`` wrote, and the way from it back to the recording."""

import json
import re
import warnings
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spikeid.cli._console import tell
from spikeid.cli._reading import Reading
from spikeid.exceptions import DataWarning, MissingFileError, SpikeIdError

if TYPE_CHECKING:
    from spikeid._runtime.typing import UnitId
    from spikeid.data import Recording
    from spikeid.estimators import NetworkSRM
    from spikeid.io.exports.origin import Origin

_TABLE_OPTIONS = ("unit_table", "well_table", "unit_intervals", "events", "epochs")
# A file that marks a folder as another command's, what that holds, and the cure.
_OTHER_RESULTS = {
    "recordings.csv": "a batch. Name one recording's fit, which is in recordings/NAME below it",
    "plasticity.csv": "the results of spikeid plasticity. Name a folder that spikeid fit wrote",
    "changes.csv": "the results of spikeid compare. Name a folder that spikeid fit wrote",
}
_INTERRUPTED = "a fit that was interrupted. Finish it with spikeid fit --resume"
# Two notes of the readers.
_INVALID_SPIKES = re.compile(r"marks as invalid, with ([0-9,]+) spike")
_ONE_SORTING = re.compile(r"Read (.*), the one sorting in this folder\.")


@dataclass(frozen=True)
class Found:
    """The spikes that were fitted, and the file that they are from."""

    recording: "Recording"
    origin: "Origin"

    def files(self, but: str) -> list[Path]:
        """All that may have been read, `but` for an export that was put among a sorter's files."""
        place = self.origin.place
        return (
            [file for file in place.rglob("*") if file.name != but] if place.is_dir() else [place]
        )


@dataclass(frozen=True)
class SavedFit:
    """A network's fit. `input` is what its summary says of the recording."""

    folder: Path
    model: "NetworkSRM"
    version: str
    command: str
    path: Path
    format: str
    reading: Reading
    checksum: str
    input: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> "SavedFit":
        from spikeid.estimators import NetworkSRM
        from spikeid.estimators.persistence import load

        summary = _summary_of_fit(folder)
        model = load(folder / "model.npz")
        if not isinstance(model, NetworkSRM):
            raise SpikeIdError(
                f"{folder} holds a fit of one neuron, which calls no connections. Fit without --target."
            )
        try:
            # The demo fits spikes that it has not read, and writes them beside its results.
            read = {"path": folder / "spikes.npz", "format": "npz"} | summary["input"]
            options = {field.name: read["options"].get(field.name) for field in fields(Reading)}
            options |= {name: Path(options[name]) for name in _TABLE_OPTIONS if options[name]}
            return cls(
                folder, model, summary["version"], summary["command"], Path(read["path"]),
                read["format"], Reading(**options), read["spikes_sha256"], read,
            )  # fmt: skip
        except (KeyError, TypeError, AttributeError):
            raise _damaged(folder) from None

    @property
    def unit_ids(self) -> list["UnitId"]:
        return self.model.units_["unit"].tolist()

    @property
    def is_of_first_release(self) -> bool:
        """That release knew no events, and its summaries have the same format_version."""
        return "n_events" not in self.input

    def inputs(self, given: Path | None) -> list[Path]:
        """The fit's own files, and any file that it may have read."""
        from spikeid.report.results import FILES

        read = (self.path, *self.reading.tables)
        places = [place for path in read for place in self._places(path, given)]
        return [*(self.folder / name for name in FILES), *places, *([given] if given else [])]

    def find_recording(self, given: Path | None) -> Found:
        """Read the `given` file, or else look for the one that was fitted. Its spikes are checked."""
        from spikeid.io.exports.origin import Origin

        places = [given.expanduser()] if given else self._places(self.path, None)
        if not places:
            raise MissingFileError(
                f"The recording that was fitted, {self.path}, is not found. Say where it is now with "
                "--recording PATH."
            )
        reading, errors = self._with_tables_found(given), []
        # Results that lie in a session's folder add a sorting to it, once they are exported as NWB.
        inner = [own[1] for own in map(_ONE_SORTING.fullmatch, self.input.get("notes", ())) if own]
        places += [place / name for place in places for name in inner if (place / name).exists()]
        for place in places:
            try:
                recording = self._fitted_spikes(place, reading)
            except SpikeIdError as error:
                errors.append(error)
            else:
                origin = Origin.of(place, reading.format, reading.variable, reading.trials)
                return Found(recording, origin)
        raise errors[0]

    def _places(self, path: Path, given: Path | None) -> list[Path]:
        """A relative path starts where the fit was run, which is most often here or above its results."""
        places = [start / path for start in (Path(), *self.folder.resolve().parents)]
        places += [given / path.name, given.parent / path.name] if given else []
        return list({own.resolve(): own for own in places[::-1] if own.exists()}.values())[::-1]

    def _with_tables_found(self, given: Path | None) -> Reading:
        found: dict[str, Any] = {}
        for name in _TABLE_OPTIONS:
            if (path := getattr(self.reading, name)) is None:
                continue
            if not (places := self._places(path, given)):
                raise MissingFileError(
                    f"The fit's --{name.replace('_', '-')} {path} is not found. Put it back, or beside "
                    "the file that --recording PATH names."
                )
            found[name] = places[0]
        return replace(self.reading, **found)

    def _fitted_spikes(self, path: Path, reading: Reading) -> "Recording":
        from spikeid.io.checkpoints import checksum

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # The fit gave these.
            # Labels may have changed since, so they do not choose the units again.
            recording = replace(reading, quality="all").read(path)
        if set(recording) >= set(self.unit_ids):
            recording = recording.select(self.unit_ids)
            if checksum(recording) == self.checksum:
                return recording
            if self.is_of_first_release and self._has_fitted_counts(recording):
                tell(
                    f"An earlier spikeid read {path} otherwise, so only its spike counts are checked."
                )
                return recording
        raise SpikeIdError(
            f"{path} does not hold the spikes that were fitted. Name the file that does with "
            "--recording PATH, or fit again."
        )

    def _has_fitted_counts(self, recording: "Recording") -> bool:
        """The checksum covers the observed time, of which the first release read less from a file."""
        missing = self.model.units_["n_spikes"].to_numpy() - recording.spike_counts
        notes = recording.source.notes if recording.source else ()
        dropped = [own[1] for own in map(_INVALID_SPIKES.search, notes) if own]
        return bool(
            missing.min() >= 0 and missing.sum() <= int("".join(dropped).replace(",", "") or 0)
        )


def _summary_of_fit(folder: Path) -> dict[str, Any]:
    from spikeid.io.checkpoints import UNFINISHED

    summary = None
    if (folder / "summary.json").is_file():
        try:
            summary = dict(json.loads((folder / "summary.json").read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            raise _damaged(folder) from None
        if "target" in summary and (folder / "model.npz").is_file():
            return summary
    for name, held in (_OTHER_RESULTS | {UNFINISHED: _INTERRUPTED}).items():
        if (folder / name).exists():
            raise SpikeIdError(f"{folder} holds {held}.")
    if summary is not None and (folder / "model.npz").is_file():
        raise _damaged(folder)
    raise SpikeIdError(
        f"{folder} has no {'summary.json' if summary is None else 'model.npz'}. Name the folder that "
        "spikeid fit PATH -o RESULTS wrote."
    )


def _damaged(folder: Path) -> SpikeIdError:
    return SpikeIdError(
        f"{folder / 'summary.json'} is damaged, so nothing shows which spikes were fitted. Fit again."
    )
