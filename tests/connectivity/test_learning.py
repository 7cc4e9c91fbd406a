"""What the screen learns from a recording: a drive with lags, and baselines without synapses."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spikeid import DataWarning, Recording
from spikeid._runtime.work import Work
from spikeid.connectivity import _hidden, method
from spikeid.connectivity._count import count
from spikeid.connectivity._density import is_dense
from spikeid.connectivity._screen import screen
from spikeid.estimators import NetworkSRM
from spikeid.io.checkpoints import Checkpoints

SECONDS = 600


def following(lags, rng):
    """Units that fire, with a spread of 3 ms, at their own lag after shared onsets."""
    onsets, trains = rng.uniform(0, SECONDS, 8 * SECONDS), {}
    for unit, lag in enumerate(lags):
        own = onsets[rng.random(len(onsets)) < 0.4]
        alone = rng.uniform(0, SECONDS, 6 * SECONDS)
        trains[unit] = np.r_[alone, own + rng.normal(lag, 3e-3, len(own))]
    return Recording(trains)


def drive_of(recording):
    counted = count(recording, Work())
    return counted, screen(counted, counted.totals > 0, Work()).model.units.drive


def test_a_drives_lags_and_its_hump_are_those_that_were_drawn():
    rng = np.random.default_rng(0)
    lags = rng.uniform(0, 0.025, 14)
    counted, drive = drive_of(following(lags, rng))
    errors = drive.lagged.lags - 1e3 * lags
    assert np.abs(errors - errors.mean()).max() < 1.5
    # The difference of two spreads of 3 ms, for 0.4² of 8 onsets a second, over 9.2 Hz squared.
    since = counted.correlograms.bins.centres - (lags[1] - lags[0])
    hump = 1.28 / 9.2**2 * np.exp(-(since**2) / 36e-6) / np.sqrt(np.pi * 36e-6)
    wanted = (1 + hump) / (1 + hump).mean()
    learned = 1 + drive.expected(np.array([0]), np.array([1]))[0] / 2
    assert learned**2 / (learned**2).mean() == pytest.approx(wanted, abs=0.25)


def test_independent_units_get_no_lagged_drive():
    rng = np.random.default_rng(0)
    trains = {unit: rng.uniform(0, SECONDS, 8 * SECONDS) for unit in range(14)}
    assert drive_of(Recording(trains))[1].lagged is None


@settings(max_examples=30)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=60))
def test_a_systematic_sample_has_the_expected_size_above_every_chance(chances):
    chances = np.array(chances)
    is_taken = _hidden._systematic_sample(chances)
    for level in chances:
        above = chances >= level
        assert is_taken[above].sum() == pytest.approx(chances[above].sum(), abs=0.501)


@pytest.fixture(scope="module")
def dense():
    """Each of 10 sources reaches most of 10 targets, with slow synapses at the edge of detection."""
    rng = np.random.default_rng(0)
    trains = {unit: rng.uniform(0, SECONDS, 6 * SECONDS) for unit in range(20)}
    synapses = {(pre, post) for pre in range(10) for post in range(10, 20) if (pre + post) % 4}
    for pre, post in sorted(synapses):
        causes = trains[pre][rng.random(len(trains[pre])) < rng.uniform(0.004, 0.024)]
        lags = rng.uniform(1e-3, 3e-3) + rng.exponential(3e-3, len(causes))
        trains[post] = np.r_[trains[post], causes + lags]
    return Recording(trains), synapses


def calls(model):
    return set(model.connections_.query("sign != 0").set_index(["pre", "post"]).index)


def test_a_second_screen_finds_more_of_many_weak_synapses(dense, monkeypatch):
    recording, synapses = dense
    monkeypatch.setattr(_hidden, "is_dense", lambda _: False)
    twice = calls(NetworkSRM(refit=False).fit(recording))
    monkeypatch.setattr(method, "draw_synapses", lambda *_: None)
    once = calls(NetworkSRM(refit=False).fit(recording))
    assert len(twice & synapses) > 1.5 * len(once & synapses)
    assert len(twice - synapses) <= 2


def test_synapses_are_found_where_most_pairs_have_a_weak_one():
    rng = np.random.default_rng(0)
    own = [rng.uniform(0, SECONDS, 8 * SECONDS) for _ in range(14)]
    trains = dict(enumerate(own))
    synapses = {pair for pair in permutations(trains, 2) if rng.random() < 0.6}
    for pre, post in sorted(synapses):
        causes = own[pre][rng.random(len(own[pre])) < rng.uniform(0.008, 0.016)]
        lags = rng.uniform(1e-3, 3e-3) + rng.gamma(2, 8e-4, len(causes))
        trains[post] = np.r_[trains[post], causes + lags]
    with pytest.warns(DataWarning, match="of the tested pairs are called"):
        found = calls(NetworkSRM(refit=False).fit(Recording(trains)))
    assert len(found & synapses) > 0.7 * len(synapses)
    assert len(found - synapses) <= 0.05 * len(found)


@pytest.mark.parametrize("dead_time", [0, 1e-3])
def test_units_that_follow_one_input_at_their_own_lags_are_no_dense_network(dead_time):
    rng = np.random.default_rng(3)
    hub, trains = rng.uniform(0, SECONDS, 20 * SECONDS), []
    for lag in rng.uniform(0, 6e-3, 16):
        own = hub[rng.random(len(hub)) < 0.1]
        alone = rng.uniform(0, SECONDS, 10 * SECONDS)
        trains.append(np.r_[alone, own + rng.normal(lag, 6e-4, len(own))])
    times = np.sort(np.concatenate(trains))
    detected = times[np.diff(times, prepend=-1) >= dead_time]
    counted = count(
        Recording({at: np.intersect1d(own, detected) for at, own in enumerate(trains)}), Work()
    )
    assert not is_dense(screen(counted, counted.totals > 0, Work()))


def test_a_screen_does_not_resume_from_the_blocks_of_the_next(dense, tmp_path, monkeypatch):
    monkeypatch.setattr("spikeid.io.checkpoints._SECONDS_BEFORE_WRITING", 0)
    store = Checkpoints(tmp_path, dense[0], {})
    store.save("Screening pairs", {0: {"pass": 1}})
    store.save("Screening pairs again", {0: {"pass": 2}, 1: {"pass": 2}})
    assert store.load("Screening pairs") == {0: {"pass": 1}}
    assert len(store.load("Screening pairs again")) == 2
