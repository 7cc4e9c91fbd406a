"""The five estimators of one neuron on a real cell and on noisy witnesses, and their intervals.

`recorded` needs SPIKEID_DATA, a folder with `synapses/ghanbari_invitro`.
"""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _measure import main, measure
from joblib import Parallel, delayed
from scipy.stats import spearmanr

import spikeid
from spikeid import estimators, synthetic
from spikeid.validation import coincidence_factor

DETERMINISTIC = ("ClosedFormIF", "ClosedFormSRM", "SpikeLMS", "GradientSRM")
# No seed from here on was looked at while the methods were developed.
FIRST_SEED = 20_000


def _fit_recorded(folder, name, settings):
    """Train on the first 80 % of the time, and score on the rest."""
    warnings.simplefilter("ignore")
    X, y = spikeid.read(Path(folder, "spikes.npz")).to_xy(96, window=10.0)
    truth = pd.read_csv(Path(folder, "truth.csv")).query("post == 96").set_index("pre")["weight"]
    truth = truth[list(X.unit_ids)]
    model = getattr(estimators, name)(**settings)
    model.set_params(**{"random_state": 0} if hasattr(model, "random_state") else {})
    model.fit(X[:80], y[:80])
    weights = model.weights_
    note = (
        f"{np.sum(np.sign(weights) == np.sign(truth))} signs, "
        f"rank correlation {spearmanr(weights, truth)[0]:.3f}, "
        f"coincidence factor {coincidence_factor(y[80:], model.predict(X[80:])):.3f}, "
        f"score {model.score(X[80:], y[80:]):.3f}, median τ {1e3 * np.nanmedian(model.taus_):.1f} ms"
    )
    return lambda: model.fit(X[:80], y[:80]) and note


def recorded():
    if not (data := os.environ.get("SPIKEID_DATA")):
        print("SPIKEID_DATA is not set, so the recorded cell is left out.")
        return
    folder = str(Path(data, "synapses/ghanbari_invitro"))
    stochastic = measure(_fit_recorded, folder, "StochasticSRM", {})
    print(f"StochasticSRM: {stochastic}", flush=True)
    cases = [(name, own) for own in ({}, {"background": False}) for name in DETERMINISTIC]
    for name, settings in cases + [(name, {"tau": "fit"}) for name in DETERMINISTIC[:2]]:
        cost = measure(_fit_recorded, folder, name, settings)
        ratio = stochastic.seconds / cost.seconds
        print(f"{name} {settings}: {cost}, {ratio:.3g} times as fast as StochasticSRM", flush=True)


def _fitted(model, witness):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(*witness.to_xy())


def _correlations(seed):
    witness = synthetic.adapting_witness(random_state=seed)
    models = {name: getattr(estimators, name)() for name in (*DETERMINISTIC, "StochasticSRM")}
    models |= {f"{n}, paper": getattr(estimators, n)(background=False) for n in DETERMINISTIC}
    models["GradientSRM, paper"].set_params(random_state=seed)
    return {
        name: np.corrcoef(_fitted(model, witness).weights_, witness.weights)[0, 1]
        for name, model in models.items()
    }


def adapting():
    runs = Parallel(-1)(delayed(_correlations)(FIRST_SEED + run) for run in range(20))
    print("Correlation with the true weights, over 20 adapting cells with half their inputs unseen")
    print(pd.DataFrame(runs).agg(["median", "min"]).T.round(3).to_string())


def _spoilt(make, jitter, n_hidden, seed):
    rng = np.random.default_rng(seed)
    witness = synthetic.jitter(make(random_state=rng), jitter, random_state=rng)
    hidden = rng.permutation(len(witness.input_ids))[:n_hidden].tolist()
    return synthetic.hide_units(witness, hidden) if hidden else witness


def _alpha_witness(random_state):
    inputs = synthetic.poisson_inputs(12, 25.0, random_state=random_state)
    return synthetic.lms_witness(inputs, n_inhibitory=3, random_state=random_state)


def _inhibited_witness(random_state):
    return synthetic.srm_witness(n_inhibitory=3, random_state=random_state)


def _covered(model, make, seed):
    witness = make(seed)
    model = _fitted(model, witness)
    true = witness.weights
    if not model.scale_determined_:
        true = true * (model.weights_ @ true) / (true @ true)
    low, high = model.weight_intervals_.T
    return np.mean((low <= true) & (true <= high)), model.background_, model.scale_determined_


def coverage():
    """Where only the ratios are determined, the truth is first scaled to the fit."""
    closed_if = estimators.ClosedFormIF()
    closed_srm = estimators.ClosedFormSRM()
    closed_cable = estimators.ClosedFormSRM("cable")
    jitters = [(jitter, 0) for jitter in (1e-4, 5e-4, 1e-3, 2e-3)]
    cases = [
        (closed_if, synthetic.if_witness, [*jitters, (0, 1), (0, 5), (1e-3, 1)]),
        (closed_srm, synthetic.lms_witness, jitters),
        (closed_srm, _alpha_witness, [(0, 1), (0, 6), (1e-3, 1)]),
        (closed_cable, synthetic.srm_witness, [*jitters, (0, 1), (0, 7), (1e-3, 1)]),
        (closed_cable, _inhibited_witness, [*jitters, (0, 1), (0, 7), (1e-3, 1)]),
        *((m, synthetic.adapting_witness, [(0, 0)]) for m in (closed_if, closed_srm)),
        (estimators.SpikeLMS(), synthetic.adapting_witness, [(0, 0)]),
        (estimators.GradientSRM(n_updates=3000), synthetic.adapting_witness, [(0, 0)]),
    ]
    for model, make, spoilings in cases:
        for jitter, n_hidden in spoilings:
            spoilt = partial(_spoilt, make, jitter, n_hidden)
            seeds = range(FIRST_SEED, FIRST_SEED + (100 if model is closed_cable else 200))
            runs = Parallel(-1)(delayed(_covered)(model, spoilt, seed) for seed in seeds)
            print(
                f"{type(model).__name__}, {make.__name__}, {1e3 * jitter:g} ms, {n_hidden} hidden: "
                "{:.1%} covered; background in {:.0%}, scale in {:.0%}".format(
                    *np.mean(runs, axis=0)
                ),
                flush=True,
            )


if __name__ == "__main__":
    main([recorded, adapting, coverage])
