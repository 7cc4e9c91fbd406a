import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import spikeid
from spikeid.analysis import time_course
from spikeid.data.parts import with_trains
from spikeid.plotting import plot_time_course
from spikeid.synthetic import plant_synapses, poisson_inputs, stochastic_witness


def witness(weight=1.5, **settings):
    source = poisson_inputs(1, 8.0, 1800.0, random_state=0)
    settings = {"tau": 0.002, "delay": 0.002, "burst": 0.5, "base_rate_hz": 8.0} | settings
    return stochastic_witness(source, weight, **settings, random_state=0)


@pytest.mark.parametrize(
    ("weight", "factor"),
    [
        (1.5, lambda t: 1 + 0.6 * (t > 600)),
        (1.5, lambda t: 1.5 - t / 2000),
        (-1.0, lambda t: 1 + 0.7 * (t > 900)),
    ],
    ids=["step", "ramp", "inhibitory step"],
)
def test_the_course_follows_the_weight(weight, factor):
    made = witness(weight, modulation=factor, base_rate_hz=8.0 if weight > 0 else 25.0)
    result = time_course(made.recording, made.truth)
    course = result.table
    true = weight * factor(course["time_s"])
    assert result.tests["changes"].item()
    assert course["time_s"].tolist() == pytest.approx(37.5 + 75 * np.arange(24))
    assert np.abs(course["weight"] / true - 1).mean() < 0.1
    assert true.between(course["weight_low"], course["weight_high"]).mean() > 0.8


def test_the_course_is_flat_when_only_the_rate_drifts():
    made = witness(base_rate_hz=lambda t: 4 + t / 120)
    result = time_course(made.recording, made.truth)
    course = result.table
    assert course["post_rate_hz"].iloc[-1] > 3 * course["post_rate_hz"].iloc[0]
    assert not result.tests["changes"].item()
    assert np.ptp(course["weight"]) < 0.1
    assert ((course["weight_low"] < 1.5) & (course["weight_high"] > 1.5)).all()


@pytest.mark.parametrize("rates", [(6, 0.3), (30, 3)])
def test_a_planted_synapse_is_flat_when_the_rate_falls_tenfold(rates):
    synapse = pd.DataFrame({"pre": [0], "post": [1], "efficacy": [0.15]})
    p_values = []
    for seed in range(3):
        trains = poisson_inputs(3, [8.0, *rates], 1200.0, random_state=seed)
        early, late = trains.spike_times(1), trains.spike_times(2)
        own = {0: trains.spike_times(0), 1: np.r_[early[early < 600], late[late > 600]]}
        planted = plant_synapses(spikeid.Recording(own), synapse, random_state=seed)
        p_values.append(time_course(planted, synapse).tests["p_value"].item())
    assert np.median(p_values) > 0.15


def test_the_band_holds_a_step_that_the_rate_could_explain():
    made = witness(
        modulation=lambda t: 1.2 - 0.4 * (t > 900), base_rate_hz=lambda t: 5 + 6 * (t > 900)
    )
    course = time_course(made.recording, made.truth).table
    true = 1.5 * (1.2 - 0.4 * (course["time_s"] > 900))
    assert np.ptp(course["weight"]) < 0.6 * np.ptp(true)
    assert true.between(course["weight_low"], course["weight_high"]).mean() > 0.9


@pytest.mark.parametrize("unit", [0, "target"])
def test_time_when_a_unit_is_away_has_no_rows_and_is_no_change(unit):
    made = witness()
    own = made.recording.spike_times(unit)
    result = time_course(with_trains(made.recording, {unit: own[own < 1190]}), made.truth)
    assert result.table["time_s"].max() < 1200
    assert not result.tests["changes"].item()
    assert not result.table.isna().any(axis=None)
    times, weights = (
        plot_time_course(result, 0, "target", ax=Figure().subplots()).lines[0].get_data()
    )
    assert np.isnan(weights).tolist() == (times > 1200).tolist()
    assert len(times) == 24


def test_blocks_are_of_observed_time_and_few_spikes_are_flagged():
    made = witness()
    recording = made.recording.restrict([(0, 300), (1500, 1800)])
    assert time_course(recording, made.truth, n_blocks=2).table["time_s"].tolist() == [150, 1650]
    brief = time_course(made.recording.between(0, 10), made.truth)
    assert (brief.tests["flag"].item(), len(brief.table)) == ("too_few_spikes", 0)
    with pytest.raises(spikeid.SpikeIdError, match="at most 100"):
        time_course(recording, made.truth, n_blocks=1000)
