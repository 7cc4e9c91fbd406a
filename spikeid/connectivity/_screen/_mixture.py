"""The recording's baselines as tables, so that compiled loops can take any of them for any pair.

All lie in one `space` of about half as many dimensions as there are bins. With U a member's
eigenvectors, C⁻¹ = I - U diag(shrinkage) Uᵀ is the inverse of a pair's covariance.
"""

import math
import mmap
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._screen import _loops
from spikeid.connectivity._screen._baseline import Baseline
from spikeid.connectivity._screen._stabilised import Stabilised
from spikeid.connectivity._screen._templates import N_SYNAPSES, Templates

_MEMBERS_IN_TASK = 32
# A member's log determinant is tabulated at these mean counts.
_LOG_MEANS = np.arange(-6, 14, 0.2)
_MEMBERS_IN_GROUP = 64
# Pairs are rotated by a group in blocks of this many values, which stay in the processor's cache.
_VALUES_AT_ONCE = 2**18


class Seen(NamedTuple):
    """Correlograms z by their `mean`, their place in the space, and their match with each template."""

    mean: Array
    in_space: Array
    matches: Array

    def of(self, pairs: Ints | slice) -> "Seen":
        return Seen(self.mean[pairs], self.in_space[pairs], self.matches[pairs])


class Projection(NamedTuple):
    """For each template k, kᵀC⁻¹z and kᵀC⁻¹k. Then the best synapse and decoy, with their z-scores²."""

    match: Array
    precision: Array
    best: Array
    squares: Array


@dataclass(frozen=True)
class Mixture:
    """By member: eigenvalues, falling and then 0, and eigenvectors as rows in the `space`.

    The last two members are a stiff and a loose baseline, which only serve as probes.
    """

    space: Array
    values: Array
    vectors: Array
    templates: Templates

    @classmethod
    def of(
        cls,
        blocks: list[list[Floats]],
        probes: Sequence[Floats],
        smallest: float,
        templates: Templates,
        work: Work,
    ) -> "Mixture":
        """A member for every combination of the blocks' choices."""
        space = Baseline.of(np.sum([*chain(*blocks)], axis=0), smallest).vectors
        within = [[space.T @ choice @ space for choice in block] for block in blocks]
        members = [*product(*within), *((space.T @ probe @ space,) for probe in probes)]
        parts = work.spread(_decompose, members, slices(len(members), _MEMBERS_IN_TASK))
        values, vectors = map(np.concatenate, zip(*parts, strict=True))
        values *= values > smallest
        rank = _padded(np.count_nonzero(values, axis=1).max(), _loops.RANKS_AT_ONCE)
        n_more, n_wider = max(rank - len(space.T), 0), _padded(len(space.T)) - len(space.T)
        return cls(
            np.pad(space, ((0, 0), (0, n_wider))).astype(np.float32),
            np.pad(values[:, :rank], ((0, 0), (0, n_more))),
            np.pad(vectors[:, :rank], ((0, 0), (0, n_more), (0, n_wider))),
            templates,
        )

    def __len__(self) -> int:
        return len(self.values) - 2

    def __getstate__(self) -> dict[str, Any]:
        """The tables are quicker to make again than to send."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def stiff(self) -> int:
        return len(self)

    @property
    def probes(self) -> tuple[int, int, int]:
        """From stiff to as loose as any member. A pair's likely templates are found under these."""
        return self.stiff, self.stiff + 1, len(self) - 1

    def member(self, index: int) -> Baseline:
        kept = self.values[index] > 0
        vectors = self.space.astype(float) @ self.vectors[index, kept].T
        return Baseline(self.values[index, kept].astype(float), vectors)

    def see(self, data: Stabilised) -> Seen:
        # Only the decoys have a part at negative lags.
        n = len(self.shapes) // 2
        matches = data.z[:, n:] @ self.shapes[n:]
        matches[:, N_SYNAPSES:] += data.z[:, :n] @ self.shapes[:n, N_SYNAPSES:]
        return Seen(data.mean.copy(), data.z @ self.space, matches)

    def project(
        self, seen: Seen, pairs: Ints, members: Ints | int, null: Array | None = None
    ) -> Projection:
        """A row for each of the `pairs`. `null` has the centre and the spread of each z-score."""
        match, precision = np.empty((2, len(pairs), len(self.norms)), np.float32)
        keys = np.empty((len(pairs), 2), np.int32)
        standard = np.zeros((2, len(self.norms)), np.float32)
        standard[1] = 1
        if null is not None:
            standard[:, : null.shape[1]] = null[0], null[1] ** -2
        rows = np.column_stack(np.broadcast_arrays(pairs, members)).astype(np.int64)
        scratch = np.empty((2, self.values.shape[1]), np.float32)
        _loops.project(
            match,
            precision,
            keys,
            rows,
            *seen,
            *self.tables(rows[:, 1]),
            standard,
            scratch,
            N_SYNAPSES,
        )
        return Projection(match, precision, keys & _loops.TEMPLATE_BITS, keys.view(np.float32))

    @cached_property
    def shapes(self) -> Array:
        """The templates', with empty ones after them up to a whole number of SIMD lanes."""
        own = self.templates.shapes
        return np.pad(own, ((0, 0), (0, _padded(own.shape[1]) - own.shape[1]))).astype(np.float32)

    @cached_property
    def norms(self) -> Array:
        return (self.shapes**2).sum(axis=0)

    def tables(self, members: Ints) -> tuple[Ints, Array, Array, Array, Array]:
        """As the loops take them. The fourth has each template in each member's eigenvectors.

        Few members are ever a pair's likeliest, so each one's part is made when it is first wanted.
        """
        ranks, shapes, rotated, is_made = self._tables
        for member in np.unique(members[~is_made[members]]):
            rotated[member, : ranks[member]] = self.vectors[member, : ranks[member]] @ shapes
            is_made[member] = True
        return ranks, self.values, self.vectors, rotated, self.norms

    @cached_property
    def _tables(self) -> tuple[Ints, Array, Array, Bools]:
        ranks = _padded(np.count_nonzero(self.values, axis=1), _loops.RANKS_AT_ONCE)
        shape = *self.values.shape, len(self.norms)
        # Memory that is mapped so takes no room until it is written, and none in large pages.
        rotated = np.frombuffer(mmap.mmap(-1, 4 * math.prod(shape)), np.float32).reshape(shape)
        return ranks, self.space.T @ self.shapes, rotated, np.zeros(len(ranks), dtype=bool)

    @cached_property
    def whole(self) -> "Panel":
        # Without a cycle, the tables are freed with the mixture.
        return Panel(weakref.proxy(self), np.arange(len(self)))


class Panel:
    """Some members, under all of which a pair is weighed at once."""

    def __init__(self, mixture: Mixture, members: Ints) -> None:
        ranks = np.count_nonzero(mixture.values[members], axis=1)
        self.members, self._mixture = members[np.argsort(ranks, kind="stable")], mixture
        # Members of like rank go together, so that little is padded.
        self.groups = [
            _Group(mixture, self.members[own]) for own in slices(len(members), _MEMBERS_IN_GROUP)
        ]

    def log_likelihoods(self, seen: Seen) -> tuple[Array, Array]:
        """By pair and member, up to each pair's constant: alone, and with its best likely template."""
        mixture, rows = self._mixture, np.arange(len(seen.mean))
        likely = np.column_stack(
            [mixture.project(seen, rows, one).best[:, 0] for one in mixture.probes]
        )
        found = np.concatenate([group.weigh(seen, likely) for group in self.groups], axis=2)
        without = found[0, :, : len(self.members)] / 2
        return without, without + found[1, :, : len(self.members)] / 2


class _Group:
    """Members side by side, by eigenvector and then member."""

    def __init__(self, mixture: Mixture, members: Ints) -> None:
        self._mixture, self._members = mixture, np.resize(members, _padded(len(members)))
        self._rank = np.count_nonzero(mixture.values[members], axis=1).max()

    @cached_property
    def tables(self) -> tuple[Array, Array, Array, Array]:
        """The eigenvalues, the eigenvectors, the templates in those, and the log determinants."""
        mixture, own = self._mixture, (self._members, slice(self._rank))
        values = np.ascontiguousarray(mixture.values[own].T)
        vectors = mixture.vectors[own].transpose(1, 0, 2).reshape(values.size, -1)
        rotated = (mixture.shapes.T[:N_SYNAPSES] @ mixture.space) @ vectors.T
        means = np.exp(_LOG_MEANS, dtype=np.float32)[:, None, None]
        return values, vectors, rotated, np.log(1 + means * values).sum(axis=1)

    def weigh(self, seen: Seen, likely: Array) -> Array:
        """Twice the log likelihood, and twice what the best of the `likely` templates adds."""
        values, vectors, shapes, log_determinants = self.tables
        found = np.empty((2, len(likely), len(self._members)), np.float32)
        scratch = np.empty((2, values.size + len(self._members)), np.float32)
        for own in slices(len(likely), _VALUES_AT_ONCE // values.size + 1):
            mean, in_space, matches = seen.of(own)
            pairs = mean, in_space @ vectors.T, matches, likely[own]
            _loops.weigh_members(
                found[0, own], found[1, own], *pairs, values, shapes, self._mixture.norms, scratch
            )
        place = np.interp(np.log(seen.mean.clip(min=1e-9)), _LOG_MEANS, np.arange(len(_LOG_MEANS)))
        below = place.astype(int).clip(max=len(_LOG_MEANS) - 2)
        low, high = log_determinants[below], log_determinants[below + 1]
        found[0] -= low + (place - below)[:, None].astype(np.float32) * (high - low)
        return found


def _decompose(members: list[tuple[Floats, ...]], part: slice) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(np.array([sum(choices) for choices in members[part]]))
    rows = vectors.transpose(0, 2, 1)
    return values[:, ::-1].astype(np.float32), rows[:, ::-1].astype(np.float32, order="C")


def _padded(count: Any, multiple: int = _loops.LANES) -> Any:
    return -(-count // multiple) * multiple
