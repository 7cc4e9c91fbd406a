"""What the controls add to the screen's result."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from types import MappingProxyType

import numpy as np

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._screen import Screened
from spikeid.connectivity.correlograms import Correlograms


@dataclass(frozen=True)
class Controlled(Screened):
    """The screen's result, with new records for the synapses that were `uncovered` beneath other peaks.

    `stimulus_peaks` has what the events add to the pairs that they touch, and `is_locked` says which
    peaks that explains. `event_log_odds` are those of a population event against a synapse. `quiet`
    are the correlograms outside population events, or None if the recording shows none.
    """

    uncovered: frozenset[int]
    stimulus_peaks: Mapping[int, Floats]
    is_locked: Bools
    event_log_odds: Floats
    quiet: Correlograms | None

    @classmethod
    def of(cls, screened: Screened) -> "Controlled":
        n_pairs = len(screened.records)
        return cls(
            **{field.name: getattr(screened, field.name) for field in fields(screened)},
            uncovered=frozenset(),
            stimulus_peaks=MappingProxyType({}),
            is_locked=np.zeros(n_pairs, dtype=bool),
            event_log_odds=np.full(n_pairs, -np.inf),
            quiet=None,
        )

    def from_stimulus(self, pairs: Ints) -> Floats:
        found = np.zeros((len(pairs), len(self.counted.correlograms.bins.centres)))
        for row, pair in enumerate(pairs.tolist()):
            found[row] = self.stimulus_peaks.get(pair, 0)
        return found

    def with_synapses(self, pairs: Ints, records: Array, baselines: Floats) -> "Controlled":
        changed, found = self.records.copy(), dict(zip(pairs.tolist(), baselines, strict=True))
        changed[pairs] = records
        known_baselines = MappingProxyType({**self.known_baselines, **found})
        return replace(
            self,
            records=changed,
            known_baselines=known_baselines,
            uncovered=self.uncovered | set(found),
        )
