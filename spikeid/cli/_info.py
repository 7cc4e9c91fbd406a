"""``spikeid info``"""

from collections import Counter
from typing import Annotated, Any

import typer

from spikeid._runtime.wording import counted, listed
from spikeid.cli._console import reported_warnings, say, show_table
from spikeid.cli._reading import Reading, RecordingPath, with_reading_options

_MOST_ROWS = 40
_FIGURES = ("id", "n_spikes", "rate_hz", "intervals_s")
_MOST_NAMES = 30


@with_reading_options
def info(
    path: RecordingPath,
    reading: Reading,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every unit.")] = False,
) -> None:
    """Show what a file holds, and how it was read."""
    from spikeid.data.description import describe
    from spikeid.io.json_text import to_json

    with reported_warnings():
        facts = describe(reading.read(path))
    if as_json:
        print(to_json(facts, indent=2))
    else:
        _show_overview(facts)
        _show_units(facts["units"])


def _show_overview(facts: dict[str, Any]) -> None:
    from spikeid.data.unit_columns import STANDARD_COLUMNS

    step, intervals = facts["resolution_s"], facts["intervals_s"]
    silent, repeats = facts["n_empty_units"], facts["n_duplicates_dropped"]
    lines = {
        "Path": facts["path"],
        "Format": facts["format"],
        "Time unit": f"{facts['time_unit']} ({facts['time_unit_origin']})",
        "Clock step": f"{1e3 * step:.4g} ms" if step else "none found",
        "Observed": f"{intervals[0][0]:.3f} to {intervals[-1][1]:.3f} s"
        + (f", {facts['duration_s']:.3f} s in {len(intervals)} intervals" * (len(intervals) > 1)),
        "Units": f"{facts['n_units']:,}" + f", and {silent:,} without a spike" * (silent > 0),
        "Spikes": f"{facts['n_spikes']:,}"
        + f", after dropping {counted(repeats, 'exact repeat')}" * (repeats > 0),
    }
    if n_partly := facts["n_partly_observed_units"]:
        lines["Observed"] += f"; {counted(n_partly, 'unit')} for only a part of that"
    for kind in ("event", "epoch"):
        if counts := facts[f"{kind}_labels"]:
            labels = (f"{count:,} {label or 'unlabelled'}" for label, count in counts.items())
            lines[f"{kind.title()}s"] = listed(labels)
    for key, title in {
        "probe": "Probes",
        "well": "Wells",
        "region": "Regions",
        "label": "Labels",
    }.items():
        if counts := Counter(unit[key] for unit in facts["units"] if key in unit):
            lines[title] = listed(f"{name} ({counted(n, 'unit')})" for name, n in counts.items())
    known = dict.fromkeys(key for unit in facts["units"] for key in unit)
    if others := [key for key in known if key not in (*_FIGURES, *STANDARD_COLUMNS)]:
        lines["Columns"] = f"also {listed(others, _MOST_NAMES)}; --json has their values"
    for title, text in (*lines.items(), *(("Note", note) for note in facts["notes"])):
        say(f"{title:<12}{text}")


def _show_units(units: list[dict[str, Any]]) -> None:
    from spikeid.data.unit_columns import STANDARD_COLUMNS

    extras = [key for key in STANDARD_COLUMNS if any(key in unit for unit in units)]
    rows = (
        [
            unit["id"],
            *(_as_text(unit.get(key, "")) for key in extras),
            f"{unit['n_spikes']:,}",
            f"{unit['rate_hz']:.2f}",
        ]
        for unit in units[:_MOST_ROWS]
    )
    show_table(["unit", *extras, "spikes", "rate (Hz)"], rows, n_left=1 + len(extras))
    if len(units) > _MOST_ROWS:
        say(f"The first {_MOST_ROWS} of {len(units):,} units; --json lists them all.")


def _as_text(fact: Any) -> str:
    is_point = isinstance(fact, tuple) and all(isinstance(at, float) for at in fact)
    return ", ".join(f"{at:.5g}" for at in fact) if is_point else str(fact)
