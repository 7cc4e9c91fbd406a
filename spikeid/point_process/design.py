"""The design matrix at fixed times, as products with it. Only a sample of it is ever made dense."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled, vectorised
from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.point_process._tent_sums import Tents, add_kernels, counts_under
from spikeid.point_process.kernels import KERNEL_SPAN, pulse_end, single_pulse
from spikeid.point_process.lag_histogram import LagHistogram
from spikeid.point_process.observation import Observation
from spikeid.point_process.terms import PLASTIC, PULSE, Term, columns_of
from spikeid.point_process.timeline import Timeline


class _Features(NamedTuple):
    """The steps that hold any time: each one's first time, its number of times, and its values."""

    firsts: Ints
    lengths: Ints
    values: Floats


class _Pulses(NamedTuple):
    """An entry for each time within each pulse. `values` has a row a coefficient."""

    indices: Array
    values: Array


class Design:
    """Each term's columns are made when it first comes, and kept while it stays."""

    def __init__(self, observation: Observation, times: Floats) -> None:
        self.observation = observation
        self.timeline = Timeline(times, observation.inputs.intervals[:, 0])
        self._kept: dict[Any, Tents | _Pulses] = {}
        self._totals: dict[Any, Floats] = {}
        self._histograms: dict[int, LagHistogram] = {}

    def by_lag(self, source: int) -> LagHistogram:
        if source not in self._histograms:
            self._histograms[source] = LagHistogram(self.timeline, self.observation.trains[source])
        return self._histograms[source]

    def keep_only(self, terms: Sequence[Term]) -> None:
        keys = set(map(_key, terms))
        self._kept = {key: columns for key, columns in self._kept.items() if key in keys}

    def log_gains(
        self, terms: Sequence[Term], coefficients: Sequence[Floats], absolute: bool = False
    ) -> Floats:
        """What these terms add to the log rate at each time; if `absolute`, with no feature's sign."""
        totals, kernels = np.zeros(len(self.timeline)), []
        for own, columns in zip(coefficients, self._columns(terms), strict=True):
            if not own.any():
                continue
            if isinstance(columns, Tents):
                kernels.append((columns, own))
                continue
            values = np.abs(columns.values) if absolute else columns.values
            if isinstance(columns, _Pulses):
                _add_entries(totals, columns.indices, values, own.copy())
            else:
                totals += np.repeat(values @ own, columns.lengths)
        add_kernels(totals, self.timeline, kernels)
        return totals

    def sums(self, terms: Sequence[Term], counts: Floats, absolute: bool = False) -> list[Floats]:
        """For each term, its columns times the `counts`; if `absolute`, with no feature's sign."""
        each, found = self._columns(terms), []
        tents = [columns for columns in each if isinstance(columns, Tents)]
        under_tents = iter(counts_under(tents, self.timeline, counts))
        for columns in each:
            if isinstance(columns, Tents):
                found.append(next(under_tents))
                continue
            values = np.abs(columns.values) if absolute else columns.values
            if isinstance(columns, _Pulses):
                found.append(np.array([_dot(row, columns.indices, counts) for row in values]))
            else:
                found.append(np.add.reduceat(counts, columns.firsts) @ values)
        return found

    def totals(self, terms: Sequence[Term]) -> list[Floats]:
        """For each term, its columns' sums over the times. Only the sums are kept, not the columns."""
        new = [term for term in terms if term.source < 0 or _key(term) not in self._totals]
        found = dict(zip(map(id, new), self.sums(new, np.ones(len(self.timeline))), strict=True))
        self._totals |= {_key(term): found[id(term)] for term in new}
        self._kept.clear()
        return [found[id(term)] if term.source < 0 else self._totals[_key(term)] for term in terms]

    def rows(self, terms: list[Term], is_chosen: Bools) -> Array:
        """The dense design at the chosen times, of shape (n_coefficients, n_chosen)."""
        chosen = np.flatnonzero(is_chosen)
        places = np.zeros(len(is_chosen) + 1, np.uint32)
        np.cumsum(is_chosen, out=places[1:])
        times, parts = self.timeline.times[chosen], columns_of(terms)
        rows = np.zeros((parts[-1].stop, len(chosen)), np.float32)
        for part, columns in zip(parts, self._columns(terms), strict=True):
            own = rows[part]
            if isinstance(columns, Tents):
                columns.add_rows(own, places, times)
            elif isinstance(columns, _Pulses):
                _add_chosen(own, columns.indices, columns.values, places)
            else:
                own[:] = columns.values[np.searchsorted(columns.firsts, chosen, side="right") - 1].T
        return rows

    def _columns(self, terms: Sequence[Term]) -> list[_Features | Tents | _Pulses]:
        """The terms without a source have the observation's features, in their order."""
        features = iter(self._features)
        for term in terms:
            if term.source >= 0 and _key(term) not in self._kept:
                self._kept[_key(term)] = self._of_source(term)
        return [next(features) if term.source < 0 else self._kept[_key(term)] for term in terms]

    def _of_source(self, term: Term) -> Tents | _Pulses:
        train, tie = self.observation.trains[term.source], self.observation.tie
        if term.kind not in (PULSE, PLASTIC):
            return Tents(self.timeline, train, term.knots, tie)
        delay, tau, order = term.knots
        end = min(delay + pulse_end(order) * tau, KERNEL_SPAN)
        spikes, indices, lags = self.timeline.lags_after(train, max(delay, tie), end)
        heights = single_pulse(lags, delay, tau, order)[None]
        if term.kind == PLASTIC:
            features = self.observation.recent(term.source)[1][spikes]
            heights = np.ascontiguousarray(heights * features.T, dtype=np.float32)
        return _Pulses(indices, heights)

    @cached_property
    def _features(self) -> list[_Features]:
        found = []
        for feature in self.observation.features:
            lengths = feature.lengths_in(self.timeline.times)
            lengths, values = lengths[lengths > 0], feature.values[lengths > 0]
            found.append(_Features(np.cumsum(lengths) - lengths, lengths, values))
        return found


def _key(term: Term) -> tuple[str, int, bytes]:
    return term.kind, term.source, term.knots.tobytes()


@compiled
def _add_entries(totals: Floats, indices: Array, values: Array, coefficients: Floats) -> None:
    for row in range(len(coefficients)):
        own, coefficient = values[row], coefficients[row]
        for entry in range(len(indices)):
            totals[indices[entry]] += coefficient * own[entry]


@vectorised
def _dot(values: Array, indices: Array, counts: Floats) -> float:
    total = 0.0
    for entry in range(len(indices)):
        total += values[entry] * counts[indices[entry]]
    return total


@compiled
def _add_chosen(rows: Array, indices: Array, values: Array, places: Array) -> None:
    """A time that is not chosen adds 0, which is quicker than asking."""
    last = np.uint32(rows.shape[1] - 1)
    for row in range(len(rows)):
        own, heights = rows[row], values[row]
        for entry in range(len(indices)):
            place = places[indices[entry]]
            own[min(place, last)] += heights[entry] * np.float32(places[indices[entry] + 1] - place)
