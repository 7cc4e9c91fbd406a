"""The parts of a report on connection probability: pathways, distance, wells and groups."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.wording import counted, percent
from spikeid.analysis import Batch, Pathways
from spikeid.analysis.batch.groups import sample_table
from spikeid.data.wells import DESCRIBE_WELL
from spikeid.plotting import plot_by_distance, plot_groups, plot_pathways
from spikeid.report._sections import MOST_ROWS, Picture, Section
from spikeid.report.study_tables import group_notes, readable_groups, readable_probabilities

_PROBABILITY = (
    "The probability is that of a synapse with an efficacy of {:g} or more, of either sign, corrected for "
    "what each pair could have shown. The share that is called grows with the rates and the duration, so "
    "do not compare it. “Could show” is the number of pairs in which a usual synapse would have been seen; "
    "under 3 there is no probability. Flagged pairs are left out. Where hardly any synapse is seen, the "
    "upper limit allows for weak ones that would not show, and can be 100 %."
)
_BARS = "Bars are 95 % intervals."
_DELAYS = "The median onset of the calls in each band of distance, with its quartiles."
_GROUPS = (
    "The {0} is the sample. Its probability is the mean of its recordings or wells, each counted by the "
    "pairs that could have shown a synapse. “Matched” is the share of pairs that would show one if both "
    "groups had the rates and the duration of the poorer. The groups differ only if both figures do, by "
    "tests that exchange the labels among the {0}s. The interval spans both."
)
_POINTS = (
    "A large dot is one {0}, and a small one is one of its recordings or wells. The upright line is the "
    "mean of their 95 % intervals, cut off at the top of the picture. The black bar is the group's mean, "
    "and a grey line joins the same {0} in two groups."
)
_MOST_PATHWAYS = 16
_BY_PATHWAY = (
    f"Holm's correction is over all the rows. Up to {_MOST_PATHWAYS} pathways are drawn, as above."
)
_RATES = "The same for the units' mean rate, for which the probability is corrected."


def pathway_sections(found: Pathways, with_table: bool) -> list[Section]:
    sections = []
    if with_table:
        picture = Picture.of("pathways", _BARS, plot_pathways, found)
        title = "Connection probability" if found.by is None else f"Pathways, by {found.by}"
        text = _PROBABILITY.format(found.min_efficacy)
        sections.append(Section(title, text, [picture], *_rows(found.table), "pathways.csv"))
    if len(found.by_distance):
        pictures = [Picture.of("probability-by-distance", _BARS, plot_by_distance, found)]
        if found.by_distance["n_called"].sum():
            pictures.append(
                Picture.of("delay-by-distance", _DELAYS, plot_by_distance, found, "delay")
            )
        rows = _rows(found.by_distance)
        sections.append(Section("Distance", distance_text(found), pictures, *rows, "distance.csv"))
    return sections


def well_section(found: Pathways) -> Section:
    text = _PROBABILITY.format(found.min_efficacy)
    return Section(
        "Wells with spikes", text, [], *_rows(found.wells.query("n_units > 0")), "wells.csv"
    )


def distance_text(found: Pathways) -> str:
    if not len(found.distance_fit):
        return "There are too few calls to fit a fall with distance."
    fit = found.distance_fit.set_index("quantity")
    length, slope = fit.loc["length_um"], fit.loc["delay_ms_per_mm"]
    if np.isfinite(length["high"]):
        text = (
            f"The probability falls with distance as a Gaussian of σ = {length['value']:,.0f} µm "
            f"(95 % interval {length['low']:,.0f} to {length['high']:,.0f})."
        )
    else:
        text = "No fall of the probability with distance is shown."
    if np.isfinite(slope["value"]):
        value, low, high = (f"{each:+.2g}" for each in slope)
        text += f" The delay changes by {value} ms a mm ({low} to {high})."
    return text


def plate_map(found: Pathways) -> list[list[dict[str, Any] | None]]:
    """The wells by row and column, each with its figures and a line about it."""
    wells = found.wells
    grid: list[list[dict[str, Any] | None]] = [
        [None] * wells["column"].max() for _ in range(wells["row"].max())
    ]
    for well in wells.to_dict("records"):
        grid[well["row"] - 1][well["column"] - 1] = well | {"about": _about(well)}
    return grid


def _about(well: dict[str, Any]) -> str:
    given = [str(well[name]) for name in DESCRIBE_WELL if pd.notna(well.get(name))]
    name = f"{well['well']} ({', '.join(given)})" if given else well["well"]
    if not well["n_units"]:
        return f"{name} has no spike."
    low, high = (percent(well[f"probability_{end}"]) for end in ("low", "high"))
    return (
        f"{name}: {counted(well['n_units'], 'unit')} at {well['rate_hz']:.1f} Hz, with "
        f"{counted(well['n_called'], 'call')} among {counted(well['n_tested'], 'tested pair')}. "
        + (
            "That is too few spikes for a connection probability."
            if np.isnan(well["probability"])
            else f"The connection probability is {percent(well['probability'])} ({low} to {high})."
        )
    )


def group_sections(batch: Batch, kind: str) -> list[Section]:
    if not len(batch.samples):
        return []
    pictures = [
        Picture.of("groups", _POINTS.format(kind), plot_groups, batch),
        Picture.of("rates", _RATES, plot_groups, batch, "rate_hz"),
    ]
    by_pathway = batch.groups_by_pathway
    sections = [
        _compared(batch, batch.groups, "Groups", _GROUPS.format(kind), pictures, "groups.csv"),
        _compared(
            batch,
            by_pathway,
            "Groups in each pathway",
            _BY_PATHWAY,
            _pathway_pictures(batch) if len(by_pathway) else [],
            "groups_by_pathway.csv",
        ),
        Section("Samples", "", [], *_rows(batch.samples), "samples.csv"),
    ]
    return [section for section in sections if section.n_rows or section.pictures]


def _compared(
    batch: Batch, table: pd.DataFrame, title: str, text: str, pictures: list[Picture], file: str
) -> Section:
    shown = table.head(MOST_ROWS)
    is_told = "source" not in table and all(note in batch.finding for note in shown["note"])
    notes = () if is_told or table.empty else tuple(group_notes(shown))
    return Section(title, text, pictures, readable_groups(shown), len(table), file, notes)


def _pathway_pictures(batch: Batch) -> list[Picture]:
    each = batch.points_by_pathway.groupby(["source", "target"], sort=False)
    known = [(ends, own) for ends, own in each if own["probability"].count()]
    return [
        Picture.of(
            f"groups-in-pathway-{number}",
            f"{source} → {target}",
            plot_groups,
            replace(batch, points=own, samples=sample_table(own)),
        )
        for number, ((source, target), own) in enumerate(known[:_MOST_PATHWAYS], 1)
    ]


def _rows(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    return readable_probabilities(table.head(MOST_ROWS)), len(table)
