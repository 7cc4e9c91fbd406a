"""A file's variables as plain Python, in dicts, lists and arrays; and the same as a flat list."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array
from spikeid.io.formats._padding import rises, unpadded
from spikeid.io.formats.variables._likeness import FEWEST_TO_JUDGE, are_labels, is_raster

Key = tuple[Any, ...]
# Each with a name to add, an index to add, and its numbers.
_Vectors = Iterator[tuple[tuple[str, ...], Key, Array]]
NOT_LOADED = "not loaded"

_SIGNALS = re.compile(
    r"wave|wf|lfp|volt|eeg|raw|snippet|template|trace|^sig|^data$|proj", re.IGNORECASE
)
# A matrix with such a name and more numbers than this is not loaded unless it is asked for.
_MOST_LOADED = 1_000_000
# A matrix of times beside labels and features has at most this many columns.
_WIDEST_TABLE = 8


@dataclass(frozen=True)
class Unread:
    """A variable that was passed over."""

    shape: tuple[int, ...] = ()
    why: str = NOT_LOADED


@dataclass(eq=False)
class Variable:
    """The arrays at one place, by the indices on the way: ``spikes{:}.time``. They count from 1.

    `axes` names the variable that each index runs over. Arrays of 0 and 1 are kept whole in `rasters`.
    """

    names: tuple[str, ...]
    separator: str
    members: dict[Key, Array] = field(default_factory=dict)
    axes: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    rasters: dict[Key, Array] = field(default_factory=dict)
    unread: str = ""

    @property
    def name(self) -> str:
        return self.names[-1]

    @property
    def title(self) -> str:
        return self.separator.join(self.names)

    @property
    def groups(self) -> list[tuple[str, ...]]:
        """The paths of the structs or groups that it lies in."""
        return [self.names[:depth] for depth in range(1, len(self.names))]

    @property
    def lengths(self) -> dict[Key, int]:
        return {key: len(own) for key, own in self.members.items()}

    @property
    def is_lone(self) -> bool:
        return len(self.members) == 1

    @property
    def is_matrix(self) -> bool:
        return sum(length > 1 for length in self.shape) > 1

    @property
    def first(self) -> Array:
        return next(iter(self.members.values()))

    @property
    def is_numeric(self) -> bool:
        return bool(self.members) and all(own.dtype.kind in "iuf" for own in self.members.values())

    def place_of(self, path: str) -> int:
        """Where these whole names come in its title: 0 at the beginning, and -1 nowhere."""
        mark = self.separator
        return f"{mark}{self.title}{mark}".find(f"{mark}{path}{mark}")

    def describe(self) -> str:
        size = " × ".join(map(str, self.shape))
        if self.unread:
            return f"{size}, {self.unread}" if size else self.unread
        if len(self.axes) <= self.is_matrix or len(self.members) < 2:
            return size or "1"
        lengths = (len({key[at : at + 1] for key in self.members}) for at in range(len(self.axes)))
        cells = " × ".join(str(length) for length in lengths if length > 1)
        return f"{cells} cells, {sum(self.lengths.values()):,} values"


def by_parent(variables: list[Variable]) -> dict[tuple[str, ...], list[Variable]]:
    """Those that lie in one struct or group."""
    families: dict[tuple[str, ...], list[Variable]] = {}
    for variable in variables:
        families.setdefault(variable.names[:-1], []).append(variable)
    return families


def is_bulky(name: str, shape: tuple[int, ...], asked: str) -> bool:
    """Whether to leave an array unloaded. Its name can only make a large matrix wait to be asked for."""
    lengths = [length for length in shape if length > 1]
    is_large = math.prod(lengths) > _MOST_LOADED * (
        1 if _SIGNALS.search(name) or len(lengths) > 2 else 100
    )
    return len(lengths) > 1 and is_large and not (name and name in asked)


def as_branch(array: Array) -> Any:
    """A table of records becomes a dict of its columns, and an array of arrays a list."""
    if array.dtype.names:
        return {name: as_branch(array[name]) for name in array.dtype.names}
    if array.dtype.kind == "O" and array.size and isinstance(array.flat[0], np.ndarray):
        return [own if array.ndim == 1 else list(own) for own in array]
    if array.dtype.kind in "OS":
        cells = [c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in array.flat]
        return np.array(cells, dtype=str).reshape(array.shape)
    return array if array.dtype.kind in "biufU" else Unread(array.shape)


def variables_of(tree: dict[str, Any], separator: str) -> list[Variable]:
    found: dict[tuple[str, ...], Variable] = {}
    for names, key, axes, value in _leaves(tree, (), (), ()):
        if isinstance(value, Unread):
            found.setdefault(names, Variable(names, separator, shape=value.shape, unread=value.why))
            continue
        if is_raster(value):
            own = found.setdefault(names, Variable(names, separator, shape=value.shape))
            own.rasters[key] = value.squeeze()
            if own.rasters[key].ndim > 1:  # A vector may also be two units' labels.
                continue
        for suffix, index, vector in _vectors(value):
            path = (*names, *suffix)
            own = found.setdefault(path, Variable(path, separator))
            own.members[*key, *index] = vector
            own.axes = max(own.axes, (*axes, *names[-1:] * len(index)), key=len)
            own.shape, own.unread = vector.shape if suffix else value.shape, ""
    return list(found.values())


def _leaves(value: Any, names: tuple[str, ...], key: Key, axes: tuple[str, ...]) -> Iterator[Any]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(item, (*names, name), key, axes)
    elif isinstance(value, list):
        for index, item in enumerate(value, start=1):
            yield from _leaves(item, names, (*key, index), (*axes, names[-1]))
    else:
        yield names, key, axes, value if isinstance(value, Unread) else np.asarray(value)


def _vectors(array: Array) -> _Vectors:
    """A matrix is a train in each row or column, or else a table whose columns are variables."""
    array = array.squeeze()
    if array.ndim != 2 or array.dtype.kind == "U" or not array.size:
        # Nothing is read from an array of three axes, so a few numbers can stand for it.
        yield (), (), array.ravel() if array.ndim < 3 else np.zeros(FEWEST_TO_JUDGE)
        return
    lines = array if len(array) <= array.shape[1] else array.T
    all_rise = all(map(rises, lines))
    if len(lines) <= _WIDEST_TABLE and not (
        all_rise and not any(are_labels(unpadded(own)) for own in lines)
    ):
        yield from (((str(at),), (), line) for at, line in enumerate(lines, start=1))
        return
    lines = lines.T if not all_rise and all(map(rises, lines.T)) else lines
    yield from (((), (at,), line) for at, line in enumerate(lines, start=1))
