"""What the header of a table's column says that it holds."""

import re
from dataclasses import dataclass

from spikeid.exceptions import ReadError
from spikeid.io._time_unit import time_unit_name

_TIME_WORDS = {"t", "ts", "time", "times", "timestamp", "timestamps", "spiketime", "spiketimes"}
_SPIKE_WORDS = {"spike", "spikes", "spk"}
_FILLER_WORDS = {"in", "stamp", "stamps", "index", "idx", "number", "event", "peak"}
_ID_WORDS = {"id", "ids", "index", "idx", "number", "no", "nr", "num", "name", "label"}
# Names for a unit, the most telling first. A file of unsorted spikes has only its electrodes.
_NEURON_NAMES = ("unit", "cluster", "neuron", "cell", "sender", "gid", "node", "clu")
_SITE_NAMES = ("electrode", "channel", "chan", "ch", "tetrode")
_VAGUE_NAMES = ("id", "label", "name", "source")
_UNIT_NAMES = _NEURON_NAMES + _SITE_NAMES + _VAGUE_NAMES
# Unit numbers may start again in each of these.
_GROUP_NAMES = ("well", "probe", "shank", *_SITE_NAMES)
_LABEL_NAMES = ("quality", "kslabel", "label", "group")
_TRIAL_NAMES = ("trial", "sweep")


@dataclass(frozen=True)
class Columns:
    """The roles of a long table's columns, by index."""

    time: int
    unit: int
    time_unit: str | None = None
    groups: tuple[tuple[str, int], ...] = ()
    label: int | None = None
    trial: int | None = None


def find_columns(header: list[str]) -> Columns | None:
    """Return the columns' roles, or None unless this row names both a time and a unit."""
    times = {
        index: name
        for index, cell in enumerate(header)
        if (name := unit_of_time_column(cell)) != ""
    }
    names = {index: _as_name(cell) for index, cell in enumerate(header) if index not in times}

    def first_of(wanted: tuple[str, ...], but: int | None = None) -> int | None:
        # Of "Well ID" and "Well Label", the label is the one that people know.
        ordered = sorted(names, key=lambda i: "label" not in header[i].lower())
        found = (i for word in wanted for i in ordered if names[i] == word and i != but)
        return next(found, None)

    unit = first_of(_UNIT_NAMES)
    if times and unit is None and len(names) == 1 and any(map(str.isalpha, names[min(names)])):
        unit = min(names)
    if not times or unit is None:
        return None
    # A stated unit of time beats none, and that beats samples, which need a rate.
    rank = {index: {None: 1, "samples": 2}.get(times[index], 0) for index in times}
    if len(times) > 2 and len(set(times.values())) == 1:
        return None  # A column of times for each unit.
    time, *others = sorted(times, key=rank.__getitem__)
    if rival := next((other for other in others if times[other] == times[time]), None):
        raise ReadError(
            f"both {header[time]!r} and {header[rival]!r} look like the spike times. "
            "Remove or rename one of the two columns."
        )
    groups = tuple(
        (kind, index)
        for kind in _GROUP_NAMES
        if (index := first_of((kind,), but=unit)) is not None and kind != names[unit]
    )
    return Columns(
        time, unit, times[time], groups, first_of(_LABEL_NAMES, but=unit), first_of(_TRIAL_NAMES)
    )


def words_of(cell: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell)
    # Capitals turn the micro sign into a Greek mu, and a wrong code page puts a letter before it.
    return re.findall(r"[^\W_]+", spaced.replace("Âµ", "µ").lower())


def unit_of_time_column(cell: str) -> str | None:
    """The unit of a time column, None if it states none, and "" for any other column."""
    words = words_of(re.sub(r"[?\ufffd](?=s\b)", "µ", cell))
    units = {name for word in words if (name := time_unit_name(word))}
    rest = {word for word in words if not time_unit_name(word)}
    known = _TIME_WORDS | _SPIKE_WORDS | _FILLER_WORDS
    if len(units) > 1:
        return ""
    if rest <= known and (units or rest & _TIME_WORDS or rest == {"spikes"}):
        return units.pop() if units else None
    if words and words[0] in _TIME_WORDS and (odd := rest & {"min", "minutes", "h", "hours"}):
        raise ReadError(f"the times are in {odd.pop()}. Convert the column {cell!r} to seconds.")
    return ""


def _as_name(cell: str) -> str:
    """``Cluster ID``, ``spike_clusters`` and ``clusterid`` all become ``cluster``."""
    words = [word for word in words_of(cell) if word not in _SPIKE_WORDS]
    if words == ["ks", "label"]:
        return "kslabel"
    if len(words) > 1:
        words = [word for word in words if word not in _ID_WORDS] or words[:1]
    name = "".join(words).removesuffix("s")
    return name[:-2] if name.endswith("id") and name[:-2] in _UNIT_NAMES else name
