"""Zarr stores of version 2 or 3, in a folder. An array is decoded only by codecs that run nothing."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.limits import check_size
from spikeid._runtime.typing import Array
from spikeid.exceptions import ReadError
from spikeid.io.formats._folders import entries_of, load_json
from spikeid.io.formats._hdf5 import Hdf5Group, open_hdf5

# Not "pickle", with which hdmf-zarr stores references, and not what a plug-in may add.
_PLAIN_CODECS = {
    "blosc", "bytes", "bz2", "crc32", "crc32c", "delta", "fixedscaleoffset", "gzip", "lz4", "lzma",
    "sharding_indexed", "shuffle", "transpose", "vlen-bytes", "vlen-utf8", "zlib", "zstd",
}  # fmt: skip


@dataclass(frozen=True)
class ZarrGroup:
    """With the methods of `Hdf5Group`."""

    folder: Path

    def group(self, path: str) -> "ZarrGroup | None":
        return ZarrGroup(self.folder / path) if is_zarr(self.folder / path) else None

    def groups(self, path: str = "") -> "dict[str, ZarrGroup]":
        return {own.name: ZarrGroup(own) for own in entries_of(self.folder / path) if is_zarr(own)}

    def shapes(self) -> dict[str, tuple[int, ...]]:
        layouts = {own.name: _layout(own) for own in entries_of(self.folder) if own.is_dir()}
        return {name: tuple(layout["shape"]) for name, layout in layouts.items() if layout}

    def values(self, path: str) -> Array | None:
        """None also for references and other objects, which are not decoded."""
        import zarr

        layout = _layout(self.folder / path)
        if not layout or not set(_codecs(layout)) <= _PLAIN_CODECS:
            return None
        if "zarr_format" in layout and layout["zarr_format"] > 2 and zarr.__version__ < "3":
            raise ReadError("it is a store of zarr 3. Run: pip install 'zarr>=3'")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern codecs outside zarr's own specification.
            array = zarr.open_array(str(self.folder / path), mode="r")
            n_items = max(math.prod(array.shape), math.prod(array.chunks))
            check_size(n_items * array.dtype.itemsize, self.folder / path)
            _check_chunks(self.folder / path, array)
            data = np.asarray(array[...])
        if data.dtype.kind not in "OST":
            return data
        texts = [t.decode(errors="replace") if isinstance(t, bytes) else t for t in data.flat]
        return np.array(texts, dtype=object).reshape(data.shape)

    def attributes(self, path: str = "") -> dict[str, Any]:
        node = self.folder / path
        return load_json(node / "zarr.json").get("attributes") or load_json(node / ".zattrs")

    def link_name(self, name: str) -> str | None:
        links = (link for link in self.attributes().get("zarr_link", ()) if link["name"] == name)
        return next((link["path"].rpartition("/")[2] for link in links), None)


Group = Hdf5Group | ZarrGroup


def is_zarr(path: Path) -> bool:
    """Whether this is the folder of a group."""
    return path.is_dir() and (
        (path / ".zgroup").exists() or load_json(path / "zarr.json").get("node_type") == "group"
    )


@contextmanager
def open_store(path: Path, expected: str) -> Iterator[Group]:
    """An HDF5 file, or a zarr folder."""
    if path.is_dir():
        with reporting_damage(expected):
            yield ZarrGroup(path)
    else:
        with open_hdf5(path, expected) as file:
            yield file


def _layout(folder: Path) -> dict[str, Any]:
    """An array's metadata, or nothing. Those of both versions are joined, as zarr may take either."""
    layouts = [load_json(folder / name) for name in (".zarray", "zarr.json")]
    return {"both": layouts} | layouts[0] | layouts[1] if "shape" in layouts[0] | layouts[1] else {}


def _codecs(value: Any, key: str = "both") -> Iterator[str]:
    """The names of all codecs in an array's metadata, those within shards too."""
    is_codec = key in ("codecs", "index_codecs", "filters", "compressor")
    if isinstance(value, list):
        for item in value:
            yield from _codecs(item, key)
    elif isinstance(value, dict):
        if is_codec:
            yield str(value.get("id", value.get("name"))).removeprefix("numcodecs.")
        for name, item in value.items():
            yield from _codecs(item, name) if name != "attributes" else ()
    elif is_codec and value is not None:
        yield str(value)


def _check_chunks(folder: Path, array: Any) -> None:
    """Zarr fills in a lost chunk without a word. It leaves out only those that are all one value."""
    n_stored = sum(
        file.is_file() and not file.name.startswith((".", "zarr.json"))
        for file in folder.rglob("*")
    )
    cells = getattr(array, "shards", None) or array.chunks
    n_due = math.prod(-(-length // cell) for length, cell in zip(array.shape, cells, strict=True))
    is_never_zero = folder.name in ("spike_times", "sample_index") and array.size > 1
    if n_stored < n_due and (is_never_zero or (folder.name == "unit_index" and n_stored)):
        raise ReadError(
            f"{folder.name} has {n_stored} of its {n_due} chunks, so the copy is truncated. Copy the "
            "whole folder again."
        )
