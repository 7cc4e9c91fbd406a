"""Which units can reach each other: those of one well, or all of a recording that has no wells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spikeid._runtime.typing import Ints
from spikeid.data import Recording
from spikeid.data.parts import unit_classes


@dataclass(frozen=True)
class Wells:
    """`codes` numbers each unit's well from 0. Only the pairs within a well are counted or kept."""

    codes: Ints

    @classmethod
    def one(cls, n_units: int) -> "Wells":
        return cls(np.zeros(n_units, dtype=np.int64))

    @classmethod
    def of(cls, recording: Recording) -> "Wells":
        """A unit of no known well may reach any other, so with one of those nothing is split."""
        codes, _ = unit_classes(recording, "well")
        return cls(codes) if np.all(codes >= 0) else cls.one(len(codes))

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    @cached_property
    def members(self) -> list[Ints]:
        return np.split(np.argsort(self.codes, kind="stable"), np.cumsum(self.sizes)[:-1])

    @cached_property
    def places(self) -> Ints:
        """Each unit's place among those of its well."""
        places = np.empty(len(self.codes), dtype=np.int64)
        for own in self.members:
            places[own] = np.arange(len(own))
        return places

    @cached_property
    def first_rows(self) -> Ints:
        """Where each well's rows begin, in a list of the pairs that has each unit with itself too."""
        return np.r_[0, np.cumsum(self.sizes**2)]

    def rows(self, pre: Ints | int, post: Ints | int) -> Ints:
        """Where these pairs stand in that list."""
        well = self.codes[pre]
        return self.first_rows[well] + self.places[pre] * self.sizes[well] + self.places[post]

    def pairs(self) -> tuple[Ints, Ints]:
        """The sources and the targets of all pairs of two units, well by well."""
        pre, post = [], []
        for own in (members.astype(np.int32) for members in self.members):
            pre.append(np.repeat(own, len(own) - 1))
            post.append(np.broadcast_to(own, (len(own), len(own)))[~np.eye(len(own), dtype=bool)])
        return np.concatenate(pre), np.concatenate(post)

    def pairs_of(self, pre: Ints | int, post: Ints | int) -> Ints:
        """Where these pairs stand among the `pairs`."""
        earlier_units = (np.cumsum(self.sizes) - self.sizes)[self.codes[pre]] + self.places[pre]
        return np.asarray(self.rows(pre, post) - earlier_units - (post > pre))

    def others(self, *units: int) -> Ints:
        """The rest of these units' well."""
        return np.delete(self.members[self.codes[units[0]]], self.places[list(units)])
