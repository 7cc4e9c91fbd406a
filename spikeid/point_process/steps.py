"""Step functions of time: what moves a rate apart from the spikes just before."""

from typing import NamedTuple

import numpy as np

from spikeid._runtime.typing import Floats, Ints


class Steps(NamedTuple):
    """``values[k]`` holds from ``edges[k]`` on, and the first also before. It may have columns."""

    edges: Floats
    values: Floats

    def at(self, times: Floats) -> Floats:
        return self.values[(np.searchsorted(self.edges, times, side="right") - 1).clip(min=0)]

    def lengths_in(self, times: Floats) -> Ints:
        """How many of these sorted times each step holds."""
        return np.diff(np.searchsorted(times, self.edges[1:]), prepend=0, append=len(times))

    def at_sorted(self, times: Floats) -> Floats:
        """As `at`, with a search for each step and not for each time, if the steps are the fewer."""
        if len(self.edges) > len(times):
            return self.at(times)
        return np.repeat(self.values, self.lengths_in(times), axis=0)


def weighted_sum(features: list[Steps], coefficients: list[Floats]) -> Steps:
    """The features' share of the log rate, as one step function."""
    parts = [
        Steps(own.edges, own.values @ weights)
        for own, weights in zip(features, coefficients, strict=True)
    ]
    edges = np.unique(np.concatenate([part.edges for part in parts]))
    return Steps(edges, np.sum([part.at(edges) for part in parts], axis=0))
