"""The ways in which a file's variables could be spike trains."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from spikeid._runtime.typing import Array
from spikeid._runtime.wording import counted
from spikeid.data.unit_ids import group_by_unit
from spikeid.io.formats._padding import rises, unpadded
from spikeid.io.formats.variables import _likeness as numbers
from spikeid.io.formats.variables._names import Hint, Role, hint, is_anonymous, role_of, says_times
from spikeid.io.formats.variables._tree import Key, Variable, by_parent

# Offline Sorter has 26 units an electrode, beside 0 for the unsorted and 255 for the invalid.
_UNIT_NUMBERS = {*range(27), 255}
_FEWEST_SPIKES = {Hint.SPIKE_TIMES: 2, Hint.SPIKES: 3, Hint.NONE: 5, Hint.OTHER: 5}
_MOST_JUDGED = 5


@dataclass(eq=False)
class Candidate:
    """A variable of times, with the `labels` that say whose each is, or the `ends` of its trains.

    `rivals` are variables of which any one could be the labels. One that `is_sampled` is a
    signal's clock, or has a value for each of its ticks.
    """

    times: Variable
    labels: list[Variable] = field(default_factory=list)
    rivals: list[Variable] = field(default_factory=list)
    ends: Array | None = None
    is_sampled: bool = False

    @property
    def is_lone(self) -> bool:
        return self.times.is_lone and not self.labels and not self.rivals and self.ends is None

    @property
    def is_named_table(self) -> bool:
        """Whether the names of its labels give their roles, as a table's headers do."""
        return self.times.is_lone and any(role_of(label.name) for label in self.labels)

    @property
    def title(self) -> str:
        """What chooses it. Labels whose names give their roles are found without being named."""
        return ",".join(
            own.title
            for own in (self.times, *self.labels)
            if own is self.times or not role_of(own.name)
        )

    def describe(self) -> str:
        return self.times.describe() + f" with {counted(len(self.trains), 'label')}" * bool(
            self.labels
        )

    @cached_property
    def hint(self) -> Hint:
        """Times with a plain name take their meaning from that of their labels."""
        own, lent = hint(self.times.names), [hint([label.name]) for label in self.labels]
        if own != Hint.NONE:
            return own
        if max(lent, default=own) > Hint.NONE:
            return Hint.SPIKES
        others = (label for label in self.labels if not role_of(label.name))
        return min((hint([label.name]) for label in others), default=own)

    @cached_property
    def trains(self) -> dict[Key, Array]:
        """By their indices, and then their labels."""
        if self.ends is not None:
            parts = np.split(self.times.first, self.ends)[:-1]
            return {(number,): own for number, own in enumerate(parts, start=1)}
        if not self.labels:
            return self.times.members
        trains: dict[Key, Array] = {}
        for key, times in self.times.members.items():
            if len(self.labels) == 1:  # The usual case, which needs no indices.
                groups = group_by_unit(times, self.labels[0].members[key])
                trains |= {(*key, name): own for name, own in groups.items()}
                continue
            rows: dict[Key, Array] = {key: np.arange(len(times))}
            for label in self.labels:
                rows = {
                    (*outer, name): own
                    for outer, at in rows.items()
                    for name, own in group_by_unit(at, label.members[key][at]).items()
                }
            trains |= {own: times[at] for own, at in rows.items()}
        return trains

    @cached_property
    def filled(self) -> list[Array]:
        """The trains that have a spike, without padding, the longest first."""
        trains = map(unpadded, self.trains.values())
        return sorted((own for own in trains if len(own)), key=len, reverse=True)

    @cached_property
    def longest(self) -> list[Array]:
        """The few trains by which all are judged."""
        return [own for own in self.filled[:_MOST_JUDGED] if 2 * len(own) >= len(self.filled[0])]

    @cached_property
    def could_be_times(self) -> bool:
        """Whether to read it if it is asked for."""
        if self.is_sampled and self.hint < Hint.SPIKES:
            return False
        return bool(self.filled) and not any(map(numbers.is_signal, self.longest))

    @cached_property
    def behaves(self) -> bool:
        """Whether its numbers speak for spike trains."""
        if self.is_sampled or not self.could_be_times:
            return False
        is_clock = (
            numbers.are_one_clock(self.longest)
            if self.labels
            else all(map(numbers.is_even, self.longest))
        )
        if is_clock or len(self.filled[0]) < _FEWEST_SPIKES[self.hint]:
            return False
        # Rows that say whose they are may come in any order.
        if not (self.is_named_table and says_times(self.times.name)):
            is_in_order = sum(map(rises, self.filled)) >= 0.9 * len(self.filled)
            if not (is_in_order and all(map(numbers.could_be_train, self.longest))):
                return False
        if not self.labels and numbers.are_spans(list(self.trains.values())):
            return False
        return (
            self.hint > Hint.NONE or self.is_named_table or not numbers.are_task_codes(self.filled)
        )

    @cached_property
    def is_named_and_possible(self) -> bool:
        """Shuffled or perfectly regular, and so read only on the word of its name."""
        if self.hint < Hint.SPIKES or not self.filled or len(self.filled[0]) < 2:
            return False
        may_be_shuffled = self.hint == Hint.SPIKE_TIMES or not self.is_lone
        return all(
            numbers.could_be_train(own)
            if rises(own)
            else may_be_shuffled and numbers.is_shuffled_train(own)
            for own in self.longest
        )


def candidates_among(variables: list[Variable], asked: list[Variable]) -> list[Candidate]:
    """One for each numeric variable that is no labels. Times that were `asked` for get only such labels
    as were asked for too, or as are named for their roles.
    """
    found = []
    for family in by_parent(variables).values():
        labels = {own: own.lengths for own in family if _are_labels(own)}
        vectors = [own.first for own in family if own.is_lone and own.is_numeric]
        clocks = _sampled_lengths(vectors)
        for times in (own for own in family if own.is_numeric):
            if times in labels and not says_times(times.name):
                continue
            beside = [own for own in labels if own is not times and labels[own] == times.lengths]
            if times in asked:
                wanted = [own for own in beside if own in asked]
                candidate = Candidate(times, wanted or _by_role(beside))
            else:
                candidate = _with_labels(times, beside)
            if candidate.is_lone:
                candidate.ends = _ends(times.first, vectors)
            candidate.is_sampled = candidate.is_lone and len(times.first) in clocks
            found.append(candidate)
    return found


def _sampled_lengths(vectors: list[Array]) -> set[int]:
    """Those of a clock that has something else beside it, with a value for each tick."""
    by_length: dict[int, list[Array]] = {}
    for vector in vectors:
        by_length.setdefault(len(vector), []).append(vector)
    return {
        length
        for length, same in by_length.items()
        if len(same) > 1
        and any(numbers.is_even(own) and numbers.is_fractional(own) for own in same)
        and not all(rises(own) and numbers.is_even(own) for own in same)
    }


def _are_labels(variable: Variable) -> bool:
    filled = [own for own in variable.members.values() if len(own)]
    if max(map(len, filled), default=0) < 2:
        return False
    # Amplitudes and counts may be whole numbers too.
    is_quantity = not role_of(variable.name) and hint(["spike", variable.name]) == Hint.OTHER
    if is_quantity or len({own.dtype.kind == "U" for own in filled}) > 1:
        return False
    values = np.concatenate(filled)
    # Named labels need only repeat. A unit's own sample numbers never do, and may be called unit1.
    if role_of(variable.name) and numbers.are_whole_or_text(values):
        n_distinct = len(np.unique(values))
        return n_distinct < len(values) * (1 if len(values) < numbers.SHORT_TRAIN else 0.9)
    return numbers.are_labels(values)


def _by_role(labels: list[Variable]) -> list[Variable]:
    named = {role: [own for own in labels if role_of(own.name) == role] for role in Role}
    # Clusters go before bare ids, and before the templates that they were curated from.
    named[Role.UNIT].sort(
        key=lambda own: hint([own.name]) < Hint.SPIKES or "templ" in own.name.lower()
    )
    return [found[0] for found in named.values() if found]


def _with_labels(times: Variable, labels: list[Variable]) -> Candidate:
    """A vector whose name means nothing is taken as the labels. Any other is asked about."""
    named = _by_role(labels)
    if any(role_of(own.name) == Role.UNIT for own in named):
        return Candidate(times, named)
    others = [own for own in labels if not role_of(own.name) and _varies(own)]
    if hint(times.names) > Hint.NONE:  # The stimulus that was on at each spike.
        others = [own for own in others if hint([own.name]) > Hint.OTHER]
    if times.is_lone and len(others) > 1:
        # Blocks of time, such as trials or conditions on one clock, tell no units apart.
        parts = {own: list(group_by_unit(times.first, own.first).values()) for own in others}
        others = [own for own in others if not numbers.follow_each_other(parts[own])] or others[:1]
    is_plain = len(others) < 2 or (
        len(others) == 2 and _UNIT_NUMBERS.issuperset(others[1].first.tolist())
    )
    if is_plain and all(is_anonymous(own.name) or hint([own.name]) == Hint.OTHER for own in others):
        return Candidate(times, others + named)
    return Candidate(times, named, rivals=others)


def _varies(label: Variable) -> bool:
    return any(len(np.unique(own)) > 1 for own in label.members.values())


def _ends(times: Array, vectors: list[Array]) -> Array | None:
    """Trains that are stored end to end have their counts, their ends or their starts beside them."""
    falls = np.flatnonzero(times[1:] < times[:-1]) + 1
    for vector in vectors if len(falls) else ():
        if 1 < len(vector) < len(times) and numbers.are_whole_or_text(vector):
            given = vector.astype(np.int64)
            from_starts = np.r_[given[1:] - given[0], len(times)]
            for ends in (np.cumsum(given), given[int(given[0] == 0) :], from_starts):
                is_sound = ends[-1] == len(times) and np.all(np.diff(ends, prepend=0) >= 0)
                if is_sound and np.isin(falls, ends).all():
                    return ends
    return None
