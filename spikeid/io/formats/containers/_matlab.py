"""A MATLAB file: in a tool's known layout, or else with the spike trains among its variables."""

import re
from pathlib import Path

from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._folders import files_of
from spikeid.io.formats.acquisition import _neo
from spikeid.io.formats.containers._matlab_layouts import (
    find_layouts,
    is_wave_mark,
    spike2,
    wave_clus,
)
from spikeid.io.formats.containers._matlab_tree import load_tree
from spikeid.io.formats.variables._search import read_variables

_SORTING = re.compile(r"rez.*\.mat|.*\.(spikes|cell_metrics)\.cellinfo\.mat")


def recognises(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() == ".mat"


def is_named_as_sorting(path: Path) -> bool:
    return path.is_file() and bool(_SORTING.fullmatch(path.name))


def read(path: Path, request: Request) -> StoredSpikes:
    tree = load_tree(path, request.variable or "")
    if isinstance(tree.get("block"), dict) and "segments" in tree["block"]:
        return _neo.read(path, request, "NeoMatlabIO")
    layouts = find_layouts(tree)
    asked = re.split("[.,]", request.variable or "")
    if request.variables and all(is_wave_mark(tree.get(name)) for name in request.variables):
        return spike2(tree, request)
    is_other = asked[0] in tree and (len(asked) > 1 or asked[0] not in layouts)
    if not layouts or is_other:
        return read_variables(tree, request)
    about = {name: tool for name, (tool, _) in layouts.items()}
    # CellExplorer's metrics hold the same spikes as its other struct, and more about them.
    default = "cell_metrics" if about.keys() == {"cell_metrics", "spikes"} else None
    return layouts[request.choose(about, "sortings", default)][1](request)


def is_wave_clus_folder(path: Path) -> bool:
    return path.is_dir() and bool(_wave_clus_files(path))


def read_wave_clus_folder(path: Path, request: Request) -> StoredSpikes:
    """Wave_clus writes a file for each channel."""
    stored = StoredSpikes({}, None)
    files = {file.stem.removeprefix("times_"): file for file in _wave_clus_files(path) or [path]}
    for channel in [name for name in files if f"manual_{name}" in files]:
        files[channel] = files.pop(f"manual_{channel}")
        stored.notes.append(f"Read {files[channel].name}, and not times_{channel}.mat.")
    for channel, file in files.items():
        if "cluster_class" not in (tree := load_tree(file, "")):
            raise ReadError(
                f"{file.name} has no cluster_class, so Wave_clus did not write it. Pass one file."
            )
        wave_clus(tree, stored, channel)
    return stored


def _wave_clus_files(folder: Path) -> list[Path]:
    return [file for file in files_of(folder, (".mat",)) if file.name.startswith("times_")]
