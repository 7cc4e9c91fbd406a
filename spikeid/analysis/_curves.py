"""Efficacy against the interval before a source spike: as measured, and as a static synapse would give."""

from typing import Any

import numpy as np
from scipy import sparse

from spikeid._runtime.statistics import Z_95
from spikeid._runtime.typing import Floats
from spikeid.analysis._adding import summed_gains
from spikeid.analysis._blocks import sum_by
from spikeid.analysis._pair import Pair
from spikeid.analysis._weights import WeightFit
from spikeid.point_process.plasticity import SHORT_PAUSES

CURVE_COLUMNS = [
    "interval_ms", "n_spikes", "efficacy", "efficacy_low", "efficacy_high", "static_low", "static_high",
    "weight",
]  # fmt: skip
# In seconds. Each class of intervals is about twice as long as the one before.
_EDGES = 1e-3 * np.array([5, 10, 20, 40, 80, 160, 320, 640])
# A class with fewer source spikes would show only noise.
_FEWEST_SPIKES = 20
# The static synapse is matched to the spikes after this share of the intervals beyond the membrane's
# reach, the longest ones.
_SHARE_MATCHED = 0.3
# The band is rough, so a departure counts from this share of its edge on, and not within a burst.
_DEPARTURE = 0.15
_BURST_MS = 10


def curve_rows(pair: Pair, fit: WeightFit) -> list[dict[str, Any]]:
    """A row for each class of intervals. A target spike counts for the source spike that came last."""
    classes = np.searchsorted(_EDGES, pair.pauses, side="right")
    latest = _latest_arrivals(pair.shape)

    def by_class(values: Floats) -> Floats:
        return sum_by(classes, len(_EDGES) + 1, values)

    n_spikes = by_class(np.ones(len(classes)))
    excess = by_class((pair.counts - fit.baseline) @ latest)
    margins = Z_95 * np.sqrt(by_class(pair.counts @ latest).clip(min=1))
    static = np.array([by_class(each @ latest) for each in _static_excesses(pair, fit, latest)])
    weights = pair.kernel.sign * by_class(fit.by_spike)
    columns = np.array(
        [excess, excess - margins, excess + margins, static.min(0), static.max(0), weights]
    )
    return [
        dict(zip(CURVE_COLUMNS[2:], columns[:, at] / n_spikes[at], strict=True))
        | {
            "interval_ms": 1e3 * np.median(pair.pauses[classes == at]),
            "n_spikes": int(n_spikes[at]),
        }
        for at in np.flatnonzero(n_spikes >= _FEWEST_SPIKES)
    ]


def departs_from_static(curve: list[dict[str, Any]]) -> bool:
    """Whether the efficacy is surely well outside the static band, at any interval beyond a burst's."""
    return any(
        max(row["static_low"] - row["efficacy_high"], row["efficacy_low"] - row["static_high"])
        > _DEPARTURE * min(abs(row["static_low"]), abs(row["static_high"]))
        for row in curve
        if row["interval_ms"] >= _BURST_MS
    )


def _latest_arrivals(shape: sparse.csr_array) -> sparse.csr_array:
    """1 for the last source spike that acts on each point."""
    points = np.flatnonzero(np.diff(shape.indptr))
    spikes = shape.indices[shape.indptr[points + 1] - 1]
    return sparse.csr_array((np.ones(len(points)), (points, spikes)), shape=shape.shape)


def _static_excesses(pair: Pair, fit: WeightFit, latest: sparse.csr_array) -> list[Floats]:
    """At each point, what a static synapse adds: if all spikes multiply the rate together, if each does
    so on its own, and if each adds to it."""
    long = pair.pauses[pair.pauses >= SHORT_PAUSES[-1]]
    is_matched = pair.pauses >= np.quantile(long, 1 - _SHARE_MATCHED, method="lower")
    weight = pair.kernel.sign * fit.by_spike[is_matched].mean()
    together = fit.baseline * np.expm1(weight * pair.heights)
    gains, at_matched = summed_gains(pair, weight), latest @ is_matched.astype(float)
    others = [each * gains for each in (fit.baseline, pair.durations)]
    scaled = [each * (together @ at_matched) / ((each @ at_matched) or 1.0) for each in others]
    return [together, *(np.maximum(each, -fit.baseline) for each in scaled)]
