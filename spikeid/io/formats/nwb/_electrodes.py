"""What NWB's table of electrodes says of each unit: its channel, shank, probe, region and position."""

from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, Floats
from spikeid.data.unit_columns import is_known
from spikeid.io.formats._zarr import Group
from spikeid.io.formats.nwb._tables import plain_columns, ragged

_EPHYS = "general/extracellular_ephys"
# On the probe, as the standard and as the Allen Institute name them.
_ON_PROBE = (("rel_x", "rel_y", "rel_z"), ("probe_horizontal_position", "probe_vertical_position"))
# Coordinates in the brain that span less than this are in mm or m, against the standard.
_LEAST_SPAN_UM = 20.0


def site_columns(
    file: Group, units: Group, columns: dict[str, list[Any]], n_units: int
) -> dict[str, Any]:
    """Columns for the units' table, from its own `columns` that point to electrodes."""
    table = file.group(f"{_EPHYS}/electrodes")
    ids = None if table is None else table.values("id")
    sites = {} if table is None or ids is None else plain_columns(table, len(ids))
    rows = _electrode_rows(units, columns, sites.get("id", []), n_units)

    def of_units(name: str) -> list[Any]:
        found = ({sites[name][row] for row in own} if name in sites else set() for own in rows)
        return [own.pop() if len(own) == 1 else None for own in found]

    named = columns.get("electrode_group") or [None] * n_units
    groups = [own or other for own, other in zip(of_units("group_name"), named, strict=True)]
    described = file.groups(_EPHYS)
    devices = {name: group.link_name("device") for name, group in described.items()}
    positions, are_own_axes = _positions(sites)
    probes = [devices.get(group) for group in groups]
    if any(own := of_units("probe_id")):
        probes = own
    elif are_own_axes and len(set(devices.values()) - {None}) < 2:
        probes = groups
    locations = {name: group.attributes().get("location") for name, group in described.items()}
    regions = zip(of_units("location"), map(locations.get, groups), strict=True)
    return {
        "channel": of_units("id"),
        "shank": groups,
        "probe": probes,
        "region": [next(filter(is_known, own), None) for own in regions],
        "position": [
            positions[own].mean(axis=0) if positions is not None and len(own) else None
            for own in rows
        ],
    }


def _electrode_rows(
    units: Group, columns: dict[str, list[Any]], ids: list[Any], n_units: int
) -> list[Array]:
    """The peak electrode where the file names one, and otherwise all of the unit's."""
    row_of = {electrode: row for row, electrode in enumerate(ids)}
    found: Any = (
        columns.get("max_electrode")
        or [row_of.get(electrode, -1) for electrode in columns.get("peak_channel_id", ())]
        or ragged(units, "electrodes")
        or columns.get("electrodes")
        or [[]] * n_units
    )
    rows = (np.ravel(own).astype(int) for own in found)
    return [own[(own >= 0) & (own < len(ids))] for own in rows]


def _positions(sites: dict[str, list[Any]]) -> tuple[Floats | None, bool]:
    """The electrodes' positions, and whether each group of them has an origin of its own."""
    on_probe = next((at for axes in _ON_PROBE if (at := _points(sites, axes)) is not None), None)
    in_brain = _points(sites, ("x", "y", "z"))
    if in_brain is not None and np.ptp(in_brain, axis=0).max() < _LEAST_SPAN_UM:
        in_brain = None
    if on_probe is None:
        return in_brain, False
    groups = sites.get("group_name", [""] * len(on_probe))
    placed = {(group, *at) for group, at in zip(groups, on_probe.tolist(), strict=True)}
    collide = len({at[1:] for at in placed}) < len(placed)
    if collide and in_brain is not None and len(np.unique(in_brain, axis=0)) == len(placed):
        return in_brain, True
    return on_probe, collide


def _points(sites: dict[str, list[Any]], axes: tuple[str, ...]) -> Floats | None:
    """Writers fill unknown coordinates with 0 or NaN."""
    given = [np.array(sites[axis], dtype=float) for axis in axes if axis in sites]
    given = [*given[:2], *(axis for axis in given[2:] if np.nan_to_num(axis).any())]
    if len(given) < 2 or not np.nan_to_num(given).any():
        return None
    return np.column_stack(given)
