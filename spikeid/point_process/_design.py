"""The design matrix: each coefficient's share of the log rate, for a block of times after another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.point_process.intensity import Spikes, followers
from spikeid.point_process.kernels import KERNEL_SPAN, PULSE_END, add_tents, pulse_at
from spikeid.point_process.observation import Observation
from spikeid.point_process.steps import Steps
from spikeid.point_process.terms import PLASTIC, PULSE, SHAPE, Term, columns_of

# A block of this many times stays in the processor's cache.
_TIMES_IN_BLOCK = 2048


class Layout(NamedTuple):
    """The terms as compiled code takes them, by source and slot: pulse, shape, and slow or history."""

    rows: Ints
    n_knots: Ints
    knots: Floats
    spans: Floats
    n_rows: int

    @classmethod
    def of(cls, terms: list[Term], n_sources: int) -> "Layout":
        rows, n_knots = np.zeros((2, n_sources, 3), dtype=np.int64)
        knots = np.zeros((n_sources, 3, max(len(term.knots) for term in terms) + 3))
        spans, parts = np.zeros(n_sources), columns_of(terms)
        for term, part in zip(terms, parts, strict=True):
            if term.source >= 0 and term.kind != PLASTIC:
                at = (term.source, {PULSE: 0, SHAPE: 1}.get(term.kind, 2))
                rows[at], n_knots[at] = part.start, len(term.knots)
                knots[at][: len(term.knots)] = term.knots
                span = term.knots[-1]
                if term.kind == PULSE:
                    span = term.knots[0] + PULSE_END * term.knots[1]
                spans[term.source] = min(max(spans[term.source], span), KERNEL_SPAN)
        return cls(rows, n_knots, knots, spans, parts[-1].stop)


def design_blocks(
    observation: Observation, terms: list[Term], times: Floats
) -> Iterator[tuple[slice, Array]]:
    """Blocks of shape (n_coefficients, n_times). They are cheaper to make again than to keep."""
    layout = Layout.of(terms, observation.n_sources)
    parts = zip(terms, columns_of(terms), strict=True)
    plastic = [(term, part) for term, part in parts if term.kind == PLASTIC]
    for start in range(0, len(times), _TIMES_IN_BLOCK):
        block = slice(start, start + _TIMES_IN_BLOCK)
        design = np.zeros((layout.n_rows, len(times[block])), dtype=np.float32)
        row = 0
        for feature in observation.features:
            _set_feature_rows(design[row:], feature, times[block])
            row += feature.values.shape[1]
        _add_kernel_rows(design, layout, observation.spikes, times[block], observation.tie)
        for term, part in plastic:
            design[part] = observation.plastic_rows(term, times[block])
        yield block, design


@compiled
def _set_feature_rows(rows: Array, feature: Steps, times: Floats) -> None:
    """`Steps.at` for sorted times, which need one search in all and not one each."""
    edges, values = feature
    step = max(int(np.searchsorted(edges, times[0], side="right")) - 1, 0)
    for index, time in enumerate(times):
        while step + 1 < len(edges) and edges[step + 1] <= time:
            step += 1
        for row in range(values.shape[1]):
            rows[row, index] = values[step, row]


@compiled
def _add_kernel_rows(
    design: Array, layout: Layout, spikes: Spikes, times: Floats, tie: float
) -> None:
    rows, n_knots, knots, spans, _ = layout
    for spike, first, last in followers(spikes, spans, times, tie):
        source, time = spikes.sources[spike], spikes.times[spike]
        if n_knots[source, 0]:
            delay, tau, order = knots[source, 0, 0], knots[source, 0, 1], knots[source, 0, 2]
            for index in range(first, last):
                scaled = (times[index] - time - delay) / tau
                if scaled > PULSE_END:
                    break
                if scaled > 0:
                    design[rows[source, 0], index] += pulse_at(scaled, order)
        for slot in (1, 2):
            if n_knots[source, slot]:
                own = knots[source, slot, : n_knots[source, slot]]
                add_tents(design, rows[source, slot], own, time, times, first, last)
