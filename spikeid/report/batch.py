"""The files that ``spikeid batch`` writes."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from spikeid._runtime.wording import counted
from spikeid._version import __version__
from spikeid.analysis import Batch
from spikeid.analysis.batch.one_row import Fitted, Plan
from spikeid.analysis.batch.rows import CURATION, Row
from spikeid.analysis.batch.running import ROWS_FOLDER
from spikeid.io.csv_file import write_csv
from spikeid.io.json_text import to_json
from spikeid.report import methods
from spikeid.report.provenance import SUMMARY_VERSION, Provenance
from spikeid.report.results import Results
from spikeid.report.study_tables import readable_recordings

# By file, the attribute of the batch. The first few are written even if they have no row.
_TABLES = {
    "recordings.csv": "table", "connections.csv": "connections", "units.csv": "units",
    "groups.csv": "groups", "samples.csv": "samples", "pathways.csv": "pathways",
    "groups_by_pathway.csv": "groups_by_pathway", "wells.csv": "wells",
}  # fmt: skip
_N_ALWAYS = 4
FILES = (*_TABLES, "summary.json", "report.html")


def write_row(fitted: Fitted, folder: Path, *, plan: Plan, report: bool) -> None:
    """What ``spikeid fit`` would write for this row, with the command that would."""
    from spikeid.report.network_checks import quick_checks

    read = fitted.read
    options = {name: value for name, value in read.row.options.items() if name != CURATION}
    words = ["fit", str(read.row.place), "-o", "results", *_flags(read.row.options, plan)]
    provenance = Provenance(read.recording, words, options, fitted.warnings)
    checks = quick_checks(fitted.network, read.recording) if report else None
    results = Results(fitted.network, provenance, checks, fitted.pathways, True, read.marks)
    results.write(folder, all_pairs=False, report=report)


def _flags(options: dict[str, Any], plan: Plan) -> list[str]:
    delay = plan.network["max_delay"]
    given = options | {
        "by": plan.by or "all",
        "min_efficacy": plan.min_efficacy,
        "fdr": plan.network["fdr"],
        "max_delay": delay and f"{1e3 * delay:g}",
    }
    words = [
        word
        for name, value in given.items()
        for each in (value if isinstance(value, list) else [value] * (value is not None))
        for word in (f"--{name.replace('_', '-')}", str(each))
    ]
    return words + ["--no-refit"] * (not plan.network["refit"])


@dataclass(frozen=True)
class BatchResults:
    batch: Batch
    plan: Plan
    arguments: list[str]
    rows: list[Row]
    warnings: list[str]

    @property
    def _kind(self) -> str:
        return next(iter(self.batch.groups["sample"]), "sample")

    @property
    def _methods(self) -> methods.Methods:
        groups = self.batch.groups
        errors = self.batch.table["error"]
        options = [row.options for row, error in zip(self.rows, errors, strict=True) if not error]
        found = methods.of_network(self.plan.network) + methods.of_selections(options)
        found += methods.of_probability(self.plan.min_efficacy, self.plan.by)
        if len(groups):
            n_tests = max(
                int(own["p_value"].count()) for own in (groups, self.batch.groups_by_pathway)
            )
            found += methods.of_groups(self._kind, n_tests, groups["n_paired"].any())
        return found

    def write(self, folder: Path, *, report: bool) -> list[str]:
        """Write the files, and return their names."""
        tables = {file: getattr(self.batch, name) for file, name in _TABLES.items()}
        if self.plan.by is None:
            del tables["pathways.csv"]
        files = [file for at, file in enumerate(tables) if at < _N_ALWAYS or len(tables[file])]
        for file in files:
            write_csv(tables[file], folder / file)
        files += ["summary.json", *["report.html"] * report]
        summary = self._summary(files)
        if report:
            (folder / "report.html").write_text(self._page(summary), encoding="utf-8")
        (folder / "summary.json").write_text(to_json(summary, indent=2) + "\n", encoding="utf-8")
        return files

    def _summary(self, files: list[str]) -> dict[str, Any]:
        table, plan = self.batch.table, self.plan
        return {
            "format_version": SUMMARY_VERSION,
            "version": __version__,
            "command": shlex.join(["spikeid", *self.arguments]),
            "model": "NetworkSRM",
            "settings": plan.network | {"by": plan.by, "min_efficacy": plan.min_efficacy},
            "counts": {
                "n_recordings": len(table),
                "n_failed": int((table["error"] != "").sum()),
                "n_connections": int(table["n_called"].sum()),
            },
            "groups": self.batch.groups.to_dict("records"),
            "methods": self._methods.paragraph,
            "references": self._methods.references,
            "files": files,
            "warnings": self.warnings,
        }

    def _page(self, summary: dict[str, Any]) -> str:
        from spikeid.report._study_sections import group_sections
        from spikeid.report._template import render_template

        table = self.batch.table
        fitted, failed = table[table["error"] == ""], table[table["error"] != ""]
        return render_template(
            "batch.html",
            f"{len(fitted):,} of " * bool(len(failed)) + counted(len(table), "recording"),
            summary,
            finding=self.batch.finding,
            sections=group_sections(self.batch, self._kind),
            recordings=readable_recordings(fitted, with_shares=True),
            links=[quote(f"{ROWS_FOLDER}/{name}/report.html") for name in fitted["recording"]],
            failed=list(zip(failed["path"], failed["error"], strict=True)),
        )
