"""Formats that no well-kept library reads, each with the export that spikeid does."""

from pathlib import Path

from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._folders import load_head

_BRAINWAVE = "a 3Brain file. In BrainWave, detect the spikes and export them as NeuroExplorer .nex"
_BY_SUFFIX = {
    ".pl2": "a Plexon PL2 file, which only Plexon's Windows library reads. Convert it to .plx with "
    "PlexUtil, or export .nex from Offline Sorter",
    ".bxr": _BRAINWAVE,
    ".brw": _BRAINWAVE,
    ".mcd": "an MC_Rack file. Convert it to HDF5 with Multi Channel DataManager, or export the "
    "spike stream as text with MC_DataTool",
    ".msrd": "a Multi Channel Experimenter file. Convert it to HDF5 with Multi Channel DataManager",
}
_AXION = "a binary Axion file. In AxIS Navigator, export the Spike List as .csv"


def recognises(path: Path) -> bool:
    return bool(_export(path))


def read(path: Path, request: Request) -> StoredSpikes:
    raise ReadError(f"this is {_export(path)}, and open that.")


def _export(path: Path) -> str | None:
    head = load_head(path, 64)
    # Lists of times are called .spk too.
    if head.startswith(b"AxionBio") or (path.suffix.lower() == ".spk" and b"\0\0" in head):
        return _AXION
    if path.suffix.lower() == ".nev" and head.startswith(b"#"):
        return "a Neuralynx file of events alone. Find the folder with its .ntt or .t files"
    return _BY_SUFFIX.get(path.suffix.lower()) if head else None
