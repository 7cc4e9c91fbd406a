"""What every estimator of spike trains promises."""

import pickle
import warnings

import numpy as np
import pytest
from sklearn import model_selection
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import spikeid
from spikeid import synthetic
from spikeid.estimators import (
    ClosedFormIF,
    ClosedFormSRM,
    GradientSRM,
    NetworkSRM,
    SpikeLMS,
    StochasticSRM,
)
from spikeid.validation import BlockedKFold, SelectUnits, get_scorer

CASES = {
    "ClosedFormIF": (ClosedFormIF(), synthetic.if_witness),
    "ClosedFormSRM": (ClosedFormSRM(), synthetic.lms_witness),
    "SpikeLMS": (SpikeLMS(n_epochs=5), synthetic.lms_witness),
    "GradientSRM": (GradientSRM(n_updates=5000, random_state=0), synthetic.srm_witness),
    "StochasticSRM": (StochasticSRM(random_state=0), None),
    "NetworkSRM": (NetworkSRM(refit=False, random_state=0), None),
}


@pytest.fixture(params=CASES)
def case(request):
    model, make = CASES[request.param]
    if make:
        return clone(model), *make(random_state=0).to_xy()
    witness = synthetic.stochastic_witness(
        synthetic.poisson_inputs(2, 20.0, 200.0, random_state=0), [2.5, 2], random_state=0
    )
    return clone(model), *(
        (witness.recording.windows(), None) if request.param == "NetworkSRM" else witness.to_xy()
    )


def spikes(predicted):
    return np.concatenate([train.magnitude for train in predicted.ravel()])


def test_works_in_model_selection(case):
    model, X, y = case
    pipeline, folds = (
        make_pipeline(SelectUnits(min_rate_hz=0.1), model),
        model_selection.KFold(2, shuffle=True, random_state=0),
    )
    scores = model_selection.cross_val_score(
        pipeline, X, y, cv=folds, n_jobs=2, error_score="raise"
    )
    assert scores.min() > 0
    search = model_selection.GridSearchCV(model, {"verbose": [0]}, cv=folds, refit=False).fit(X, y)
    assert search.best_score_ == pytest.approx(scores.mean())
    curve = model_selection.learning_curve(model, X, y, train_sizes=[1.0], cv=folds)[2]
    assert curve.mean() == pytest.approx(scores.mean())
    predicted = model_selection.cross_val_predict(model, X, y, cv=folds)
    assert [float(train.t_start) for train in predicted.reshape(len(X), -1)[:, 0]] == X.bounds[
        :, 0
    ].tolist()


def test_saves_loads_and_pickles(case, tmp_path):
    model, X, y = case
    with pytest.raises(NotFittedError):
        model.predict(X)
    spikeid.save(model.fit(X, y), tmp_path / "m.npz")
    for copy in (spikeid.load(tmp_path / "m.npz"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(spikes(copy.predict(X)), spikes(model.predict(X)))
        assert copy.score(X, y) == model.score(X, y)
    assert "unit" in repr(model)
    assert "<table" in model._repr_html_()


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    "check",
    ["estimator_cloneable", "estimator_repr", "no_attributes_set_in_init",
     "parameters_default_constructible",
     "get_params_invariance", "set_params", "do_not_raise_errors_in_init_or_set_params", "valid_tag_types"],
)  # fmt: skip
def test_passes_the_scikit_learn_checks_that_need_no_table(name, check):
    getattr(estimator_checks, f"check_{check}")(name, clone(CASES[name][0]))


def test_no_held_out_target_spike_is_trained_on(case):
    model, X, y = case
    if y is None:
        train, test = list(BlockedKFold(gap=0.0).split(X))[2]
        (start, _), (_, stop) = X.bounds[test[[0, -1]]]
        trains = {unit: X.recording.spike_times(unit) for unit in X.unit_ids}
        is_held_out = (trains["target"] > start) & (trains["target"] < stop)
        relayed = trains[0][(trains[0] > start) & (trains[0] < stop - 0.01)] + 0.008
        trains["target"] = np.r_[trains["target"][~is_held_out], relayed]
        other = spikeid.Recording(trains, intervals=X.recording.intervals).windows()
        assert model.fit(X[train]).connections_.equals(clone(model).fit(other[train]).connections_)
        assert not model.fit(X).connections_.equals(clone(model).fit(other).connections_)
        return
    # The gap keeps the held-out spikes out of the training windows' context too.
    train, test = list(BlockedKFold(gap=1.0).split(X))[2]
    trains = {unit: X.recording.spike_times(unit) for unit in X.unit_ids}
    trains["target"] = np.r_[spikes(np.delete(y, test)), X.bounds[test].mean(axis=1)]
    other_X, other_y = spikeid.Recording(trains, intervals=X.recording.intervals).to_xy("target")
    assert len(spikes(other_y[test])) < len(spikes(y[test])) / 10
    weights = model.fit(X[train], y[train]).weights_
    assert np.array_equal(weights, clone(model).fit(other_X[train], other_y[train]).weights_)
    # The same spikes do move a fit that is given their windows.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seeing = [clone(model).fit(*each).weights_ for each in ((X, y), (other_X, other_y))]
    assert not np.array_equal(*seeing)


@pytest.mark.filterwarnings("ignore::spikeid.ModelMismatchWarning")
@pytest.mark.parametrize("scoring", [None, get_scorer("neg_van_rossum"), get_scorer("f1")])
def test_a_grid_search_picks_the_witnesses_tau(scoring):
    search = model_selection.GridSearchCV(
        ClosedFormIF(), {"tau": [0.002, 0.004, 0.008, 0.016]}, scoring=scoring
    )
    assert search.fit(*synthetic.if_witness(tau=0.008, random_state=0).to_xy()).best_params_ == {
        "tau": 0.008
    }
