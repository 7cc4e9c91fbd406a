"""StochasticSRM beside binned Poisson GLMs, and how well its intervals and its test are calibrated.

`recorded` needs SPIKEID_DATA, a folder with the retina and thalamus pairs, and 13 GB for its finest
GLMs. NeMoS is used if installed. Its release 0.2.8 has no model in continuous time, so it gets bins too.
"""

import os
from pathlib import Path

import numpy as np
from _measure import compare, installed, main, measure
from joblib import Parallel, delayed
from scipy import sparse
from sklearn.linear_model import PoissonRegressor

import spikeid
from spikeid.estimators import StochasticSRM
from spikeid.synthetic import poisson_inputs, stochastic_witness
from spikeid.validation import time_rescaling

# Each GLM is a bin width in seconds, and a number of tents for each input and for the history.
COARSE = (0.001, 8)
# The best of these on held-out time counts as the peer's score, which flatters the peer a little.
FINE = ((0.0002, 40), (0.0001, 80), (0.0001, 160))
# In seconds. The tents are evenly spaced in log(lag + offset), up to the span of our own kernels.
SPAN = 0.25
OFFSET = 0.0005
# In seconds. Later than this after any spike, empty bins are taken at the second step, to save memory.
SOON = 0.01
LATE_STEP = 0.001


def _tents(width, n_tents):
    """A basis that knows nothing of the cell, at lags of 0, 1, 2, … bins."""
    knots = np.geomspace(width + OFFSET, SPAN + OFFSET, n_tents + 1) - OFFSET
    knots = np.unique(np.round(knots / width))
    lags = np.arange(knots[-1])
    tents = [np.interp(lags, knots, peak, left=0) for peak in np.eye(len(knots))[:-1]]
    return sparse.csr_matrix(np.transpose(tents))


def _filtered(spikes, rows, tents):
    """Each tent's sum over the bins of these spikes, at the bins `rows`. Most are 0."""
    first, last = np.searchsorted(spikes, [rows - tents.shape[0] + 1, rows])
    ends = np.r_[0, np.cumsum(last - first)]
    before = np.arange(ends[-1]) - np.repeat(ends[:-1] - first, last - first)
    lags = np.repeat(rows, last - first) - spikes[before]
    return sparse.csr_matrix((np.ones(len(lags)), lags, ends), (len(rows), tents.shape[0])) @ tents


def _weighted_bins(bins, target, n_bins, width):
    """Every bin soon after a spike. Later the rate is smooth, and one empty bin stands for a few."""
    pooled = np.sort(np.concatenate(list(bins.values())))
    every = np.arange(n_bins)
    ages = every - np.r_[-n_bins, pooled][np.searchsorted(pooled, every)]
    stride = round(LATE_STEP / width)
    weights = np.where(ages * width <= SOON, 1, stride * (every % stride == 0))
    weights[bins[target]] = 1
    return np.flatnonzero(weights), weights[weights > 0]


def _binned_score(fitter, recording, target, width, n_tents):
    start, n_bins = recording.intervals[0, 0], int(np.ptp(recording.intervals) / width) + 2
    # The nudge keeps a tick that lies on a bin's edge from falling either way.
    bins = {u: ((recording.spike_times(u) - start) / width + 1e-3).astype(int) for u in recording}
    tents = _tents(width, n_tents)
    rows, weights = np.arange(n_bins), np.ones(n_bins)
    if fitter != "NeMoS":  # It takes no weights.
        rows, weights = _weighted_bins(bins, target, n_bins, width)
    design = sparse.hstack([_filtered(own, rows, tents) for own in bins.values()], format="csr")
    y, cut = np.bincount(bins[target], minlength=n_bins)[rows], np.searchsorted(rows, 0.8 * n_bins)
    if fitter == "NeMoS" or design.nnz > 0.2 * np.prod(design.shape):
        design = design.astype(np.float32).toarray()
    # A prior of unit variance on each coefficient, since refractory lags have no spike at all.
    strength = 1 / weights[:cut].sum()
    if fitter == "NeMoS":
        import nemos

        options = {"solver_name": "LBFGS", "solver_kwargs": {"tol": 1e-8, "maxiter": 2000}}
        model = nemos.glm.GLM(regularizer="Ridge", regularizer_strength=strength, **options)
        model.fit(design[:cut], y[:cut])
    else:
        model = PoissonRegressor(alpha=strength, solver="newton-cholesky", tol=1e-7)
        model.fit(design[:cut], y[:cut], sample_weight=weights[:cut])
    rate = np.asarray(model.predict(design[cut:]), float).clip(min=1e-12)
    flat, y = np.average(y[:cut], weights=weights[:cut]), y[cut:]
    return (y @ np.log(rate / flat) - weights[cut:] @ (rate - flat)) / y.sum() / np.log(2)


def _fit(fitter, source, target, glm=COARSE):
    """Train on the first 80 % of the time, and score on the rest."""
    if isinstance(source, str):
        recording = spikeid.read(source, units=["retina", target])
    else:
        recording = stochastic_witness(
            poisson_inputs(20, 10.0, source, random_state=0), random_state=0
        ).recording
    if fitter != "spikeid":
        return lambda: f"{_binned_score(fitter, recording, target, *glm):.2f} bits per spike"
    X, y = recording.to_xy(target, window=recording.duration / 100)
    StochasticSRM().fit(X[:5], y[:5]).score(X[:5], y[:5])
    return lambda: f"{StochasticSRM().fit(X[:80], y[:80]).score(X[80:], y[80:]):.2f} bits per spike"


def _beside_peers(title, peers, *data):
    ours = measure(_fit, "spikeid", *data)
    for peer, glm in peers:
        name = f"{peer}, {1e3 * glm[0]:g} ms bins, {glm[1]} tents"
        compare(title, ours, name, measure(_fit, peer, *data, glm))
    return ours


def cost():
    # Finer bins would not fit in memory here.
    peers = [("PoissonRegressor", (COARSE[0], 5))]
    once = _beside_peers("20 inputs, 1 h of training", peers, 4500.0, "target")
    compare("10 h", measure(_fit, "spikeid", 45_000.0, "target"), "1 h", once)


def recorded():
    if not (folder := os.environ.get("SPIKEID_DATA")):
        print("SPIKEID_DATA is not set, so the recorded cells are left out.")
        return
    binned = [("PoissonRegressor", glm) for glm in (COARSE, *FINE)]
    # NeMoS finds the same optimum, in twenty times the time, so it gets only the shortest recording.
    with_nemos = binned + [("NeMoS", FINE[0])] * installed("nemos")
    for name, target, peers in (
        ("pair_mseq", "lgn", with_nemos),
        ("triplet", "lgn_002", binned),
        ("triplet", "lgn_004", binned),
    ):
        _beside_peers(
            f"{name}, {target}",
            peers,
            str(Path(folder, f"recordings/pairsdb_{name}/spikes.csv.gz")),
            target,
        )


def _one_witness(seed):
    witness = stochastic_witness(random_state=seed)
    X, y = witness.to_xy()
    model = StochasticSRM().fit(X, y)
    low, high = model.weight_intervals_.T
    new = stochastic_witness(
        poisson_inputs(10, 10.0, 300.0, random_state=seed + 1000),
        witness.weights,
        tau=witness.taus,
        delay=witness.delays,
        random_state=seed + 2000,
    ).to_xy()
    bare = StochasticSRM(history=False).fit(X[:30], y[:30])
    rejections = [time_rescaling(each, *new).p_value < 0.05 for each in (model, bare)]
    return (
        (low < witness.weights) & (witness.weights < high),
        model.delays_ - witness.delays,
        rejections,
    )


def calibration():
    runs = Parallel(-1)(delayed(_one_witness)(seed) for seed in range(200))
    covered, errors, rejected = map(np.array, zip(*runs, strict=True))
    print(
        f"200 witnesses: {covered.mean():.1%} of the weights covered, "
        f"median delay error {1e3 * np.nanmedian(np.abs(errors)):.3f} ms"
    )
    print(
        "  time rescaling rejects {:.1%} of the fits, and {:.1%} without history".format(
            *rejected.mean(axis=0)
        )
    )


if __name__ == "__main__":
    main([cost, recorded, calibration])
