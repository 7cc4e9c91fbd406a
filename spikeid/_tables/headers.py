"""The words of a column's header, however they are spelled."""

import re

SPIKE_WORDS = {"spike", "spikes", "spk"}
TIME_WORDS = {"t", "ts", "time", "times", "timestamp", "timestamps"}
# In the header of a column of times, these say nothing of what is timed.
FILLER_WORDS = {"in", "stamp", "stamps", "index"}
_ID_WORDS = {"id", "ids", "index", "idx", "number", "no", "nr", "num", "name", "label"}
# Names for a unit, the most telling first. A file of unsorted spikes has only its electrodes.
NEURON_NAMES = ("unit", "cluster", "neuron", "cell", "sender", "gid", "node", "clu")
SITE_NAMES = ("electrode", "channel", "chan", "ch", "tetrode")
_VAGUE_NAMES = ("id", "label", "name", "source")
UNIT_NAMES = NEURON_NAMES + SITE_NAMES + _VAGUE_NAMES
TRIAL_NAMES = ("trial", "sweep", "repeat", "repetition", "rep", "presentation")
SESSION_NAMES = ("session", "day", "animal", "mouse", "rat", "subject", "block", "run")


def words_of(cell: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", cell)
    # Capitals turn the micro sign into a Greek mu, and a wrong code page puts a letter before it.
    return re.findall(r"[^\W_]+", spaced.replace("Âµ", "µ").lower())


def column_name(cell: str) -> str:
    """``Cluster ID``, ``spike_clusters`` and ``clusterid`` all become ``cluster``."""
    words = [word for word in words_of(cell) if word not in SPIKE_WORDS]
    if words == ["ks", "label"]:
        return "kslabel"
    if len(words) > 1:
        words = [word for word in words if word not in _ID_WORDS] or words[:1]
    name = "".join(words).removesuffix("s")
    return name[:-2] if name.endswith("id") and name[:-2] in UNIT_NAMES else name


def join_bracketed(words: list[str]) -> list[str]:
    """Between spaces, ``time (ms)`` is one header."""
    return re.findall(r"\S+(?: [(\[]\S*)?", " ".join(words))


def unit_column(header: list[str]) -> int | None:
    """The index of the column that most plainly names a table's units."""
    names = [column_name(cell) for cell in header]
    # Beside an id, a channel is a fact about the unit. Of "unit" and "unit_name", the shorter wins.
    wanted = (*NEURON_NAMES, "id", "name", *SITE_NAMES)
    found = [
        (wanted.index(name), len(header[i]), i) for i, name in enumerate(names) if name in wanted
    ]
    # A unit's label is its verdict, and its id only if nothing else is.
    found.sort(key=lambda choice: ("label" in header[choice[2]].lower(), choice))
    return found[0][2] if found else None
