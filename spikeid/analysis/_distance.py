"""Connection probability and delay against the distance between two units."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax, stdtrit

from spikeid._runtime.statistics import UPPER_95
from spikeid._runtime.typing import Floats, Ints
from spikeid.analysis._evidence import ESTIMATES, Evidence
from spikeid.analysis._mixture import posterior_quantiles, probabilities
from spikeid.analysis._pairs import SHARES

BAND_COLUMNS = [
    "from_um", "to_um", "distance_um", *ESTIMATES, "delay_ms", "delay_low_ms", "delay_high_ms"
]  # fmt: skip
FIT_COLUMNS = ["quantity", "value", "low", "high"]
# Synapses are commonest among near pairs, so the near bands are the narrowest. These are quantiles.
_EDGES = np.array([0, 0.04, 0.1, 0.2, 0.35, 0.6, 1])
_FEWEST_IN_BAND = 40
_FEWEST_CALLS = 5
# The Gaussian is fitted to this many narrow bands, with lengths between these shares of the longest
# distance. A length beyond the last share cannot be told from no fall at all.
_N_FINE_BANDS = 40
_LENGTHS = np.geomspace(0.005, 20, 160)
_NO_FALL = 3.0
_AT_ZERO = expit(np.arange(-9, 4, 0.05))
# A false call is as likely far as near, and would tilt the delays. So the calls need these log odds.
_SURE = 3.0


def by_distance(evidence: Evidence) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each band of distance; and the Gaussian's and the delay's parameters."""
    distances = evidence.table.get(
        "distance_um", pd.Series(np.nan, evidence.table.index)
    ).to_numpy()
    if len(np.unique(distances[np.isfinite(distances)])) < 2:
        return pd.DataFrame(columns=BAND_COLUMNS), pd.DataFrame(columns=FIT_COLUMNS)
    bands = _bands(evidence)
    rows = []
    if bands["n_called"].sum() >= _FEWEST_CALLS and len(bands) > 1:
        rows = [*_gaussian(evidence, distances), _delay_slope(evidence)]
    return bands, pd.DataFrame(rows, columns=FIT_COLUMNS)


def _bands(evidence: Evidence) -> pd.DataFrame:
    table = evidence.table
    distances = table["distance_um"].to_numpy()
    known = np.sort(distances[np.isfinite(distances)])
    edges, n_before = [known[0]], 0
    for edge in np.quantile(known, _EDGES[1:-1], method="higher"):
        n_below = np.searchsorted(known, edge)
        if min(n_below - n_before, len(known) - n_below) >= _FEWEST_IN_BAND:
            edges, n_before = [*edges, edge], n_below

    def band_of(pairs: pd.DataFrame) -> Ints:
        own = pairs["distance_um"].to_numpy()
        return np.where(np.isfinite(own), np.searchsorted(edges[1:], own, "right"), -1)

    bands = evidence.estimates(band_of, len(edges))
    counted, called = (own.groupby(band_of(own)) for own in (table, table[table["sign"] != 0]))
    quartiles = {"delay_ms": 0.5, "delay_low_ms": 0.25, "delay_high_ms": 0.75}
    return bands.assign(
        from_um=edges,
        to_um=[*edges[1:], known[-1]],
        distance_um=counted["distance_um"].median(),
        **{name: called["delay_ms"].quantile(share) for name, share in quartiles.items()},
    )[BAND_COLUMNS]


def _gaussian(evidence: Evidence, distances: Floats) -> list[list[object]]:
    """p(d) = p(0) exp(-d² / 2λ²), with one distribution of efficacies at all distances."""
    rows = np.flatnonzero(np.isfinite(distances))
    rows = rows[np.argsort(distances[rows], kind="stable")]
    (whole,) = probabilities(evidence.pairs, [rows], evidence.sizes)
    above = whole.sizes @ evidence.sizes.counts
    lengths, log_likelihood = (
        distances[rows[-1]] * _LENGTHS,
        np.zeros((len(_LENGTHS), len(_AT_ZERO))),
    )
    starts = np.unique((len(rows) * np.linspace(0, 1, _N_FINE_BANDS)[1:-1] ** 2).astype(int))
    for own in filter(len, np.split(rows, starts)):
        fall = np.exp(-0.5 * (distances[own].mean() / lengths) ** 2)
        (by_share,) = evidence.pairs[own].log_likelihood(whole.sizes[None])
        log_likelihood += np.interp(np.outer(fall, _AT_ZERO), SHARES, by_share)
    best = np.unravel_index(log_likelihood.argmax(), log_likelihood.shape)
    expected = _AT_ZERO[best[1]] * np.exp(-0.5 * (distances[rows] / lengths[best[0]]) ** 2)
    _, chances = evidence.pairs[rows].chances(whole.sizes, evidence.sizes.counts, expected)
    log_likelihood /= evidence.pairs[rows].design_effect(chances - above * expected)
    posterior = softmax(log_likelihood + 0.5 * np.log(_AT_ZERO * (1 - _AT_ZERO)))
    at_zero = posterior_quantiles(_AT_ZERO * above, posterior.sum(axis=0)).clip(max=1)
    length = posterior_quantiles(lengths, posterior.sum(axis=1))
    length[length > _NO_FALL * distances[rows[-1]]] = np.inf
    return [["probability_at_zero", *at_zero], ["length_um", *length]]


def _delay_slope(evidence: Evidence) -> list[object]:
    """Least squares, with a jackknife over the sources, since an axon has one speed throughout."""
    table, name = evidence.table, "delay_ms_per_mm"
    calls = table[table["distance_um"].notna() & (table["sign"] != 0) & (table["score"] > _SURE)]
    # An onset trades off against the pulse's rise, and a peak does not. Troughs peak later.
    both = calls[["distance_um", "peak_ms"]]
    x, y = (both - both.groupby(calls["sign"]).transform("mean")).to_numpy().T * [[1e-3], [1]]
    sources, own = np.unique(calls["pre"], return_inverse=True)
    if len(sources) < _FEWEST_CALLS or len(np.unique(own[np.abs(x) > 1e-9])) < _FEWEST_CALLS:
        return [name, np.nan, np.nan, np.nan]
    sums = np.array([np.bincount(own, each) for each in (np.ones(len(x)), x, y, x * x, x * y)])
    n, sx, sy, sxx, sxy = sums.sum(axis=1, keepdims=True) - np.c_[np.zeros(len(sums)), sums]
    slope, *without_one = (n * sxy - sx * sy) / (n * sxx - sx**2)
    margin = stdtrit(len(sources) - 1, UPPER_95) * np.std(without_one) * np.sqrt(len(sources) - 1)
    return [name, slope, slope - margin, slope + margin]
