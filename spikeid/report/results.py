"""The files that ``spikeid fit`` writes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from spikeid._runtime.typing import UnitId
from spikeid._runtime.wording import counted, listed
from spikeid.connectivity.rivals import NOT_TESTED, RIVALS, SPLIT_UNIT
from spikeid.estimators.base import NeuronEstimator, SpikeEstimator
from spikeid.estimators.inspection import (
    input_table,
    method_note,
)
from spikeid.estimators.persistence import save
from spikeid.io.csv_file import write_csv
from spikeid.io.json_text import to_json
from spikeid.report.provenance import Provenance

if TYPE_CHECKING:
    from spikeid.report.checks import Checks

FILES = ("connections.csv", "units.csv", "model.npz", "summary.json", "report.html")
_WHAT_IS_EXPECTED = (
    "That counts chance, and the rival explanations that were tested. It does not count an "
    "unrecorded input, stimulus or relay that looks just like a synapse."
)
_MOST_MERGES = 5


@dataclass(frozen=True)
class Results:
    """A fitted model, with what is needed to say how it came about."""

    model: SpikeEstimator
    provenance: Provenance
    checks: "Checks | None" = None

    def connections(self, all_pairs: bool) -> pd.DataFrame:
        """The called connections or all pairs. A single neuron's table lists all its inputs."""
        if isinstance(self.model, NeuronEstimator):
            return self.provenance.with_names(input_table(self.model))
        table = self.model.connections_
        return self.provenance.with_names(table if all_pairs else table[table["sign"] != 0])

    @cached_property
    def counts(self) -> dict[str, Any]:
        table = self.connections(all_pairs=True)
        called = table[table["sign"].abs() == 1]
        untested = table["flag"].isin([rival.flag for rival in RIVALS if rival.place == NOT_TESTED])
        # The largest q-value of the calls is their mean chance of being false.
        expected_false = called["q_value"].max() * len(called) if len(called) else 0.0
        return {
            "n_pairs": len(table),
            "n_not_testable": int(untested.sum()),
            "n_flagged": int(((table["flag"] != "") & ~untested).sum()),
            "n_connections": len(called),
            "n_excitatory": int((called["sign"] > 0).sum()),
            "n_inhibitory": int((called["sign"] < 0).sum()),
            "n_expected_false": expected_false,
            "flags": table.loc[table["flag"] != "", "flag"].value_counts().to_dict(),
        }

    @cached_property
    def merge_candidates(self) -> list[list[UnitId]]:
        """The pairs of units that seem to be one cell, each once."""
        table = self.connections(all_pairs=True)
        pairs = (
            table.loc[table["flag"] == SPLIT_UNIT, ["pre", "post"]].to_numpy(dtype=object).tolist()
        )
        return list({frozenset(pair): pair for pair in pairs}.values())

    @property
    def finding(self) -> str:
        """The result in a sentence or two."""
        if isinstance(self.model, NeuronEstimator):
            inputs = counted(self.model.n_features_in_, "input")
            fitted = (
                f"Fitted {type(self.model).__name__} to unit {self.model.target_id_} ({inputs})."
            )
            return f"{fitted} {method_note(self.model)}".strip()
        counts = self.counts
        among = f"among {counted(counts['n_pairs'], 'ordered pair')}"
        sentences = [
            f"Found {counted(counts['n_connections'], 'connection')} {among}: "
            f"{counts['n_excitatory']:,} excitatory and {counts['n_inhibitory']:,} inhibitory."
            f"\nExpected false: {counts['n_expected_false']:.1f}. {_WHAT_IS_EXPECTED}"
            if counts["n_connections"]
            else f"Found no connection {among}."
        ]
        if counts["n_flagged"]:
            suspect = {rival.flag for rival in RIVALS if rival.place != NOT_TESTED}
            each = ", ".join(
                f"{n:,} {flag}" for flag, n in counts["flags"].items() if flag in suspect
            )
            sentences.append(
                f"Flagged as suspect and not called: {counts['n_flagged']:,} ({each})."
            )
        if "late" in counts["flags"] and self.model.get_params()["max_delay"] is None:
            sentences.append("If synapses here can be as slow as the late pairs, set --max-delay.")
        if merges := [f"{one} with {other}" for one, other in self.merge_candidates]:
            sentences.append(
                f"Candidates to merge, also in units.csv: {listed(merges, _MOST_MERGES)}."
            )
        if counts["n_not_testable"]:
            sentences.append(
                f"Not tested, for too few spikes or in different wells: {counts['n_not_testable']:,}."
            )
        return "\n".join(sentences)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.provenance.summary(
            model=type(self.model).__name__,
            target=getattr(self.model, "target_id_", None),
            settings=self.model.get_params(deep=False),
            background=getattr(self.model, "background_", None),
            scale_determined=getattr(self.model, "scale_determined_", None),
            counts=self.counts,
            merge_candidates=self.merge_candidates,
            checks=self.checks.verdict if self.checks else [],
        )

    def write(self, folder: Path, *, all_pairs: bool, report: bool) -> list[str]:
        """Write the files, and return their names."""
        write_csv(self.connections(all_pairs), folder / "connections.csv")
        if not isinstance(self.model, NeuronEstimator):
            write_csv(self.model.units_, folder / "units.csv")
        save(self.model, folder / "model.npz")
        if report:
            from spikeid.report._page import render

            page = render(self.model, self.provenance, self.finding, self.summary, self.checks)
            (folder / "report.html").write_text(page, encoding="utf-8")
        (folder / "summary.json").write_text(
            to_json(self.summary, indent=2) + "\n", encoding="utf-8"
        )
        return [name for name in FILES if (folder / name).exists()]
