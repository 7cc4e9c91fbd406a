"""Each rival explanation beats its own kind of peak, and no synapse that resembles it."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import quantities as pq

import spikeid
from spikeid import Recording
from spikeid._runtime.work import Work
from spikeid.connectivity._cell_types import given_signs
from spikeid.connectivity._controls._partners import Partners
from spikeid.connectivity._count import count
from spikeid.connectivity.rivals import RIVALS
from spikeid.data.presence import time_present
from spikeid.estimators import NetworkSRM

DOCS = Path(__file__).parents[2] / "docs"
guide = SimpleNamespace(**runpy.run_path(str(DOCS / "_hooks/flag_examples.py")))
poisson, caused, locked, recording = guide.poisson, guide.caused, guide.locked, guide.recording
pytestmark = pytest.mark.filterwarnings("ignore::spikeid.DataWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def pairs(made, **options):
    return (
        NetworkSRM(**{"refit": False} | options).fit(made).connections_.set_index(["pre", "post"])
    )


def calls(made, **options):
    return pairs(made, **options).query("sign != 0")["sign"].to_dict()


@pytest.mark.parametrize("name", ["excitatory", "inhibitory", *(rival.flag for rival in RIVALS)])
def test_each_picture_of_the_guide_gets_the_verdict_that_it_stands_under(name):
    pair = guide.fitted(name)[1].connections_.set_index(["pre", "post"]).loc[(0, 1)]
    sign = {"excitatory": 1, "inhibitory": -1}.get(name, 0)
    assert (pair["sign"], pair["flag"]) == (sign, "" if sign else name)
    assert f"(flags/{name}.png)" in (DOCS / "flags.md").read_text(encoding="utf-8")
    assert (DOCS / f"flags/{name}.png").is_file()


@pytest.mark.parametrize("with_events", [False, True])
def test_a_synapse_is_found_beside_the_peak_of_a_stimulus(rng, with_events):
    onsets = np.arange(1, guide.SECONDS - 1, 0.5)
    lags = [0.02, 0.026, *rng.uniform(0.02, 0.03, 8)]
    trains = [np.r_[poisson(rng, 5), locked(rng, onsets, 0.6, lag, 5e-4)] for lag in lags]
    trains[1] = np.r_[trains[1], caused(rng, trains[0])]
    made = recording(*trains)
    table = pairs(made.annotate(events=onsets) if with_events else made)
    assert table.query("sign != 0").index.tolist() == [(0, 1)]
    assert table.loc[(0, 1), "peak_ms"] == pytest.approx(1.6, abs=0.6)
    assert table.loc[(0, 1), "efficacy"] == pytest.approx(0.05, rel=0.35)
    assert (table["flag"] == ("stimulus_locked" if with_events else "population_event")).sum() > 15


@pytest.mark.parametrize(
    "fault", ["failures", "jittered marks", "second label", "artefact cut out"]
)
def test_events_explain_the_peak_of_two_units_in_untidy_trials(rng, fault):
    onsets = np.arange(1, guide.SECONDS - 1, 0.5)
    answered = guide.some(rng, onsets, 0.4) if fault == "failures" else onsets
    made = recording(
        *(np.r_[poisson(rng), locked(rng, answered, 0.6, lag, 4e-4)] for lag in (0.02, 0.023))
    )
    assert calls(made) == {(0, 1): 1}
    made = made.annotate(
        events=onsets + (fault == "jittered marks") * rng.normal(0, 5e-3, len(onsets))
    )
    if fault == "second label":
        made = made.annotate(
            events={"time_s": np.arange(1, guide.SECONDS - 1, 0.0331), "label": "frame"}
        )
    if fault == "artefact cut out":
        made = made.annotate(epochs=[(at - 1e-3, at + 2e-3, "cut") for at in onsets]).restrict(
            exclude="cut"
        )
    assert pairs(made).loc[(0, 1), ["sign", "flag"]].tolist() == [0, "stimulus_locked"]


@pytest.mark.parametrize("peak", [1.7e-3, 3.8e-3, 6e-3])
def test_with_events_an_efficacy_leaves_out_the_peak_above_or_beside_it(rng, peak):
    onsets = np.arange(1, guide.SECONDS - 1, 0.5)
    source, target = (
        np.r_[poisson(rng, 5), locked(rng, onsets, 0.45, 0.02 + lag, 6e-4)] for lag in (0, peak)
    )
    made = recording(source, np.r_[target, caused(rng, source, 0.06)]).annotate(events=onsets)
    assert pairs(made, refit=True).loc[(0, 1), "efficacy"] == pytest.approx(0.06, rel=0.2)


def inhibited(rng, target, source, depth=0.85, tau=4e-3):
    source = np.sort(source)
    since = target - source[np.searchsorted(source, target) - 1] - 1.5e-3
    return target[rng.random(len(target)) > depth * np.exp(-np.abs(since) / tau) * (since > 0)]


def test_deep_inhibition_beside_synchrony_has_the_efficacy_of_the_spikes_that_it_took(rng):
    shared = poisson(rng, 6)
    source, target = (np.r_[poisson(rng, 15), locked(rng, shared, 0.6, 0, 6e-4)] for _ in range(2))
    left = inhibited(rng, target, source, 1.6, 8e-3)
    efficacy = pairs(recording(source, left), refit=True).loc[(0, 1), "efficacy"]
    assert efficacy == pytest.approx((len(left) - len(target)) / len(source), rel=0.35)


def smoothly_inhibited(rng, target, source, tau=3e-3):
    """By an alpha function from 1.2 ms on, which leaves a third of the spikes at its top."""
    since = (target - source[np.searchsorted(source, target) - 1] - 1.2e-3).clip(min=0) / tau
    return target[rng.random(len(target)) < np.exp(-1.1 * since * np.exp(1 - since))]


def bystanders(rng):
    """Unconnected units, from which the screen can learn what a baseline is."""
    return [poisson(rng) for _ in range(8)]


def test_a_pair_that_excites_one_way_and_inhibits_the_other_has_both_calls(rng):
    pyramid, interneuron = poisson(rng, 10), poisson(rng, 10)
    pyramid = smoothly_inhibited(rng, pyramid, interneuron)
    interneuron = np.r_[interneuron, caused(rng, pyramid, 0.1)]
    table = pairs(recording(pyramid, interneuron, *bystanders(rng)))
    assert table.query("sign != 0")["sign"].to_dict() == {(0, 1): 1, (1, 0): -1}
    assert table.loc[(1, 0), "weight"] == pytest.approx(-1, abs=0.3)


@pytest.mark.parametrize("step", [1e-4, 1e-3])
def test_two_units_that_inhibit_each_other_have_both_calls(rng, step):
    first, second = poisson(rng, 20), poisson(rng, 20)
    trains = smoothly_inhibited(rng, first, second), smoothly_inhibited(rng, second, first)
    made = recording(
        *(np.unique(np.round(own / step)) * step for own in (*trains, *bystanders(rng)))
    )
    assert calls(made) == {(0, 1): -1, (1, 0): -1}


def test_mutual_inhibition_is_seen_on_a_hump_of_shared_drive(rng):
    onsets = poisson(rng, 8)
    trains = [np.r_[poisson(rng, 10), locked(rng, onsets, 0.6, 0, 6e-3)] for _ in range(10)]
    first, second = map(np.sort, trains[:2])
    both = smoothly_inhibited(rng, first, second), smoothly_inhibited(rng, second, first)
    assert calls(recording(*both, *trains[2:])) == {(0, 1): -1, (1, 0): -1}


def answering(rng, onsets, shift=0.0):
    """Units of which most coincidences are answers to a stimulus. 1 answers 2 ms after 0, and 3 after 2."""
    lags = [0.02, 0.022, 0.025, 0.028, *rng.uniform(0.02, 0.035, 6)]
    arrivals = [onsets + shift * (unit < 6) for unit in range(len(lags))]
    return [
        np.sort(np.r_[poisson(rng, 4), locked(rng, own, 0.5, lag, 1.5e-3)])
        for own, lag in zip(arrivals, lags, strict=True)
    ]


def test_with_events_inhibition_is_found_in_the_peak_that_it_lowers(rng):
    onsets = np.arange(1, guide.SECONDS - 1, 0.3)
    trains = answering(rng, onsets)
    trains[3] = smoothly_inhibited(rng, trains[3], trains[2])
    assert calls(recording(*trains).annotate(events=onsets)) == {(2, 3): -1}


def test_answers_that_some_units_shift_together_are_no_synapses(rng):
    onsets = np.arange(1, guide.SECONDS - 1, 0.3)
    trains = answering(rng, onsets, rng.normal(0, 2e-3, len(onsets)))
    assert calls(recording(*trains).annotate(events=onsets)) == {}


def test_a_synapse_stands_out_among_the_targets_of_an_unrecorded_hub(rng):
    made = guide.common_input(rng)
    first, second, *others = (made.spike_times(unit) for unit in made)
    second = np.r_[second, caused(rng, first, 0.05, 2e-3)]
    table = pairs(recording(first, second, *others))
    assert table.loc[(0, 1), "sign"] == 1
    assert (table["sign"] != 0).sum() <= 2
    assert (table["flag"] == "common_input").sum() >= 10


def test_partners_predict_the_peak_that_a_hub_gives_two_of_its_targets(rng):
    hub, shares = poisson(rng, 20), rng.uniform(0.08, 0.2, 6)
    trains = (
        np.r_[poisson(rng), locked(rng, hub, share, 1e-3 * at, 5e-4)]
        for at, share in enumerate(shares)
    )
    partners = Partners(count(recording(*trains, *bystanders(rng)), Work()).correlograms)
    found = partners.predict(0, 3, 3e-3, np.zeros(160))
    assert found.ratio == pytest.approx(1, abs=0.15)
    assert found.unevenness == pytest.approx(shares[0] / shares[3], rel=0.15)
    assert np.isnan(partners.predict(0, 7, 3e-3, np.zeros(160)).ratio)


def test_slow_inhibition_that_begins_early_is_not_late(rng):
    slow, fast = poisson(rng, 15), poisson(rng)
    target = smoothly_inhibited(rng, poisson(rng, 15), slow, 6e-3)
    others = (np.r_[poisson(rng), caused(rng, fast, delay=8e-4)] for _ in range(6))
    table = pairs(recording(slow, target, fast, *others), refit=True)
    assert table.loc[(0, 1), ["sign", "flag"]].tolist() == [-1, ""]


def test_the_main_input_of_a_quiet_cell_is_no_split_unit(rng):
    source = poisson(rng, 10)
    causes = guide.some(rng, source, 0.08)
    target = np.r_[poisson(rng, 1), causes + 2e-3 + rng.gamma(2, 1.2e-3, len(causes))]
    assert calls(recording(source, target)) == {(0, 1): 1}


def test_a_recorded_cell_keeps_its_targets_although_the_sorter_misses_most_of_its_spikes(rng):
    source = poisson(rng, 10)
    targets = [
        np.r_[poisson(rng, 5), caused(rng, source, 0.15, 1e-3 + 3e-4 * at)] for at in range(10)
    ]
    found = calls(recording(guide.some(rng, source, 0.3), *targets))
    assert len(found) >= 8
    assert {pre for pre, _ in found} == {0}


def test_a_recorded_cell_with_many_strong_targets_is_no_population_event(rng):
    source = poisson(rng)
    targets = (
        np.r_[poisson(rng, 5), caused(rng, source, 0.25, 1e-3 + 2e-4 * at)] for at in range(10)
    )
    assert calls(recording(source, *targets)) == {(0, target): 1 for target in range(1, 11)}


def test_a_run_does_not_resume_with_other_events(rng, tmp_path, monkeypatch):
    monkeypatch.setattr("spikeid.io.checkpoints._SECONDS_BEFORE_WRITING", 0)
    made = guide.excitatory(rng)
    NetworkSRM().fit(made, checkpoint=tmp_path)
    with pytest.raises(spikeid.SpikeIdError, match="other data"):
        NetworkSRM().fit(made.annotate(events=np.arange(1.0, 99)), checkpoint=tmp_path)


def test_synapses_between_regions_are_not_late_for_the_local_ones(rng):
    made = guide.late(rng).annotate(units={"unit": [0, 1], "region": ["LGN", "V1"]})
    assert pairs(made).loc[(0, 1), "sign"] == 1


def test_an_early_synapse_on_one_electrode_is_kept_on_a_hump_and_beside_dead_time(rng):
    shared = poisson(rng, 4)
    source, target = (np.r_[poisson(rng), locked(rng, shared, 0.7, 0, 4e-3)] for _ in range(2))
    target = guide.without_overlaps(np.r_[target, caused(rng, source, 0.04, 8e-4)], source)
    made = recording(source, target, metadata={0: {"channel": 3}, 1: {"channel": 3}})
    assert calls(made) == {(0, 1): 1}


@pytest.mark.parametrize("efficacy", [0.03, 0.15])
def test_two_units_that_excite_each_other_are_not_synchronous(rng, efficacy):
    first, second = poisson(rng), poisson(rng)
    made = recording(
        np.r_[first, caused(rng, second, efficacy)], np.r_[second, caused(rng, first, efficacy)]
    )
    assert calls(made) == {(0, 1): 1, (1, 0): 1}


def test_a_strong_precise_synapse_is_no_axon(rng):
    source = poisson(rng)
    causes = guide.some(rng, source, 0.5)
    target = np.r_[poisson(rng, 1), causes + 2e-3 + rng.gamma(3, 7e-5, len(causes))]
    assert calls(recording(source, target)) == {(0, 1): 1}


def test_an_axon_does_not_repeat_its_cells_synapse(rng):
    cell = poisson(rng)
    made = recording(
        cell,
        locked(rng, cell, 0.7, 1e-3, 4e-5),
        np.r_[poisson(rng), caused(rng, cell, delay=2.5e-3)],
    )
    model = NetworkSRM(refit=False).fit(made)
    assert model.connections_.query("sign != 0")[["pre", "post"]].to_numpy().tolist() == [[0, 2]]
    assert model.units_["flag"].tolist() == ["", "propagation", ""]


def test_a_unit_that_is_mostly_anothers_later_spikes_is_split_without_channels(rng):
    first = np.cumsum(3e-3 + rng.exponential(0.25, 4 * guide.SECONDS))
    later = guide.some(rng, first, 0.15)
    later = later + 3e-3 + rng.exponential(2.5e-3, len(later))
    later = guide.without_overlaps(np.r_[later, poisson(rng, 0.1)], first, 3e-3)
    assert pairs(recording(first, later)).loc[(0, 1), "flag"] == "split_unit"


def test_a_split_cell_is_seen_through_an_artefact_in_its_refractory_period(rng):
    made, onsets = guide.split_unit(rng), poisson(rng, 2)
    trains = [*(made.spike_times(unit) for unit in made), *bystanders(rng)]
    lags = [1.5e-3, 0, *rng.uniform(0, 3e-3, 8)]
    trains = (
        np.r_[own, locked(rng, onsets, 0.5, lag, 3e-4)]
        for own, lag in zip(trains, lags, strict=True)
    )
    sites = {unit: {"channel": max(unit, 1)} for unit in range(10)}
    assert pairs(recording(*trains, metadata=sites)).loc[(0, 1), "flag"] == "split_unit"


def test_a_split_cell_whose_units_share_some_spikes_is_no_mutual_inhibition(rng):
    cell = np.cumsum(rng.uniform(2e-3, 4e-3, 27_000) + rng.exponential(0.03, 27_000))
    is_first, is_both = rng.random((2, len(cell))) < [[0.5], [0.012]]
    second = cell[~is_first | is_both]
    second = second + rng.normal(0, 4e-4, len(second))
    table = pairs(recording(cell[is_first | is_both], second, *bystanders(rng)))
    assert table.loc[[(0, 1), (1, 0)], "flag"].tolist() == ["split_unit"] * 2
    assert not table["sign"].any()


def test_a_cell_with_regular_bursts_is_split_if_its_peak_is_mirrored_on_one_electrode(rng):
    first = np.cumsum(0.02 + rng.exponential(0.3, 2000))
    later = guide.some(rng, first, 0.4)
    spikes = np.r_[first, later + rng.normal(3e-3, 3e-4, len(later))]
    is_small = rng.random(len(spikes)) < np.repeat([0.15, 0.85], [len(first), len(later)])
    sites = {0: {"channel": 1}, 1: {"channel": 1}}
    made = recording(spikes[~is_small], spikes[is_small], *bystanders(rng), metadata=sites)
    assert pairs(made).loc[(0, 1), "flag"] == "split_unit"


def test_split_units_are_named_unless_they_lie_far_apart(rng):
    made = guide.split_unit(rng)
    units = NetworkSRM(refit=False).fit(made).units_
    assert units[["flag", "merge_with"]].to_numpy().tolist() == [
        ["split_unit", "1"],
        ["split_unit", "0"],
    ]
    table = pairs(made.annotate(units={"unit": [0, 1], "x_um": [0, 300], "y_um": [0, 400]}))
    assert table["distance_um"].tolist() == [500, 500]
    assert "split_unit" not in table["flag"].tolist()


@pytest.mark.parametrize(
    ("max_delay", "flag"), [(None, "late"), (3e-3, "late"), (9e-3, ""), (9 * pq.ms, "")]
)
def test_max_delay_says_what_is_late(rng, max_delay, flag):
    table = pairs(guide.late(rng), max_delay=max_delay)
    assert table.loc[(0, 1), "flag"] == flag
    assert np.count_nonzero(table["sign"]) == 12 + (not flag)


@pytest.mark.parametrize("max_delay", [0, -1e-3, 5, "soon"])
def test_an_impossible_max_delay_is_refused(rng, max_delay):
    with pytest.raises(spikeid.SpikeIdError, match="max_delay"):
        NetworkSRM(max_delay=max_delay).fit(guide.excitatory(rng))


@pytest.mark.parametrize(
    ("cell_type", "sign"),
    [
        ("E", 1), ("Pyramidal Cell", 1), ("I", -1), ("Narrow Interneuron", -1), ("PV+", -1),
        ("fast spiking", -1), ("untagged (PV-Cre)", 0), ("no PV", 0), ("", 0),
        ("non-pyramidal", 0), ("PV-", 0), ("type I", 0), ("unknown", 0), (None, 0), (2, 0),
    ],
)  # fmt: skip
def test_a_cell_type_gives_a_sign_only_where_it_leaves_no_doubt(cell_type, sign):
    assert given_signs(Recording({0: [0.0, 1.0]}, metadata={0: {"cell_type": cell_type}})) == [sign]


def test_a_peak_and_the_dip_after_it_are_excitation(rng):
    source, target = poisson(rng, 15), poisson(rng, 30)
    since = target - source[np.searchsorted(source, target) - 1]
    is_advanced = (since > 2e-3) & (since < 7e-3) & (rng.random(len(target)) < 0.6)
    advanced = target - since + rng.uniform(1e-3, 2e-3, len(target))
    kept = ~is_advanced | (rng.random(len(target)) < 0.5)
    assert calls(recording(source, np.where(is_advanced, advanced, target)[kept])) == {(0, 1): 1}


def test_units_on_a_coarser_clock_are_no_rhythm(rng):
    trains = [np.round(poisson(rng), 3) for _ in range(5)]
    trains.append(np.round(np.r_[poisson(rng), caused(rng, trains[0])], 4))
    table = pairs(recording(*trains))
    assert table.query("sign != 0").index.tolist() == [(0, 5)]
    assert set(table["flag"]) == {""}


@pytest.mark.parametrize("refit", [False, True])
def test_a_target_that_comes_and_goes_keeps_its_efficacy(rng, refit):
    source = poisson(rng)
    target = np.r_[poisson(rng), caused(rng, source, 0.1)]
    model = NetworkSRM(refit=refit).fit(
        recording(source, target[(np.abs(target - 400) < 150) | (rng.random(len(target)) < 0.01)])
    )
    # Seeds give 0.078 to 0.097. Over the whole recording, it would be under half of 0.1.
    assert model.connections_["efficacy"][0] == pytest.approx(0.1, rel=0.25)
    assert model.units_["flag"].tolist() == ["", "intermittent"]
    assert model.units_["share_present"].tolist() == pytest.approx([1, 1 / 3], abs=0.05)


def test_pauses_of_all_units_and_a_sparse_bursty_cell_are_no_absence(rng):
    bursts = np.add.outer(poisson(rng, 0.03), np.arange(40) * 0.1).ravel()
    trains = (
        train[np.abs(train - 400) > 100] for train in (poisson(rng), poisson(rng, 0.2), bursts)
    )
    assert time_present(recording(*trains)) == {}


def test_the_surest_synapses_are_ranked_by_their_evidence(rng):
    source = poisson(rng)
    targets = (np.r_[poisson(rng), caused(rng, source, size)] for size in (0.05, 0.1, 0.15))
    assert pairs(recording(source, *targets)).index[:3].tolist() == [(0, 3), (0, 2), (0, 1)]


def test_the_fit_of_a_sparse_bursty_cell_converges(rng, recwarn):
    onsets = poisson(rng, 0.05)
    bursty = np.r_[onsets, onsets + rng.uniform(3e-3, 5e-3, len(onsets)), onsets + 0.011]
    NetworkSRM().fit(recording(poisson(rng), bursty))
    assert not [str(each.message) for each in recwarn if "converge" in str(each.message)]


@pytest.mark.slow
def test_the_tetrode_recording_has_units_to_merge_and_hardly_a_call(data, recwarn):
    model = NetworkSRM().fit(spikeid.read(data("recordings/mclust_vandermeer")))
    table, channels = model.connections_, model.units_.set_index("unit")["channel"]
    split = table[table["flag"] == "split_unit"]
    assert np.count_nonzero(table["sign"]) <= 2
    assert len(split) >= 15
    assert channels[split["pre"]].tolist() == channels[split["post"]].tolist()
    assert not [each for each in recwarn if "converge" in str(each.message)]


def test_interneurons_do_not_excite(data):
    folders = sorted(data("circuits").glob("interneurons_*"))
    signs = pd.concat(pairs(spikeid.read(each / "spikes.npz"))["sign"] for each in folders)
    assert len(folders) == 4
    assert (signs > 0).sum() <= 1


@pytest.mark.parametrize("name", ["gamma", "noise_events", "only_bursts", "ripples", "stimulus"])
def test_each_confounded_set_gives_its_synapses(data, name):
    folder = data(f"synapses/sim_{name}")
    table = NetworkSRM(refit=False).fit(spikeid.read(folder / "spikes.npz")).connections_
    scores = spikeid.validation.score_connections(table, pd.read_csv(folder / "truth.csv"))
    assert scores.n_missed <= 1
    assert scores.n_false <= 1


def test_slow_synapses_onto_a_real_cell_are_found(data):
    folder = data("synapses/ghanbari_invitro")
    table = NetworkSRM(refit=False).fit(spikeid.read(folder / "spikes.npz")).connections_
    scores = spikeid.validation.score_connections(table, pd.read_csv(folder / "truth.csv"))
    assert scores.matthews > 0.88
    assert scores.n_wrong_sign == 0
