"""Where the units of each pair lie, as far as the unit table says."""

import numpy as np

from spikeid._runtime.typing import Bools, Floats, Ints
from spikeid.connectivity._by_pair import by_pair
from spikeid.data import Recording
from spikeid.data.parts import positions_um, unit_classes


def compare_sites(recording: Recording, column: str, pre: Ints, post: Ints) -> tuple[Bools, Bools]:
    """Whether both units of a pair are known to have the same entry in `column`; and to differ."""
    return _compare(unit_classes(recording, column)[0], pre, post)


def distances_um(recording: Recording, pre: Ints, post: Ints) -> Floats:
    """NaN where a position is unknown, and between probes or wells, which each have their own axes."""
    places = positions_um(recording)
    if np.isnan(places).all():
        return np.full(len(pre), np.nan)
    classes = [unit_classes(recording, column)[0] for column in ("probe", "well")]

    def of_part(own: slice) -> Floats:
        distances = np.sqrt(sum((axis[pre[own]] - axis[post[own]]) ** 2 for axis in places.T))
        for codes in classes:
            distances[_compare(codes, pre[own], post[own])[1]] = np.nan
        return distances

    return by_pair(of_part, len(pre))


def _compare(codes: Ints, pre: Ints, post: Ints) -> tuple[Bools, Bools]:
    one, other = (codes.astype(np.int32)[end] for end in (pre, post))
    is_known = (one >= 0) & (other >= 0)
    return is_known & (one == other), is_known & (one != other)
