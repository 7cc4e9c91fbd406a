import neo
import numpy as np
import pytest
import quantities as pq
from elephant import spike_train_dissimilarity as elephant
from hypothesis import example, given
from hypothesis import strategies as st

from spikeid.validation import (
    coincidence_factor,
    match_spikes,
    van_rossum_distance,
    victor_purpura_distance,
    weight_distance,
    weight_mape,
)

TRAINS = st.lists(st.integers(0, 2000), max_size=12, unique=True).map(
    lambda ticks: np.sort(ticks) * 5e-4
)


@given(TRAINS, TRAINS)
@example(np.empty(0), np.empty(0))
def test_agree_with_elephant(first, second):
    trains = [neo.SpikeTrain(train, 1.0, "s") for train in (first, second)]
    assert van_rossum_distance(*trains, 0.02) ** 2 == pytest.approx(
        elephant.van_rossum_distance(trains, 0.02 * pq.s)[0, 1] ** 2, abs=1e-9
    )
    assert victor_purpura_distance(*trains, 50) == pytest.approx(
        elephant.victor_purpura_distance(trains, 50 * pq.Hz)[0, 1], abs=1e-9
    )


@pytest.mark.parametrize("distance", [van_rossum_distance, victor_purpura_distance])
@given(TRAINS, TRAINS, TRAINS)
def test_are_metrics(distance, a, b, c):
    assert (distance(a, b) < 1e-6) == np.array_equal(a, b)
    assert distance(a, b) == pytest.approx(distance(b, a))
    assert distance(a, c) <= distance(a, b) + distance(b, c) + 1e-9


def test_matching_is_one_to_one():
    match = match_spikes([1.0, 2.0, 3.0, 4.0], [0.9995, 1.001, 2.0015])
    assert (match.precision, match.recall, match.timing_error) == pytest.approx((2 / 3, 0.5, 0.001))


def test_the_coincidence_factor_is_one_for_a_copy_and_zero_for_chance():
    first, second = np.sort(np.random.default_rng(0).uniform(0, 2000, (2, 20_000)))
    assert coincidence_factor(first, first) == pytest.approx(1)
    assert coincidence_factor(first, second) == pytest.approx(0, abs=0.006)


def test_weight_errors():
    assert weight_distance([3, 0], [0, 4]) == 5
    assert weight_mape([2, -4, 0], [1, -5, 1]) == 37.5
