"""Which rival explanation, if any, has beaten the synapse in each pair."""

from dataclasses import dataclass

import numpy as np

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._frozen import Frozen


@dataclass(frozen=True)
class Flags(Frozen):
    """For each pair its flag or "", and whether an excitatory synapse can still be seen.

    `doubt` is the log of the summed odds of the rivals that are not ruled out. `leaders` has the flag
    of the likeliest of those, and `lead` its log odds.
    """

    names: Array
    shows_excitation: Bools
    doubt: Floats
    leaders: Array
    lead: Floats

    @classmethod
    def none(cls, n_pairs: int) -> "Flags":
        names = np.full(n_pairs, "", dtype=object)
        no_odds = np.full(n_pairs, -np.inf)
        return cls(names, np.ones(n_pairs, dtype=bool), no_odds, names, no_odds)

    @property
    def is_clear(self) -> Bools:
        return self.names == ""

    def allow(self, signs: Ints) -> Bools:
        """Whether each pair may be called with this sign."""
        return self.is_clear | (self.shows_excitation & (signs > 0))
