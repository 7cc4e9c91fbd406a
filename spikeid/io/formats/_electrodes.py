"""What the names of an array's electrodes say about where they are."""

import re

from spikeid.io._stored import StoredSpikes

# An optional well, then the electrode's column and row: D3_31 (Axion), 47 (Multi Channel Systems).
_GRID_NAME = re.compile(r"(?:([A-P][0-9]{1,2})_)?([1-8])([1-8])(?:#[0-9]+)?")


def add_grid_positions(stored: StoredSpikes, needs_wells: bool = False) -> None:
    """Give each unit its well, and its position in electrode spacings, if all names are of a grid."""
    names = {
        unit: _GRID_NAME.fullmatch(str(stored.metadata.get(unit, {}).get("channel")))
        or _GRID_NAME.fullmatch(str(unit))
        for unit in stored.trains
        if not str(unit).lower().endswith("ref")  # The reference electrode is off the grid.
    }
    if not all(name and (name[1] or not needs_wells) for name in names.values()):
        return
    for unit, name in names.items():
        assert name is not None
        facts = stored.metadata.setdefault(unit, {})
        facts["channel"] = name[0].partition("#")[0]
        facts.setdefault("position", (float(name[2]), float(name[3])))
        if name[1]:
            facts["well"] = name[1]
