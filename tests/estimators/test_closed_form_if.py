import numpy as np
import pytest
import quantities as pq
from sklearn.model_selection import KFold, cross_val_score

from spikeid import Recording
from spikeid.estimators import ClosedFormIF
from spikeid.synthetic import if_witness, poisson_inputs


@pytest.mark.parametrize("seed", range(10))
def test_recovers_ten_weights_from_exact_times(seed):
    witness = if_witness(random_state=seed)
    model = ClosedFormIF().fit(*witness.to_xy())
    assert model.weights_ == pytest.approx(witness.weights, rel=1e-9, abs=0)
    assert model.rank_ == 10


def test_recovers_weights_with_given_delays_and_time_constants():
    taus, delays = np.linspace(2, 9, 10), np.linspace(0, 6, 10)
    witness = if_witness(tau=taus / 1e3, delay=delays / 1e3, random_state=0)
    model = ClosedFormIF(tau=taus * pq.ms, delay=delays * pq.ms).fit(*witness.to_xy())
    assert model.weights_ == pytest.approx(witness.weights, rel=1e-9)


@pytest.mark.parametrize("shift", [-50.0, 8000.0])
def test_a_stretch_cut_from_a_running_neuron_with_a_gap_is_as_good(shift):
    witness = if_witness(random_state=1)
    times, _ = zip(
        *((witness.recording.spike_times(u) + shift, u) for u in witness.recording), strict=True
    )
    rec = Recording(dict(zip(witness.recording, times, strict=True)))
    rec = rec.restrict(shift + np.array([(3.3, 40), (47, 90)]))
    assert ClosedFormIF().fit(*rec.to_xy("target")).weights_ == pytest.approx(
        witness.weights, rel=1e-7
    )


def test_predicts_the_spikes_on_new_input():
    witness = if_witness(random_state=0)
    fresh = if_witness(poisson_inputs(random_state=9), witness.weights)
    predicted = ClosedFormIF().fit(*witness.to_xy()).predict(fresh.to_xy()[0])
    assert np.concatenate([train.magnitude for train in predicted]) == pytest.approx(
        fresh.recording.spike_times("target"), abs=1e-9
    )


def test_cross_validation_scores_the_true_model_one_and_another_lower():
    X, y = if_witness(random_state=0).to_xy()
    folds = KFold(5, shuffle=True, random_state=0)
    assert cross_val_score(ClosedFormIF(), X, y, cv=folds) == pytest.approx(np.ones(5))
    assert cross_val_score(ClosedFormIF(tau=0.008), X, y, cv=folds).mean() < 0.7
