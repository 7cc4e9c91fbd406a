"""Runs of indices, laid end to end."""

import numpy as np

from spikeid._runtime.typing import Ints


def expand_runs(firsts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """For each index in the runs ``first, ..., first + length - 1``: its run, and the index itself."""
    runs = np.repeat(np.arange(len(firsts)), lengths)
    return runs, np.arange(len(runs)) + (firsts + lengths - np.cumsum(lengths))[runs]
