"""The weights' track through online learning, in bounded memory."""

from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats, Ints

# More points than a plot of the weights can show.
_MOST_ROWS = 16384
# This keeps the history of many weights within 16 MB.
_MOST_VALUES = 1 << 21
# However many weights there are, this many rows are left after thinning, to show their course.
_FEWEST_ROWS_KEPT = 64


class History(NamedTuple):
    """Row k holds the time and the weights after k · stride updates. `counts` is (updates, stride)."""

    rows: Floats
    counts: Ints

    @property
    def used(self) -> Floats:
        return self.rows[: self.counts[0] // self.counts[1] + 1].copy()


def resume_history(used: Floats, n_updates: int, stride: int) -> History:
    """Continue from these rows. A new history has one, with the starting weights."""
    n_rows = 2 * max(min(_MOST_ROWS, _MOST_VALUES // used.shape[1]) // 2, _FEWEST_ROWS_KEPT)
    rows = np.zeros((n_rows, used.shape[1]))
    rows[: len(used)] = used
    return History(rows, np.array([n_updates, stride]))


@compiled
def record_all(history: History, times: Floats, weights: Floats) -> None:
    """`record` for a row of `weights` at each of `times`."""
    for index, time in enumerate(times):
        record(history, time, weights[index])


@compiled
def record(history: History, time: float, weights: Floats) -> None:
    """Count an update. When the rows run out, every other one goes and the stride doubles."""
    rows, counts = history
    counts[0] += 1
    if counts[0] == counts[1] * len(rows):
        for row in range(len(rows) // 2):
            for column in range(rows.shape[1]):
                rows[row, column] = rows[2 * row, column]
        counts[1] *= 2
    if counts[0] % counts[1] == 0:
        rows[counts[0] // counts[1], 0] = time
        for index, weight in enumerate(weights):
            rows[counts[0] // counts[1], index + 1] = weight
