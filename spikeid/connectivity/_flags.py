"""Which rival explanation, if any, has beaten the synapse in each pair."""

from dataclasses import dataclass

import numpy as np

from spikeid._runtime.typing import Array, Bools
from spikeid.connectivity._frozen import Frozen


@dataclass(frozen=True)
class Flags(Frozen):
    """For each pair its flag, and whether an excitatory synapse can still be seen.

    A flag is held as its place among the `words`, of which the first is "". `doubt` is the log of the
    summed odds of the rivals that are not ruled out. `leaders` has the flag of the likeliest of
    those, and `lead` its log odds.
    """

    words: tuple[str, ...]
    codes: Array
    shows_excitation: Bools
    doubt: Array
    leaders: Array
    lead: Array

    @classmethod
    def none(cls, n_pairs: int, flags: list[str]) -> "Flags":
        codes, no_odds = np.zeros(n_pairs, np.uint8), np.full(n_pairs, -np.inf, np.float32)
        return cls(("", *flags), codes, np.ones(n_pairs, dtype=bool), no_odds, codes, no_odds)

    @property
    def is_clear(self) -> Bools:
        return self.codes == 0

    def has(self, *flags: str) -> Bools:
        """Whether each pair has one of these."""
        return np.logical_or.reduce([self.codes == self.words.index(flag) for flag in flags])

    def allow(self, signs: Array) -> Bools:
        """Whether each pair may be called with this sign."""
        return self.is_clear | (self.shows_excitation & (signs > 0))
