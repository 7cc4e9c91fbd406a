"""The text export of Multi Channel Systems' MC_DataTool: a block of spikes for each electrode."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from spikeid._tables.delimited import Delimited, is_number, parse_numbers
from spikeid._tables.text import load_text, text_head
from spikeid._tables.time_units import unit_in_cell
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._electrodes import add_grid_positions


@dataclass
class _Block:
    """`starts` are the rows that follow a blank line: a spike, or the first sample of its cut-out."""

    electrode: str
    starts: list[list[str]] = field(default_factory=list)
    n_rows: int = 0


def recognises(path: Path) -> bool:
    return text_head(path).startswith("MC_DataTool")


def read(path: Path, request: Request) -> StoredSpikes:
    stored, last_line = StoredSpikes({}, None), -1
    blocks: list[_Block] = []
    for row in Delimited(load_text(path), "\t").rows():
        first = row.cells[0]
        if first == "t" and len(row.cells) > 1:
            if not row.cells[1].startswith("Spikes"):
                raise ReadError(
                    f"it holds {row.cells[1]!r}, and no spikes. Export the spike stream."
                )
            blocks.append(_Block(row.cells[1].split()[-1]))
        elif re.fullmatch(r"\[.*\]", first):
            if name := unit_in_cell(first):
                stored.time_unit = TimeUnit(name, f"the header {first}")
        elif blocks and is_number(first):
            blocks[-1].n_rows += 1
            if row.line > last_line + 1:
                blocks[-1].starts.append(row.cells)
            last_line = row.line
        elif blocks:
            raise ReadError(
                f"line {row.line} has {first[:40]!r} where a time should be. Export it again."
            )
    for block in blocks:
        _add_units(stored, block)
    if any(block.n_rows > len(block.starts) for block in blocks):
        stored.warnings.append(
            "The file holds waveform cut-outs, so each spike is timed by its first sample: early by "
            "the pre-trigger time, which the file does not state. Lags between spikes are right."
        )
    add_grid_positions(stored)
    return stored


def _add_units(stored: StoredSpikes, block: _Block) -> None:
    times = parse_numbers([cells[0] for cells in block.starts], ";")
    numbers = np.array([int("".join(cells[2:3]) or 0) for cells in block.starts])
    if numbers.any():
        stored.add_electrode(f"{block.electrode}#{{}}", times, numbers)
    else:
        stored.trains[block.electrode] = times
