"""HDF5 files, read without following their links to other files."""

import math
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.limits import check, check_size
from spikeid._runtime.typing import Array
from spikeid.data.unit_ids import natural_order
from spikeid.exceptions import ReadError
from spikeid.io.formats._folders import load_head

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Hdf5Group:
    """A group, whose members are named by relative paths. `ZarrGroup` has the same methods."""

    node: Any

    def group(self, path: str) -> "Hdf5Group | None":
        found = member(self.node, path)
        return Hdf5Group(found) if hasattr(found, "keys") else None

    def groups(self, path: str = "") -> "dict[str, Hdf5Group]":
        """The groups in this one, or in the one at `path`, if that exists."""
        nodes = _local_members(member(self.node, path) if path else self.node)
        return {name: Hdf5Group(node) for name, node in nodes.items() if hasattr(node, "keys")}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The arrays in this group, without loading them."""
        nodes = _local_members(self.node)
        return {name: node.shape or () for name, node in nodes.items() if hasattr(node, "shape")}

    def values(self, path: str) -> Array | None:
        """An array, with text as `str` and references as their targets' names. None if absent."""
        import h5py

        dataset = member(self.node, path)
        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
            return None
        data = dataset_values(dataset)
        if h5py.check_ref_dtype(dataset.dtype):
            names = (self.node.file[ref].name if ref else "" for ref in data.ravel())
            return np.array([posixpath.basename(name or "") for name in names], dtype=object)
        return data

    def attributes(self, path: str = "") -> dict[str, Any]:
        """Those that are one number or text, as plain values."""
        node = member(self.node, path) if path else self.node
        found = {}
        for name in () if node is None else node.attrs:
            try:
                value = np.asarray(node.attrs[name])
            except (OSError, TypeError):  # Old PyTables writes types that h5py cannot read.
                continue
            if value.size == 1 and isinstance(item := value.item(), int | float | str | bytes):
                found[name] = item.decode(errors="replace") if isinstance(item, bytes) else item
        return found

    def link_name(self, name: str) -> str | None:
        """The name of what a link in this group points to."""
        return posixpath.basename(getattr(self.node.get(name, getlink=True), "path", "")) or None


def is_hdf5(path: Path) -> bool:
    return load_head(path, len(_SIGNATURE)) == _SIGNATURE


@contextmanager
def open_hdf5(path: Path, expected: str) -> Iterator[Hdf5Group]:
    """Open read-only and unlocked, since shared drives often refuse locks."""
    import h5py

    with reporting_damage(expected):
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError as error:
            # Within one process, HDF5 opens a file again only as it was opened first.
            if "locking" not in str(error):
                raise
            file = h5py.File(path, "r")
        with file:
            yield Hdf5Group(file)


def member(group: Any, path: str, n_links: int = 0) -> Any:
    """Return the group or dataset at a relative path, or None if there is none."""
    import h5py

    check("SPIKEID_MAX_NESTING", n_links, "its chain of links")
    for name in filter(None, path.split("/")):
        link = group.get(name, getlink=True) if isinstance(group, h5py.Group) else None
        if link is None:
            return None
        if isinstance(link, h5py.HardLink):
            group = group[name]
        elif isinstance(link, h5py.SoftLink):  # Step by step, since its path may lead outside.
            group = member(
                group.file if link.path.startswith("/") else group, link.path, n_links + 1
            )
        else:
            raise _elsewhere(path)
    return group


def dataset_values(dataset: Any) -> Array:
    import h5py

    if dataset.is_virtual or dataset.external:
        raise _elsewhere(dataset.name)
    check_size(math.prod(dataset.shape) * dataset.dtype.itemsize, Path(dataset.file.filename))
    if h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset.asstr("utf-8", "replace")[...])
    return dataset[...]


def has_members(path: Path, *names: str) -> bool:
    """Whether this is an HDF5 file with all these groups or datasets."""
    if not is_hdf5(path):
        return False
    with open_hdf5(path, "an HDF5 file") as file:
        return all(member(file.node, name) is not None for name in names)


def refuse_outside_links(path: Path) -> None:
    """Check a whole file, before a library that would follow its links opens it."""
    import h5py

    def visit(name: str, link: Any) -> str | None:
        node = file.node[name] if isinstance(link, h5py.HardLink) else None
        is_outside = isinstance(node, h5py.Dataset) and (node.is_virtual or node.external)
        return name if is_outside or isinstance(link, h5py.ExternalLink) else None

    with open_hdf5(path, "an HDF5 file") as file:
        if name := file.node.visititems_links(visit):
            raise _elsewhere(name)


def _local_members(group: Any) -> dict[str, Any]:
    """In natural order. A link to another file is no error until it is asked for by name."""
    found = {}
    for name in sorted(group, key=natural_order) if hasattr(group, "keys") else ():
        if not hasattr(group.get(name, getlink=True), "filename"):
            found[name] = member(group, name)
    return found


def _elsewhere(path: str) -> ReadError:
    return ReadError(
        f"{path} is a link to data elsewhere, and links are not followed. Open the file that "
        "holds the data, or export a copy with its links resolved."
    )
