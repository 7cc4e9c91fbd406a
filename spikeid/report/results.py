"""The files that ``spikeid fit`` writes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spikeid._runtime.typing import UnitId
from spikeid._runtime.wording import counted, listed
from spikeid.connectivity.rivals import (
    DIFFERENT_WELLS,
    NOT_TESTED,
    RIVALS,
    SPLIT_UNIT,
    UNTESTED_FLAGS,
)
from spikeid.data import Recording
from spikeid.data.curation import MARKS, Marks, with_marks
from spikeid.data.parts import positions_um
from spikeid.data.wells import is_plate
from spikeid.estimators import NetworkSRM
from spikeid.estimators.base import NeuronEstimator, SpikeEstimator
from spikeid.estimators.inspection import (
    checked_settings,
    input_table,
    method_note,
    tested_pairs,
)
from spikeid.estimators.persistence import save
from spikeid.io.csv_file import write_csv
from spikeid.io.json_text import to_json
from spikeid.report import methods
from spikeid.report.provenance import Provenance

if TYPE_CHECKING:
    from spikeid.analysis import Pathways
    from spikeid.report.checks import Checks

FILES = ("connections.csv", "units.csv", "model.npz", "summary.json", "report.html")
# Written only where there are classes, positions or wells.
STUDY_FILES = ("pathways.csv", "distance.csv", "wells.csv")
_WHAT_IS_EXPECTED = (
    "That counts chance, and the rival explanations that were tested. It does not count an "
    "unrecorded input, stimulus or relay that looks just like a synapse."
)
_MOST_MERGES = 5


def study_files(recording: Recording, with_pathways: bool) -> list[str]:
    """Those that a fit of this recording may write."""
    are_due = with_pathways, np.isfinite(positions_um(recording)).any(), is_plate(recording)
    return [name for name, is_due in zip(STUDY_FILES, are_due, strict=True) if is_due]


@dataclass(frozen=True)
class Results:
    """A fitted model, with what is needed to say how it came about.

    A plate has `pathways` for its wells, and their own table is written only `with_pathways`.
    """

    model: SpikeEstimator
    provenance: Provenance
    checks: "Checks | None" = None
    pathways: "Pathways | None" = None
    with_pathways: bool = False
    marks: Marks | None = None

    def connections(self, all_pairs: bool) -> pd.DataFrame:
        """The called and the marked pairs, or all. A single neuron's table lists all its inputs."""
        if isinstance(self.model, NeuronEstimator):
            return self.provenance.with_names(input_table(self.model))
        table = self.model.connections_ if all_pairs else self._pairs
        return self.provenance.with_names(with_marks(table, self.marks, all_pairs))

    @property
    def _pairs(self) -> pd.DataFrame:
        """Without those of a plate's different wells."""
        model: Any = self.model
        return input_table(model) if isinstance(model, NeuronEstimator) else tested_pairs(model)

    @cached_property
    def _n_between_wells(self) -> int:
        n_units = self.model.n_features_in_
        is_network = not isinstance(self.model, NeuronEstimator)
        return n_units * (n_units - 1) - len(self._pairs) if is_network else 0

    @property
    def study_tables(self) -> dict[str, pd.DataFrame]:
        if (found := self.pathways) is None:
            return {}
        tables = found.table if self.with_pathways else (), found.by_distance, found.wells
        return {name: own for name, own in zip(STUDY_FILES, tables, strict=True) if len(own)}

    @cached_property
    def counts(self) -> dict[str, Any]:
        table, n_between = self._pairs, self._n_between_wells
        called = table[table["sign"].abs() == 1]
        untested = table["flag"].isin(UNTESTED_FLAGS)
        # The largest q-value of the calls is their mean chance of being false.
        expected_false = called["q_value"].max() * len(called) if len(called) else 0.0
        return {
            "n_pairs": len(table) + n_between,
            "n_not_testable": int(untested.sum()) + n_between,
            "n_flagged": int(((table["flag"] != "") & ~untested).sum()),
            "n_connections": len(called),
            "n_excitatory": int((called["sign"] > 0).sum()),
            "n_inhibitory": int((called["sign"] < 0).sum()),
            "n_expected_false": expected_false,
            "flags": ({DIFFERENT_WELLS: n_between} if n_between else {})
            | table.loc[table["flag"] != "", "flag"].value_counts().to_dict(),
        }

    @cached_property
    def merge_candidates(self) -> list[list[UnitId]]:
        """The pairs of units that seem to be one cell, each once."""
        table = self._pairs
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
        n_between = self._n_between_wells
        among = f"among {counted(counts['n_pairs'] - n_between, 'ordered pair')}"
        among += " within wells" if n_between else ""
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
        if n_untested := counts["n_not_testable"] - n_between:
            wells = " or in different wells" * (
                DIFFERENT_WELLS in counts["flags"] and not n_between
            )
            sentences.append(f"Not tested, for too few spikes{wells}: {n_untested:,}.")
        if self.pathways:
            sentences.append(self.pathways.finding)
        if self.marks is not None:
            each = ", ".join(f"{n:,} {mark}" for mark, n in self._n_by_mark.items())
            sentences.append(f"Curation: {each}. The marks are a column, and change no call.")
        return "\n".join(sentences)

    @property
    def _n_by_mark(self) -> dict[str, int]:
        return {mark: list((self.marks or {}).values()).count(mark) for mark in MARKS}

    def _of_study(self) -> dict[str, Any]:
        """The keys of the summary that only a network has."""
        if not isinstance(self.model, NetworkSRM):
            return {}
        own: dict[str, Any] = {}
        text = methods.of_network(checked_settings(self.model), self.provenance.recording)
        text += methods.of_selection(self.provenance.reading)
        if found := self.pathways:
            text += methods.of_probability(
                found.min_efficacy, found.by, len(found.distance_fit) > 0
            )
            own["pathways"] = {
                "by": found.by,
                "min_efficacy": found.min_efficacy,
                "is_extrapolated": found.is_extrapolated,
                "overall": found.overall.to_dict(),
                "distance": found.distance_fit.set_index("quantity").to_dict("index"),
            }
        if self.marks is not None:
            text += methods.of_curation(self._n_by_mark)
            own["curation"] = self._n_by_mark
        files = list(self.study_tables)
        return own | {"methods": text.paragraph, "references": text.references, "files": files}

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
            **self._of_study(),
        )

    def write(self, folder: Path, *, all_pairs: bool, report: bool) -> list[str]:
        """Write the files, and return their names."""
        write_csv(self.connections(all_pairs), folder / "connections.csv")
        if not isinstance(self.model, NeuronEstimator):
            write_csv(self.model.units_, folder / "units.csv")
        for name, table in self.study_tables.items():
            write_csv(table, folder / name)
        save(self.model, folder / "model.npz")
        if report:
            from spikeid.report._page import render

            page = render(
                self.model, self.provenance, self.finding, self.summary, self.checks, self.pathways,
                self.with_pathways, self.marks,
            )  # fmt: skip
            (folder / "report.html").write_text(page, encoding="utf-8")
        (folder / "summary.json").write_text(
            to_json(self.summary, indent=2) + "\n", encoding="utf-8"
        )
        return [name for name in (*STUDY_FILES, *FILES) if (folder / name).exists()]
