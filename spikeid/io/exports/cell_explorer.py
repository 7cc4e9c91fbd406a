"""The calls as CellExplorer's ``putativeConnections``: pairs of places in its list of cells."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Array, UnitId
from spikeid.data.labels import GOOD
from spikeid.data.unit_ids import natural_order
from spikeid.io.atomic import atomic_file
from spikeid.io.exports.origin import Origin
from spikeid.io.formats.containers._matlab_layouts import CELL_EXPLORER_ROW
from spikeid.io.formats.sorters._cluster_tables import cluster_table

# CellExplorer takes its cells from the first of these that has any row.
_PHY_LABELS = ("cluster_group.tsv", "cluster_groups.csv", "cluster_KSLabel.tsv")


@dataclass(frozen=True)
class Cells:
    """Each cell's place in CellExplorer's list, counted from 1, and words for what that list is."""

    places: dict[UnitId, int]
    about: str

    @classmethod
    def of(cls, origin: Origin | None, fitted: list[UnitId]) -> "Cells":
        if origin is None or not origin.units.keys() >= set(fitted):
            return cls._counting(
                sorted(fitted, key=natural_order), "the fitted units, by rising id"
            )
        units = origin.units
        if all(CELL_EXPLORER_ROW in facts for facts in units.values()):
            places = {unit: int(facts[CELL_EXPLORER_ROW]) for unit, facts in units.items()}
            return cls(places, "the cells of the CellExplorer file")
        if good := [
            unit for unit in _labelled_good(origin) if unit in units.keys() - origin.silent
        ]:
            return cls._counting(good, "the good clusters, which CellExplorer loads")
        return cls._counting(list(units), "all units of the recording")

    @classmethod
    def _counting(cls, units: list[UnitId], about: str) -> "Cells":
        return cls({unit: place for place, unit in enumerate(units, start=1)}, about)


def _labelled_good(origin: Origin) -> list[UnitId]:
    """Of the sortings from which CellExplorer loads only such clusters."""
    if origin.format == "klusters":
        return [unit for unit, facts in origin.units.items() if facts.get("label") == GOOD]
    files = [origin.place / name for name in _PHY_LABELS] if origin.format == "phy" else []
    tables = (cluster_table(file) for file in files if file.is_file())
    return [
        cluster
        for cluster, row in next(filter(None, tables), {}).items()
        if row.get("group", row.get("KSLabel")) == GOOD
    ]


def write(calls: pd.DataFrame, cells: Cells, path: Path) -> int:
    """Return how many of the calls are between cells that CellExplorer has."""
    from scipy.io import savemat

    places = np.array(
        [[cells.places.get(unit, np.nan) for unit in calls[end]] for end in ("pre", "post")], float
    ).T
    is_placed = np.isfinite(places).all(axis=1)
    signs, efficacies = (calls[name].to_numpy(dtype=float) for name in ("sign", "efficacy"))
    connections = {}
    for name, sign in (("excitatory", 1), ("inhibitory", -1)):
        connections[name] = places[is_placed & (signs == sign)]
        connections[f"{name}TransProb"] = efficacies[None, is_placed & (signs == sign)]
    units = {place: unit for unit, place in cells.places.items()}
    # The cells of a batch's other sessions keep their places, and have no id here.
    ids = [units.get(place, np.nan) for place in range(1, max(units) + 1)]
    are_names = any(isinstance(unit, str) for unit in cells.places)
    variables = {
        "putativeConnections": connections,
        "unitID": _id_column(ids, are_names).T,
        "calls": {
            "pre": _id_column(list(calls["pre"]), are_names),
            "post": _id_column(list(calls["post"]), are_names),
            "sign": signs[:, None],
            "efficacy": efficacies[:, None],
        },
    }
    with atomic_file(path) as draft:
        savemat(draft, variables, appendmat=False)
    return int(is_placed.sum())


def _id_column(ids: list[Any], are_names: bool) -> Array:
    """Doubles, or a cell array of text."""
    if are_names:
        return np.array([str(unit) for unit in ids], dtype=object).reshape(-1, 1)
    return np.array(ids, dtype=float).reshape(-1, 1)
