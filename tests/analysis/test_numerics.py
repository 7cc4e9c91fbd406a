"""The parts of the analyses, each against something independent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from sklearn.linear_model import PoissonRegressor

from spikeid.analysis._additivity import typical_additivity
from spikeid.analysis._blocks import Groups
from spikeid.analysis._efficacy import ratio_columns
from spikeid.analysis._ratio import ANY_ADDITIVITY, Ratio
from spikeid.analysis._regression import block_scores, gram, regress
from spikeid.analysis._smoothing import smoothed, tail_of_squares
from spikeid.analysis._static import Kernel
from spikeid.analysis._weights import Weights
from spikeid.point_process.kernels import LAGS


def weights_of(values, sds, coupling=None, n_blocks=2000):
    """With independent errors of exactly these sizes, and a coupling that has none."""
    n = len(values)
    basis = np.linalg.qr(
        np.c_[np.ones(n_blocks), np.random.default_rng(0).normal(size=(n_blocks, n))]
    )[0]
    sds = np.r_[np.broadcast_to(sds, n), np.zeros(n)]
    influences = np.tile(basis[:, 1:], 2) * sds
    coupling = np.ones(n) if coupling is None else np.array(coupling, dtype=float)
    return Weights(np.array(values, dtype=float), coupling, np.diag(sds**2), influences)


def test_the_regression_is_scikit_learns():
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(3000, 5)) * (rng.random((3000, 5)) < 0.4)
    expected = rng.uniform(0.5, 3, 3000)
    counts = rng.poisson(expected * np.exp(dense @ [0.5, -0.3, 0, 1, 0.2])).astype(float)
    design = sparse.csr_array(dense)
    peer = PoissonRegressor(alpha=2 / expected.sum(), fit_intercept=False, tol=1e-10)
    peer.fit(dense, counts / expected, sample_weight=expected)
    assert regress(design, counts, expected, np.full(5, 2.0)).coefficients == pytest.approx(
        peer.coef_, abs=1e-3
    )
    assert gram(design, expected) == pytest.approx(dense.T * expected @ dense)
    assert block_scores(design, counts, np.arange(3000) % 3, 3)[1] == pytest.approx(
        counts[1::3] @ dense[1::3]
    )


@given(st.floats(1, 3), st.floats(1, 3), st.floats(0.02, 0.25), st.floats(0.02, 0.25))
def test_at_one_rate_the_interval_is_fiellers(first, second, sd_first, sd_second):
    ratio, z = Ratio.of(weights_of([first, second], [sd_first, sd_second])), stats.norm.isf(0.025)
    ends = np.roots(
        [first**2 - (z * sd_first) ** 2, -2 * first * second, second**2 - (z * sd_second) ** 2]
    )
    assert [ratio.value, *ratio.interval] == pytest.approx(
        [second / first, ends.min(), ends.max()], rel=0.01
    )
    expected = 2 * stats.norm.sf(abs(second - first) / np.hypot(sd_first, sd_second))
    assert ratio.p_value == pytest.approx(expected, abs=2e-3)


def box(sign):
    return Kernel(sign, 1.0, ((LAGS > 0.002) & (LAGS < 0.006)).astype(float), 1.0, 0.0)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_efficacy_ratio_of_a_box_is_its_closed_form(sign):
    columns = ratio_columns(Ratio.of(weights_of([1.0, 2.0], 0.01)), [box(sign)], np.ones(1))
    expected = np.expm1(2 * sign) / np.expm1(sign)
    assert columns["efficacy_ratio"] == pytest.approx(expected)
    assert (
        expected / 1.5
        < columns["efficacy_ratio_low"]
        < columns["efficacy_ratio_high"]
        < 1.6 * expected
    )


@given(st.floats(-1, 8), st.floats(-1, 8), st.floats(0.02, 1), st.sampled_from([1, -1]))
def test_both_intervals_hold_their_ratios_and_agree_with_the_test(first, second, sd, sign):
    ratio = Ratio.of(weights_of([first, second], sd, n_blocks=32))
    columns = ratio_columns(ratio, [box(sign)], np.ones(1))
    assert columns["p_value"] == pytest.approx(ratio.p_value)
    for name in ("ratio", "efficacy_ratio"):
        low, high = columns[f"{name}_low"], columns[f"{name}_high"]
        assert low <= columns[name] <= high or columns["flag"] == "too_weak"
        if min(first, second) > 0 and abs(ratio.p_value - 0.05) > 0.01:
            assert (low <= 1 <= high) == (ratio.p_value > 0.05)


@pytest.mark.parametrize(
    ("additivity", "level"), [(ANY_ADDITIVITY[0], 0.05), (0.5, 0), (ANY_ADDITIVITY[1], 0.05)]
)
def test_the_level_is_five_percent_at_the_ends_of_the_additivity_and_less_between(
    additivity, level
):
    rng, coupling = np.random.default_rng(0), np.array([2.0, 1.4])
    seen = 2 * (coupling / 2) ** additivity + rng.normal(0, 0.05, (500, 2))
    p_values = np.array([Ratio.of(weights_of(each, 0.05, coupling, 200)).p_value for each in seen])
    assert np.mean(p_values < 0.05) == pytest.approx(level, abs=0.025)


def test_the_detectable_change_is_found_four_times_in_five():
    rng, change = np.random.default_rng(0), Ratio.of(weights_of([2, 2], 0.1)).detectable
    seen = 2 * np.array([1 - change / 2, 1 + change / 2]) + rng.normal(0, 0.1, (400, 2))
    found = [Ratio.of(weights_of(each, 0.1, n_blocks=200)).p_value < 0.05 for each in seen]
    assert np.mean(found) == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(
    ("additivities", "expected"),
    [
        ([0.2, 0.25, 0.3, 0.3, 0.3, 0.35, 0.4, 0.4, 1.0, 1.1], (0.1, 0.5)),
        ([0.3] * 5, ANY_ADDITIVITY),
        ([0.0] * 6 + [1.0] * 4, ANY_ADDITIVITY),
        ([0.3] * 8 + [3.0] * 9, ANY_ADDITIVITY),
    ],
    ids=["most agree", "too few", "two kinds", "most change"],
)
def test_an_additivity_is_typical_only_if_most_of_many_targets_have_it(additivities, expected):
    targets = [[weights_of([1, 1 - 0.3 * each], 0.01, [1, 0.7], 50)] for each in additivities]
    assert typical_additivity(targets) == pytest.approx(expected)


@pytest.mark.parametrize("total", [0.3, 1.0, 1.64, 4.0, 9.0])
def test_the_tail_of_a_sum_of_squares_is_that_of_a_simulation(total):
    scales = 1 / np.arange(1, 200) ** 2
    sums = np.random.default_rng(0).chisquare(1, (100_000, 30)) @ scales[:30] + scales[30:].sum()
    assert tail_of_squares(total, scales) == pytest.approx(np.mean(sums > total), rel=0.12)


def test_the_test_for_any_change_holds_its_level():
    rng = np.random.default_rng(0)
    courses = [
        smoothed(weights_of(2 + rng.normal(0, 0.1, 8), 0.1, n_blocks=64), 2.0) for _ in range(300)
    ]
    assert 0.015 < np.mean([course.p_value < 0.05 for course in courses]) < 0.07
    assert np.mean([(course.lows < 2) & (course.highs > 2) for course in courses]) > 0.92


@given(st.lists(st.floats(0.1, 50), min_size=2, max_size=20), st.integers(1, 9))
def test_blocks_share_the_observed_time_equally(lengths, n_parts):
    spans = np.cumsum(lengths[: len(lengths) // 2 * 2]).reshape(-1, 2)
    blocks = Groups.one(spans).cut(n_parts)
    assert blocks.durations == pytest.approx(np.diff(spans).sum() / n_parts)
    assert np.all(blocks.at((spans[:-1, 1] + spans[1:, 0]) / 2) == -1)
