"""A batch's tables, from the outcomes of its rows."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.wording import counted, listed
from spikeid.analysis._evidence import ESTIMATES
from spikeid.analysis._seen import SEEN
from spikeid.analysis.batch.groups import POINT_COLUMNS, RECORDING
from spikeid.analysis.batch.one_row import Outcome
from spikeid.analysis.batch.rows import Row
from spikeid.data.flat_table import beside
from spikeid.data.unit_columns import plain_name
from spikeid.data.unit_ids import id_as_text
from spikeid.data.wells import DOSES, TREATMENTS
from spikeid.exceptions import DataWarning, SpikeIdError

_FIGURES = [
    "n_units",
    "n_spikes",
    "duration_s",
    "rate_hz",
    *ESTIMATES,
    "is_extrapolated",
    "spikes_sha256",
]
_OURS = ["recording", *_FIGURES, "warnings", "error"]
# The first of these that a sheet has names its samples. Its header may go on with one of the words below.
_ANIMALS = ("animal", "mouse", "rat", "monkey", "subject", "subj")
_SAMPLES = (*_ANIMALS, "culture", "plate")
_ID_WORDS = ("", "s", "id", "name", "number", "no", "nr", "num", "code", "barcode", "label", "tag")


@dataclass(frozen=True)
class Tables:
    """`group` and `sample` are the columns that the user has named for those, if any."""

    rows: list[Row]
    outcomes: list[Outcome]
    group: str | None
    sample: str | None

    @property
    def recordings(self) -> pd.DataFrame:
        ours = pd.DataFrame([each.figures for each in self.outcomes], columns=_FIGURES).assign(
            path=[row.path for row in self.rows],
            recording=["" if each.error else row.name for row, each in self._both],
            warnings=[" ".join(each.warnings) for each in self.outcomes],
            error=[each.error for each in self.outcomes],
        )
        counts = [name for name in _FIGURES if name.startswith("n_") and name != "n_effective"]
        given = _frame([row.cells for row in self.rows])
        table = beside(ours.astype(dict.fromkeys(counts, "Int64")), given)
        return table[["path", *table.columns[ours.shape[1] :], *_OURS]]

    def stacked(self, name: str, columns: list[str]) -> pd.DataFrame:
        """Each row's table after its path, its name and its facts. Without any, it has these `columns`."""
        parts = [(row, each.tables[name]) for row, each in self._both if not each.error]
        filled = [(row, table) for row, table in parts if len(table)] or parts[:1]
        if not filled:
            return pd.DataFrame(columns=["path", "recording", *columns])
        # As objects, whole numbers stay whole beside a recording that lacks their column.
        own = pd.concat([table.astype(object) for _, table in filled], ignore_index=True)
        rows = [row for row, table in filled for _ in range(len(table))]
        facts = _frame([row.facts for row in rows]).reindex(columns=list(self.rows[0].facts))
        names = pd.DataFrame(
            {"path": [row.path for row in rows], "recording": [row.name for row in rows]}
        )
        # The sheet's columns give way to ours, and the unit table's to the sheet's.
        facts = facts.rename(columns=lambda fact: f"{fact}_given" if fact in columns else fact)
        return beside(beside(names, facts), _typed(own))

    @cached_property
    def sample_kind(self) -> str:
        if column := self._sample_column:
            kind = next((kind for kind in _SAMPLES if _column([column], kind)), "sample")
            return "animal" if kind in _ANIMALS else kind
        are_plates = [len(each.tables["wells"]) > 0 for each in self.outcomes if not each.error]
        return "plate" if are_plates and all(are_plates) else RECORDING

    def points(self, by_pathway: bool) -> pd.DataFrame:
        """What the groups are compared on. A row with no group may have one for each of its wells."""
        parts, ungrouped = [], []
        for row, outcome in self._both:
            if outcome.error:
                continue
            own = {"sample": self._sample(row), "recording": row.name, "well": None}
            if (group := row.cells.get(self._group_column)) is not None:
                table = outcome.points("pathways" if by_pathway else "overall")
                if by_pathway:
                    rates = [np.exp(each.log_rate) if each else np.nan for each in table[SEEN]]
                    table = table.assign(rate_hz=rates)
                parts.append(table.assign(**own, group=_label(group)))
            elif not by_pathway and len(wells := self._grouped_wells(outcome.points("wells"))):
                parts.append(wells.assign(sample=own["sample"], recording=row.name))
            else:
                ungrouped.append(row.path)
        if ungrouped and not by_pathway and (parts or self.group or self._group_column):
            _warn(f"In no group, for want of {self.group or 'one'}: {listed(ungrouped)}.")
        columns = ["source", "target"] * by_pathway + POINT_COLUMNS
        if not parts:
            return pd.DataFrame(columns=columns)
        points = pd.concat([part[columns] for part in parts], ignore_index=True)
        for column in () if by_pathway else ("group", "sample"):
            names = points[column].drop_duplicates()
            # They stay apart, since Aa and aa are two genotypes.
            if len(alike := names[names.str.casefold().duplicated(keep=False)]):
                _warn(
                    f"These differ only in capitals, and each counts as a {column}: {listed(alike)}."
                )
        return points

    def check_samples(self) -> None:
        """Warn of what would count one animal as several."""
        done = [(row, each) for row, each in self._both if not each.error]
        if (column := self._sample_column) and (
            blank := [row.path for row, _ in done if row.cells[column] is None]
        ):
            _warn(f"No {column} is given for {listed(blank)}, so each counts as one of its own.")
        spikes = pd.Series([each.figures["spikes_sha256"] for _, each in done], dtype=object)
        if again := [done[at][0].path for at in spikes.index[spikes.duplicated()]]:
            _warn(
                f"{counted(len(again), 'row')} with the very spikes of an earlier one: {listed(again)}."
            )

    @property
    def _both(self) -> list[tuple[Row, Outcome]]:
        return list(zip(self.rows, self.outcomes, strict=True))

    @cached_property
    def _group_column(self) -> str:
        return _column(self.rows[0].cells, self.group or "group")

    @cached_property
    def _sample_column(self) -> str:
        found = (
            _column(self.rows[0].cells, kind)
            for kind in ([self.sample] if self.sample else _SAMPLES)
        )
        return next(
            (name for name in found if any(row.cells.get(name) is not None for row in self.rows)),
            "",
        )

    def _sample(self, row: Row) -> str:
        named = row.cells.get(self._sample_column)
        return row.path if named is None else _label(named)

    def _grouped_wells(self, wells: pd.DataFrame) -> pd.DataFrame:
        """Doses of one treatment are groups of their own."""
        names = [_column(wells, self.group or "group")]
        if not (self.group or names[0]) and set(TREATMENTS) & set(wells):
            names = [name for name in (*TREATMENTS, *DOSES) if name in wells]
        if not names[0]:
            return wells[:0]
        wells = wells[wells[names[0]].notna() & (wells["n_units"] > 0)]
        groups = [" ".join(map(_label, row.dropna())) for _, row in wells[names].iterrows()]
        return wells.assign(group=groups)


def _label(cell: Any) -> str:
    return " ".join(id_as_text(cell).split())


def _column(headers: Any, name: str) -> str:
    """The header that is this name in any spelling, or ""."""
    by_spelling = {
        plain_name(header).replace("_", ""): header for header in reversed(list(headers))
    }
    wanted = (plain_name(name).replace("_", "") + word for word in _ID_WORDS)
    return next((by_spelling[own] for own in wanted if own in by_spelling), "")


def check_sample(rows: list[Row], sample: str | None) -> None:
    if sample and not _column(rows[0].cells, sample):
        raise SpikeIdError(
            f"The sheet has no column {sample!r} for the samples. Its columns are "
            f"{listed(['path', *rows[0].cells], 30)}."
        )


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return _typed(pd.DataFrame(rows, pd.RangeIndex(len(rows)), dtype=object))


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    """Whole numbers beside a blank stay objects, or they would be written as 7.0."""
    is_whole = [
        pd.api.types.infer_dtype(table[name]) == "integer" and table[name].hasnans for name in table
    ]
    return table.infer_objects().assign(**table.loc[:, is_whole])


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=2)
