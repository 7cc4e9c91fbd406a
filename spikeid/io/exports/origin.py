"""The file that was fitted, with all of its units, since other tools count those left out too."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from spikeid._runtime.damage import naming_file, reporting_damage
from spikeid._runtime.typing import UnitId
from spikeid.io._request import Request
from spikeid.io.formats._choice import choose_format
from spikeid.io.formats._folders import folder_of
from spikeid.io.formats.nwb._reader import units_path


@dataclass(frozen=True)
class Origin:
    """`place` is the file or folder that the reader of `format` was given.

    `units` has each unit's facts, in the file's own order. `table` is the path of an NWB file's units.
    """

    format: str
    place: Path
    units: dict[UnitId, dict[str, Any]]
    silent: frozenset[UnitId]
    table: str | None

    @classmethod
    def of(
        cls, path: Path, format: str | None, variable: str | None, trials: str | None
    ) -> "Origin":
        request = Request(variable, trials)
        with naming_file(path):
            chosen, place = choose_format(path, format, request)
            with reporting_damage(f"the format {chosen.name}"):
                table = units_path(place, replace(request)) if chosen.name == "nwb" else None
                stored = chosen.read(place, request)
        return cls(
            chosen.name,
            folder_of(place) if chosen.name == "phy" else place,
            {unit: stored.metadata.get(unit, {}) for unit in stored.trains},
            frozenset(unit for unit, train in stored.trains.items() if not len(train)),
            table,
        )
