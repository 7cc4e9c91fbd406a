"""What a connection probability is asked for: the units' classes, and the least efficacy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spikeid._runtime.parameters import check_number
from spikeid._runtime.typing import Ints, UnitId
from spikeid._runtime.wording import listed
from spikeid.connectivity.wells import Wells
from spikeid.data import Recording
from spikeid.data.parts import unit_classes, unit_facts
from spikeid.data.unit_columns import plain_name
from spikeid.data.unit_ids import natural_order
from spikeid.exceptions import SpikeIdError

# An hour of ordinary rates shows a synapse of about this efficacy.
MIN_EFFICACY = 0.005
ALL = "all"
# The grid of efficacies reaches well beyond both of these.
_EFFICACY_RANGE = (0.001, 0.5)
# Each takes about 30 ms, and no reader could take in more.
_MOST_PATHWAYS = 2500


@dataclass(frozen=True)
class Classes:
    """Each unit's place in `names`, or -1; and the pathways, as source · len(names) + target."""

    codes: Ints
    names: list[UnitId]
    possible: Ints

    @property
    def ends(self) -> pd.DataFrame:
        source, target = np.divmod(self.possible, len(self.names))
        names = pd.Index(self.names)
        return pd.DataFrame({"source": names[source], "target": names[target]})

    def pathway_of(self, pairs: pd.DataFrame) -> Ints:
        pre, post = self.codes[pairs["pre"]], self.codes[pairs["post"]]
        places = np.searchsorted(self.possible, pre * len(self.names) + post)
        return np.where((pre < 0) | (post < 0), -1, places)


def column_of(recording: Recording, by: str) -> str:
    """A header such as ``Cell Type`` may have become ``cell_type`` when it was read."""
    columns = {name for unit in recording for name in unit_facts(recording, unit)}
    alike = sorted(name for name in columns if plain_name(str(name)) == plain_name(by))
    return by if by in columns or not alike else alike[0]


def check_classes(recording: Recording, by: str | None) -> Classes:
    """Classes come as they first occur. Two that share no well have no pathway."""
    if by is None:
        return Classes(np.zeros(len(recording), dtype=np.int64), [ALL], np.array([0]))
    codes, names = unit_classes(recording, column_of(recording, by))
    if not names:
        columns = sorted(map(str, recording.metadata.dropna(axis=1, how="all")), key=natural_order)
        known = f"Its columns are {listed(columns, 30)}." if columns else "It has none."
        raise SpikeIdError(
            f"The unit table has no column {by!r}. {known} Add one with --unit-table FILE, or "
            "Recording.annotate."
        )
    in_wells = [np.unique(codes[own][codes[own] >= 0]) for own in Wells.of(recording).members]
    possible = np.unique(
        np.concatenate([np.add.outer(own * len(names), own).ravel() for own in in_wells])
    )
    if len(possible) > _MOST_PATHWAYS:
        raise SpikeIdError(
            f"The column {by!r} has {len(names):,} different values, which would make "
            f"{len(possible):,} pathways. Group them into fewer classes, in a column of their own."
        )
    return Classes(codes, names, possible)


def check_min_efficacy(min_efficacy: float, name: str = "min_efficacy") -> float:
    return check_number(min_efficacy, name, *_EFFICACY_RANGE, closed=True)
