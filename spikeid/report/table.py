"""The tables of results as people read them."""

import pandas as pd

_SIGNS = {1: "excites", -1: "inhibits", 0: "not called"}
_CHANGES = {1: "stronger", -1: "weaker", 0: "not called"}
_RATIOS = {
    "ratio": ("ratio", "95 % interval"),
    "efficacy_ratio": ("efficacy ratio", "its interval"),
}
# The columns of the analyses that are shown after the ratios, with their headers and formats.
_FIGURES = {
    "detectable_change": ("would show", ".0%"),
    "weight_long": ("weight after a long interval", ".2f"),
    "weight_first": ("first weight", ".2f"),
    "weight_second": ("second weight", ".2f"),
    "weight_start": ("weight at the start", ".2f"),
    "weight_end": ("at the end", ".2f"),
    "weight_rested": ("weight from rest", ".2f"),
    "depression_ms": ("D (ms)", ".0f"),
    "facilitation_ms": ("F (ms)", ".0f"),
    "release": ("U", ".2f"),
    "increment": ("f", ".2f"),
    "n_connections": ("number", ",d"),
    "n_targets": ("targets", ",d"),
}


def with_name(unit: object, name: object) -> str:
    """A unit's id, with its name in the unit table if it has one."""
    return str(unit) if pd.isna(name) or str(name) == str(unit) else f"{unit} ({name})"


def readable(connections: pd.DataFrame) -> pd.DataFrame:
    """Return text cells under plain headers, without the columns that the model leaves empty."""
    return filled(
        {
            **_units(connections),
            "sign": connections["sign"].map(_SIGNS).fillna(""),
            "weight": written(connections["weight"], ".3g"),
            "95 % interval": interval(connections, "weight", ".3g"),
            "efficacy": written(connections["efficacy"], ".3g"),
            "delay (ms)": written(connections["delay_ms"], ".2f"),
            "tau (ms)": written(connections["tau_ms"], ".2f"),
            "q": _chance(connections["q_value"]),
            "flag": connections["flag"],
        }
        | dict(connections.filter(["curation"]).items())
    )


def readable_changes(table: pd.DataFrame) -> pd.DataFrame:
    """The same for any table of `spikeid.analysis`, the surest rows first."""
    is_tested = "q_value" in table
    table = table.sort_values("p_value", kind="stable") if is_tested else table
    cells = _units(table) if "pre" in table else {}
    cells |= {
        name: table[name] for name in ("first", "second", "connections", "kind") if name in table
    }
    if "change" in table:
        cells["change"] = table["change"].map(_CHANGES)
    if "changes" in table:
        cells["changes"] = table["changes"].map({True: "yes", False: "not shown"})
    for name, (header, of_interval) in _RATIOS.items():
        if name in table:
            cells[header] = written(table[name], ".2f")
            cells[of_interval] = interval(table, name, ".2f").where(table[name].notna(), "")
    if "p_value" in table:
        cells["q" if is_tested else "p"] = _chance(table["q_value" if is_tested else "p_value"])
    for name, (header, pattern) in _FIGURES.items():
        if name in table:
            cells[header] = written(table[name].replace(float("inf"), float("nan")), pattern)
    return filled(cells | ({"flag": table["flag"]} if "flag" in table else {}))


def _units(table: pd.DataFrame) -> dict[str, pd.Series]:
    blank = [None] * len(table)
    return {
        end: pd.Series(
            map(with_name, table[end], table.get(f"{end}_name", blank)), table.index, dtype=str
        )
        for end in ("pre", "post")
    }


def written(values: pd.Series, pattern: str) -> pd.Series:
    return values.map(lambda value: "" if pd.isna(value) else f"{value:{pattern}}").astype(str)


def interval(table: pd.DataFrame, column: str, pattern: str) -> pd.Series:
    low, high = (written(table[f"{column}_{end}"], pattern) for end in ("low", "high"))
    return (low + " to " + high).where(low != "", "")


def _chance(values: pd.Series) -> pd.Series:
    return written(values, ".1g").mask(values < 1e-6, "<1e-06")


def filled(cells: dict[str, pd.Series]) -> pd.DataFrame:
    table = pd.DataFrame(cells)
    return table.loc[:, (table != "").any()]
