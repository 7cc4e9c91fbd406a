"""StochasticSRM beside binned Poisson GLMs, and how well its intervals and its test are calibrated.

`recorded` needs SPIKEID_DATA, a folder with the retina and thalamus pairs. NeMoS is used if installed.
"""

import os
from pathlib import Path

import numpy as np
from _measure import compare, installed, main, measure
from joblib import Parallel, delayed
from scipy.signal import lfilter
from sklearn.linear_model import PoissonRegressor

import spikeid
from spikeid.estimators import StochasticSRM
from spikeid.synthetic import poisson_inputs, stochastic_witness
from spikeid.validation import time_rescaling

BIN = 0.001
FILTER_TAUS_IN_BINS = (1, 2.5, 6, 16, 40)


def _binned_score(fitter, recording, target):
    start, n_bins = recording.intervals[0, 0], int(np.ptp(recording.intervals) / BIN) + 1
    counts = {
        u: np.bincount(((recording.spike_times(u) - start) / BIN).astype(int), minlength=n_bins)
        for u in recording
    }
    filters = [(unit, tau) for unit in recording for tau in FILTER_TAUS_IN_BINS]
    design, y, cut = np.empty((n_bins, len(filters)), np.float32), counts[target], int(0.8 * n_bins)
    for column, (unit, tau) in enumerate(filters):
        design[:, column] = lfilter([0, 1], [1, -np.exp(-1 / tau)], counts[unit])
    if fitter == "NeMoS":
        import nemos

        model = nemos.glm.GLM(solver_name="LBFGS", solver_kwargs={"tol": 1e-6})
    else:
        model = PoissonRegressor(alpha=1e-8, solver="newton-cholesky", tol=1e-6)
    rate = np.asarray(model.fit(design[:cut], y[:cut]).predict(design[cut:]), float).clip(min=1e-12)
    flat, y = y[:cut].mean(), y[cut:]
    return np.sum(y * np.log(rate / flat) - rate + flat) / y.sum() / np.log(2)


def _fit(fitter, source, target):
    """Train on the first 80 % of the time, and score on the rest."""
    if isinstance(source, str):
        recording = spikeid.read(source, units=["retina", target])
    else:
        recording = stochastic_witness(
            poisson_inputs(20, 10.0, source, random_state=0), random_state=0
        ).recording
    if fitter != "spikeid":
        return lambda: f"{_binned_score(fitter, recording, target):.2f} bits per spike"
    X, y = recording.to_xy(target, window=recording.duration / 100)
    StochasticSRM().fit(X[:5], y[:5]).score(X[:5], y[:5])
    return lambda: f"{StochasticSRM().fit(X[:80], y[:80]).score(X[80:], y[80:]):.2f} bits per spike"


def _beside_peers(title, peers, *data):
    ours = measure(_fit, "spikeid", *data)
    for peer in peers:
        compare(title, ours, peer, measure(_fit, peer, *data))
    return ours


def cost():
    once = _beside_peers("20 inputs, 1 h of training", ["PoissonRegressor"], 4500.0, "target")
    compare("10 h", measure(_fit, "spikeid", 45_000.0, "target"), "1 h", once)


def recorded():
    if not (folder := os.environ.get("SPIKEID_DATA")):
        print("SPIKEID_DATA is not set, so the recorded cells are left out.")
        return
    peers = ["PoissonRegressor"] + ["NeMoS"] * installed("nemos")
    for name, target in (("pair_mseq", "lgn"), ("triplet", "lgn_002"), ("triplet", "lgn_004")):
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
