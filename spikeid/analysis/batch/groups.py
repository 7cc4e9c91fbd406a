"""Whether groups differ in their connection probability. The animal or plate is the sample."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.wording import counted, percent
from spikeid.analysis._seen import SEEN
from spikeid.analysis.batch._contrast import Contrast, contrast
from spikeid.analysis.batch._permutation import LEVEL
from spikeid.analysis.batch._samples import compared

# A point is a recording, or a well of a plate whose wells are in different groups.
POINT_COLUMNS = [
    "group", "sample", "recording", "well", "probability", "probability_low", "probability_high",
    "n_effective", "detectable_efficacy", "n_tested", "n_flagged", "rate_hz", SEEN,
]  # fmt: skip
SAMPLE_COLUMNS = [
    "group",
    "sample",
    "n_points",
    "probability",
    "probability_low",
    "probability_high",
    "n_effective",
    "rate_hz",
    "share_flagged",
    "detectable_efficacy",
]
GROUP_COLUMNS = [
    "first", "second", "sample", "n_first", "n_second", "n_paired", "probability_first",
    "probability_second", "difference", "difference_low", "difference_high", "p_value", "p_holm",
    "differs", "p_probability", "matched_first", "matched_second", "p_matched", "rate_first_hz",
    "rate_second_hz", "values_first", "values_second", "note",
]  # fmt: skip
# Flagged pairs stay out, so groups whose shares of them differ by this much are measured on other pairs.
_UNEVEN_FLAGS = 0.1
RECORDING = "recording"
_WITH_ENDS = ["probability", "probability_low", "probability_high"]
# Among fewer pairs that could show a synapse, a usual density gives under three.
_FEW_EFFECTIVE = 30
_MOST_OF_GAP = 2 / 3


def sample_table(points: pd.DataFrame) -> pd.DataFrame:
    """A sample's points are averaged by how many pairs in each could have shown a synapse."""
    rows = []
    known = points.dropna(subset="probability")
    for (group, sample), own in known.groupby(["group", "sample"], sort=False):
        figures = own[[*_WITH_ENDS, "rate_hz", "detectable_efficacy"]].astype(float)
        *probability, rate, limit = np.average(figures, 0, own["n_effective"])
        n_flagged, n_tested, n_effective = own[["n_flagged", "n_tested", "n_effective"]].sum()
        flagged = n_flagged / (n_flagged + n_tested)
        rows.append([group, sample, len(own), *probability, n_effective, rate, flagged, limit])
    return pd.DataFrame(rows, columns=SAMPLE_COLUMNS)


def group_table(points: pd.DataFrame, kind: str, within: tuple[str, ...] = ()) -> pd.DataFrame:
    """A row for each two groups, as they first occur, and for each value of the columns `within`."""
    rows, order = [], list(dict.fromkeys(points["group"]))
    for values, own in points.groupby(list(within), sort=False) if within else [((), points)]:
        samples, named = sample_table(own), dict(zip(within, values, strict=True))
        known = own.dropna(subset="probability")
        for first, second in combinations(order, 2):
            found = contrast(*(known[known["group"] == name] for name in (first, second)))
            both = (samples[samples["group"] == name] for name in (first, second))
            given = own[own["group"].isin([first, second])]
            n_known = given.groupby(["sample", "group"])["probability"].count()
            n_lost = n_known[n_known == 0].index.get_level_values("sample").nunique()
            row = _row(found, *both, n_lost=n_lost, kind=kind)
            rows.append(named | {"first": first, "second": second} | row)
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


def _row(
    found: Contrast, first: pd.DataFrame, second: pd.DataFrame, *, n_lost: int, kind: str
) -> dict[str, Any]:
    """`first` and `second` are the groups' samples that have a probability. `n_lost` have none."""
    paired = first.loc[first["sample"].isin(second["sample"]), "sample"]
    notes = _of_test(found, len(first), len(second), len(paired), kind)
    first, second = (_starting_with(paired, own) for own in compared(first, second))
    row = {
        "sample": kind,
        "n_paired": len(paired),
        "difference": found.of_probability.value,
        "difference_low": found.low,
        "difference_high": found.high,
        "p_value": found.p_value,
        "p_probability": found.of_probability.p_value,
        "p_matched": found.p_matched,
        "least": found.of_probability.least_p_value,
        "note": " ".join(notes + _of_samples(first, second, n_lost, kind)),
    }
    for name, own, matched in zip(("first", "second"), (first, second), found.matched, strict=True):
        row |= {
            f"n_{name}": len(own),
            f"probability_{name}": own["probability"].mean(),
            f"matched_{name}": matched,
            f"rate_{name}_hz": own["rate_hz"].mean(),
            f"values_{name}": " ".join(f"{value:.4g}" for value in own["probability"]),
        }
    return row


def _starting_with(names: pd.Series, samples: pd.DataFrame) -> pd.DataFrame:
    places = pd.Index(names).get_indexer(samples["sample"])
    return samples.iloc[np.argsort(np.where(places < 0, len(names), places), kind="stable")]


def _of_test(found: Contrast, n_first: int, n_second: int, n_paired: int, kind: str) -> list[str]:
    notes, plain = [], found.of_probability
    n_only = n_first - n_paired, n_second - n_paired
    is_paired_only = n_paired and not all(n_only)
    if np.isnan(plain.p_value):
        notes.append(f"One group has no {kind} with enough spikes for a probability.")
    elif plain.least_p_value > LEVEL:
        design = f"{n_first} against {counted(n_second, kind)}"
        notes.append(
            f"{counted(n_paired, f'paired {kind}') if is_paired_only else design} cannot give a p under "
            f"{plain.least_p_value:.2g}, so no difference could have been shown."
        )
    elif plain.p_value <= LEVEL < found.p_value:
        # Matched shares are the smaller, so this holds only if most synapses show and the gap stays.
        stays = (found.matched[1] - found.matched[0]) / plain.value > _MOST_OF_GAP
        why = (
            f"That leaves most of the difference, but too few {kind}s or synapses to be sure of it."
            if stays
            else "So the difference may come from what each group could see."
        )
        notes.append(
            f"The probabilities alone give p = {plain.p_value:.2g}. At matched sensitivity, "
            f"{' and '.join(map(percent, found.matched))} of the pairs show a synapse. {why}"
        )
    if n_paired:
        notes.append(f"In both groups, and so paired: {counted(n_paired, kind)}.")
    if is_paired_only and any(n_only):
        notes.append(f"The comparison leaves out the other {sum(n_only)}.")
    return notes


def _of_samples(first: pd.DataFrame, second: pd.DataFrame, n_lost: int, kind: str) -> list[str]:
    notes = []
    if len(first) and len(second) and n_lost:
        notes.append(f"Left out, with too few spikes for a probability: {counted(n_lost, kind)}.")
    poor = (own.loc[own["n_effective"] < _FEW_EFFECTIVE, "sample"] for own in (first, second))
    if n_poor := len(set().union(*poor)):
        notes.append(
            f"In {counted(n_poor, kind)}, under {_FEW_EFFECTIVE} pairs could have shown a synapse. Such a "
            "probability says little, and is mostly too low."
        )
    if abs(first["share_flagged"].mean() - second["share_flagged"].mean()) > _UNEVEN_FLAGS:
        notes.append(
            f"{first['share_flagged'].mean():.0%} and {second['share_flagged'].mean():.0%} of the pairs "
            "are flagged and left out, which can itself make a difference."
        )
    if kind == RECORDING:
        notes.append(
            "Each file counts as an animal of its own. If some share one, name it in the sheet."
        )
    return notes


def _holm(p_values: pd.Series) -> pd.Series:
    ordered = p_values.dropna().sort_values(kind="stable")
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)
