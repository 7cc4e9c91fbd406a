"""The fit of one row of a batch, and the folder that keeps it for the next run."""

import hashlib
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spikeid._version import __version__
from spikeid.analysis._evidence import Evidence, as_one_set
from spikeid.analysis._pathways import Pathways, pathways_of
from spikeid.analysis._seen import SEEN, Seen
from spikeid.analysis._wells import well_of
from spikeid.analysis.batch.rows import Row
from spikeid.analysis.settings import check_classes
from spikeid.data import Recording
from spikeid.data.curation import Marks, with_marks
from spikeid.data.flat_table import flat_unit_table
from spikeid.data.wells import well_facts
from spikeid.estimators import NetworkSRM
from spikeid.estimators.inspection import fit_quietly, fit_warnings, renew_unit_table, tested_pairs
from spikeid.estimators.persistence import save
from spikeid.exceptions import ReadError, SpikeIdError
from spikeid.io.atomic import atomic_folder
from spikeid.io.checkpoints import annotations_checksum, checksum
from spikeid.io.json_text import to_json
from spikeid.io.model_file import StoredModel, read_model, write_model

FORMAT_VERSION = 2
MODEL = "model.npz"
_RECORD = "row.npz"


@dataclass(frozen=True)
class Read:
    """A row's recording, the marks on its pairs, and the warnings of reading it."""

    row: Row
    recording: Recording
    marks: Marks | None
    warnings: list[str]


@dataclass(frozen=True)
class Fitted:
    read: Read
    network: NetworkSRM
    pathways: Pathways
    warnings: list[str]


@dataclass(frozen=True)
class Plan:
    """What is done with every row. `write` puts a row's `files` in a folder."""

    network: dict[str, Any]
    by: str | None
    min_efficacy: float
    write: Callable[[Fitted, Path], object] | None = None
    files: tuple[str, ...] = (MODEL,)

    def key(self, read: Read) -> dict[str, str]:
        """A kept row is used if all of this is the same, and its network if all but the last is."""
        recording = read.recording
        table = {name: cells.tolist() for name, cells in flat_unit_table(recording).items()}
        marks = None if read.marks is None else [[*pair, mark] for pair, mark in read.marks.items()]
        wells = [[well, facts] for well, facts in well_facts(recording).items()]
        return {
            "settings": to_json(self.network),
            "version": f"{__version__} {FORMAT_VERSION}",
            "data": checksum(recording) + annotations_checksum(recording),
            "analysis": _digest([self.by, self.min_efficacy, marks, wells, table]),
        }


@dataclass(frozen=True)
class Outcome:
    """The `figures` of the row in ``recordings.csv`` and its `tables`; or only an `error`."""

    key: dict[str, str]
    figures: dict[str, Any]
    tables: dict[str, Any]
    warnings: list[str]
    error: str = ""

    def points(self, name: str) -> pd.DataFrame:
        """The ``overall`` figures, the ``pathways`` or the ``wells``, with what each row has seen."""
        table = pd.DataFrame([self.figures]) if name == "overall" else self.tables[name]
        seen = [each and Seen.from_plain(each) for each in self.tables["seen"][name]]
        return table.assign(**{SEEN: seen})

    @classmethod
    def failed(cls, fault: BaseException | str) -> "Outcome":
        is_ours = isinstance(fault, SpikeIdError | str)
        return cls({}, {}, {}, [], str(fault) if is_ours else f"{type(fault).__name__}: {fault}")


def fit_row(
    plan: Plan,
    read: Read | Outcome,
    network: NetworkSRM | None = None,
    checkpoint: Path | None = None,
) -> tuple[Outcome, dict[str, bytes]]:
    """The files come back as bytes, since a worker need not see the user's disk."""
    if isinstance(read, Outcome):
        return read, {}
    try:
        network = network or NetworkSRM(**plan.network, random_state=0)
        if not network.__sklearn_is_fitted__():
            fit_quietly(network, read.recording, checkpoint)
        else:
            renew_unit_table(network, read.recording)
        evidence = Evidence.of(network, read.recording, plan.min_efficacy)
        found = pathways_of(evidence, read.recording, network.units_, plan.by)
        fitted = Fitted(read, network, found, [*read.warnings, *fit_warnings(network)])
        with tempfile.TemporaryDirectory(prefix="spikeid-") as name:
            if plan.write:
                plan.write(fitted, Path(name))
            else:
                save(network, Path(name, MODEL))
            files = {path.name: path.read_bytes() for path in Path(name).iterdir()}
        return _outcome(fitted, evidence, plan.key(read)), files
    except Exception as fault:  # Whatever is wrong with one file, the others go on.
        return Outcome.failed(fault), {}


def _outcome(fitted: Fitted, evidence: Evidence, key: dict[str, str]) -> Outcome:
    recording, units, found = fitted.read.recording, fitted.network.units_, fitted.pathways
    figures = {
        "n_units": len(recording),
        "n_spikes": recording.n_spikes,
        "duration_s": recording.duration,
        "rate_hz": np.mean(units.loc[units["n_spikes"] > 0, "rate_hz"]),
        **found.overall,
        "is_extrapolated": found.is_extrapolated,
        "spikes_sha256": checksum(recording),
    }
    tables = {
        "connections": with_marks(tested_pairs(fitted.network), fitted.read.marks, all_pairs=False),
        "units": units,
        "pathways": found.table,
        "wells": found.wells,
    }
    classes = check_classes(recording, found.by)
    seen = {
        "overall": evidence.seen(as_one_set, 1),
        "pathways": evidence.seen(classes.pathway_of, len(found.table)),
        "wells": evidence.seen(well_of(recording), len(found.wells)) if len(found.wells) else [],
    }
    tables["seen"] = {name: [each and each.plain for each in own] for name, own in seen.items()}
    return Outcome(key, figures, tables, fitted.warnings)


def keep(
    outcome: Outcome, files: dict[str, bytes], folder: Path, outdated: tuple[str, ...]
) -> Outcome:
    """Return the outcome as the next run will read it, so that both write the same tables."""
    with atomic_folder(folder, outdated) as drafts:
        for name, content in files.items():
            (drafts / name).write_bytes(content)
        write_model(StoredModel("BatchRow", {}, vars(outcome)), drafts / _RECORD)
    return kept(folder) or outcome


def kept(folder: Path) -> Outcome | None:
    try:
        return Outcome(**read_model(folder / _RECORD).learned)
    except (ReadError, TypeError):  # A row that is missing or damaged is fitted again.
        return None


def _digest(value: Any) -> str:
    return hashlib.sha256(to_json(value).encode()).hexdigest()
