"""Each stage of the network method, on its own."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

from spikeid import Recording
from spikeid._runtime.work import Work
from spikeid.connectivity import rivals
from spikeid.connectivity._call import call, q_values
from spikeid.connectivity._controls import control
from spikeid.connectivity._count import count
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._odds import Odds
from spikeid.connectivity._refit import refit, without_refit
from spikeid.connectivity._screen import screen
from spikeid.connectivity.rivals import RIVALS, UNIT_FLAGS, Rival, check_rivals
from spikeid.estimators import NetworkSRM
from spikeid.synthetic import plant_synapses, poisson_inputs


@pytest.fixture(scope="module")
def counted():
    """A chain from 0 through 1 to 2, and a unit 3 that hardly fires."""
    recording = poisson_inputs(4, [10, 10, 10, 0.002], 1000.0, random_state=0)
    for pre in (0, 1):
        synapse = pd.DataFrame({"pre": [pre], "post": [pre + 1], "efficacy": [0.4]})
        recording = plant_synapses(recording, synapse, random_state=pre)
    return count(recording, Work())


@pytest.fixture(scope="module")
def screened(counted):
    return control(screen(counted, check_rivals(counted).is_clear, Work()), Work())


@pytest.fixture(scope="module")
def refitted(counted, screened):
    flags = check_rivals(counted)
    return refit(without_refit(screened, flags), flags, Work())


def pairs(counted, chosen):
    return list(zip(counted.pre[chosen].tolist(), counted.post[chosen].tolist(), strict=True))


def test_counting_lists_every_ordered_pair_with_its_coincidences():
    counted = count(Recording({"a": [1.0, 2.0], "b": [1.01, 1.98, 3.0], "c": [5.0]}), Work())
    totals = dict(zip(pairs(counted, slice(None)), counted.totals, strict=True))
    assert totals == {(0, 1): 2, (1, 0): 2, (0, 2): 0, (2, 0): 0, (1, 2): 0, (2, 1): 0}


def test_the_screen_tests_the_unflagged_pairs_and_sees_the_chain_too(counted, screened):
    assert np.array_equal(screened.tested, (counted.pre != 3) & (counted.post != 3))
    assert pairs(counted, screened.records["log_bayes_factors"][:, 0] > 10) == [
        (0, 1),
        (0, 2),
        (1, 2),
    ]


def test_the_refit_leaves_the_synapses_their_peaks_and_the_chain_none(counted, screened, refitted):
    left = dict(zip(pairs(counted, slice(None)), refitted.share_left, strict=True))
    assert [left[0, 1], left[1, 2], left[0, 2]] == pytest.approx([1, 1, 0], abs=0.25)
    assert set(refitted.fits) == {0, 1, 2}
    flags = check_rivals(refitted, check_rivals(counted))
    assert pairs(counted, flags.has("indirect")) == [(0, 2)]


def test_no_stage_can_change_an_earlier_result(counted, screened, refitted):
    flags = check_rivals(counted)
    for result in (counted, flags, screened, refitted, refitted.odds, call(refitted, flags, 0.05)):
        name, array = next(item for item in vars(result).items() if isinstance(item[1], np.ndarray))
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, name, None)
        with pytest.raises(ValueError, match="read-only"):
            array[0] = array[1]


def test_a_q_value_is_the_mean_chance_of_error_among_the_pairs_as_sure():
    errors = np.array([0.1, 0.01, 0.9, 0.04, 0.04])
    assert q_values(-logit(errors)) == pytest.approx([0.0475, 0.01, 0.9, 0.03, 0.03])


@pytest.mark.parametrize(
    ("fdr", "signs"), [(0.005, [0, 0, 0, 0]), (0.02, [1, 0, 0, 0]), (0.1, [1, -1, 0, 0])]
)
def test_calls_follow_the_odds_the_flags_and_the_false_discovery_rate(
    counted, screened, fdr, signs
):
    tested, n_pairs = np.flatnonzero(screened.tested)[:4], len(counted.pre)
    log_odds, likelier = np.full(n_pairs, -9.0), np.ones(n_pairs, dtype=int)
    log_odds[tested], likelier[tested] = -logit([0.01, 0.1, 1e-6, 1e-6]), [1, -1, -1, 1]
    codes, shows_excitation = np.zeros(n_pairs, np.uint8), np.ones(n_pairs, dtype=bool)
    codes[tested], shows_excitation[tested[3]] = [1, 0, 1, 2], False
    flags = Flags.none(n_pairs, ["dead_time", "indirect"])
    flags = dataclasses.replace(flags, codes=codes, shows_excitation=shows_excitation)
    odds = Odds(log_odds, likelier, np.full(4, 0.5), np.zeros((n_pairs, 2)))
    called = call(dataclasses.replace(without_refit(screened, flags), odds=odds), flags, fdr)
    assert called.signs[tested].tolist() == signs
    assert np.count_nonzero(called.signs) == np.count_nonzero(signs)


def test_the_likeliest_rival_leads_although_two_others_outweigh_it_together(counted, monkeypatch):
    def rival(flag, odds):
        log_odds = np.full(len(counted.pre), np.log(odds))
        return Rival(flag, "", "", type(counted), lambda *_: log_odds, explains_peak=False)

    monkeypatch.setattr(rivals, "RIVALS", [rival("a", 0.3), rival("b", 0.3), rival("c", 0.4)])
    flags = check_rivals(counted)
    assert {flags.words[code] for code in flags.leaders} == {"c"}
    assert np.exp(flags.doubt) == pytest.approx(1)


def test_a_shared_rhythm_is_flagged_and_not_called():
    rng, beats = np.random.default_rng(0), np.arange(0, 600, 1 / 60)
    trains = {
        unit: np.r_[
            rng.uniform(0, 600, 3000), rng.choice(beats, 4000, False) + rng.normal(lag, 4e-4, 4000)
        ]
        for unit, lag in enumerate([0, 0.003])
    }
    counted = count(Recording(trains), Work())
    flags = check_rivals(counted)
    screened = control(screen(counted, flags.is_clear, Work()), Work())
    assert check_rivals(screened, flags).has("shared_rhythm")[0]


def test_the_manual_has_each_flag_with_its_sentence():
    page = (Path(__file__).parents[2] / "docs/results.md").read_text(encoding="utf-8")
    for flag, sentence in (
        *((rival.flag, rival.sentence) for rival in RIVALS),
        *UNIT_FLAGS.items(),
    ):
        assert f"| `{flag}` | {sentence} |" in page


def test_a_very_strong_pulse_is_found_as_slow_as_it_is_although_its_peak_is_narrow():
    rng, weight, tau, lags = np.random.default_rng(10), 6.0, 6e-3, np.arange(0.5e-6, 0.05, 1e-6)
    source = np.cumsum(0.06 + rng.exponential(0.3, 1500))
    added = 1e-6 * np.expm1(weight * np.exp(-lags / tau))  # To a target at 1 Hz.
    causes = np.repeat(source, rng.poisson(added.sum(), len(source)))
    evoked = causes + 1.5e-3 + rng.choice(lags, len(causes), p=added / added.sum())
    target = np.r_[evoked, rng.uniform(0, source[-1], round(source[-1]))]
    found = NetworkSRM().fit(Recording({0: source, 1: np.sort(target)})).connections_
    row = found.set_index(["pre", "post"]).loc[0, 1]
    assert row["weight"] == pytest.approx(weight, abs=0.4)
    assert row["tau_ms"] == pytest.approx(1e3 * tau, rel=0.25)
