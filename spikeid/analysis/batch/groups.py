"""Whether groups differ in their connection probability. The animal or plate is the sample."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.wording import counted
from spikeid.analysis.batch._permutation import difference

# A point is a recording, or a well of a plate whose wells are in different groups.
POINT_COLUMNS = [
    "group", "sample", "recording", "well", "probability", "probability_low", "probability_high",
    "n_effective", "n_tested", "n_flagged", "rate_hz",
]  # fmt: skip
SAMPLE_COLUMNS = [
    "group",
    "sample",
    "n_points",
    "probability",
    "n_effective",
    "rate_hz",
    "share_flagged",
]
GROUP_COLUMNS = [
    "first", "second", "sample", "n_first", "n_second", "n_paired", "probability_first",
    "probability_second", "difference", "difference_low", "difference_high", "p_value", "p_holm",
    "differs", "rate_first_hz", "rate_second_hz", "values_first", "values_second", "note",
]  # fmt: skip
LEVEL = 0.05
# Flagged pairs stay out, so groups whose shares of them differ by this much are measured on other pairs.
_UNEVEN_FLAGS = 0.1


def sample_table(points: pd.DataFrame) -> pd.DataFrame:
    """A sample's points are averaged by how many pairs in each could have shown a synapse."""
    rows = []
    known = points.dropna(subset="probability")
    for (group, sample), own in known.groupby(["group", "sample"], sort=False):
        means = np.average(own[["probability", "rate_hz"]].astype(float), 0, own["n_effective"])
        n_flagged = own["n_flagged"].sum()
        flagged = n_flagged / (n_flagged + own["n_tested"].sum())
        rows.append(
            [group, sample, len(own), means[0], own["n_effective"].sum(), means[1], flagged]
        )
    return pd.DataFrame(rows, columns=SAMPLE_COLUMNS)


def group_table(points: pd.DataFrame, kind: str, within: tuple[str, ...] = ()) -> pd.DataFrame:
    """A row for each two groups, as they first occur, and for each value of the columns `within`."""
    rows, order = [], list(dict.fromkeys(points["group"]))
    for values, own in points.groupby(list(within), sort=False) if within else [((), points)]:
        samples, named = sample_table(own), dict(zip(within, values, strict=True))
        for first, second in combinations(order, 2):
            both = (
                samples[samples["group"] == name].set_index("sample") for name in (first, second)
            )
            rows.append(named | {"first": first, "second": second} | _compared(*both, kind=kind))
    table = pd.DataFrame(rows, columns=[*within, *GROUP_COLUMNS])
    table["p_holm"] = _holm(table["p_value"].astype(float))
    return table.assign(differs=table["p_holm"] <= LEVEL)


def _compared(first: pd.DataFrame, second: pd.DataFrame, *, kind: str) -> dict[str, Any]:
    paired = first.index.intersection(second.index, sort=False)
    one, other = first["probability"].astype(float), second["probability"].astype(float)
    only = [own.drop(paired).to_numpy() for own in (one, other)]
    found = difference(only[0], only[1], (other.loc[paired] - one.loc[paired]).to_numpy())
    notes = []
    if np.isnan(found.p_value):
        notes.append(f"One group has no {kind} with enough spikes for a probability.")
    elif found.least_p_value > LEVEL:
        notes.append(
            f"{len(one)} against {counted(len(other), kind)} cannot give a p under "
            f"{found.least_p_value:.2g}, so no difference could have been shown."
        )
    if len(paired):
        notes.append(f"In both groups, and so paired: {counted(len(paired), kind)}.")
        if not all(map(len, only)) and (n_left := sum(map(len, only))):
            notes.append(f"The test leaves out the other {n_left}.")
    if abs(first["share_flagged"].mean() - second["share_flagged"].mean()) > _UNEVEN_FLAGS:
        notes.append(
            f"{first['share_flagged'].mean():.0%} and {second['share_flagged'].mean():.0%} of the pairs "
            "are flagged and left out, which can itself make a difference."
        )
    row = {
        "sample": kind,
        "n_paired": len(paired),
        "p_value": found.p_value,
        "note": " ".join(notes),
    }
    row |= {"difference": found.value, "difference_low": found.low, "difference_high": found.high}
    for name, own in (("first", first), ("second", second)):
        row |= {
            f"n_{name}": len(own),
            f"probability_{name}": own["probability"].mean(),
            f"rate_{name}_hz": own["rate_hz"].mean(),
            f"values_{name}": " ".join(f"{value:.4g}" for value in own["probability"]),
        }
    return row


def _holm(p_values: pd.Series) -> pd.Series:
    ordered = p_values.dropna().sort_values(kind="stable")
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)
