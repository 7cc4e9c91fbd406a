"""A stream's first chunks, kept until they hold enough spikes to choose a method from."""

from typing import Any

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.data import Recording
from spikeid.data.samples import Samples
from spikeid.data.unit_ids import distinct
from spikeid.data.windows import spikes_in

# With this many target spikes, and this many more for each input, the choice is sure, and most signs.
_SPIKES_TO_CHOOSE = 200
_SPIKES_FOR_INPUT = 4
# In seconds. A chunk that starts within this of the last one's end follows on from it.
_SEAM = 1e-6
# In seconds. Any other is put this far after it, which is longer than any kernel.
_GAP = 1.0

# The stretches of time, and each input's spikes and then the target's: plain values, to be saved.
Kept = dict[str, Any]


def has_enough(samples: Samples) -> bool:
    return len(samples.target) >= _SPIKES_TO_CHOOSE + _SPIKES_FOR_INPUT * len(samples.inputs)


def with_chunk(kept: Kept, samples: Samples) -> Kept:
    """`kept` is empty before the first chunk."""
    bounds = samples.stretches.bounds
    trains = [spikes_in(samples.stretches, train) for train in samples.input_trains]
    trains.append(samples.target)
    if not kept:
        return {"bounds": bounds.copy(), "trains": trains, "end": float(bounds[-1, 1])}
    before: Floats = kept["bounds"]
    follows_on = abs(bounds[0, 0] - kept["end"]) < _SEAM
    shift = before[-1, 1] - bounds[0, 0] + (0.0 if follows_on else _GAP)
    edges = np.r_[before.ravel(), bounds.ravel() + shift]
    if follows_on:
        edges = np.delete(edges, [before.size - 1, before.size])
    return {
        "bounds": edges.reshape(-1, 2),
        "trains": [np.union1d(a, b + shift) for a, b in zip(kept["trains"], trains, strict=True)],
        "end": float(bounds[-1, 1]),
    }


def as_one_chunk(kept: Kept, like: Samples) -> Samples:
    """The kept spikes, under the ids that the units have in `like`."""
    inputs = list(like.inputs.unit_ids)
    target = distinct([*inputs, "target"])[-1]
    recording = Recording(
        dict(zip([*inputs, target], kept["trains"], strict=True)),
        intervals=kept["bounds"],
    )
    return Samples.of_unit(recording.windows(None), target, inputs)
