"""The animals or plates of a group, each as the mean of its recordings or wells."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Floats
from spikeid.analysis._seen import SEEN, Seen
from spikeid.analysis.batch._matching import Matched


@dataclass(frozen=True)
class Shares:
    """One group's samples at matched sensitivity. Each is as sure as a count among `n_counted` pairs."""

    values: Floats
    sizes: Floats
    n_counted: Floats

    @property
    def n_pairs(self) -> float:
        """The same for their mean."""
        return len(self.values) / np.mean(1 / self.n_counted)


@dataclass(frozen=True)
class Samples:
    """The `names` of one group's samples, and each one's `weights` on the points that have `seen`."""

    names: pd.Index
    weights: Floats
    probabilities: Floats
    seen: list[Seen]

    @classmethod
    def of(cls, points: pd.DataFrame) -> "Samples":
        codes, names = pd.factorize(points["sample"])
        weights = (codes == np.arange(len(names))[:, None]) * points["n_effective"].to_numpy(float)
        weights /= weights.sum(axis=1, keepdims=True)
        probabilities = weights @ points["probability"].to_numpy(float)
        return cls(pd.Index(names), weights, probabilities, list(points[SEEN]))

    @property
    def log_rates(self) -> Floats:
        return self.weights @ [each.log_rate for each in self.seen]

    def shares(self, points: Matched) -> Shares:
        values = self.weights @ points.shares
        sizes = self.weights @ points.larger / np.where(values > 0, values, np.nan)
        return Shares(values, sizes, 1 / (self.weights**2 @ (1 / points.n_pairs)))


def compared(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """If all of one group's samples are paired, the other's further ones have nothing to be set against."""
    is_paired = first["sample"].isin(second["sample"]), second["sample"].isin(first["sample"])
    if any(own.any() and own.all() for own in is_paired):
        return first[is_paired[0]], second[is_paired[1]]
    return first, second
