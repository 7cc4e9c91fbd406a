"""MClust: a file for each unit, with a text header and then big-endian times in 0.1 ms."""

import re
from pathlib import Path

import numpy as np

from spikeid._runtime.limits import check_size
from spikeid._runtime.typing import Array
from spikeid.data.labels import label_of_mclust_suffix
from spikeid.data.unit_ids import distinct
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._folders import entries_of, files_of, folder_of
from spikeid.io.formats.acquisition._neuralynx import add_events

_SUFFIXES = (".t", "._t", ".t32", "._t32", ".t64", "._t64")
_TETRODE = re.compile(r"(?:TT|Sc)_?([0-9]+)")
_END_OF_HEADER = re.compile(rb"%%ENDHEADER\r?\n")
# The upper word of a 64-bit time changes once in five days.
_MOST_UPPER_WORDS = 16


def recognises(path: Path) -> bool:
    return bool(_files(path))


def read(path: Path, request: Request) -> StoredSpikes:
    files = _files(path) or [path]
    stored = StoredSpikes({}, TimeUnit.of_samples(1e4, "the MClust format"))
    words = {file: _words(file) for file in files}
    any_wide = any(_is_wide(own) for own in words.values() if len(own) > 2)
    # A cluster may be written in both widths.
    clusters: dict[tuple[str, bytes], tuple[Path, Array]] = {}
    for file, own in words.items():
        # Two words are one wide spike or two narrow ones, as in the other files.
        is_wide = "64" in file.suffix or _is_wide(own) or (len(own) == 2 and any_wide)
        train = (own.view(">u8") if is_wide else own).astype(np.int64)
        clusters.setdefault((file.stem, train.tobytes()), (file, train))
    for unit, (file, train) in zip(
        distinct(stem for stem, _ in clusters), clusters.values(), strict=True
    ):
        stored.trains[unit] = train
        stored.metadata[unit] = {"label": label_of_mclust_suffix(file.suffix)}
        if tetrode := _TETRODE.search(file.stem) or _TETRODE.fullmatch(file.parent.name):
            stored.metadata[unit]["channel"] = int(tetrode[1])
    add_events(stored, folder_of(path))
    return stored


def _files(path: Path) -> list[Path]:
    """A session may have a folder for each tetrode."""
    if files := files_of(path, _SUFFIXES):
        return files
    tetrodes = (own for own in entries_of(path) if _TETRODE.fullmatch(own.name))
    return [file for own in tetrodes for file in files_of(own, _SUFFIXES)]


def _words(file: Path) -> Array:
    check_size(file.stat().st_size, file)
    content = file.read_bytes()
    header = _END_OF_HEADER.search(content)
    body = content[header.end() :] if header else content
    width = 8 if "64" in file.suffix else 4
    if (header is None and content.startswith(b"%%")) or len(body) % width:
        raise ReadError(
            f"{file.name} stops in its header or in a number, so it is truncated. Copy it again."
        )
    return np.frombuffer(body, ">u4")


def _is_wide(words: Array) -> bool:
    """The header does not give the width. In 64 bits, every other word is all but constant."""
    if len(words) % 2 or not len(words):
        return False
    if len(words) == 2:
        return bool(words[0] < _MOST_UPPER_WORDS <= words[1])
    return bool(np.ptp(words[::2]) < _MOST_UPPER_WORDS <= np.ptp(words))
