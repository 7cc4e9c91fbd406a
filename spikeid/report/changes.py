"""The files that ``spikeid plasticity`` and ``spikeid compare`` write."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from spikeid._runtime.wording import counted
from spikeid.analysis import EpochComparison, ShortTermPlasticity, TimeCourse, flags
from spikeid.analysis.labels import with_only_epochs
from spikeid.estimators import NetworkSRM
from spikeid.estimators.inspection import tested_pairs
from spikeid.estimators.persistence import save
from spikeid.io.csv_file import write_csv
from spikeid.io.json_text import to_json
from spikeid.report.provenance import Provenance
from spikeid.report.table import readable_changes

_SHARED_FILES = ("connections.csv", "model.npz", "summary.json", "report.html")
PLASTICITY_FILES = (
    "plasticity.csv", "plasticity_curves.csv", "tsodyks_markram.csv", "time_course.csv",
    "time_course_tests.csv", *_SHARED_FILES,
)  # fmt: skip
COMPARISON_FILES = ("changes.csv", "by_epoch.csv", "population.csv", *_SHARED_FILES)


@dataclass(frozen=True)
class Changes:
    """A command's `tables` by file, of which the first is its main one.

    `sections` gives the parts of its report, and is called only if there is to be one.
    """

    network: NetworkSRM
    provenance: Provenance
    settings: dict[str, Any]
    sentences: list[str]
    counts: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    sections: Callable[[], list[Any]]

    @classmethod
    def of_plasticity(
        cls,
        short_term: ShortTermPlasticity,
        course: TimeCourse,
        network: NetworkSRM,
        provenance: Provenance,
        settings: dict[str, Any],
    ) -> "Changes":
        def sections() -> list[Any]:
            from spikeid.report._change_sections import plasticity_sections

            return plasticity_sections(short_term, course, provenance)

        tables = (
            short_term.table,
            short_term.curves,
            short_term.parameters,
            course.table,
            course.tests,
        )
        counts = {
            "kinds": short_term.table["kind"].value_counts().to_dict(),
            "n_changing_in_time": int(course.tests["changes"].sum()),
        }
        sentences = list(dict.fromkeys([short_term.finding, course.finding]))
        by_file = dict(zip(PLASTICITY_FILES, tables, strict=False))
        return cls(network, provenance, settings, sentences, counts, by_file, sections)

    @classmethod
    def of_comparison(
        cls,
        comparison: EpochComparison,
        epochs: pd.DataFrame,
        network: NetworkSRM,
        provenance: Provenance,
        settings: dict[str, Any],
    ) -> "Changes":
        def sections() -> list[Any]:
            from spikeid.report._change_sections import comparison_sections

            return comparison_sections(
                comparison, with_only_epochs(provenance.recording, epochs), provenance
            )

        tables, changes = (
            (comparison.table, comparison.by_epoch, comparison.population),
            comparison.table["change"],
        )
        counts = {
            "n_stronger": int((changes > 0).sum()),
            "n_weaker": int((changes < 0).sum()),
            "population": comparison.population.to_dict("records"),
        }
        by_file = dict(zip(COMPARISON_FILES, tables, strict=False))
        return cls(network, provenance, settings, [comparison.finding], counts, by_file, sections)

    @property
    def main_file(self) -> str:
        return next(iter(self.tables))

    @property
    def main_table(self) -> pd.DataFrame:
        """As people read it, the surest first."""
        return readable_changes(self.provenance.with_names(self.tables[self.main_file]))

    @property
    def n_by_flag(self) -> dict[str, int]:
        flagged = self.tables[self.main_file]["flag"]
        return flagged[flagged != ""].value_counts().to_dict()

    @property
    def finding(self) -> str:
        lines = [
            f"{counted(n, 'row')} with {flag}: {flags.SENTENCES[flag]}"
            for flag, n in self.n_by_flag.items()
        ]
        return "\n".join([*self.sentences, *lines])

    def write(self, folder: Path, *, report: bool) -> list[str]:
        """Write the files, and return their names. The network's are there for ``--results``."""
        called = tested_pairs(self.network).query("sign != 0")
        for name, table in (self.tables | {"connections.csv": called}).items():
            write_csv(self.provenance.with_names(table), folder / name)
        save(self.network, folder / "model.npz")
        summary = self.provenance.summary(
            model=type(self.network).__name__,
            settings=self.settings | {"network": self.network.get_params(deep=False)},
            counts={"n_connections": len(called), **self.counts, "flags": self.n_by_flag},
        )
        if report:
            from spikeid.report._template import render_template

            page = render_template(
                "changes.html", self.provenance.what_was_read, summary, finding=self.finding,
                sections=self.sections() if len(called) else [],
            )  # fmt: skip
            (folder / "report.html").write_text(page, encoding="utf-8")
        (folder / "summary.json").write_text(to_json(summary, indent=2) + "\n", encoding="utf-8")
        return [name for name in (*self.tables, *_SHARED_FILES) if (folder / name).exists()]
