"""The two controls against brute force, and the surrogates that keep what units share."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spikeid
from spikeid import Recording
from spikeid._runtime.work import Work
from spikeid.connectivity._controls import _quiet_time
from spikeid.connectivity._controls._quiet_time import quiet_correlograms
from spikeid.connectivity._controls._stimulus import stimulus_correlograms
from spikeid.connectivity._count import count
from spikeid.connectivity.correlograms import count_pair
from spikeid.data.lags import lags_within
from spikeid.data.trials import trials_by_label
from spikeid.synthetic import jitter_outside_events, plant_synapses, shuffle_trials

SECONDS = 600


def with_events(n_units=8, seed=0, step=1e-4):
    """Units that fire 1 ms apart after each event, and a synapse from 0 to 1."""
    rng, onsets = np.random.default_rng(seed), np.arange(1, SECONDS - 1, 0.5)
    trains = {}
    for unit in range(n_units):
        own = onsets[rng.random(len(onsets)) < 0.6] + 0.03 - 1e-3 * unit
        times = np.r_[rng.uniform(0, SECONDS, 5 * SECONDS), own + rng.normal(0, 3e-4, len(own))]
        trains[unit] = np.round(times / step) * step
    synapse = pd.DataFrame({"pre": [0], "post": [1], "efficacy": [0.1]})
    made = plant_synapses(Recording(trains, intervals=[(0, SECONDS)]), synapse, random_state=0)
    return made.annotate(events={"time_s": onsets, "label": rng.choice(["a", "b"], len(onsets))})


def quiet_time(counted):
    return quiet_correlograms(
        counted, [np.zeros(n, bool) for n in counted.recording.spike_counts], Work()
    )


def excess(recording, pre, post, lags):
    """The coincidences at these lags, beyond those of as many far lags, for each source spike."""
    ends = recording.spike_times(pre), recording.spike_times(post)
    far = len(lags_within(*ends, 0.06, 0.1)) * np.ptp(lags) / 0.04
    return (len(lags_within(*ends, *lags)) - far) / len(ends[0])


@settings(max_examples=20)
@given(st.lists(st.floats(0, 1), max_size=20), st.lists(st.floats(0, 1), max_size=20))
def test_lags_within_are_all_the_differences_in_range(pre, post):
    pre, post = np.sort(pre), np.sort(post)
    wanted = [b - a for a in pre for b in post if a - 0.125 <= b < a + 0.25]
    assert lags_within(pre, post, -0.125, 0.25).tolist() == wanted


@pytest.mark.parametrize("step", [1e-4, 1e-3])
def test_the_stimulus_predicts_the_mean_correlogram_of_all_other_pairs_of_trials(step):
    recording = with_events(3, step=step).between(0, 30)
    counted = count(recording, Work())
    source, target, wanted = recording.spike_times(2), recording.spike_times(1), 0
    for onsets, starts, stops in trials_by_label(recording):
        for trial, (onset, start, stop) in enumerate(zip(onsets, starts, stops, strict=True)):
            own = source[(source >= start) & (source < stop)]
            for other in np.delete(onsets, trial):
                counts = count_pair(
                    own - onset + other, target, np.array([[-9, 99]]), counted.correlograms.bins
                )
                wanted = wanted + counts / (len(onsets) - 1)
    assert wanted.max() > 5
    assert stimulus_correlograms(counted, np.array([2]), np.array([1]))[0] == pytest.approx(wanted)


def test_quiet_time_drops_an_events_peak_and_keeps_a_synapses():
    counted = count(with_events(), Work())
    quiet, lags = quiet_time(counted), counted.correlograms.bins.centres

    def share_of_peak_kept(pre, post):
        heights = []
        for each in (quiet, counted.correlograms):
            counts = each.of_pairs(np.array([pre]), np.array([post]))[0]
            heights.append(
                counts[(lags > 0) & (lags < 6e-3)].mean() / counts[np.abs(lags) > 0.015].mean() - 1
            )
        return heights[0] / heights[1]

    in_quiet, in_all = (
        each.of_pairs(counted.pre, counted.post) for each in (quiet, counted.correlograms)
    )
    assert np.all((in_quiet >= 0) & (in_quiet <= in_all))
    assert share_of_peak_kept(6, 3) < 0.2
    assert share_of_peak_kept(0, 1) > 0.9


def test_quiet_time_is_the_same_pair_by_pair_and_all_at_once(monkeypatch):
    counted, found = count(with_events(), Work()), []
    for cost_of_call in (-1e9, 1e9):
        monkeypatch.setattr(_quiet_time, "_SPIKES_FOR_CALL", cost_of_call)
        quiet = quiet_time(counted)
        first = quiet.of_pairs(counted.pre[:3], counted.post[:3])
        found.append((len(quiet.forward), first, quiet.of_pairs(counted.pre, counted.post)))
    assert [n_rows for n_rows, *_ in found] == [6, len(counted.recording) ** 2]
    assert np.array_equal(found[0][1], found[1][1])
    assert np.array_equal(found[0][2], found[1][2])


def test_two_units_are_no_population():
    assert quiet_time(count(with_events(2), Work())) is None


@pytest.mark.parametrize("surrogate", [jitter_outside_events, shuffle_trials])
def test_a_surrogate_keeps_the_events_peaks_and_the_clock_but_no_synapse(surrogate):
    recording = with_events(12)
    made = surrogate(recording, random_state=0)
    assert excess(made, 6, 3, (2e-3, 4e-3)) == pytest.approx(
        excess(recording, 6, 3, (2e-3, 4e-3)), rel=0.2
    )
    assert excess(made, 0, 1, (1e-3, 5e-3)) < 0.45 * excess(recording, 0, 1, (1e-3, 5e-3))
    assert made.n_spikes == pytest.approx(recording.n_spikes, rel=0.02)
    ticks = made.spike_times(0) / 1e-4
    assert ticks == pytest.approx(np.round(ticks), abs=1e-3)


def test_trials_cannot_be_shuffled_without_events():
    with pytest.raises(spikeid.SpikeIdError, match="--events"):
        shuffle_trials(Recording({0: [1.0, 2.0]}))
