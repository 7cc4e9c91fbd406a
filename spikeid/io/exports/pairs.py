"""The pairs that an export holds: the calls, and what a person made of them."""

import io
from pathlib import Path

import pandas as pd

from spikeid._runtime.damage import naming_file, reporting_damage
from spikeid._tables.cells import unguard
from spikeid._tables.text import load_text
from spikeid.data.unit_ids import id_as_text
from spikeid.exceptions import ReadError

CURATION = "curation"
_MARKS = ("accepted", "rejected", "unsure")


def pairs_to_export(tested: pd.DataFrame, curated: Path) -> pd.DataFrame:
    """The calls among the `tested` pairs.

    If the table at `curated` has a column ``curation``, so has the result, which then also lists the
    marked pairs that are no calls.
    """
    is_called = tested["sign"] != 0
    with naming_file(curated):
        marks = _marks(curated) if curated.is_file() else None
    if marks is None:
        return tested[is_called]
    keys = zip(tested["pre"].map(id_as_text), tested["post"].map(id_as_text), strict=True)
    table = tested.assign(**{CURATION: [marks.get(key, "") for key in keys]})
    return table[is_called | (table[CURATION] != "")]


def standing_calls(pairs: pd.DataFrame) -> pd.DataFrame:
    """The calls that nobody has rejected."""
    calls = pairs[pairs["sign"] != 0]
    return calls[calls[CURATION] != "rejected"] if CURATION in calls else calls


def _marks(path: Path) -> dict[tuple[str, str], str] | None:
    text = load_text(path).decode()
    header = text.partition("\n")[0]
    if CURATION not in header:
        return None
    with reporting_damage("a table of pre, post and curation"):
        # A spreadsheet may have saved it with another separator.
        separator = max(",;\t", key=header.count)
        table = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False)
        rows = table[["pre", "post", CURATION]].to_numpy().tolist()
    marks = {
        (id_as_text(unguard(pre)), id_as_text(unguard(post))): mark.strip().lower()
        for pre, post, mark in rows
    }
    for (pre, post), mark in marks.items():
        if mark and mark not in _MARKS:
            raise ReadError(
                f"the pair {pre} to {post} is marked {mark!r}. Under {CURATION}, write "
                f"{', '.join(_MARKS)} or nothing."
            )
    return marks
