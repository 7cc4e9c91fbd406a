"""The text files of NEST's spike recorders: one file, or a folder with one for each thread."""

from pathlib import Path

from spikeid._tables.text import load_text, text_head
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._folders import files_of
from spikeid.io.formats.text import _long_table


def recognises(path: Path) -> bool:
    return bool(_spike_files(path))


def read(path: Path, request: Request) -> StoredSpikes:
    rows = []
    for file in _spike_files(path) or [path]:
        text = load_text(file)
        # NEST 3 heads its columns. NEST 2 does not, and always writes the sender and then ms.
        if b"\nsender" in b"\n" + text[:1000]:
            header, _, text = text[text.index(b"sender") :].partition(b"\n")
            if b"time_ms" not in header:
                raise ReadError("the times are in steps. Record with time_in_steps=False.")
        rows.append(text if text.endswith(b"\n") or not text else text + b"\n")
    return _long_table.parse(b"sender time_ms\n" + b"".join(rows).replace(b"\t", b" "), "", request)


def _spike_files(path: Path) -> list[Path]:
    """A multimeter's files look the same, with more columns."""
    recorded = [
        file
        for file in files_of(path, (".dat",))
        if (head := text_head(file)).startswith("# NEST")
        and ("time_ms\n" in head or "time_step" in head)
    ]
    return recorded or files_of(path, (".gdf",))
