"""The lags from the spikes of one sorted train to those of another."""

import numpy as np

from spikeid._runtime.indexing import expand_runs
from spikeid._runtime.typing import Floats, Ints


def spikes_within(pre: Floats, post: Floats, earliest: float, latest: float) -> tuple[Ints, Ints]:
    """The indices, in `pre` and in `post`, of every two spikes whose lag lies in this range."""
    first = np.searchsorted(post, pre + earliest)
    return expand_runs(first, np.searchsorted(post, pre + latest) - first)


def lags_within(pre: Floats, post: Floats, earliest: float, latest: float) -> Floats:
    """Every lag in this range, from a spike of `pre` to one of `post`."""
    leaders, followers = spikes_within(pre, post, earliest, latest)
    return post[followers] - pre[leaders]
