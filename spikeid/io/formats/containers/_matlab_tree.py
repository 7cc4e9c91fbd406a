"""A MATLAB file of either version as plain Python: dicts, lists, strings and arrays.

Objects, and arrays that are too bulky to be spike times, stand as `Unread`.
"""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.limits import Budget, check
from spikeid.exceptions import ReadError
from spikeid.io.formats._folders import load_head
from spikeid.io.formats._hdf5 import dataset_values, member, open_hdf5
from spikeid.io.formats.variables._tree import Unread, is_bulky

_HEADER_BYTES, _COMPRESSED = 128, 15
_LARGEST_RASTER = 2**30
_OBJECT = Unread(
    why="a table or other object, which only MATLAB reads: save it as a struct or as CSV"
)


def load_tree(path: Path, asked: str) -> dict[str, Any]:
    """A large matrix is loaded if its name is in `asked`."""
    header = load_head(path, _HEADER_BYTES)
    if header.startswith((b"MATLAB 7.3", b"\x89HDF")):
        with open_hdf5(path, "a MATLAB 7.3 file") as file:
            return _Hdf5Reader(path, asked).group(file.node, 0)
    from scipy.io import loadmat, whosmat

    with reporting_damage("a MATLAB file"), warnings.catch_warnings():
        # They concern objects and function handles, which stay unread.
        warnings.simplefilter("ignore")
        if header[126:] in (b"IM", b"MI"):
            _check_elements(path, "<" if header[126:] == b"IM" else ">")
        found = {name: (shape, kind) for name, shape, kind in whosmat(path)}
        wanted = [
            name
            for name, (shape, kind) in found.items()
            if kind in ("struct", "cell", "sparse") or not is_bulky(name, shape, asked)
        ]
        loaded = loadmat(path, variable_names=wanted)
        return {
            name: _plain(loaded[name], 0) if name in loaded else Unread(shape)
            for name, (shape, _) in found.items()
        }


def _check_elements(path: Path, order: str) -> None:
    """Unpack each variable once without keeping it, to test its size and its checksum."""
    budget = Budget(path)
    with path.open("rb") as stream:
        stream.seek(_HEADER_BYTES)
        while tag := stream.read(8):
            kind, n_bytes = struct.unpack(f"{order}II", tag)
            if stream.tell() + n_bytes > path.stat().st_size:
                raise ValueError("a variable runs past the end of the file")
            end, unpacker = stream.tell() + n_bytes, zlib.decompressobj()
            while kind == _COMPRESSED and stream.tell() < end:
                packed = stream.read(min(1 << 15, end - stream.tell()))
                budget.add_bytes(len(unpacker.decompress(packed)))
            budget.add_bytes(n_bytes * (kind != _COMPRESSED))
            stream.seek(end)


def _plain(value: Any, depth: int) -> Any:
    check("SPIKEID_MAX_NESTING", depth, "its depth of nesting")
    # A sparse matrix may be a raster, and is too large as anything else.
    if hasattr(value, "toarray"):
        is_raster = (
            value.nnz and np.all(value.data == 1) and np.prod(value.shape) <= _LARGEST_RASTER
        )
        return value.astype(bool).toarray() if is_raster else Unread(value.shape, "sparse")
    if type(value) is not np.ndarray:
        return _OBJECT
    if value.dtype.names:
        structs = [
            {name: _plain(item[name], depth + 1) for name in value.dtype.names}
            for item in value.ravel()
        ]
        return structs[0] if len(structs) == 1 else _shaped(structs, value.shape)
    if value.dtype.kind == "O":
        return _shaped([_plain(item, depth + 1) for item in value.ravel()], value.shape)
    if value.dtype.kind == "U":
        return "".join(value.ravel().tolist()) if value.size < 2 else np.strings.strip(value)
    return value if value.dtype.kind in "biuf" else Unread(value.shape, "complex")


def _shaped(items: list[Any], shape: tuple[int, ...]) -> list[Any]:
    """A cell matrix becomes a list of its rows."""
    lengths = tuple(length for length in shape if length != 1)
    if len(lengths) < 2 or not items:
        return items
    step = len(items) // lengths[0]
    return [_shaped(items[at : at + step], lengths[1:]) for at in range(0, len(items), step)]


class _Hdf5Reader:
    def __init__(self, path: Path, asked: str) -> None:
        self._budget, self._asked = Budget(path), asked

    def group(self, group: Any, depth: int) -> dict[str, Any]:
        names = (name for name in group if not name.startswith("#"))
        return {name: self._value(member(group, name), name, depth + 1) for name in names}

    def _value(self, node: Any, name: str, depth: int) -> Any:
        import h5py

        self._budget.add_object(depth)
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if isinstance(node, h5py.Group):
            fields = self.group(node, depth)
            return (
                _struct_array(node, fields)
                if kind in ("struct", "") and "MATLAB_sparse" not in node.attrs
                else _OBJECT
            )
        if node.attrs.get("MATLAB_empty"):
            return "" if kind == "char" else [] if kind in ("cell", "struct") else np.empty(0)
        if "MATLAB_object_decode" in node.attrs:
            return _OBJECT
        if is_bulky(name, node.shape, self._asked) and not h5py.check_ref_dtype(node.dtype):
            return Unread(node.shape[::-1])
        data = dataset_values(node).T
        self._budget.add_bytes(data.nbytes)
        if h5py.check_ref_dtype(node.dtype):
            return _shaped(
                [self._value(node.file[ref], name, depth + 1) for ref in data.ravel()], data.shape
            )
        if kind == "char":
            return data.astype("<u2").tobytes().decode("utf-16-le", "replace")
        return data if data.dtype.kind in "iuf" else Unread(data.shape, "complex")


def _struct_array(group: Any, fields: dict[str, Any]) -> Any:
    """In an array of structs, each field is a list of references with no class of its own."""
    lists = {name: value for name, value in fields.items() if isinstance(value, list)}
    if not lists or any("MATLAB_class" in group[name].attrs for name in lists):
        return fields
    if len({len(value) for value in lists.values()}) > 1:
        raise ReadError("the fields of an array of structs differ in length. Save the file again.")
    return [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
