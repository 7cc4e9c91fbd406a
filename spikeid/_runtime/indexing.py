"""Runs of indices, laid end to end."""

import numpy as np

from spikeid._runtime.typing import Ints


def expand_runs(firsts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """For each index in the runs ``first, ..., first + length - 1``: its run, and the index itself."""
    runs = np.repeat(np.arange(len(firsts)), lengths)
    return runs, np.arange(len(runs)) + (firsts + lengths - np.cumsum(lengths))[runs]


def slices(n_items: int, size: int) -> list[slice]:
    """Of `size` items each, the last perhaps of fewer."""
    return [slice(at, min(at + size, n_items)) for at in range(0, n_items, size)]


def even_slices(n_items: int, most: int) -> list[slice]:
    """As few as hold at most `most` items each, and of nearly one size."""
    return slices(n_items, max(-(-n_items // max(-(-n_items // most), 1)), 1))
