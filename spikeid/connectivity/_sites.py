"""Where the units of each pair lie, as far as the unit table says."""

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Bools, Floats, Ints
from spikeid.data import Recording
from spikeid.data.parts import positions_um, unit_facts
from spikeid.data.unit_ids import id_as_text


def compare_sites(recording: Recording, column: str, pre: Ints, post: Ints) -> tuple[Bools, Bools]:
    """Whether both units of a pair are known to have the same entry in `column`; and to differ."""
    names = pd.Series([unit_facts(recording, unit).get(column) for unit in recording], dtype=object)
    codes = pd.factorize(names.map(id_as_text, na_action="ignore"))[0]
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
