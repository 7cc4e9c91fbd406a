"""The potential that weighted inputs give a neuron that never fires, on a sample of the time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats, Ints
from spikeid.data.intervals import cut_into_windows, interval_of
from spikeid.data.samples import Samples
from spikeid.neurons.kernel_tables import COEFFICIENTS, KNOT

# This many target spikes give a rate to 3 %, and a coincidence factor to about 0.015.
ENOUGH_SPIKES = 1000
# This bounds the cost for a slow target, whatever the length of the recording.
MOST_STEPS = 300_000
# The time is taken in this many pieces from all over the recording, since rates drift.
_N_PIECES = 20
# A kernel's rise to its peak is resolved by this many steps,
_STEPS_TO_PEAK = 8
# between the step of a fine clock and half the tolerance of a coincidence, in seconds.
_STEP_RANGE = (5e-5, 1e-3)
# A kernel is cut off at this share of its peak, which changes the mean potential by about as much.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Grid:
    """Pieces of time in steps, laid end to end. Piece k holds ``offsets[k]:offsets[k + 1]``."""

    starts: Floats
    offsets: Ints
    step: float

    @classmethod
    def over(cls, samples: Samples, step: float) -> "Grid":
        whole = samples.stretches.duration
        wanted = min(whole * ENOUGH_SPIKES / max(len(samples.target), 1), MOST_STEPS * step)
        pieces = samples.stretches.bounds
        if wanted < whole:
            pieces = cut_into_windows(pieces, wanted / _N_PIECES)
            n_kept = int(np.ceil(len(pieces) * wanted / whole))
            pieces = pieces[(2 * np.arange(n_kept) + 1) * len(pieces) // (2 * n_kept)]
        lengths = np.round(np.diff(pieces)[:, 0] / step).astype(np.int64)
        return cls(pieces[:, 0].copy(), np.r_[0, np.cumsum(lengths)], step)

    def on_grid(self, spikes: Floats) -> Floats:
        """The spikes inside the pieces, in seconds from the first step."""
        stops = self.starts + self.step * np.diff(self.offsets)
        piece = interval_of(spikes, np.c_[self.starts, stops])
        return np.sort((spikes - self.starts[piece] + self.step * self.offsets[piece])[piece >= 0])

    def summed(self, trains: Sequence[Floats], kernels: Sequence[Floats]) -> Floats:
        """At each step, the sum of each train's kernel, which is given at ages of whole steps."""
        total = np.zeros(self.offsets[-1])
        for train, kernel in zip(trains, kernels, strict=True):
            _add_kernel(total, self.starts, self.offsets, self.step, train, kernel)
        return total


def step_for(time_to_peak: float) -> float:
    return float(np.clip(time_to_peak / _STEPS_TO_PEAK, *_STEP_RANGE))


def time_to_peak(table: Floats) -> float:
    return float(table[np.abs(table[:, COEFFICIENTS]).argmax(), KNOT])


def sampled_table(table: Floats, step: float) -> Floats:
    """A tabulated kernel at ages of whole steps."""
    heights = np.abs(table[:, COEFFICIENTS])
    last = table[np.flatnonzero(heights > _NEGLIGIBLE * heights.max())[-1], KNOT]
    return np.interp(np.arange(0, last + step, step), table[:, KNOT], table[:, COEFFICIENTS])


def sampled_decay(tau: float, longest_tau: float, step: float) -> Floats:
    """exp(-age/τ) at ages of whole steps, until a decay with `longest_tau` is over."""
    return np.exp(-np.arange(0, -np.log(_NEGLIGIBLE) * longest_tau + step, step) / tau)


@compiled
def _add_kernel(
    total: Floats, starts: Floats, offsets: Ints, step: float, train: Floats, kernel: Floats
) -> None:
    for piece, start in enumerate(starts):
        own = total[offsets[piece] : offsets[piece + 1]]
        for spike in train[np.searchsorted(train, start - len(kernel) * step) :]:
            arrival = round((spike - start) / step)
            if arrival >= len(own):
                break
            for age in range(max(-arrival, 0), min(len(kernel), len(own) - arrival)):
                own[arrival + age] += kernel[age]
