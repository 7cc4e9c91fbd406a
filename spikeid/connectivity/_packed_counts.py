"""Rows of counts at about a byte a bin, since there is a row for every pair."""

from dataclasses import dataclass

import numpy as np

from spikeid._runtime.typing import Array, Ints


@dataclass
class PackedCounts:
    """Beside its zero bin, a row is its lowest count and a byte for each bin `above` that.

    The few rows that range too widely are kept whole in `wide`. Their `lowest` is ``-1 - place``.
    """

    at_zero: Array
    totals: Array
    lowest: Array
    above: Array
    wide: Array

    @classmethod
    def zeros(cls, n_rows: int, n_lags: int) -> "PackedCounts":
        at_zero, totals, lowest = np.zeros((3, n_rows), np.int32)
        above, wide = np.zeros((n_rows, n_lags), np.uint8), np.zeros((0, n_lags), np.int32)
        return cls(at_zero, totals, lowest, above, wide)

    @classmethod
    def of(cls, counts: Array) -> "PackedCounts":
        """From rows that begin with the zero bin."""
        at_lags = counts[:, 1:]
        lowest = at_lags.min(axis=1).astype(np.int32)
        above = np.empty(at_lags.shape, np.uint8)
        np.subtract(at_lags, lowest[:, None], out=above, casting="unsafe")
        is_wide = at_lags.max(axis=1) - lowest > np.iinfo(np.uint8).max
        lowest[is_wide] = -1 - np.arange(is_wide.sum())
        # A total serves to tell few counts from many, and shares of them.
        totals = at_lags.sum(axis=1).clip(max=np.iinfo(np.int32).max // 2).astype(np.int32)
        wide = at_lags[is_wide].astype(np.int32)
        return cls(counts[:, 0].astype(np.int32), totals, lowest, above, wide)

    def __len__(self) -> int:
        return len(self.lowest)

    def grow(self, n_rows: int) -> None:
        """To at least so many rows. The new ones are empty."""
        if (n_new := n_rows - len(self)) > 0:
            for name in ("at_zero", "totals", "lowest", "above"):
                old = getattr(self, name)
                setattr(self, name, np.pad(old, [(0, n_new), (0, 0)][: old.ndim]))

    def set(self, rows: Ints, other: "PackedCounts") -> None:
        self.at_zero[rows], self.totals[rows] = other.at_zero, other.totals
        self.lowest[rows] = other.lowest - len(self.wide) * (other.lowest < 0)
        self.above[rows] = other.above
        if n_new := len(other.wide):
            # In place where the allocator can, so that many tiles cost no more than one.
            self.wide.resize((len(self.wide) + n_new, self.wide.shape[1]), refcheck=False)
            self.wide[-n_new:] = other.wide

    def at_lags(self, rows: Ints, bins: slice = slice(None)) -> Array:
        """The counts beyond the zero bin."""
        lowest = self.lowest[rows]
        counts = self.above[rows, bins] + lowest[:, None]
        if (wide := np.flatnonzero(lowest < 0)).size:
            counts[wide] = self.wide[-1 - lowest[wide], bins]
        return counts

    def summed(self, rows: Ints, first: int, stop: int | None) -> Array:
        """Over the bins from `first` up to `stop`, of which the zero bin is bin 0."""
        if (first, stop) == (1, None):
            return self.totals[rows]
        bins = slice(max(first - 1, 0), stop and stop - 1)
        return self.at_lags(rows, bins).sum(axis=1) + (first == 0) * self.at_zero[rows]
