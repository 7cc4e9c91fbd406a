import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2, pearsonr, permutation_test

from spikeid.analysis._seen import SEEN, Seen
from spikeid.analysis.batch._contrast import _of_slope
from spikeid.analysis.batch._matching import matched_shares
from spikeid.analysis.batch._permutation import difference
from spikeid.analysis.batch._samples import Shares
from spikeid.analysis.batch.groups import group_table, sample_table

NONE = np.empty(0)
seeds, sizes = st.integers(0, 10**6), st.integers(2, 6)


def mean_difference(first, second, axis):
    return second.mean(axis) - first.mean(axis)


def points(**groups):
    rows = [(name, *point) for name, own in groups.items() for point in own]
    table = pd.DataFrame(rows, columns=["group", "sample", "probability"])
    # Every synapse is plain, so the matched share is the probability.
    counts = np.rint(10_000 * table["probability"].fillna(0)).astype(int)
    seen = [Seen(np.full(n, 50.0), np.full(n, 10.0), 10_000, 0, 0, 0, 0) for n in counts]
    return table.assign(
        n_effective=100.0, n_tested=100, n_flagged=0, detectable_efficacy=0.01, rate_hz=5.0
    ).assign(probability_low=0.0, probability_high=1.0, **{SEEN: seen})


def recorded(rng, density, time=1.0, rate=1.0, power=1.0, size=1.0, n_pairs=1000):
    """Log-normal synapses, of which about half show at a `time` and a `rate` of 1."""
    sizes = size * rate**power * rng.lognormal(0, 0.4, rng.binomial(n_pairs, density))
    z_scores = 3.25 * np.sqrt(time) * sizes + rng.normal(size=len(sizes))
    is_seen, log_z = z_scores > 2.5, 0.5 * np.log(time)
    return Seen(
        z_scores[is_seen],
        10 * sizes[is_seen],
        n_pairs,
        0,
        np.log(rate),
        log_z,
        log_z + np.log(rate),
    )


def study(rng, spread=0.0, **groups):
    """Six animals a group, whose probability is only the share that is seen. Their log rates `spread`."""
    factors = np.exp(spread * np.linspace(-1.5, 1.5, 6))
    seen = {
        name: [recorded(rng, **own | {"rate": factor * own.get("rate", 1)}) for factor in factors]
        for name, own in groups.items()
    }
    table = points(
        **{
            name: [
                (f"{name}{at}", len(each.z_scores) / each.n_pairs) for at, each in enumerate(own)
            ]
            for name, own in seen.items()
        }
    )
    table[SEEN] = [each for own in seen.values() for each in own]
    return group_table(table, "animal").iloc[0]


@given(seeds, sizes, sizes)
def test_the_p_value_is_scipys(seed, n_first, n_second):
    rng = np.random.default_rng(seed)
    first, second = rng.integers(0, 9, n_first) / 10, rng.integers(2, 11, n_second) / 10
    expected = permutation_test((first, second), mean_difference)
    found = difference(first, second, NONE)
    assert (found.value, found.p_value) == pytest.approx((expected.statistic, expected.pvalue))


@given(seeds, st.integers(2, 9))
def test_the_paired_p_value_is_scipys(seed, n):
    first, second = np.random.default_rng(seed).normal([[0], [0.7]], size=(2, n))
    expected = permutation_test((first, second), mean_difference, permutation_type="samples")
    assert difference(NONE, NONE, second - first).p_value == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("shape", [(6, 6, 0), (0, 0, 7), (3, 4, 3), (15, 15, 0)])
@pytest.mark.parametrize("level", [0.05, 0.3])
def test_the_interval_ends_where_the_test_begins_to_reject(shape, level):
    rng = np.random.default_rng(0)
    first, second, paired = (rng.normal(size=n) for n in shape)
    found = difference(first, second, paired, level=level)
    for end, outward in ((found.low, -1e-6), (found.high, 1e-6)):
        beyond, within = (
            difference(first, second - at, paired - at).p_value
            for at in (end + outward, end - outward)
        )
        assert beyond <= level < within


def test_paired_and_unpaired_samples_together_keep_the_level():
    rng = np.random.default_rng(0)
    p_values = [
        difference(*(rng.exponential(size=3) for _ in "12"), rng.normal(size=3)).p_value
        for _ in range(1500)
    ]
    assert 0.03 < np.mean(np.array(p_values) <= 0.05) < 0.065


def test_many_recordings_of_three_animals_a_group_show_nothing_and_say_so():
    table = points(
        a=[(animal, 0.1 + 0.001 * at) for animal in "123" for at in range(10)],
        b=[(animal, 0.5 + 0.001 * at) for animal in "456" for at in range(10)],
    )
    row = group_table(table, "animal").iloc[0]
    assert (row["n_first"], row["n_second"], row["p_value"], row["differs"]) == (3, 3, 0.1, False)
    assert "3 against 3 animals cannot give a p under 0.1" in row["note"]
    assert np.isnan(row["difference_low"])


def test_an_animal_in_both_groups_is_its_own_control():
    levels = np.linspace(0.05, 0.5, 6)
    row = group_table(
        points(before=enumerate(levels), after=enumerate(levels + 0.01)), "animal"
    ).iloc[0]
    assert (row["first"], row["n_paired"], row["p_value"], row["differs"]) == (
        "before",
        6,
        2 / 64,
        True,
    )


def test_three_groups_get_holms_correction():
    rng = np.random.default_rng(0)
    table = points(
        **{
            name: [(name + str(at), rng.normal(mean, 0.01)) for at in range(6)]
            for name, mean in (("a", 0.1), ("b", 0.1), ("c", 0.3))
        }
    )
    found = group_table(table, "plate")
    assert found["p_holm"].tolist() == pytest.approx([found["p_value"][0], 6 / 924, 6 / 924])
    assert found["differs"].tolist() == [False, True, True]


def test_too_few_plates_for_the_correction_are_noted():
    table = points(
        **{
            name: enumerate(np.arange(6) / 100 + level)
            for name, level in zip("abc", (0.1, 0.2, 0.3), strict=True)
        }
    )
    assert group_table(table, "plate")["note"].str.contains("cannot give a p under 0.094").all()


def test_a_samples_points_count_by_the_pairs_that_could_show_a_synapse():
    table = points(a=[("m", 0.1), ("m", 0.5), ("m", np.nan)]).assign(n_effective=[300, 100, 1])
    assert sample_table(table)[["n_points", "probability"]].to_numpy().tolist() == [
        [2, pytest.approx(0.2)]
    ]


def test_a_group_without_a_probability_or_with_other_flags_is_noted():
    assert (
        "no plate with enough spikes"
        in group_table(points(a=[(1, 0.1)], b=[(2, np.nan)]), "plate")["note"][0]
    )
    uneven = points(a=[(1, 0.1)], b=[(2, 0.2)]).assign(n_flagged=[0, 100])
    assert "0% and 50% of the pairs are flagged" in group_table(uneven, "plate")["note"][0]


@pytest.mark.parametrize("time", [0.5, 0.25, 0.1])
def test_the_share_at_a_lower_sensitivity_is_that_of_a_shorter_recording(time):
    rng = np.random.default_rng(0)
    whole, part = (recorded(rng, 0.5, 4 * own, n_pairs=100_000) for own in (1, time))
    expected = part.shares(np.zeros(1), 0, 3.25)
    assert whole.shares(-0.5 * np.log([time]), 0, 3.25) == pytest.approx(expected, rel=0.06)


def test_a_recording_below_the_common_sensitivity_is_raised_to_it():
    rng = np.random.default_rng(0)
    groups = [
        [recorded(rng, 0.5, time, n_pairs=20_000) for time in times]
        for times in ((0.4, 2, 2), (2, 8, 8))
    ]
    shares = np.concatenate([own.shares for own in matched_shares(groups, 0.5)])
    assert len(groups[0][0].z_scores) < 0.5 * len(groups[0][1].z_scores)
    assert shares == pytest.approx(shares[1], rel=0.08)


@pytest.mark.parametrize(
    "other", [{"time": 4}, {"rate": 2}, {"rate": 2, "power": 0.6}, {"rate": 2, "time": 0.5}]
)
def test_equal_wiring_seen_unequally_is_no_difference(other):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        study(rng, a={"density": 0.1}, b={"density": 0.1, **other}) for _ in range(20)
    )
    assert (rows["p_probability"] <= 0.05).mean() > 0.5
    assert rows["differs"].sum() <= 1
    assert (rows["difference_low"] <= 0).equals(~rows["differs"])
    assert rows["note"].str.contains("what each group could see").sum() > 10


@pytest.mark.parametrize(
    "other",
    [
        {"density": 0.05},
        {"density": 0.04, "rate": 2},
        {"density": 0.2, "rate": 2, "power": 0},
        {"density": 0.2, "time": 4},
        {"density": 0.1, "size": 0.6},
        {"density": 0},
    ],
)
def test_other_wiring_is_a_difference_however_it_is_seen(other):
    row = study(np.random.default_rng(0), a={"density": 0.1}, b=other)
    assert row["differs"]
    assert row["difference_low"] * row["difference_high"] > 0
    assert (row["matched_second"] - row["matched_first"]) * row["difference"] > 0


def test_the_matched_share_counts_only_synapses_above_the_least_efficacy():
    slow = Seen(np.full(2, 50.0), np.array([0.5, 2]), 10, 0, 0, 0, 0)
    fast = Seen(np.full(2, 200.0), np.array([2, 8]), 10, 0, np.log(4), 0, np.log(4))
    for power, shares in ((0, [0.1, 0.2]), (1, [0.1, 0.1])):
        found = [own.shares.item() for own in matched_shares([[slow], [fast]], power)]
        assert found == pytest.approx(shares, abs=1e-4)


def test_a_group_that_could_have_shown_almost_nothing_and_shows_nothing_is_no_difference():
    table = points(a=[(at, 0.1) for at in range(6)], b=[(at, 0.0) for at in range(6, 12)])
    long = Seen(np.linspace(3.5, 9, 20), np.full(20, 5.0), 200, 3, 0, 2, 2)
    short = Seen(NONE, NONE, 200, 4, 0, 0, 0)
    row = group_table(table.assign(**{SEEN: 6 * [long] + 6 * [short]}), "animal").iloc[0]
    assert row["matched_first"] > row["matched_second"] == 0
    assert row["p_probability"] < 0.05 < row["p_value"]
    assert row["difference_high"] > 0


def test_the_better_group_is_held_to_the_evidence_that_the_poorer_asks_for():
    lenient = Seen(np.array([3.8, 3.8, 9]), np.full(3, 5.0), 10, 3, 0, 0, 0)
    strict = Seen(np.array([9.0]), np.full(1, 5.0), 10, 5, 0, 0, 0)
    found = [own.shares.item() for own in matched_shares([[lenient], [strict]], 0)]
    assert found == pytest.approx([0.1, 0.1], abs=1e-3)


def test_groups_without_a_synapse_do_not_rule_out_every_difference():
    table = points(a=[(at, 0.0) for at in range(6)], b=[(at, 0.0) for at in range(6, 12)])
    row = group_table(table, "animal").iloc[0]
    assert row["difference_low"] < -1 / 1200 < 1 / 1200 < row["difference_high"]


def test_samples_that_are_left_out_or_say_little_are_noted():
    table = points(a=[(1, 0.1), (2, np.nan)], b=[(3, 0.2)]).assign(n_effective=[100, 1, 10])
    note = group_table(table, "animal")["note"][0]
    assert "too few spikes for a probability: 1 animal" in note
    assert "In 1 animal, under 30 pairs" in note


def test_the_interval_leaves_out_zero_just_where_a_slower_and_sparser_group_differs():
    rng = np.random.default_rng(0)
    slow, fast = {"density": 0.055}, {"density": 0.08, "rate": 2, "power": 0.5}
    rows = pd.DataFrame(study(rng, a=slow, b=fast) for _ in range(16))
    assert 3 < rows["differs"].sum() < 13
    assert (rows["difference_low"] > 0).equals(rows["differs"])


@pytest.mark.parametrize("power", [0.3, 0.55])
def test_a_large_study_keeps_its_level_between_the_steps_of_the_power(power):
    rng, wiring = np.random.default_rng(0), {"density": 0.1, "n_pairs": 3000}
    fast = wiring | {"rate": 4, "power": power}
    assert sum(study(rng, a=wiring, b=fast)["differs"] for _ in range(8)) <= 1


@given(seeds)
def test_the_misfit_of_a_power_is_that_of_pearsons_test(seed):
    rng = np.random.default_rng(seed)
    log_rates, noise = rng.normal(size=(2, 12))
    sizes = 0.5 * log_rates + noise
    both = (Shares(np.ones(6), own, np.ones(6)) for own in np.split(sizes, 2))
    expected = chi2.isf(pearsonr(log_rates, sizes).pvalue, 1)
    assert _of_slope(log_rates, *both) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("power", [0, 0.7])
def test_animals_that_vary_in_rate_hide_no_halved_density_and_make_no_difference(power):
    rng, usual = np.random.default_rng(0), {"density": 0.1, "power": power, "n_pairs": 400}
    denser, faster = (
        sum(study(rng, 0.3, a=usual, b=usual | other)["differs"] for _ in range(10))
        for other in ({"density": 0.2}, {"rate": 2})
    )
    assert denser >= 9
    assert faster <= 1


def test_a_sample_that_the_test_leaves_out_changes_nothing_in_it():
    levels = np.linspace(0.05, 0.5, 6)
    after = list(enumerate(levels + 0.01))
    without, beside = (
        group_table(points(before=enumerate(levels), after=own), "animal").iloc[0]
        for own in (after, [*after, (6, 0.0)])
    )
    assert beside.drop("note").tolist() == without.drop("note").tolist()
    assert "leaves out the other 1" in beside["note"]


def test_a_difference_that_matching_leaves_is_not_put_down_to_what_could_be_seen():
    table = points(a=[(at, 0.0002) for at in range(6)], b=[(at, 0.0001) for at in range(6, 12)])
    row = group_table(table, "animal").iloc[0]
    assert row["p_probability"] < 0.05 < row["p_value"]
    assert "too few animals or synapses" in row["note"]


def test_paired_samples_are_listed_in_one_order_and_counted_once():
    table = points(
        a=[("x", 0.4), ("m", 0.1), ("n", 0.2), ("o", np.nan)],
        b=[("n", 0.25), ("y", 0.5), ("m", 0.15), ("o", np.nan)],
    )
    row = group_table(table.assign(n_effective=10.0), "animal").iloc[0]
    assert (row["values_first"], row["values_second"]) == ("0.1 0.2 0.4", "0.15 0.25 0.5")
    assert "for a probability: 1 animal" in row["note"]
    assert "In 4 animals, under 30" in row["note"]
