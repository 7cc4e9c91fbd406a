"""An Axion spike list: a long table, with the settings beside it and the wells' notes below it."""

import re
from pathlib import Path

from spikeid._tables.delimited import SEPARATORS, Delimited
from spikeid._tables.text import load_text, text_head
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._electrodes import add_grid_positions
from spikeid.io.formats.text import _long_table

_WELL_FACTS = ("treatment", "concentration", "control", "active", "additional information")
_SECONDS_IN = {"d": 86_400, "h": 3600, "m": 60, "s": 1, "ms": 1e-3}


def recognises(path: Path) -> bool:
    return is_spike_list(text_head(path))


def is_spike_list(head: str) -> bool:
    return bool(re.search(r"^\W*Investigator.*Time \(s\).*Electrode", head, re.MULTILINE))


def read(path: Path, request: Request) -> StoredSpikes:
    return parse(load_text(path), request)


def parse(content: bytes, request: Request) -> StoredSpikes:
    if b"Size (spikes)" in content[:4096]:
        raise ReadError("it lists bursts, and no spikes. Open the plate's spike list.")
    footer = re.search(rb'\n"?Well Information', content)
    end = footer.start() + 1 if footer else len(content)
    stored = _long_table.parse(content[:end], "", request)
    add_grid_positions(stored)
    stored.wells = {well: facts for well, facts in _well_information(content[end:]).items() if well}
    if size := re.search(rb'Plate Type"?[,;\t][^,;\t\n]*?\b(6|12|24|48|96)\b', content[:20_000]):
        stored.n_wells = int(size[1])
    for facts in stored.metadata.values():
        facts |= stored.wells.get(facts.get("well", ""), {})
    if section := re.search(rb"Actual File Section Run\W+([\w. ]+) to ([\w. ]+)", content[:20_000]):
        stored.span = (_seconds(section[1].decode()), _seconds(section[2].decode()))
    return stored


def _well_information(footer: bytes) -> dict[str, dict[str, str]]:
    """The footer has a row that names the wells, and below it a row for each thing known of them."""
    separator = max(SEPARATORS[:-1], key=lambda mark: footer.count(mark.encode()))
    rows = {row.cells[0].lower(): row.cells[1:] for row in Delimited(footer, separator).rows()}
    return {
        well: {
            name.replace(" ", "_"): cell
            for name in _WELL_FACTS
            if (cell := "".join(rows.get(name, [])[at : at + 1]))
        }
        for at, well in enumerate(rows.get("well", ()))
    }


def _seconds(text: str) -> float:
    """From a time such as ``18m2s``."""
    parts = re.findall(r"([0-9]+\.?[0-9]*) ?(ms|[dhms])", text)
    return sum(float(number) * _SECONDS_IN[unit] for number, unit in parts)
