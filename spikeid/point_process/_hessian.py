"""The Hessian of the rate's integral, from a sample of the nodes in which every column is well seen.

A Newton step and a standard error need it only to a few per cent. The gradient, which alone decides
where the fit ends, is summed over all the nodes.
"""

import numpy as np

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Floats
from spikeid.point_process.design import Design
from spikeid.point_process.terms import PULSE, Term

# The sample has this many nodes for each coefficient, from anywhere.
_NODES_FOR_COEFFICIENT = 60
# A narrow column gets more, up to this many of its own. A pulse's give its weight's standard error,
# to about 2 %.
_NODES_IN_COLUMN = 150
_NODES_IN_PULSE = 900
# A boost costs a pass over a source's spikes, so a term must need this many times its share for one.
_LEAST_BOOST = 2.0
_MOST_BOOST = 8.0
# For the steps, the Hessian is kept until some column's expected count has changed by this share.
_STALE = 0.25
# A block of this many nodes stays in the processor's cache.
_NODES_IN_BLOCK = 2048


class SampledHessian:
    """The sample is drawn for the `counts` at the start of a fit. `sums` are the columns' of them."""

    def __init__(
        self, design: Design, terms: list[Term], counts: Floats, sums: list[Floats], roughly: bool
    ) -> None:
        n_coefficients = sum(map(len, sums))
        everywhere = _NODES_FOR_COEFFICIENT * n_coefficients / counts.sum()
        in_pulse = _NODES_IN_COLUMN if roughly else _NODES_IN_PULSE
        wanted = (in_pulse if term.kind == PULSE else _NODES_IN_COLUMN for term in terms)
        # This takes all but the edges of a column. More would swamp the running sums with rounding.
        most = _MOST_BOOST / counts.mean()
        boosts = [
            np.where(own > 1e-9, n / own.clip(min=1e-9) - everywhere, 0).clip(0, most)
            for n, own in zip(wanted, sums, strict=True)
        ]
        boosts = [own * (own.max(initial=0) > _LEAST_BOOST * everywhere) for own in boosts]
        chances = design.log_gains(terms, boosts, absolute=True).clip(min=0) + everywhere
        # The counts will change, so a node that has few now must keep its chance.
        chances *= np.maximum(counts, counts.mean() / 2)
        running = np.minimum(chances, 1, out=chances).cumsum().astype(np.int64)
        is_chosen = np.diff(running, prepend=0) > 0
        self._chosen = np.flatnonzero(is_chosen)
        self._weights = 1 / chances[self._chosen]
        self._rows = design.rows(terms, is_chosen)
        self._at = np.full(n_coefficients, np.inf)
        self._hessian = np.zeros((n_coefficients, n_coefficients))
        self._counts = np.empty(0)

    def near(self, counts: Floats, gradient: Floats) -> Floats:
        """Good enough for a step. `gradient` has each column's sum of the `counts`."""
        scale = np.maximum(np.abs(gradient), self._hessian.diagonal())
        if (np.abs(gradient - self._at) > _STALE * scale + _STALE**2).any():
            self._at = gradient
            return self.at(counts)
        return self._hessian

    def at(self, counts: Floats) -> Floats:
        if counts is not self._counts:
            roots = np.sqrt(counts[self._chosen] * self._weights).astype(np.float32)
            self._counts, self._hessian = counts, np.zeros(self._hessian.shape)
            for block in slices(len(roots), _NODES_IN_BLOCK):
                scaled = self._rows[:, block] * roots[block]
                self._hessian += scaled @ scaled.T
        return self._hessian
