"""Where the units of each pair lie, as far as the unit table says."""

import numpy as np

from spikeid._runtime.typing import Bools, Floats, Ints
from spikeid.data import Recording
from spikeid.data.parts import positions_um, unit_classes


def compare_sites(recording: Recording, column: str, pre: Ints, post: Ints) -> tuple[Bools, Bools]:
    """Whether both units of a pair are known to have the same entry in `column`; and to differ."""
    codes, _ = unit_classes(recording, column)
    is_known = (codes[pre] >= 0) & (codes[post] >= 0)
    return is_known & (codes[pre] == codes[post]), is_known & (codes[pre] != codes[post])


def distances_um(recording: Recording, pre: Ints, post: Ints) -> Floats:
    """NaN where a position is unknown, and between probes or wells, which each have their own axes."""
    places = positions_um(recording)
    if np.isnan(places).all():
        return np.full(len(pre), np.nan)
    distances = np.sqrt(sum((axis[pre] - axis[post]) ** 2 for axis in places.T))
    for column in ("probe", "well"):
        distances[compare_sites(recording, column, pre, post)[1]] = np.nan
    return distances
