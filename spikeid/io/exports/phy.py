"""The calls as a table with a row for each cluster, which Phy shows as columns."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from spikeid._runtime.typing import UnitId
from spikeid.data.unit_ids import id_as_text
from spikeid.exceptions import SpikeIdError
from spikeid.io.csv_file import write_csv
from spikeid.io.exports.origin import Origin

_SIGNS = {1: "excitatory", -1: "inhibitory"}
_CURE = "Fit with a --unit-table whose columns unit and cluID give each unit's cluster"


def write(
    calls: pd.DataFrame, units: pd.DataFrame, format: str, origin: Origin | None, path: Path
) -> int:
    """`units` is the model's table, and `format` that of the fitted file. Return the number of rows."""
    facts = {
        row["unit"]: (origin.units.get(row["unit"], {}) if origin else {})
        | {name: cell for name, cell in row.items() if pd.notna(cell)}
        for row in units.to_dict("records")
    }
    clusters = _cluster_ids(facts, format)
    targets: dict[tuple[UnitId, int], list[int]] = defaultdict(list)
    sources: dict[tuple[UnitId, int], list[int]] = defaultdict(list)
    for pre, post, sign in zip(calls["pre"], calls["post"], calls["sign"], strict=True):
        targets[pre, sign].append(clusters[post])
        sources[post, sign].append(clusters[pre])
    rows: dict[int, dict[str, Any]] = {
        cluster: {
            "n_inputs": len(sources[unit, 1] + sources[unit, -1]),
            "n_outputs": len(targets[unit, 1] + targets[unit, -1]),
            "sign": _SIGNS.get(facts[unit]["sign"]),
            "excites": _spaced(targets[unit, 1]),
            "inhibits": _spaced(targets[unit, -1]),
            "excited_by": _spaced(sources[unit, 1]),
            "inhibited_by": _spaced(sources[unit, -1]),
            "flag": facts[unit].get("flag"),
        }
        for unit, cluster in clusters.items()
    }
    if origin and format == "phy":
        # SpikeInterface drops a cluster that any table in the folder lacks.
        rows = {int(cluster): {"flag": "not_fitted"} for cluster in origin.units} | rows
    columns = list(rows[next(iter(clusters.values()))])
    table = pd.DataFrame(rows.values(), list(rows), columns, dtype=object).sort_index()
    write_csv(table.add_prefix("spikeid_").reset_index(names="cluster_id"), path)
    return len(table)


def _spaced(clusters: list[int]) -> str:
    """With a comma between them, two ids could be read as one decimal number."""
    return " ".join(map(str, sorted(clusters)))


def _cluster_ids(facts: dict[UnitId, dict[str, Any]], format: str) -> dict[UnitId, int]:
    """The sorter's own ids, which CellExplorer and NWB keep in a column beside theirs."""
    names = {"phy": (), "nwb": ("cluID", "cluster_id", "name")}.get(format, ("cluID", "cluster_id"))
    column = next((name for name in names if any(name in own for own in facts.values())), "unit")
    units: dict[int, UnitId] = {}
    for unit, own in facts.items():
        text = id_as_text(own.get(column, ""))
        if not re.fullmatch("[0-9]+", text):
            found = (
                f"a unit's id is {text!r}"
                if column == "unit"
                else f"unit {unit} has the {column} {text!r}"
            )
            raise SpikeIdError(
                f"Phy's cluster ids are whole numbers from 0, but {found}. {_CURE}, or export --to nwb."
            )
        if units.setdefault(int(text), unit) != unit:
            raise SpikeIdError(
                f"Units {units[int(text)]} and {unit} are both cluster {text}, so they are of two "
                "sortings. Fit one sorting's units, with --units, or export --to nwb."
            )
    return {unit: cluster for cluster, unit in units.items()}
