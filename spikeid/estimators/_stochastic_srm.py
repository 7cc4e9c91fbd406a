"""The spike response model with a noisy threshold, for recorded neurons."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from spikeid._runtime.parameters import as_generator, check_choice, check_count, check_number
from spikeid._runtime.statistics import Z_95
from spikeid._runtime.typing import Floats, Ints, Seed, Time
from spikeid._runtime.wording import listed
from spikeid._runtime.work import one_blas_thread
from spikeid.data import Windows
from spikeid.data.intervals import inside
from spikeid.data.samples import Inputs, Samples, Target, too_few_spikes
from spikeid.data.time import as_seconds, time_range
from spikeid.estimators.base import NeuronEstimator, warn_of_empty_fold
from spikeid.exceptions import DataWarning, IdentifiabilityWarning, SpikeIdError
from spikeid.point_process.covariates import CovariateScales, Unit
from spikeid.point_process.fitting import NeuronFit, Options, fit_neuron
from spikeid.point_process.kernels import LAGS
from spikeid.point_process.neuron import StochasticNeuron
from spikeid.point_process.observation import Observation
from spikeid.point_process.plasticity import features_after
from spikeid.point_process.steps import Steps
from spikeid.point_process.timing_scan import (
    BIN_WIDTH,
    LONGEST_LAG,
    SHORTEST_TAU,
    TAUS_SEARCHED,
    Search,
)

_ORDERS = {"exponential": 0.0, "alpha": 1.0, "rounded": 3.0}
# An interval leaves out 0 only at these odds of a pulse, which put 2.5 % on none.
_SURE_LOG_ODDS = np.log(39)
# With fewer target spikes than this, or than so many an input, only a huge effect would show.
_FEWEST_SPIKES = 50
_FEWEST_SPIKES_FOR_INPUT = 2
# A silent input has a log Bayes factor of minus infinity, which a table shows as this.
_LOWEST_SCORE = -100
# In seconds: from within a burst to when a synapse has recovered.
_INTERVALS_SHOWN = (0.003, 0.01, 0.025, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)


class StochasticSRM(NeuronEstimator):
    """Predict a recorded neuron's spikes from its inputs, by maximum likelihood in continuous time.

    The model is a point-process GLM. The neuron fires at the rate:

        λ(t) = exp(b(t) + Σ_j Σ_s [w_j ε((t - s - d_j) / τ_j) + slow_j(t - s)] + Σ_k η(t - t_k))

    where s are input j's spikes, t_k its own, and ε peaks at 1. So a weight is the log of the factor
    by which one input spike raises the rate at the peak. The baseline b follows the neuron's recent
    rate and the covariates. Where the data show that ε has the wrong shape, predictions correct it.

    How common, large and wide the pulses are is learned from all the inputs together, so many weak
    ones that are alike are shrunk towards 0 and not switched off.

    If the target's times lie on a clock, it is taken to fire only at the ticks. Time when it was not
    observed is left out.

    Parameters
    ----------
    kernel : {"alpha", "exponential", "rounded"}
        ε(u) ∝ u exp(-u), exp(-u) or u³ exp(-u).
    alpha : "auto" or float
        The precision of the Gaussian prior on the inputs' coefficients. "auto" finds one for each
        slow kernel by maximising the evidence, and drops those that have none.
    covariates : neo.AnalogSignal or list of them, optional
        On the recording's clock. Each channel acts through a filter over the last 250 ms, and one
        sampled faster than 1 kHz is averaged first. To predict with another stimulus, pass it to
        ``set_params``, in any unit that converts to that of the fit.
    history : bool
        Whether the neuron's own recent spikes matter: η.
    delay_range, tau_range : pair of float or quantity
        Where to look for each input's pulse, in seconds. A `tau_range` that starts at 0.1 ms or
        less lets a pulse be as narrow as the clock allows.
    max_iter : int
        The most Newton steps in each round of the fit.
    random_state : int or numpy.random.Generator, optional
        Seeds `predict` and `mean_rate`. Fitting gives the same result every time.
    verbose : int
        Show progress, if above 0.
    plasticity : bool
        Whether a weight may depend on when its input fired in the last second or so, as under
        short-term plasticity. The term is kept for the inputs that show evidence of it, and then
        serves `score`, `predict` and the rates. `weights_` stay the means over all spikes, and
        `plasticity_curves` gives the rest.

    Attributes
    ----------
    weights_ : ndarray of shape (n_inputs,)
        0 for an input that is switched off: one that is more likely unconnected than not or, where
        the inputs are not alike, has under 20 to 1 of evidence for a pulse.
    delays_ : ndarray of shape (n_inputs,)
        The pulses' onsets in seconds, and NaN for an input that is switched off.
    taus_ : ndarray of shape (n_inputs,)
        The pulses' time constants in seconds, and NaN for an input that is switched off.
    weight_intervals_ : ndarray of shape (n_inputs, 2)
        95 % intervals. They hold 0 unless the chance of no pulse is under 2.5 %.
    delay_intervals_ : ndarray of shape (n_inputs, 2)
        95 % intervals of the delays.
    tau_intervals_ : ndarray of shape (n_inputs, 2)
        95 % intervals of the time constants.
    log_evidence_ : ndarray of shape (n_inputs,)
        The log Bayes factor for each pulse. It shows influence, which need not be a synapse.
    mean_rate_ : float
        The target's rate in Hz, over the time when it was observed.
    converged_ : bool
        Whether the last round of Newton steps converged.
    input_ids_ : tuple
        The inputs, in the order of the arrays above.
    target_id_ : int, str or None
        The target, if ``y`` names it.

    References
    ----------
    Truccolo, Eden, Fellows, Donoghue and Brown (2005), "A point process framework for relating
    neural spiking activity to spiking history, neural ensemble, and extrinsic covariate effects".

    Gerstner and Kistler (2002), "Spiking Neuron Models: Single Neurons, Populations, Plasticity".

    Examples
    --------
    >>> from spikeid.synthetic import stochastic_witness
    >>> witness = stochastic_witness(random_state=0)
    >>> model = StochasticSRM().fit(*witness.to_xy())
    >>> bool(np.allclose(model.delays_, witness.delays, atol=0.001))
    True
    """

    # Models of format 1 did not store it.
    _covariate_units_: list[Unit] | None = None
    # Nor do the pickles of earlier releases have this.
    plasticity = False

    def __init__(
        self,
        kernel: str = "alpha",
        alpha: float | str = "auto",
        *,
        covariates: Any = None,
        history: bool = True,
        delay_range: tuple[Time, Time] = (0.0, 0.02),
        tau_range: tuple[Time, Time] = (0.0001, 0.008),
        max_iter: int = 50,
        random_state: Seed = None,
        verbose: int = 0,
        plasticity: bool = False,
    ) -> None:
        self.kernel = kernel
        self.alpha = alpha
        self.covariates = covariates
        self.history = history
        self.delay_range = delay_range
        self.tau_range = tau_range
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.plasticity = plasticity

    def fit(self, X: Inputs, y: Target) -> Self:
        """Find each input's weight, delay and time constant, and the neuron's history and baseline.

        Parameters
        ----------
        X : Windows of shape (n_windows, n_inputs), or list of trains
            The inputs, as `Recording.to_xy` gives them, or a train of spike times for each.
        y : array of shape (n_windows,), or train
            The target: a train for each window, or one for all the time.

        Returns
        -------
        self : StochasticSRM
            The fitted estimator.

        Warns
        -----
        IdentifiabilityWarning
            If an input is silent, or two cannot be told apart.
        DataWarning
            If the target has under 50 spikes, or under two for each input.
        ConvergenceWarning
            If Newton's method has not converged.
        """
        samples = self._start_fit(X, y)
        if len(samples.target) < 2:
            raise too_few_spikes(samples, "two")
        scales = CovariateScales.learn(self.covariates, samples.stretches.bounds)
        self._covariate_scales_, self._covariate_units_ = scales.moments, scales.units
        observation = Observation.for_fitting(samples, self._covariate_features(samples.stretches))
        with one_blas_thread():
            fit = fit_neuron(observation, self._options(observation.resolution))
        self._keep(fit, StochasticNeuron.of(observation, fit.final))
        self._warn(fit, samples)
        return self

    def score(self, X: Inputs, y: Target) -> float:
        """Return the log likelihood of `y`, over that of a Poisson process at the training rate.

        Parameters
        ----------
        X : Windows of shape (n_windows, n_inputs), or list of trains
            The inputs, best in windows that were held out of the fit.
        y : array of shape (n_windows,), or train
            The target's spikes. Each is predicted from those before it.

        Returns
        -------
        float
            In bits per spike. A model that knows only the mean rate gets 0.
        """
        samples = self._check_samples(X, y)
        if not len(samples.target):
            warn_of_empty_fold(samples)
        return self._neuron.bits_gained(self._observed(samples)) / max(len(samples.target), 1)

    def conditional_intensity(self, X: Inputs, y: Target, times: ArrayLike) -> Floats:
        """Return the rate at given times, from the spikes before each.

        On a clock, the spikes within half a step before a time are of its own tick, and do not count.

        Parameters
        ----------
        X : Windows of shape (n_windows, n_inputs), or list of trains
            The inputs.
        y : array of shape (n_windows,), or train
            The target's spikes, for the history and the baseline.
        times : array or quantity
            In seconds, on the recording's clock.

        Returns
        -------
        ndarray
            The rate in Hz, in the shape of `times`.
        """
        samples = self._check_samples(X, y)
        ordered, places = _sorted_times(times, samples.stretches)
        return self._neuron.rates(self._observed(samples), ordered)[places]

    def mean_rate(self, X: Inputs, times: ArrayLike, n_draws: int = 100) -> Floats:
        """Return the rate at given times from the inputs alone, as a PSTH would estimate it.

        Parameters
        ----------
        X : Windows of shape (n_windows, n_inputs), or list of trains
            The inputs.
        times : array or quantity
            In seconds, on the recording's clock.
        n_draws : int
            How many draws of the neuron's own spikes to average over.

        Returns
        -------
        ndarray
            The rate in Hz, in the shape of `times`.
        """
        windows = self._check_windows(X)
        ordered, places = _sorted_times(times, windows)
        neuron, observation = self._neuron, self._inputs_alone(windows)
        draws = neuron.draw(
            observation, as_generator(self.random_state), check_count(n_draws, "n_draws")
        )
        total = np.zeros(len(ordered))
        for own in draws:
            total += neuron.rates(observation.with_target(own), ordered)
        return total[places] / n_draws

    def kernels(self) -> pd.DataFrame:
        """Return the whole kernel of each input and of the neuron's own history.

        Returns
        -------
        DataFrame
            ``source`` is an input's id or ``"history"``, and ``log_gain`` the change of the log rate
            at ``lag_ms`` after one of its spikes. ``low`` and ``high`` are a 95 % band, which takes
            the delays and time constants as known. With `plasticity`, it is the kernel after a long pause.
        """
        terms, tables = self._neuron.terms, []
        for source, name in enumerate((*self.input_ids_, "history")):
            own = [term for term in terms if term.source == source]
            basis = np.hstack([np.empty((len(LAGS), 0)), *(term.basis(LAGS) for term in own)])
            gain = basis @ np.concatenate([[], *(term.coefficients for term in own)])
            margin = Z_95 * np.sqrt(
                np.sum(basis @ self._kernel_covariances_[source] * basis, axis=1)
            )
            columns = {"log_gain": gain, "low": gain - margin, "high": gain + margin}
            tables.append(pd.DataFrame({"source": name, "lag_ms": 1e3 * LAGS, **columns}))
        return pd.concat(tables, ignore_index=True)

    def plasticity_curves(self) -> pd.DataFrame:
        """Return how the weights depend on the interval before an input's spike.

        At intervals within the membrane's time constant, the curve also takes up how the target sums
        its inputs. `spikeid.analysis.short_term_plasticity` tests for plasticity itself.

        Returns
        -------
        DataFrame
            Rows for each ``source`` whose term was kept, so none without `plasticity`. ``change`` is
            the weight of the second of two spikes ``interval_ms`` apart, less that of the first, which
            follows a rest. ``low`` and ``high`` are a 95 % band.
        """
        features = np.vstack([features_after(np.zeros(1), pause) for pause in _INTERVALS_SHOWN])
        rows = []
        for term in self._neuron.intensity.plastic:
            changes = features @ term.coefficients
            margins = Z_95 * np.sqrt(np.sum(features @ term.covariance * features, axis=1))
            rows += [
                (
                    self.input_ids_[term.source],
                    1e3 * pause,
                    change,
                    change - margin,
                    change + margin,
                )
                for pause, change, margin in zip(_INTERVALS_SHOWN, changes, margins, strict=True)
            ]
        return pd.DataFrame(rows, columns=["source", "interval_ms", "change", "low", "high"])

    @property
    def _neuron(self) -> StochasticNeuron:
        check_is_fitted(self)
        return StochasticNeuron.from_state(self._neuron_)

    def _options(self, resolution: float) -> Options:
        check_choice(self.kernel, "kernel", _ORDERS)
        check_choice(self.history, "history", (True, False))
        check_choice(self.plasticity, "plasticity", (True, False))
        is_auto = isinstance(self.alpha, str) and self.alpha == "auto"
        delays = time_range(self.delay_range, "delay_range")
        taus = time_range(self.tau_range, "tau_range", least=SHORTEST_TAU)
        if delays[1] + TAUS_SEARCHED * taus[1] > LONGEST_LAG:
            raise SpikeIdError(
                f"delay_range and tau_range are in seconds, and a pulse must end within {LONGEST_LAG}."
            )
        return Options(
            Search(delays, taus, _ORDERS[self.kernel], resolution, may_narrow=taus[0] <= BIN_WIDTH),
            None if is_auto else check_number(self.alpha, "alpha, if not 'auto',", closed=True),
            self.history,
            check_count(self.max_iter, "max_iter"),
            self.verbose,
            plasticity=self.plasticity,
        )

    def _covariate_features(self, windows: Windows) -> list[Steps]:
        scales = CovariateScales(self._covariate_scales_, self._covariate_units_)
        return scales.features(self.covariates, windows.bounds)

    def _observed(self, samples: Samples) -> Observation:
        features = self._covariate_features(samples.stretches)
        return Observation.for_scoring(samples, features, self.mean_rate_)

    def _inputs_alone(self, windows: Windows) -> Observation:
        features = self._covariate_features(windows)
        return Observation.for_sampling(windows, features, self._neuron.resolution)

    def _keep(self, fit: NeuronFit, neuron: StochasticNeuron) -> None:
        found = pd.DataFrame(map(vars, fit.synapses))
        is_on = np.array(fit.is_on)

        def margins(column: str) -> Floats:
            return np.outer(found[column], [-Z_95, Z_95])

        self._neuron_ = neuron.state
        self.mean_rate_ = neuron.mean_rate
        self.converged_ = fit.final.converged
        self.log_evidence_ = found["log_evidence"].to_numpy()
        found.loc[~is_on, ["delay", "tau", "log_tau_sd"]] = np.nan
        self.delays_ = np.array(found["delay"])
        self.taus_ = np.array(found["tau"])
        self.delay_intervals_ = (self.delays_[:, None] + margins("delay_sd")).clip(min=0)
        self.tau_intervals_ = self.taus_[:, None] * np.exp(margins("log_tau_sd"))
        intervals = found["weight"].to_numpy()[:, None] + margins("weight_sd")
        with_zero = np.c_[intervals[:, 0].clip(max=0), intervals[:, 1].clip(min=0)]
        is_sure = is_on & (fit.log_odds > _SURE_LOG_ODDS)
        self.weight_intervals_ = np.where(is_sure[:, None], intervals, with_zero)
        sources = np.concatenate([[term.source] * len(term.coefficients) for term in neuron.terms])
        own_columns = (sources == source for source in range(neuron.n_sources))
        self._kernel_covariances_ = [fit.final.covariance[np.ix_(own, own)] for own in own_columns]
        self.weights_ = np.where(is_on, found["weight"], 0.0)

    def _warn(self, fit: NeuronFit, samples: Samples) -> None:
        ids = self.input_ids_
        if not self.converged_:
            warnings.warn(
                f"StochasticSRM has not converged for {samples.target_name}, so its estimates may be "
                "off. Raise max_iter or alpha.",
                ConvergenceWarning,
                stacklevel=3,
            )
        if len(samples.target) < (
            fewest := max(_FEWEST_SPIKES, _FEWEST_SPIKES_FOR_INPUT * len(ids))
        ):
            warnings.warn(
                f"Too few spikes: {samples.target_name} has {len(samples.target)}, and under {fewest} "
                "show only very strong synapses. A weight of 0 says little here. Use a longer "
                "recording, or fewer inputs.",
                DataWarning,
                stacklevel=3,
            )
        problems = [
            f"Inputs {ids[first]}, {ids[second]} cannot be told apart: only their sum is determined."
            for first, second in fit.collinear
        ]
        if silent := [ids[at] for at in np.flatnonzero(samples.inputs.spike_counts == 0)]:
            problems.append(f"Input {listed(silent)} is silent, so its weight is unknown.")
        for problem in problems:
            warnings.warn(problem, IdentifiabilityWarning, stacklevel=3)

    def _predict_times(self, windows: Windows) -> Floats:
        return self._neuron.draw(self._inputs_alone(windows), as_generator(self.random_state))[0]

    def _synapse_columns(self) -> dict[str, Any]:
        return {
            "score": self.log_evidence_.clip(min=_LOWEST_SCORE),
            "weight": self.weights_,
            "weight_low": self.weight_intervals_[:, 0],
            "weight_high": self.weight_intervals_[:, 1],
            "delay_ms": 1e3 * self.delays_,
            "tau_ms": 1e3 * self.taus_,
        }


def _sorted_times(times: Any, windows: Windows) -> tuple[Floats, Ints]:
    """The times in order, and the indices that put results back in their places."""
    seconds = as_seconds(times, "times")
    ordered, places = np.unique(seconds, return_inverse=True)
    intervals = windows.recording.intervals
    # A plain list of trains says little of when it was observed, so only a real miss is refused.
    if not np.isfinite(ordered).all() or (ordered.size and not inside(ordered, intervals).any()):
        start, stop = intervals.flat[[0, -1]]
        raise SpikeIdError(
            f"times must be finite, and on the recording's clock: {start:g} to {stop:g} s."
        )
    return ordered, places.reshape(seconds.shape)
