"""A permutation test of the difference between two groups' means, and the interval that goes with it."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product
from math import comb

import numpy as np

from spikeid._runtime.typing import Floats

LEVEL = 0.05
# Up to this many relabellings are all tried. Beyond it, so many are drawn.
_MOST_RELABELLINGS = 20_000
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Difference:
    """The second group less the first. `least_p_value` is the lowest that so few samples can give."""

    value: float
    low: float
    high: float
    p_value: float
    least_p_value: float


def difference(
    first: Floats, second: Floats, paired: Floats, *, level: float = LEVEL
) -> Difference:
    """`first` and `second` are samples in one group only. `paired` has the differences within the rest.

    A paired sample swaps its two labels, and the others exchange theirs. The interval holds every
    shift that the test does not reject at this `level`.
    """
    if not (len(first) and len(second)):
        first = second = np.empty(0)
    n_unpaired = len(first) + len(second)
    if not (n_unpaired or len(paired)):
        return Difference(np.nan, np.nan, np.nan, np.nan, 1.0)
    signs, is_second = _relabellings(len(paired), len(first), len(second))
    # Each part counts by its precision, if all samples vary alike and pairing gains nothing.
    of_unpaired = 2 * len(first) * len(second) / max(n_unpaired, 1)
    weights = np.c_[
        signs,
        of_unpaired * np.where(is_second, 1 / max(len(second), 1), -1 / max(len(first), 1)),
    ] / (len(paired) + of_unpaired)
    means = weights @ np.r_[paired, first, second]
    response = weights @ np.r_[np.ones(len(paired)), np.zeros(len(first)), np.ones(len(second))]
    # The shift at which each relabelling's difference crosses the observed one.
    is_other = response < 1 - _ROUNDING
    crossings = np.sort((means[0] - means[is_other]) / (1 - response[is_other]))
    n_same = len(means) - len(crossings)
    n_beyond = min(np.sum(crossings <= _ROUNDING), np.sum(crossings >= -_ROUNDING))
    at = int(level / 2 * len(means)) - n_same
    low, high = (crossings[at], crossings[-1 - at]) if at >= 0 else (np.nan, np.nan)
    p_value, least = np.minimum(2 * np.array([n_same + n_beyond, n_same]) / len(means), 1)
    return Difference(means[0], low, high, p_value, least)


@lru_cache(maxsize=4)
def _relabellings(n_paired: int, n_first: int, n_second: int) -> tuple[Floats, Floats]:
    """A row for each, the observed one first: the pairs' signs, and which others are the second's."""
    observed = np.arange(n_first + n_second) >= n_first
    if 2**n_paired * comb(len(observed), n_first) <= _MOST_RELABELLINGS:
        places = np.arange(len(observed))
        splits = [~np.isin(places, chosen) for chosen in combinations(places, n_first)]
        signs, is_second = zip(*product(product((1, -1), repeat=n_paired), splits), strict=True)
        return np.array(signs), np.array(is_second)
    # The seed is fixed, so that the result is always the same.
    rng = np.random.default_rng(0)
    drawn = rng.choice([1, -1], (_MOST_RELABELLINGS, n_paired))
    shuffled = rng.permuted(np.tile(observed, (_MOST_RELABELLINGS, 1)), axis=1)
    drawn[0], shuffled[0] = 1, observed
    return drawn, shuffled
