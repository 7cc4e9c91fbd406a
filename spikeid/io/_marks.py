"""A file's streams of marks, and which of them are events for the fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, Floats
from spikeid._runtime.wording import counted

# Marks that keep coming faster than this are a camera's frames, a tracker or a clock. As events they
# would cut every real trial short.
_FASTEST_EVENTS_HZ = 20.0
_FEWEST_MARKS_OF_A_CLOCK = 100
# Usual units of time differ at least twentyfold, so marks in a coarser one end before this share of the
# recording.
_LEAST_REACH = 0.1


@dataclass(frozen=True)
class Marks:
    """One stream, labelled by its name and by its codes, if they differ.

    Its times are in the spikes' unit, unless it has `ticks_per_second` of its own. One that `is_inferred`
    has only its name to say that it is stimuli, and so must fit the spikes' clock.
    """

    name: str
    times: Array
    codes: Any = None
    ticks_per_second: float | None = None
    is_inferred: bool = False

    def as_events(self, scale: float, observed: Floats, notes: list[str]) -> list[list[Any]]:
        """Rows of seconds and a label. The spikes have `scale` ticks a second, in the `observed` time."""
        given = np.ravel(self.times)
        is_finite, n_marks = np.isfinite(given), int(np.isfinite(given).sum())
        scales = [self.ticks_per_second] if self.ticks_per_second else [scale, 1.0]
        readings = (given[is_finite] / own for own in scales)
        times = next((own for own in readings if not self.is_inferred or _fit(own, observed)), None)
        if times is None:
            notes.append(f"Left out {self.name}, which is not on the spikes' clock. See --events.")
            return []
        if n_marks >= _FEWEST_MARKS_OF_A_CLOCK and n_marks > _FASTEST_EVENTS_HZ * np.ptp(times):
            notes.append(
                f"Left out {counted(n_marks, 'mark')} of {self.name or 'a table'} as too fast for stimuli."
            )
            return []
        if self.is_inferred:
            notes.append(f"Took {self.name} as the times of stimuli.")
        codes = [] if self.codes is None else np.ravel(self.codes)[is_finite].tolist()
        if not codes or (self.name and len(set(codes)) == 1):
            codes = [""] * n_marks
        rows = zip(times.tolist(), codes, strict=True)
        return [[time, f"{self.name} {code}".strip()] for time, code in rows]


def _fit(times: Floats, observed: Floats) -> bool:
    start, stop = observed[0, 0], observed[-1, 1]
    shares = (times - start) / (stop - start or 1)
    is_near = (shares > -_LEAST_REACH) & (shares < 1 + _LEAST_REACH)
    return bool(is_near.mean() > 0.9 and shares.max() > _LEAST_REACH)
