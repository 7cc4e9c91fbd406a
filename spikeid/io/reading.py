"""From a path to a `Recording`: pick the reader, settle the time unit, choose the units."""

import math
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from spikeid._runtime.damage import naming_file, reporting_damage
from spikeid._runtime.limits import check
from spikeid._runtime.typing import UnitId
from spikeid._runtime.wording import counted, listed
from spikeid._tables.time_units import TICKS_PER_SECOND, time_unit_name
from spikeid.data import Recording, Source
from spikeid.data.labels import GOOD, NOISE, verdict
from spikeid.data.parts import unit_facts, with_source
from spikeid.data.time import as_hertz
from spikeid.data.unit_columns import with_standard_facts
from spikeid.data.unit_ids import as_unit_ids
from spikeid.exceptions import DataWarning, MissingFileError, ReadError, SpikeIdError
from spikeid.io._conversion import to_recording
from spikeid.io._request import COLUMNS, NO_TRIALS, ROWS, Request
from spikeid.io.formats._choice import choose_format


def read(
    path: Any,
    format: str | None = None,
    time_unit: Any = None,
    sampling_rate: Any = None,
    units: Iterable[UnitId] | None = None,
    quality: str | None = None,
    variable: str | None = None,
    trials: str | None = None,
) -> Recording:
    """Read the spike trains of a file or folder. It is never changed, and nothing in it is run.

    Parameters
    ----------
    path : path
        A file or a folder. Or a Neo object, a SpikeInterface sorting or a pynapple ``TsGroup``.
    format : str, optional
        One of the names on the manual's page "Formats". By default it is recognised.
    time_unit : {"s", "ms", "us", "ns", "samples"}, optional
        Overrides what the file states.
    sampling_rate : float or quantity, optional
        In Hz, for times that are sample numbers.
    units : unit ids, optional
        Keep these units alone, in this order.
    quality : {"good", "all"}, optional
        By default, units labelled noise are left out unless `units` names them.
    variable : str, optional
        Which variable, table, sheet or sorting to read, where there are several. An error or a note
        lists them. Several variables are joined by commas.
    trials : {"rows", "columns", "none"}, optional
        Which axis of a cell array or a matrix is trials. They are laid end to end.

    Returns
    -------
    Recording
        Its ``source`` says how the file was read, and what was left out.

    Raises
    ------
    ReadError
        If the file is missing, damaged, ambiguous or of an unknown format.
    """
    return read_with_unit_table(
        path, format, time_unit, sampling_rate, units, quality, None, variable, trials
    )


def read_with_unit_table(
    path: Any,
    format: str | None,
    time_unit: Any,
    sampling_rate: Any,
    units: Iterable[UnitId] | None,
    quality: str | None,
    unit_table: Any,
    variable: str | None,
    trials: str | None,
) -> Recording:
    """As `read`. The table is applied before the units are chosen, so its labels count."""
    asked_unit, rate_hz = _check_options(time_unit, sampling_rate, quality)
    units = None if units is None else as_unit_ids(units)
    if trials not in (None, ROWS, COLUMNS, NO_TRIALS):
        raise SpikeIdError(f"trials must be 'rows', 'columns' or 'none', not {trials!r}.")
    request = Request(
        None if variable is None else str(variable),
        trials,
        tuple(map(str, units or ())),
        TICKS_PER_SECOND.get(asked_unit or "") or rate_hz or math.nan,
    )
    if not isinstance(path, str | os.PathLike):
        request.check_all_used()
        return _choose_units(_from_object(path).annotate(unit_table), units, quality, [])
    path = Path(path).expanduser()
    with naming_file(path):
        if not path.exists():
            raise MissingFileError("no such file or folder. Check the path.")
        chosen, place = choose_format(path, format, request)
        with reporting_damage(f"the format {chosen.name}"):
            stored = chosen.read(place, request)
        request.check_all_used()
        stored.notes[:0] = request.notes
        check("SPIKEID_MAX_UNITS", len(stored.trains), "its number of units")
        stored.trains |= {unit: stored.spare[unit] for unit in units or () if unit in stored.spare}
        recording = to_recording(stored, asked_unit, rate_hz)
    recording = recording.annotate(unit_table)
    with naming_file(path):
        recording = _choose_units(recording, units, quality, stored.notes)
    for message in stored.warnings:
        warnings.warn(f"{path}: {message}", DataWarning, stacklevel=3)
    unit = stored.time_unit
    assert unit is not None
    source = Source(
        str(path), chosen.name, str(unit), unit.origin, tuple(stored.notes), tuple(stored.warnings)
    )
    return with_source(recording, source)


def _from_object(source: Any) -> Recording:
    if hasattr(source, "time_support"):
        return Recording.from_pynapple(source)
    if hasattr(source, "sampling_frequency"):
        return Recording.from_spikeinterface(source)
    recording = Recording.from_neo(source)
    rows = {unit: unit_facts(recording, unit) for unit in recording}
    return recording.annotate(with_standard_facts(rows)[0])


def _check_options(
    time_unit: Any, sampling_rate: Any, quality: str | None
) -> tuple[str | None, float | None]:
    if quality not in (None, "good", "all"):
        raise SpikeIdError(f"quality must be 'good' or 'all', not {quality!r}.")
    name = None
    if time_unit is not None:
        name = time_unit_name(str(getattr(time_unit, "dimensionality", time_unit)))
        if name is None:
            raise SpikeIdError(f"The time unit must be s, ms, us, ns or samples, not {time_unit}.")
    if sampling_rate is None:
        return name, None
    rate_hz = as_hertz(sampling_rate, "The sampling rate")
    if rate_hz.ndim or rate_hz == 0:
        raise SpikeIdError(f"The sampling rate must be one rate above 0 Hz, not {sampling_rate}.")
    return name, float(rate_hz)


def _choose_units(
    recording: Recording, units: Iterable[UnitId] | None, quality: str | None, notes: list[str]
) -> Recording:
    if units is not None:
        recording = recording.select(units)
    labels = {
        unit: str(unit_facts(recording, unit).get("label", "")).lower()
        for unit in recording.unit_ids
    }
    if quality == "good":
        kept, why = [unit for unit in labels if verdict(labels[unit]) == GOOD], "not labelled good"
    elif quality is None and units is None:
        kept, why = [unit for unit in labels if verdict(labels[unit]) != NOISE], "labelled noise"
    else:
        kept, why = list(labels), ""
    if labels and not kept:
        found = listed(sorted({label or "none" for label in labels.values()}))
        raise ReadError(f"all its units are {why} (labels found: {found}). Pass --quality all.")
    if len(kept) < len(labels):
        notes.append(
            f"Left out {counted(len(labels) - len(kept), 'unit')} {why}; --quality all keeps them."
        )
        recording = recording.select(kept)
    if not recording.n_spikes:
        raise ReadError("the chosen units have no spike. Choose others with --units or --quality.")
    return recording
