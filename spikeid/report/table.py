"""The table of connections as people read it."""

import pandas as pd

_SIGNS = {1: "excites", -1: "inhibits", 0: "not called"}


def with_name(unit: object, name: object) -> str:
    """A unit's id, with its name in the unit table if it has one."""
    return str(unit) if pd.isna(name) or str(name) == str(unit) else f"{unit} ({name})"


def readable(connections: pd.DataFrame) -> pd.DataFrame:
    """Return text cells under plain headers, without the columns that the model leaves empty."""

    def written(column: str, pattern: str) -> pd.Series:
        return (
            connections[column]
            .map(lambda value: "" if pd.isna(value) else f"{value:{pattern}}")
            .astype(str)
        )

    def units(end: str) -> pd.Series:
        names = connections.get(f"{end}_name", [None] * len(connections))
        return pd.Series(map(with_name, connections[end], names), connections.index, dtype=str)

    low, high = written("weight_low", ".3g"), written("weight_high", ".3g")
    table = pd.DataFrame(
        {
            "pre": units("pre"),
            "post": units("post"),
            "sign": connections["sign"].map(_SIGNS).fillna(""),
            "weight": written("weight", ".3g"),
            "95 % interval": (low + " to " + high).where(low != "", ""),
            "efficacy": written("efficacy", ".3g"),
            "delay (ms)": written("delay_ms", ".2f"),
            "tau (ms)": written("tau_ms", ".2f"),
            "q": written("q_value", ".1g").mask(connections["q_value"] < 1e-6, "<1e-06"),
            "flag": connections["flag"],
        }
    )
    return table.loc[:, (table != "").any()]
