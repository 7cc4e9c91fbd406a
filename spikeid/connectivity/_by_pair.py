"""Arrays with an entry for every pair, worked out in parts so that no temporary is as large."""

from collections.abc import Callable

import numpy as np

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array

_PAIRS_IN_PART = 2**16
# Work on whole correlograms takes this many at once, which is a few megabytes an array.
CORRELOGRAMS_AT_ONCE = 2**11


def by_pair(of_part: Callable[[slice], Array], n_pairs: int, size: int = _PAIRS_IN_PART) -> Array:
    first, *others = slices(n_pairs, size) or [slice(0, 0)]
    values = of_part(first)
    found = np.empty((n_pairs, *values.shape[1:]), values.dtype, order="F")
    found[first] = values
    for part in others:
        found[part] = of_part(part)
    return found


def by_correlogram(function: Callable[..., Array], *by_row: Array) -> Array:
    """``function(*by_row)``, which has a row for each of theirs and reads a correlogram for each."""

    def of_part(own: slice) -> Array:
        return function(*(each[own] for each in by_row))

    return by_pair(of_part, len(by_row[0]), CORRELOGRAMS_AT_ONCE)
