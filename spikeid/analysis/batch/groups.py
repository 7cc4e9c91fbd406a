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
    "n_effective", "detectable_efficacy", "n_tested", "n_flagged", "rate_hz",
]  # fmt: skip
SAMPLE_COLUMNS = [
    "group",
    "sample",
    "n_points",
    "probability",
    "n_effective",
    "rate_hz",
    "share_flagged",
    "detectable_efficacy",
]
GROUP_COLUMNS = [
    "first", "second", "sample", "n_first", "n_second", "n_paired", "probability_first",
    "probability_second", "difference", "difference_low", "difference_high", "p_value", "p_holm",
    "differs", "rate_first_hz", "rate_second_hz", "values_first", "values_second", "note",
]  # fmt: skip
LEVEL = 0.05
# Flagged pairs stay out, so groups whose shares of them differ by this much are measured on other pairs.
_UNEVEN_FLAGS = 0.1
# Where one group's limits of detection are this many times the other's, as in 0.6 of the time, the
# correction's own error can pass for a difference.
_UNEVEN_LIMITS = 1.3
RECORDING = "recording"


def sample_table(points: pd.DataFrame) -> pd.DataFrame:
    """A sample's points are averaged by how many pairs in each could have shown a synapse."""
    rows = []
    known = points.dropna(subset="probability")
    for (group, sample), own in known.groupby(["group", "sample"], sort=False):
        figures = own[["probability", "rate_hz", "detectable_efficacy"]].astype(float)
        probability, rate, limit = np.average(figures, 0, own["n_effective"])
        n_flagged, n_tested, n_effective = own[["n_flagged", "n_tested", "n_effective"]].sum()
        flagged = n_flagged / (n_flagged + n_tested)
        rows.append([group, sample, len(own), probability, n_effective, rate, flagged, limit])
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
    least = [row["least"] for row in rows if not np.isnan(row["p_value"])]
    for row in rows:
        if row["least"] <= LEVEL < len(least) * min(least, default=0):
            row["note"] = (
                f"After the correction for {len(least)} comparisons, so few {kind}s cannot give a p under "
                f"{min(len(least) * min(least), 1):.2g}. {row['note']}"
            ).strip()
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
    limits = first["detectable_efficacy"].mean(), second["detectable_efficacy"].mean()
    if max(limits) > _UNEVEN_LIMITS * min(limits):
        notes.append(
            f"The groups show synapses from efficacies of about {limits[0]:.2g} and {limits[1]:.2g}, and "
            "many weaker ones would make a difference by themselves. Check it with equal durations, or "
            f"with --min-efficacy {min(max(limits), 0.5):.2g}."
        )
    if kind == RECORDING:
        notes.append(
            "Each file counts as an animal of its own. If some share one, name it in the sheet."
        )
    row = {
        "sample": kind,
        "n_paired": len(paired),
        "p_value": found.p_value,
        "least": found.least_p_value,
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
