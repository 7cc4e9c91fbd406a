"""Who drives whom, among all the units of a recording."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from spikeid._parameters import as_generator, check_choice, check_jobs, check_number
from spikeid._progress import track
from spikeid._typing import Array, Floats, Ints, Seed, UnitId
from spikeid._wording import counted
from spikeid.connectivity._calls import q_values
from spikeid.connectivity._correlograms import LagBins, count_correlograms, count_pair
from spikeid.connectivity._screen import BIN_WIDTH, REACH, Screen
from spikeid.data import Recording, Windows
from spikeid.data._events import Events
from spikeid.data._samples import as_windows
from spikeid.estimators._base import CONNECTION_COLUMNS, SpikeEstimator
from spikeid.exceptions import DataWarning, SpikeIdError
from spikeid.neurons._noisy_threshold import (
    HIGHEST_RATE_HZ,
    Synapses,
    add_alpha_response,
    simulate_network,
)

# On a coarser clock a synapse and common input fall in the same bin.
_COARSEST_RESOLUTION = 2.5e-3
_REFIT_BIN_WIDTH = 0.1e-3
_REFRACTORY = 1e-3


class NetworkSRM(SpikeEstimator):
    """Find the synapses among recorded units, from their cross-correlograms.

    Parameters
    ----------
    fdr : float
        The share of the called connections that may be false.
    refit : bool
        Fit each called connection again, by Poisson likelihood at the clock's precision.
    n_jobs : int, optional
        Threads to use; -1 for all cores. The result does not depend on it.
    random_state : int, optional
        Seeds `predict`. Fitting draws nothing.
    verbose : int
        Show progress.

    Attributes
    ----------
    connections_ : DataFrame
        A row for every ordered pair, the surest first. ``docs/results.md`` explains the columns.
    input_ids_ : tuple
        The units.
    """

    def __init__(
        self,
        fdr: float = 0.05,
        refit: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.fdr = fdr
        self.refit = refit
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit to a `Recording`, some of its windows, or a list of trains."""
        fdr = check_number(self.fdr, "fdr", 0, 1)
        check_choice(self.refit, "refit", (True, False))
        check_jobs(self.n_jobs)
        windows = as_windows(X)
        recording = _check_recording(windows._as_recording())
        self._remember_inputs(X, windows)
        from spikeid._work import Work
        from spikeid.estimators._network_search import find_network
        with threadpool_limits(1):
            self.net=find_network(recording,self.refit,Work(self.n_jobs,0))
        self.connections_=self.net.table(fdr)
        return self

    def predict(self, X: Any) -> Array:
        """Draw each unit's spikes, given the recorded spikes of its inputs.

        Returns
        -------
        object array of shape (n_windows, n_units)
            A ``neo.SpikeTrain`` for each window and unit.
        """
        windows, drawn = self._check_windows(X), self._predict_recording(X)
        return np.column_stack(
            [windows._as_neo_trains(drawn.spike_times(unit), unit) for unit in drawn]
        )

    def score(self, X: Any, y: None = None) -> float:
        """Return bits per spike, against independent Poisson units at their training rates."""
        stretches = self._check_windows(X)._merged()
        scored = stretches._as_recording()
        gain = self.mean_rates_.sum() * stretches.duration
        gain -= self._base_rates_ @ self._exposures(stretches)
        for index, unit in enumerate(scored):
            log_gain = self._log_gain(stretches.recording, index, scored.spike_times(unit))
            gain += np.sum(log_gain + np.log(self._base_rates_[index] / self.mean_rates_[index]))
        return float(gain / (max(scored.n_spikes, 1) * np.log(2)))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "connections_")

    def _synapses(self) -> Synapses:
        called = self.connections_[self.connections_["sign"] != 0]
        index = {unit: at for at, unit in enumerate(self.input_ids_)}
        pre, post = (called[end].map(index).to_numpy(dtype=np.int64) for end in ("pre", "post"))
        return Synapses(
            pre, post, *(called[["weight", "delay_ms", "tau_ms"]] * [1, 1e-3, 1e-3]).to_numpy().T
        )

    def _log_gain(self, recording: Recording, target: int, times: Floats) -> Floats:
        synapses, total = self._synapses(), np.zeros(len(times))
        for k in np.flatnonzero(synapses.post == target):
            arrivals = (
                recording.spike_times(recording.unit_ids[synapses.pre[k]]) + synapses.delays[k]
            )
            add_alpha_response(total, times, arrivals, synapses.weights[k], synapses.taus[k])
        return np.minimum(total, np.log(HIGHEST_RATE_HZ / self.mean_rates_[target]))

    def _exposures(self, stretches: Windows) -> Floats:
        synapses, recording = self._synapses(), stretches.recording
        exposures = np.full(len(recording), stretches.duration)
        for target in np.unique(synapses.post):
            nodes = [stretches.bounds.ravel()]
            for k in np.flatnonzero(synapses.post == target):
                arrivals = (
                    recording.spike_times(recording.unit_ids[synapses.pre[k]]) + synapses.delays[k]
                )
                nodes.append(
                    np.add.outer(
                        arrivals, synapses.taus[k] * 12 * np.linspace(0, 1, 20) ** 2
                    ).ravel()
                )
            edges = np.unique(np.concatenate(nodes))
            middles = (edges[1:] + edges[:-1]) / 2
            values = np.exp(self._log_gain(recording, target, middles)) * np.diff(edges)
            exposures[target] = sum(
                values[a:b].sum() for a, b in np.searchsorted(middles, stretches.bounds)
            )
        return exposures

    def _predict_recording(self, X: Any) -> Recording:
        stretches, n_units = self._check_windows(X)._merged(), self.n_features_in_
        own = self._synapses()
        # The recorded units are a second, silent layer that drives the drawn ones.
        driven = Synapses(own.pre + n_units, own.post, own.weights, own.delays, own.taus)
        given = Events.of(stretches.recording)
        drawn = simulate_network(
            np.r_[self._base_rates_, np.zeros(n_units)],
            driven,
            _REFRACTORY,
            (stretches.recording.intervals[0, 0], stretches.bounds[-1, 1]),
            as_generator(self.random_state),
            Events(given.times, given.units + n_units, 2 * n_units),
        )
        trains: dict[UnitId, Floats] = {
            unit: np.concatenate(stretches._split(drawn.times[drawn.units == index]))
            for index, unit in enumerate(self.input_ids_)
        }
        return Recording(trains, intervals=stretches.bounds, resolution=0)


def _check_recording(recording: Recording) -> Recording:
    if np.count_nonzero(recording.spike_counts) < 2 or not recording.duration:
        raise SpikeIdError(
            "A network needs two units with spikes, and there is "
            f"{counted(np.count_nonzero(recording.spike_counts), 'unit')}. Choose more units."
        )
    if recording.resolution > _COARSEST_RESOLUTION:
        raise SpikeIdError(
            f"The spike times lie on a grid of {1e3 * recording.resolution:g} ms, too coarse to "
            "show a synapse. Check the time unit, or export the times with more digits."
        )
    return recording


def _refit(
    recording: Recording, screened: Screen, bins: LagBins, called: Ints, verbose: int
) -> None:
    fine = LagBins.on_clock(recording.resolution, _REFIT_BIN_WIDTH, REACH)
    called = np.array([entry for entry in called if entry in screened.baseline_counts], dtype=int)
    for entry in track(called, "Refitting connections", len(called), verbose):
        ends = (recording.unit_ids[end[entry]] for end in (screened.pre, screened.post))
        pre, post = map(recording.spike_times, ends)
        baseline = np.interp(fine.centres, bins.centres, screened.baseline_counts[entry])
        screened.estimates[entry] = refine(
            count_pair(pre, post, recording.intervals, fine),
            baseline * fine.width / bins.width,
            fine,
            screened.estimates[entry],
        )


def _table(
    recording: Recording, screened: Screen, q: Floats, called: Array, flags: Array
) -> pd.DataFrame:
    ids, estimates = pd.Index(recording.unit_ids), screened.estimates
    table = pd.DataFrame(
        {
            "pre": ids[screened.pre],
            "post": ids[screened.post],
            "sign": screened.sign * called,
            # A flagged pair ranks with the undecided, whatever its correlogram shows.
            "score": np.where(flags == "", screened.log_odds, np.minimum(screened.log_odds, 0)),
            "q_value": q,
            **{name: estimates[name] for name in ("weight", "weight_low", "weight_high")},
            "efficacy": estimates["excess"] / recording.spike_counts[screened.pre].clip(min=1),
            "delay_ms": 1e3 * estimates["delay"],
            "tau_ms": 1e3 * estimates["tau"],
            "flag": flags,
        },
        columns=CONNECTION_COLUMNS,
    )
    return table.sort_values("score", ascending=False, kind="stable", ignore_index=True)
