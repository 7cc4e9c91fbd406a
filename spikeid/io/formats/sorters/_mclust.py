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
from spikeid.io.formats._folders import files_of

_SUFFIXES = (".t", "._t", ".t32", "._t32", ".t64", "._t64")
_END_OF_HEADER = re.compile(rb"%%ENDHEADER\r?\n")
# The upper word of a 64-bit time changes once in five days.
_MOST_UPPER_WORDS = 16


def recognises(path: Path) -> bool:
    return bool(files_of(path, _SUFFIXES))


def read(path: Path, request: Request) -> StoredSpikes:
    files = files_of(path, _SUFFIXES) or [path]
    stored = StoredSpikes({}, TimeUnit.of_samples(1e4, "the MClust format"))
    words = {file: _words(file) for file in files}
    any_wide = any(_is_wide(own) for own in words.values() if len(own) > 2)
    for unit, file in zip(distinct(file.stem for file in files), files, strict=True):
        own = words[file]
        # Two words are one wide spike or two narrow ones, as in the other files.
        is_wide = "64" in file.suffix or _is_wide(own) or (len(own) == 2 and any_wide)
        stored.trains[unit] = (own.view(">u8") if is_wide else own).astype(np.int64)
        stored.metadata[unit] = {"label": label_of_mclust_suffix(file.suffix)}
        if tetrode := re.search(r"(?:TT|Sc)_?([0-9]+)", file.stem):
            stored.metadata[unit]["channel"] = int(tetrode[1])
    return stored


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
