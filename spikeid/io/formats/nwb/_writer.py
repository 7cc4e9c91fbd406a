"""Recordings to NWB files, through PyNWB."""

import re
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array
from spikeid.data import Recording
from spikeid.data.flat_table import flat_unit_table
from spikeid.data.parts import epoch_rows, event_rows, positions_um, unit_facts
from spikeid.io._stored import TRIAL
from spikeid.io.atomic import atomic_file
from spikeid.io.formats._own_details import FORMAT_VERSION, unit_record
from spikeid.io.formats.nwb._reader import OWN_COLUMN
from spikeid.io.formats.nwb._times import OWN_INTERVALS
from spikeid.io.json_text import to_json

_SITE_FACTS = ("probe", "well", "shank", "channel", "position", "region")
_UNKNOWN = "unknown"


def write(recording: Recording, path: Path) -> None:
    """Write the standard tables. NWB's ids are integers, so a column of JSON keeps names and types."""
    from pynwb import NWBHDF5IO, NWBFile
    from pynwb.misc import Units

    file = NWBFile(
        session_description="Spike times converted by spikeid. The start of the session is unknown.",
        identifier=str(uuid.uuid4()),
        session_start_time=datetime.fromtimestamp(0, UTC),
    )
    file.units = Units(
        name="units", description="Sorted units", resolution=recording.resolution or None
    )
    sites = _add_electrodes(file, recording)
    columns = _fact_columns(
        recording, taken={*dir(file.units), *(c["name"] for c in Units.__columns__)}
    )
    file.add_unit_column("unit_name", "The unit's name in the source")
    file.add_unit_column("quality", "The unit's label, if it has one")
    file.add_unit_column(OWN_COLUMN, "The unit's id and metadata, as JSON")
    for name in columns:
        file.add_unit_column(name, "From the source's unit table")
    are_numbers = all(isinstance(unit, int) for unit in recording)
    for index, unit in enumerate(recording):
        record = unit_record(recording, unit)
        file.units.add_row(
            id=unit if are_numbers else index,
            data={
                "spike_times": recording.spike_times(unit),
                "obs_intervals": recording.unit_intervals(unit),
                "unit_name": str(unit),
                "quality": str(record["metadata"].get("label", "")),
                OWN_COLUMN: to_json({"format_version": FORMAT_VERSION} | record),
                **(sites[index] if sites else {}),
                **{name: cells[index] for name, cells in columns.items()},
            },
        )
    if sites:
        file.units["electrodes"].target.table = file.electrodes
    _add_time_tables(file, recording)
    with atomic_file(path) as draft, NWBHDF5IO(draft, "w") as io:
        io.write(file)


def _fact_columns(recording: Recording, taken: set[str]) -> dict[str, Array]:
    """The unit table's columns, but for those whose names NWB forbids or has a meaning for."""
    taken = taken | {"label", "quality", "unit_name", OWN_COLUMN}
    facts = {name for unit in recording for name in unit_facts(recording, unit)}
    return {
        name: cells
        if cells.dtype.kind != "O"
        else np.array(["" if c is None else str(c) for c in cells], dtype=object)
        for name, cells in flat_unit_table(recording).items()
        if name in facts - taken and re.fullmatch(r"[^/:.\0]+(?<!_index)", name)
    }


def _add_electrodes(file: Any, recording: Recording) -> list[dict[str, Any]]:
    """An electrode for each site that a unit has, in a group for its shank, on a device for its probe."""
    rows, places = [unit_facts(recording, unit) for unit in recording], positions_um(recording)
    if not any(key in facts for facts in rows for key in _SITE_FACTS):
        return []
    axes = ("rel_x", "rel_y", "rel_z") if np.isfinite(places).any() else ()
    electrodes: dict[str, int] = {}
    sites = []
    file.add_electrode_column("channel_name", "The channel's name in the source")
    for facts, place in zip(rows, places.tolist(), strict=True):
        region, site = (
            str(facts.get("region", _UNKNOWN)),
            repr([facts.get(key) for key in _SITE_FACTS]),
        )
        group = _electrode_group(file, facts, region)
        if site not in electrodes:
            electrodes[site] = len(electrodes)
            channel, position = str(facts.get("channel", "")), dict(zip(axes, place, strict=False))
            file.add_electrode(group=group, location=region, channel_name=channel, **position)
        sites.append({"electrodes": [electrodes[site]], "electrode_group": group})
    return sites


def _electrode_group(file: Any, facts: dict[str, Any], region: str) -> Any:
    probe, shank = (
        re.sub(r"[/:\0]|^\.?$", "_", str(name))
        for name in (facts.get("probe", facts.get("well", "probe")), facts.get("shank", _UNKNOWN))
    )
    if probe not in file.devices:
        file.create_device(name=probe)
    if (name := f"{probe} shank {shank}") not in file.electrode_groups:
        file.create_electrode_group(name, "The sites of these units", region, file.devices[probe])
    return file.electrode_groups[name]


def _add_time_tables(file: Any, recording: Recording) -> None:
    """Every version of NWB 2 has tables of intervals, so an event is an interval of no length."""
    for start, stop, label in epoch_rows(recording):
        file.add_epoch(start, stop, [label])
        if label == TRIAL:
            file.add_trial(start, stop)
    if rows := event_rows(recording):
        events = file.create_time_intervals("events", "Events, such as the onsets of stimuli")
        events.add_column("label", "The kind of event")
        for time, label in rows:
            events.add_row(start_time=time, stop_time=time, label=label)
    observed = file.create_time_intervals(OWN_INTERVALS, "When the recording ran")
    for start, stop in recording.intervals.tolist():
        observed.add_row(start_time=start, stop_time=stop)
