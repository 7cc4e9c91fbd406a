"""From a table of epochs to the groups of time that are compared."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from spikeid._runtime.typing import Floats, UnitId
from spikeid._runtime.wording import listed
from spikeid.analysis._blocks import Groups, sum_by
from spikeid.data import Recording
from spikeid.data.intervals import intersection, union
from spikeid.data.parts import event_rows, with_stored_marks
from spikeid.data.time import ROUNDING
from spikeid.data.unit_ids import as_unit_ids
from spikeid.exceptions import SpikeIdError

# More labels are rather the numbers of trials, and their pairs would run to thousands.
_MOST_LABELS = 40
# In seconds. Epochs that overlap by less were only rounded differently.
_ROUNDED_OVERLAP = 1e-3
_CHOOSE = "with --epoch LABEL for each, or labels="


def labelled_groups(
    recording: Recording, epochs: Any, labels: Iterable[str] | None
) -> tuple[list[str], Groups]:
    """The labels in order, and the observed time of each. Given `epochs` replace the recording's own."""
    if epochs is not None:
        recording = with_stored_marks(recording, event_rows(recording), []).annotate(epochs=epochs)
    table = recording.epochs
    if table.empty:
        raise SpikeIdError(
            "The recording has no epochs to compare. Give a table of start_s, stop_s and label with "
            "--epochs FILE, or epochs=."
        )
    observed = {
        label: spans
        for label, own in table.groupby("label", sort=False)
        if len(
            spans := intersection(union(own[["start_s", "stop_s"]].to_numpy()), recording.intervals)
        )
    }
    chosen = _chosen(list(observed), labels)
    spans = np.concatenate([observed[label] for label in chosen])
    indices = np.repeat(np.arange(len(chosen)), [len(observed[label]) for label in chosen])
    order = np.argsort(spans[:, 0], kind="stable")
    spans, indices = spans[order], indices[order]
    for at in np.flatnonzero(spans[:-1, 1] - spans[1:, 0] > _ROUNDED_OVERLAP + ROUNDING)[:1]:
        first, second = (chosen[index] for index in indices[at : at + 2])
        raise SpikeIdError(
            f"The epochs {first!r} and {second!r} overlap from {spans[at + 1, 0]:.10g} to "
            f"{spans[at : at + 2, 1].min():.10g} s, and a spike can count for only one. Mend the "
            f"table, or choose labels that do not overlap, {_CHOOSE}."
        )
    spans[:-1, 1] = np.minimum(spans[:-1, 1], spans[1:, 0])
    return chosen, Groups(spans, indices, len(chosen))


def _chosen(known: list[str], labels: Iterable[str] | None) -> list[str]:
    # Rows without a label are time that was not scored.
    known = [label for label in known if label]
    chosen = known if labels is None else list(dict.fromkeys(map(str, as_unit_ids(labels))))
    if unknown := [label for label in chosen if label not in known]:
        raise SpikeIdError(
            f"No observed time is labelled {listed(map(repr, unknown))}. "
            f"The labels are {listed(map(repr, known), 20) or 'blank'}."
        )
    if len(chosen) < 2:
        found = f"only the label {chosen[0]!r}" if chosen else "no label"
        raise SpikeIdError(
            f"A comparison needs two labels or more, and the observed time has {found}"
            f"{'' if labels is None else ' chosen'}. Give the time to compare with a label of its own, "
            "in the column label."
        )
    if len(chosen) > _MOST_LABELS:
        raise SpikeIdError(
            f"The epochs have {len(chosen):,} labels, and at most {_MOST_LABELS} are compared. Give all "
            f"epochs of one condition the same label, or choose some {_CHOOSE}."
        )
    return chosen


def rates_by_group(recording: Recording, unit: UnitId, groups: Groups) -> Floats:
    """In Hz, over the time when the unit was observed; 0 in a group where it never was."""
    counts = sum_by(groups.at(recording.spike_times(unit)), groups.n_groups)
    durations = groups.within(recording.unit_intervals(unit)).durations
    return np.divide(counts, durations, out=np.zeros(len(counts)), where=durations > 0)
