"""Arrays with an entry for every pair, worked out in parts so that no temporary is as large."""

from collections.abc import Callable

import numpy as np

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array

_PAIRS_IN_PART = 2**16


def by_pair(of_part: Callable[[slice], Array], n_pairs: int) -> Array:
    first, *others = slices(n_pairs, _PAIRS_IN_PART) or [slice(0, 0)]
    values = of_part(first)
    found = np.empty((n_pairs, *values.shape[1:]), values.dtype, order="F")
    found[first] = values
    for part in others:
        found[part] = of_part(part)
    return found
