"""The parts of a report on changes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from spikeid.analysis import EpochComparison, ShortTermPlasticity, TimeCourse, flags
from spikeid.data import Recording
from spikeid.plotting import (
    plot_epoch_correlograms,
    plot_epoch_weights,
    plot_population,
    plot_ratios,
    plot_short_term_curve,
    plot_time_course,
)
from spikeid.report._sections import MOST_ROWS, Picture, Section
from spikeid.report.provenance import Provenance
from spikeid.report.table import readable_changes

# Each figure takes a tenth of a second to draw. The functions in `spikeid.plotting` draw any other.
_MOST_CURVES = 21
_MOST_COURSES = 9
_MOST_CORRELOGRAMS = 12
_MOST_LABEL_PAIRS = 6

_SHORT_TERM = (
    "A weight is the log of the factor by which a source spike changes the target's rate. The ratio is "
    "the weight after an interval of 50 ms over that after a long one: a second, or less for a fast "
    "source. The efficacy ratio is that of the spikes which the two weights transmit. Static means that a "
    "factor of 1.25 on the weight and one of 1.5 on the efficacy are ruled out. q is the expected share of "
    "static synapses among the rows this sure."
)
_RATIOS = (
    "Each connection's ratio, with its 95 % interval. An arrowhead stands for what lies beyond."
)
_CURVES = (
    "Efficacy is the target spikes that a source spike adds until the next one arrives, with its 95 % "
    "interval. The grey band is what a static synapse would give, from one that adds to the target's rate "
    "to one that multiplies it. Left of the dotted line the target still sums the earlier spike, so those "
    "intervals do not count towards the ratio."
)
_PARAMETERS = (
    "The most probable parameters of each plastic connection. They trade off, and are on the scale of "
    "the weight, so quote the ratio first."
)
_COURSES = (
    "The line is the weight with its 95 % band, and a dot is one block of time. What the target's rate can "
    "explain is taken out of the line. The band allows for the synapse having changed along with the rate."
)
_EPOCHS = (
    "A weight is the log of the factor by which a source spike changes the target's rate, and an efficacy "
    "the target spikes that it adds. The ratio is the second weight over the first, at one rate of the "
    "target, and the efficacy ratio is that of the spikes which they transmit there. In a row flagged "
    "rate_changed, only the intervals mean much. No call does not mean no change: the column "
    "“would show” is the smallest change of weight that would have been found four times in five. "
    "Spikes show transmission, which need not be synaptic strength."
)
_CORRELOGRAMS = (
    "The target's rate around the source's spikes, as counted. A weight is about the log of the peak, or "
    "the trough, over the level beside it."
)
_POPULATION = (
    "The mean weight in the second epoch over that in the first. Connections are averaged within each "
    "target, and the targets are the sample. It speaks of this recording alone."
)


def plasticity_sections(
    short_term: ShortTermPlasticity, course: TimeCourse, provenance: Provenance
) -> list[Section]:
    rows = partial(_rows, provenance)
    ratios = Picture.of("ratios", _RATIOS, plot_ratios, short_term.table)
    with_curve = short_term.table.merge(short_term.curves[["pre", "post"]].drop_duplicates())
    curves = _of_surest(
        "curve", partial(plot_short_term_curve, short_term), with_curve, _MOST_CURVES
    )
    courses = _of_surest("course", partial(plot_time_course, course), course.tests, _MOST_COURSES)
    return _with_content(
        Section(
            "Short-term plasticity",
            _SHORT_TERM,
            [ratios],
            *rows(short_term.table),
            "plasticity.csv",
        ),
        Section(_of_all("Curves", curves, short_term.table), _CURVES, curves),
        Section(
            "Tsodyks-Markram parameters",
            _PARAMETERS,
            [],
            *rows(short_term.parameters),
            "tsodyks_markram.csv",
        ),
        Section(
            _of_all("Time course", courses, course.tests),
            _COURSES,
            courses,
            *rows(course.tests),
            "time_course_tests.csv",
        ),
    )


def comparison_sections(
    comparison: EpochComparison, labelled: Recording, provenance: Provenance
) -> list[Section]:
    pictures = []
    tested = comparison.table.dropna(subset="ratio")
    by_labels = list(tested.groupby(["first", "second"], sort=False))
    for number, (labels, own) in enumerate(by_labels[:_MOST_LABEL_PAIRS], start=1):
        pictures.append(Picture.of(f"ratios-{number}", _RATIOS, plot_ratios, own))
        for column, caption in (
            ("weight", "The weights, for one mix of intervals. A higher rate can lower them."),
            ("efficacy", "The efficacies, which a higher rate can raise."),
            ("post_rate_hz", "The targets' rates."),
        ):
            plot = partial(plot_epoch_weights, column=column)
            pictures.append(Picture.of(f"{column}-{number}", caption, plot, comparison, *labels))
    correlograms = [
        Picture.of(
            f"correlogram-{number}", f"Ratio {row.ratio:.2f}, q {row.q_value:.1g}.",
            plot_epoch_correlograms,
            labelled, row.pre, row.post, [row.first, row.second],
        )
        for number, row in enumerate(tested.sort_values("p_value")[:_MOST_CORRELOGRAMS].itertuples(), 1)
    ]  # fmt: skip
    is_bounded = comparison.population["ratio"].notna().any()
    of_all = [Picture.of("population", "", plot_population, comparison)] if is_bounded else []
    population = _rows(provenance, comparison.population)
    return _with_content(
        Section(
            "Connections", _EPOCHS, pictures, *_rows(provenance, comparison.table), "changes.csv"
        ),
        Section("Population", _POPULATION, of_all, *population, "population.csv"),
        Section(
            _of_all("Correlograms", correlograms, comparison.table), _CORRELOGRAMS, correlograms
        ),
    )


def _with_content(*sections: Section) -> list[Section]:
    return [section for section in sections if section.pictures or section.n_rows]


def _rows(provenance: Provenance, table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    return readable_changes(provenance.with_names(table)).head(MOST_ROWS), len(table)


def _of_surest(
    name: str, plot: Callable[..., Any], table: pd.DataFrame, most: int
) -> list[Picture]:
    tested = table[~table["flag"].isin(flags.NOT_TESTED)].sort_values("p_value", kind="stable")[
        :most
    ]
    pairs = zip(tested["pre"], tested["post"], strict=True)
    return [
        Picture.of(f"{name}-{number}", "", plot, *pair)
        for number, pair in enumerate(pairs, start=1)
    ]


def _of_all(title: str, pictures: list[Picture], table: pd.DataFrame) -> str:
    return (
        f"{title} (the {len(pictures)} surest are drawn)"
        if 0 < len(pictures) < len(table)
        else title
    )
