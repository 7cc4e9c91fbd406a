"""What every command's results say of how they came about."""

import shlex
from dataclasses import dataclass
from typing import Any

import pandas as pd

from spikeid._runtime.wording import counted
from spikeid._version import __version__
from spikeid.data import Recording
from spikeid.data.description import describe
from spikeid.data.parts import unit_facts
from spikeid.io.checkpoints import checksum

SUMMARY_VERSION = 1


@dataclass(frozen=True)
class Provenance:
    """The recording as it was read, the command's words, its reading options, and its warnings."""

    recording: Recording
    arguments: list[str]
    reading: dict[str, Any]
    warnings: list[str]

    @property
    def what_was_read(self) -> str:
        recording = self.recording
        return (
            f"{counted(len(recording), 'unit')} and {counted(recording.n_spikes, 'spike')} over "
            f"{recording.duration:,.0f} s"
        )

    def summary(self, **own: Any) -> dict[str, Any]:
        """The content of ``summary.json``, with a command's `own` keys."""
        facts = describe(self.recording)
        del facts["units"]
        return {
            "format_version": SUMMARY_VERSION,
            "version": __version__,
            "command": shlex.join(["spikeid", *self.arguments]),
            **own,
            "input": facts | {"options": self.reading, "spikes_sha256": checksum(self.recording)},
            "warnings": self.warnings,
        }

    def with_names(self, table: pd.DataFrame) -> pd.DataFrame:
        """Where the file's ids are not the sorter's own, its users know the units by those."""
        names = {unit: unit_facts(self.recording, unit).get("name") for unit in self.recording}
        if "pre" not in table or all(name is None for name in names.values()):
            return table
        return table.assign(pre_name=table["pre"].map(names), post_name=table["post"].map(names))
