"""The tables of pathways, wells, recordings and groups as people read them."""

import pandas as pd

from spikeid.data.wells import DESCRIBE_WELL
from spikeid.report.table import filled, interval, written

_NAMES = ("source", "target", "well", "path", *DESCRIBE_WELL, "sample")
_COUNTS = {"n_units": "units", "n_points": "points", "n_tested": "tested", "n_called": "called"}


def readable_probabilities(table: pd.DataFrame) -> pd.DataFrame:
    """Text cells under plain headers, for any table with a ``probability``."""
    cells = {name: _names(table[name]) for name in _NAMES if name in table}
    if "from_um" in table:
        edges = (written(table[name], ",.0f") for name in ("from_um", "to_um"))
        cells["distance (µm)"] = next(edges) + " to " + next(edges)
    cells |= {
        header: written(table[name], ",.0f") for name, header in _COUNTS.items() if name in table
    }
    cells |= _in_percent(table, "probability", "probability (%)", "95 % interval")
    cells |= _in_percent(table, "share", "called (%)", "its interval")
    for name, header, pattern in (
        ("n_effective", "could show", ",.0f"),
        ("n_flagged", "flagged", ",.0f"),
        ("rate_hz", "rate (Hz)", ".1f"),
        ("delay_ms", "delay (ms)", ".1f"),
    ):
        if name in table:
            cells[header] = written(table[name], pattern)
    return filled(cells | ({"flag": table["flag"]} if "flag" in table else {}))


def readable_recordings(table: pd.DataFrame, with_shares: bool) -> pd.DataFrame:
    """Of the sheet's columns, only the group and the animal: the others may hold anything."""
    ours = table.loc[:, "n_units":]
    given = {
        name: _names(table[name]) for name in table if name.lower() in ("path", "group", "animal")
    }
    shown = ours if with_shares else ours.filter(regex="^(?!share|n_flagged)")
    guesses = {"a guess": table["is_extrapolated"].map({True: "yes", False: ""})}
    marks = filled(guesses if table["is_extrapolated"].eq(True).any() else {})
    return filled(given).join(readable_probabilities(shown)).join(marks)


def readable_groups(table: pd.DataFrame) -> pd.DataFrame:
    cells = {
        name: _names(table[name])
        for name in ("source", "target", "first", "second")
        if name in table
    }
    cells["n"] = written(table["n_first"], "d") + " and " + written(table["n_second"], "d")
    for name in ("first", "second"):
        cells |= _in_percent(table, f"probability_{name}", f"{name} (%)", "")
    cells |= _in_percent(table, "difference", "difference (points)", "95 % interval")
    matched = (
        written(100 * table[f"matched_{name}"].astype(float), ".2g") for name in ("first", "second")
    )
    cells["matched (%)"] = (next(matched) + " and " + next(matched)).where(
        table["p_value"].notna(), ""
    )
    cells |= {"p": written(table["p_value"], ".2g"), "p (Holm)": written(table["p_holm"], ".2g")}
    return filled(cells | {"differs": table["differs"].map({True: "yes", False: "not shown"})})


def group_notes(table: pd.DataFrame) -> list[str]:
    """Each note once, after the comparisons that have it."""
    cells = readable_groups(table)
    names = cells["first"] + " and " + cells["second"]
    if "source" in cells:
        names += " in " + cells["source"] + " → " + cells["target"]
    return [
        f"{'All' if len(own) == len(table) > 1 else '; '.join(own)}: {note}"
        for note, own in names.groupby(table["note"], sort=False)
        if note
    ]


def _names(cells: pd.Series) -> pd.Series:
    return written(cells.astype(object), "")


def _in_percent(
    table: pd.DataFrame, column: str, header: str, of_interval: str
) -> dict[str, pd.Series]:
    own = 100 * table.filter([column, f"{column}_low", f"{column}_high"]).astype(float)
    alike = 100 * table.filter(["probability", "probability_first", "probability_second", column])
    pattern = ".1f" if alike.astype(float).abs().max(axis=None) >= 2 else ".2f"
    cells = {header: written(own[column], pattern)} if column in own else {}
    return cells | ({of_interval: interval(own, column, pattern)} if len(own.columns) > 1 else {})
