"""How far a network fit can be trusted on one recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from spikeid._runtime.parameters import check_count, check_number
from spikeid._runtime.typing import Ints, Seed
from spikeid.data import Recording
from spikeid.data.parts import (
    pooled_times,
)
from spikeid.estimators import NetworkSRM
from spikeid.estimators.inspection import tested_pairs
from spikeid.exceptions import SpikeIdError
from spikeid.synthetic import jitter_outside_events, plant_synapses, shift_apart, shuffle_trials
from spikeid.validation.repeats import collected_warnings, repeat, seeded_clone

# About this many synapses are planted in all, which is 20 at each of the default efficacies.
_N_PLANTED = 120
# A round plants one synapse onto each target and costs a fit, so few units get fewer in all.
_ROUND_LIMITS = (1, 12)


@dataclass(frozen=True)
class Calibration:
    """How far a network fit can be trusted on one recording, as `calibrate` found it.

    Attributes
    ----------
    planted : DataFrame
        A row for each planted synapse: its ``pre``, ``post`` and ``efficacy``, whether it was
        ``found``, and its ``estimated_efficacy``.
    surrogate_calls : ndarray of shape (n_surrogates,)
        The number of connections called with the units shifted apart, all of which are false.
    halves : DataFrame
        A row for each pair that is called in either half of the recording: ``pre``, ``post``,
        ``sign_first``, ``efficacy_first``, ``sign_second`` and ``efficacy_second``.
    held_out : Series
        Each unit's bits per spike on the second half, from the fit to the first.
    jittered_calls : ndarray of shape (n_surrogates,)
        The number called with the spikes outside population events jittered, which keeps those
        events and slow shared drive.
    shuffled_calls : ndarray of shape (n_surrogates,)
        The number called with the trials shuffled, which keeps the responses to the recording's
        events. It is empty without events.
    """

    planted: pd.DataFrame
    surrogate_calls: Ints
    halves: pd.DataFrame
    held_out: pd.Series
    jittered_calls: Ints = field(default_factory=lambda: np.empty(0, int))
    shuffled_calls: Ints = field(default_factory=lambda: np.empty(0, int))

    @property
    def recovery(self) -> pd.DataFrame:
        """A table of ``n_planted``, ``n_found`` and ``share_found`` for each ``efficacy``."""
        found = self.planted.groupby("efficacy")["found"]
        return found.agg(n_planted="size", n_found="sum", share_found="mean").reset_index()

    @property
    def n_in_both_halves(self) -> int:
        """The number of pairs that both halves call, with the same sign."""
        return int((self.halves["sign_first"] == self.halves["sign_second"]).sum())


def calibrate(
    model: NetworkSRM,
    recording: Recording,
    *,
    efficacies: Sequence[float] = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1),
    n_surrogates: int = 3,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> Calibration:
    """Measure what a network fit finds, misses and invents on its own recording.

    There are three checks. Synapses of known efficacy are planted, in tested pairs that have no
    call or flag, from units not known to inhibit. Surrogates without synapses show the false calls:
    with the units shifted apart, with shared drive and population events kept, and with the trials
    shuffled if there are events. And the recording is cut where half of its spikes have passed, so
    that the fits to the two halves can be compared.

    Planted recordings and surrogates get the screen alone, since the refit mostly removes calls.

    Parameters
    ----------
    model : NetworkSRM
        A model that was fitted to `recording`. It is not changed.
    recording : Recording
        The spikes that it was fitted to.
    efficacies : sequence of float
        The spike transmission probabilities to plant, each between 0 and 1.
    n_surrogates : int
        The number of surrogate recordings of each kind.
    n_jobs : int, optional
        The number of cores to use, or -1 for all. The result does not depend on it.
    random_state : int, Generator, RandomState or None
        Seeds the random draws. The default gives the same result at each call.
    verbose : int
        Above 0, progress is shown.

    Returns
    -------
    Calibration
        The results of the three checks.

    Raises
    ------
    SpikeIdError
        If the recording is too short to be cut in two.

    Examples
    --------
    >>> from spikeid.synthetic import noisy_network
    >>> recording = noisy_network(3, 300.0, rate_hz=10.0, strength=0, random_state=0).recording
    >>> model = NetworkSRM(refit=False).fit(recording)
    >>> calibration = calibrate(model, recording, efficacies=[0.2], n_surrogates=1)
    >>> calibration.recovery["share_found"].item() > 0.8, calibration.surrogate_calls.tolist()
    (True, [0])
    """
    check_is_fitted(model)
    sizes = [check_number(size, "Each of efficacies", 0, 1) for size in efficacies]
    screen = seeded_clone(model, 0).set_params(refit=False, n_jobs=1)
    table = tested_pairs(model)
    inhibitory = model.units_.loc[model.units_["sign"] < 0, "unit"]
    free = table.loc[
        (table["sign"] == 0) & (table["flag"] == "") & ~table["pre"].isin(inhibitory),
        ["pre", "post"],
    ]
    n_rounds = (
        int(np.clip(_N_PLANTED // max(free["post"].nunique(), 1), *_ROUND_LIMITS))
        if len(free)
        else 1
    )
    planted = repeat(
        partial(_plant, screen, recording, free, sizes),
        n_rounds,
        random_state,
        n_jobs,
        "Planting",
        verbose,
    )
    n_runs = check_count(n_surrogates, "n_surrogates")

    def calls(surrogate: Callable[..., Recording], label: str) -> Ints:
        run = partial(_n_surrogate_calls, screen, recording, surrogate)
        return np.array(repeat(run, n_runs, random_state, n_jobs, label, verbose))

    shifted = calls(shift_apart, "Shifting units apart")
    jittered = calls(jitter_outside_events, "Jittering")
    has_trials = _can_shuffle_trials(recording)
    shuffled = calls(shuffle_trials, "Shuffling trials") if has_trials else np.empty(0, int)
    halves = split_in_time(recording, 0.5)
    with collected_warnings():
        first, second = (
            seeded_clone(model, 0).set_params(verbose=verbose).fit(half) for half in halves
        )
    columns = ["pre", "post", "sign", "efficacy"]
    both = tested_pairs(first)[columns].merge(
        tested_pairs(second)[columns], on=columns[:2], suffixes=("_first", "_second")
    )
    both = both[(both["sign_first"] != 0) | (both["sign_second"] != 0)].reset_index(drop=True)
    held_out = first.score_units(halves[1])
    return Calibration(
        pd.concat(planted, ignore_index=True), shifted, both, held_out, jittered, shuffled
    )


def split_in_time(recording: Recording, share: float) -> tuple[Recording, Recording]:
    """Cut where this share of the spikes has passed."""
    if not recording.n_spikes:
        raise SpikeIdError("There is no spike to split in time. Choose other units.")
    cut = float(np.quantile(pooled_times(recording), share))
    if not recording.intervals[0, 0] < cut < recording.intervals[-1, 1]:
        raise SpikeIdError("The recording is too short to hold a part of it out.")
    return recording.between(stop=cut), recording.between(start=cut)


def _plant(
    screen: NetworkSRM, recording: Recording, free: pd.DataFrame, sizes: list[float], seed: int
) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    chosen = free.sample(frac=1, random_state=rng).drop_duplicates("post")
    chosen = chosen.assign(efficacy=np.resize(rng.permutation(sizes), len(chosen)))
    with collected_warnings():
        fitted = seeded_clone(screen, 0).fit(plant_synapses(recording, chosen, random_state=rng))
    seen = chosen.merge(tested_pairs(fitted), on=["pre", "post"], suffixes=("", "_seen"))
    return seen[chosen.columns].assign(
        found=seen["sign"] > 0, estimated_efficacy=seen["efficacy_seen"]
    )


def _can_shuffle_trials(recording: Recording) -> bool:
    try:
        return bool(np.count_nonzero(shuffle_trials(recording, random_state=0).spike_counts) > 1)
    except SpikeIdError:
        return False


def _n_surrogate_calls(
    screen: NetworkSRM, recording: Recording, surrogate: Callable[..., Recording], seed: int
) -> int:
    with collected_warnings():
        fitted = seeded_clone(screen, 0).fit(surrogate(recording, random_state=seed))
    return int(np.count_nonzero(tested_pairs(fitted)["sign"]))
