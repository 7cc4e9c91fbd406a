"""From a table of epochs to the groups of time that are compared."""

import warnings
from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Floats
from spikeid._runtime.wording import listed
from spikeid.analysis._blocks import Groups
from spikeid.data import Recording
from spikeid.data.intervals import complement, intersection, total_length, union
from spikeid.data.parts import event_rows, with_stored_marks
from spikeid.data.unit_ids import id_as_text
from spikeid.exceptions import DataWarning, SpikeIdError

# More labels are rather the numbers of trials, and their pairs would run to thousands.
_MOST_LABELS = 40
# In seconds. Epochs that overlap by less were only rounded differently.
_ROUNDED_OVERLAP = 1e-3
# Trials that were cut around jittered onsets overlap by less than this share of their time.
_SLIGHT_OVERLAP = 0.01
_CHOOSE = "with --epoch LABEL for each, or labels="


def with_only_epochs(recording: Recording, epochs: Any) -> Recording:
    return with_stored_marks(recording, event_rows(recording), []).annotate(epochs=epochs)


def epoch_table(recording: Recording, epochs: Any) -> pd.DataFrame:
    """Given `epochs` replace the recording's own."""
    if epochs is not None:
        recording = with_only_epochs(recording, epochs)
    if recording.epochs.empty:
        raise SpikeIdError(
            "The recording has no epochs to compare. Give a table of start_s, stop_s and label with "
            "--epochs FILE, or epochs=."
        )
    return recording.epochs


def labels_to_compare(recording: Recording, epochs: pd.DataFrame, kept: list[str]) -> list[str]:
    """Once only the time of the `kept` labels is left: those, or within a single one, the others."""
    known = list(_observed(recording, epochs))
    named = [label for label in known if label in kept]
    others = [label for label in known if label not in kept]
    return labelled_groups(recording, epochs, named if len(named) > 1 else others or None)[0]


def labelled_groups(
    recording: Recording, epochs: pd.DataFrame, labels: Iterable[str] | None
) -> tuple[list[str], Groups]:
    """The labels in order, and the observed time of each."""
    observed = _observed(recording, epochs)
    outside = [label for label in dict.fromkeys(epochs["label"]) if label and label not in observed]
    chosen = _chosen(list(observed), labels, outside)
    own = _without_overlaps({label: observed[label] for label in chosen})
    spans, indices = np.concatenate(own), np.repeat(np.arange(len(own)), list(map(len, own)))
    order = np.argsort(spans[:, 0], kind="stable")
    return chosen, Groups(spans[order], indices[order], len(chosen))


def _without_overlaps(observed: dict[str, Floats]) -> list[Floats]:
    """A spike can count for only one label. Slight overlaps are left out, and others refused."""
    shared = []
    for (first, one), (second, other) in combinations(observed.items(), 2):
        both = intersection(one, other)
        if total_length(both) > _SLIGHT_OVERLAP * min(map(total_length, (one, other))):
            start, stop = both[np.diff(both).argmax()]
            raise SpikeIdError(
                f"The epochs {first!r} and {second!r} overlap, as from {start:.10g} to {stop:.10g} s, "
                "and a spike can count for only one. Mend the table, or choose labels that do not "
                f"overlap, {_CHOOSE}."
            )
        shared.append(both)
    left_out = union(np.concatenate(shared))
    if np.any(np.diff(left_out) > _ROUNDED_OVERLAP):
        warnings.warn(
            f"Epochs of different labels overlap for {total_length(left_out):.3g} s in all, first at "
            f"{left_out[0, 0]:.10g} s. That time is left out of the comparison.",
            DataWarning,
            stacklevel=2,
        )
    return [intersection(own, complement(left_out)) for own in observed.values()]


def _observed(recording: Recording, epochs: pd.DataFrame) -> dict[str, Floats]:
    """Rows without a label are time that was not scored."""
    spans = {
        label: intersection(union(own[["start_s", "stop_s"]].to_numpy()), recording.intervals)
        for label, own in epochs.groupby("label", sort=False)
    }
    return {label: own for label, own in spans.items() if label and len(own)}


def _chosen(known: list[str], labels: Iterable[str] | None, outside: list[str]) -> list[str]:
    chosen = known
    if labels is not None:
        given = labels if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
        chosen = list(
            dict.fromkeys(str(each) if str(each) in known else id_as_text(each) for each in given)
        )
    if unknown := [label for label in chosen if label not in known]:
        raise SpikeIdError(
            f"No observed time is labelled {listed(map(repr, unknown))}. "
            f"The labels are {listed(map(repr, known), 20) or 'blank'}."
        )
    if len(chosen) < 2:
        found = f"only the label {chosen[0]!r}" if chosen else "no label"
        cure = "Give the time to compare with a label of its own, in the epochs' column label."
        if outside:
            cure = (
                f"The epochs {listed(map(repr, outside))} lie outside the time that is kept. Check their "
                "unit of time, and any --epoch or --exclude."
            )
        raise SpikeIdError(f"A comparison needs two labels or more, and there is {found}. {cure}")
    if len(chosen) > _MOST_LABELS:
        raise SpikeIdError(
            f"The epochs have {len(chosen):,} labels, and at most {_MOST_LABELS} are compared. Give all "
            f"epochs of one condition the same label, or choose some {_CHOOSE}."
        )
    return chosen
