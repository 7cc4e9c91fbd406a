"""Limits that stop a damaged or hostile file from using up the machine."""

import os
import zipfile
from dataclasses import dataclass
from pathlib import Path

from spikeid._runtime.damage import reporting_damage
from spikeid.exceptions import ReadError, SpikeIdError

# Each is far above what laboratories bring, and is raised by the environment variable of its name.
_DEFAULTS = {
    "SPIKEID_MAX_BYTES": 16 * 2**30,
    "SPIKEID_MAX_EXPANSION": 100,
    "SPIKEID_MAX_UNITS": 200_000,
    "SPIKEID_MAX_NESTING": 32,
}
# Under this size, any degree of compression is harmless.
_ALWAYS_FINE = 2**28


def limit(name: str) -> float:
    try:
        return float(os.environ.get(name, _DEFAULTS[name]))
    except ValueError:
        raise SpikeIdError(f"The environment variable {name} must be a number.") from None


def check(name: str, found: float, what: str) -> None:
    """Refuse `found` of `what`, if that is past the limit."""
    if found > limit(name):
        raise ReadError(
            f"{what} is over the limit of {limit(name):,.0f}. If the file is right, raise the limit "
            f"with the environment variable {name}."
        )


def check_size(n_bytes: float, path: Path) -> None:
    """Refuse to load this many bytes from the file or folder at `path`."""
    check("SPIKEID_MAX_BYTES", n_bytes, "its size in bytes")
    if n_bytes > _ALWAYS_FINE:
        files = path.rglob("*") if path.is_dir() else [path]
        check(
            "SPIKEID_MAX_EXPANSION",
            n_bytes / max(sum(file.stat().st_size for file in files), 1),
            "its unpacked size, in times its own,",
        )


@dataclass
class Budget:
    """What has been loaded from one file. Links can form a cycle, or point many times at one large tree."""

    path: Path
    n_bytes: int = 0
    n_objects: int = 0

    def add_bytes(self, n_bytes: int) -> None:
        self.n_bytes += n_bytes
        check_size(self.n_bytes, self.path)

    def add_object(self, depth: int) -> None:
        self.n_objects += 1
        check("SPIKEID_MAX_NESTING", depth, "its depth of nesting")
        check("SPIKEID_MAX_UNITS", self.n_objects, "its number of variables")


def zip_names(path: Path, expected: str = "an .npz file") -> list[str]:
    """Return the names in a zip file, without ``.npy``, once its unpacked size is within the limits."""
    with reporting_damage(expected), zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), path)
        return [name.removesuffix(".npy") for name in archive.namelist()]
