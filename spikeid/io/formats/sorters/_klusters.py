"""Klusters and Neuroscope: by electrode group, sample numbers in ``.res`` and clusters in ``.clu``."""

import io
import re
from pathlib import Path

import numpy as np

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.typing import Array
from spikeid._tables.text import load_text
from spikeid.data.labels import label_of_klusters_number
from spikeid.data.unit_ids import group_by_unit, natural_order
from spikeid.exceptions import ReadError
from spikeid.io._numpy_files import parallel_vectors
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._folders import entries_of, folder_of
from spikeid.io.formats.variables._stimulus_names import says_end

_NAME = re.compile(r"(.+)\.(?:(?:clu|res|fet)\.([0-9]+)|([0-9]+)\.(?:clu|res|fet))")
_RATE = re.compile(r"<acquisitionSystem>.*?<samplingRate>\s*([0-9]+\.?[0-9]*)\s*<", re.DOTALL)
# Ripples, spindles and the seams of joined files are marked as stimuli are.
_NO_STIMULI = re.compile("(?i)rip|spindle|delta|swr|^beginning of")


def recognises(path: Path) -> bool:
    return bool(_cluster_files(path))


def read(path: Path, request: Request) -> StoredSpikes:
    files = _cluster_files(path)
    if not files:
        raise ReadError("it has no .clu file. Pass the folder that Klusters wrote.")
    session = request.choose({session: "" for session, _ in files}, "sessions")
    files = {key: file for key, file in files.items() if key[0] == session}
    xml = folder_of(path) / f"{session}.xml"
    rate = _RATE.search(load_text(xml).decode()) if xml.exists() else None
    stored = StoredSpikes({}, TimeUnit.of_samples(rate and rate[1], xml.name))
    for (_, group), clu in files.items():
        # The first line of a .clu file is the number of clusters.
        spikes = parallel_vectors(
            _times(clu), _last_column(clu)[1:], (f"The times of group {group}", clu.name)
        )
        for cluster, train in group_by_unit(*spikes).items():
            stored.trains[unit := f"{group}_{cluster}"] = train
            stored.metadata[unit] = {
                "label": label_of_klusters_number(int(cluster)),
                "channel": group,
                "shank": group,
            }
    stored.notes.append(
        "By convention, cluster 0 is labelled noise, cluster 1 mua, and the rest good."
    )
    _add_events(stored, folder_of(path), session)
    return stored


def _add_events(stored: StoredSpikes, folder: Path, session: str) -> None:
    """Neuroscope's event files have a time in ms and a description on each line."""
    for file in entries_of(folder):
        if re.fullmatch(rf"{re.escape(session)}\.(evt\.\w{{3}}|\w{{3}}\.evt)", file.name):
            rows = re.findall(r"(?m)^\s*([0-9]+\.?[0-9]*)\s+(.*?)\s*$", load_text(file).decode())
            rows = [row for row in rows if not (_NO_STIMULI.search(row[1]) or says_end(row[1]))]
            times = np.array([time for time, _ in rows], dtype=float)
            stored.add_events("", times, [label for _, label in rows], ticks_per_second=1e3)


def _cluster_files(path: Path) -> dict[tuple[str, int], Path]:
    """By session and group: all in a folder, a session's for its .xml, or one file's own."""
    own = _NAME.fullmatch(path.name)
    if not (path.is_dir() or own or path.suffix == ".xml"):
        return {}
    found = {}
    for file in sorted(folder_of(path).glob("*.clu*"), key=lambda f: natural_order(f.name)):
        name = _NAME.fullmatch(file.name)
        if name and (
            path.is_dir() or (own.groups() == name.groups() if own else name[1] == path.stem)
        ):
            found[name[1], int(name[2] or name[3])] = file
    return found


def _times(clu: Path) -> Array:
    for kind, n_header_lines in (("res", 0), ("fet", 1)):
        if (file := clu.with_name(f".{kind}".join(clu.name.rsplit(".clu", 1)))).exists():
            return _last_column(file, n_header_lines)
    raise ReadError(f"{clu.name} has no .res file beside it, which holds the times. Copy that too.")


def _last_column(file: Path, skip: int = 0) -> Array:
    import pandas as pd

    text = load_text(file)
    if len(text.split(maxsplit=skip + 1)) <= skip:
        return np.empty(0, dtype=np.int64)
    with reporting_damage(f"whole numbers in {file.name}"):
        table = pd.read_csv(io.BytesIO(text), sep=r"\s+", header=None, skiprows=skip)
        return table.iloc[:, -1].astype("int64").to_numpy()
