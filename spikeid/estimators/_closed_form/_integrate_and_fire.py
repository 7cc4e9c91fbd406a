"""Closed-form identification of an integrate-and-fire neuron."""

from dataclasses import replace
from typing import Self

import numpy as np

from spikeid._runtime.parameters import check_number
from spikeid._runtime.typing import Floats, Time
from spikeid.data.samples import Inputs, Samples, Target
from spikeid.data.stream import SpikeStream
from spikeid.data.time import times_per_input
from spikeid.data.traces import exponential_trace
from spikeid.estimators._closed_form._base import ClosedForm
from spikeid.estimators._closed_form._integrator_background import (
    best_membrane_tau,
    leaky_firing_rule,
    solve_without_leak,
)
from spikeid.estimators._closed_form._separation_search import (
    ROWS_TO_SEARCH,
    own_timing,
    search_separation,
)
from spikeid.estimators._closed_form._timing_search import SearchRanges
from spikeid.estimators._deterministic._diagnosis import Skill, ThresholdFit
from spikeid.estimators._deterministic._discriminant import Contrast, as_threshold_fit, discriminate
from spikeid.estimators._deterministic._shared_drive import allowing_for_shared_drive
from spikeid.estimators._deterministic._threshold_equations import IntegrateAndFireEquations, Timed
from spikeid.neurons.integrate_and_fire import simulate_if
from spikeid.neurons.leaky_integrator import (
    ADAPTATION_TAU,
    Membrane,
    response_to_drive,
    simulate_leaky,
)

# The search for τ starts from the value in Park and others' simulations, in seconds.
_STARTING_TAU = 0.005


class ClosedFormIF(ClosedForm):
    """The weights of an integrate-and-fire neuron, from one linear solve.

    Each output spike resets the potential and all synaptic currents. So each interval between
    output spikes, from t_i to t_{i+1}, gives one equation in the weights:

        Σ_j w_j Σ_{t_i < s + d_j ≤ t_{i+1}} (1 - exp(-(t_{i+1} - s - d_j) / τ_j)) = threshold

    The inner sum is over the spikes s of input j, whose delay is d_j. The equations are solved by
    least squares, which is exact once a noise-free neuron has given as many independent intervals
    as it has inputs.

    With background, the neuron also has a steady drive, and may leak and adapt. The leak that best
    separates the spikes from other times is taken. With one, the same solve runs on centred traces,
    and gives the ratios of the weights. Without one, it gives their scale too.

    Parameters
    ----------
    tau : float, quantity, array of shape (n_inputs,), "fit" or "fit_each"
        The synaptic time constant in seconds. "fit" finds one for all inputs, and "fit_each" one
        for each.
    delay : float, quantity, array of shape (n_inputs,) or "fit"
        The time from an input's spike to its arrival, in seconds. "fit" finds one for each input.
    threshold : float
        The paper's θ. Spike times fix only the weights' ratio to it.
    nonnegative : bool
        Whether to keep every weight at 0 or above, which allows no inhibition.
    ridge : float
        The strength of the penalty ``ridge · Σ w²``, which is added to the mean squared residual.
    robust : bool or "auto"
        Whether to use Tukey's biweight loss, which ignores the equations that jitter or a sorting
        error has spoilt. "auto" does so unless the equations are exact; with ``background=False``,
        only when τ or the delays are fitted. A fit with background has no use for it.
    tau_range : pair of float or quantity
        The shortest and the longest τ that the search tries, in seconds.
    delay_range : pair of float or quantity
        The shortest and the longest delay that the search tries, in seconds. Negative delays allow
        for inputs on a clock that runs late.
    initial_tau : float or quantity, optional
        The τ from which the search starts, in seconds; by default 5 ms.
    background : "auto" or bool
        Whether to allow for drive that no input explains, as a recorded cell needs. False is the
        paper's method. "auto" allows for it unless the paper's equations hold, or fail only as
        jitter would make them; it then removes the bias of that jitter.
    verbose : int
        Above 0, the search shows its progress.

    Attributes
    ----------
    weights_ : ndarray of shape (n_inputs,)
        The weights, negative for inhibition.
    standard_errors_ : ndarray of shape (n_inputs,)
        The weights' sandwich standard errors, with an allowance for bias unless `background` is
        False. They are infinite for a weight that is not determined, and NaN if there is no
        equation to spare. A τ or a delay that is given is taken as exact.
    weight_intervals_ : ndarray of shape (n_inputs, 2)
        The lower and the upper end of each weight's 95 % confidence interval. Those of the paper's
        plain solve, with ``background=False``, are too narrow under jitter.
    background_ : bool
        Whether the fit allowed for unseen drive.
    scale_determined_ : bool
        False where only the ratios of the weights are determined. Their common scale is then the
        one that predicts best, and the intervals take it as given.
    drive_ : float
        The steady drive, as a potential a second. It is 0 without background.
    membrane_tau_ : float
        The time constant of the leak in seconds, which is infinite for the paper's neuron.
    adaptation_ : float
        What each spike takes from the potential, to give it back over 100 ms. It is 0 without leak.
    taus_ : ndarray of shape (n_inputs,)
        Each input's time constant in seconds.
    tau_ : float or ndarray of shape (n_inputs,)
        The same, as one number if all inputs share it.
    delays_ : ndarray of shape (n_inputs,)
        Each input's delay in seconds.
    rank_ : int
        The rank of the equations. Under n_inputs, the weights are the smallest of many that fit,
        and a warning says why.
    residual_ : float
        How far the potential typically misses the threshold at the spikes, as a share of the
        potential that the synapses have to supply there.
    threshold_ : float
        The threshold, in the units of the weights.
    input_ids_ : tuple of int or str
        The input units, in the order of the weights.
    target_id_ : int, str or None
        The target unit, or None if `y` did not name it.
    n_features_in_ : int
        The number of inputs.

    References
    ----------
    Park, I., Paiva, A. R. C., Príncipe, J. C. and Harris, J. G. A closed form solution for
    multiple-input spike based adaptive filters.

    Examples
    --------
    >>> from spikeid.synthetic import if_witness
    >>> witness = if_witness(random_state=0)
    >>> X, y = witness.to_xy()
    >>> model = ClosedFormIF().fit(X[:5], y[:5])
    >>> bool(np.allclose(model.weights_, witness.weights, rtol=1e-9, atol=0))
    True
    >>> round(model.score(X[5:], y[5:]), 6)
    1.0
    """

    # The values of models that were stored without these.
    membrane_tau_ = np.inf
    adaptation_ = 0.0

    def __init__(
        self,
        tau: Time = 0.005,
        delay: Time = 0.0,
        threshold: float = 0.1,
        nonnegative: bool = False,
        *,
        ridge: float = 0.0,
        robust: bool | str = "auto",
        tau_range: tuple[Time, Time] = (0.0005, 0.1),
        delay_range: tuple[Time, Time] = (0.0, 0.01),
        initial_tau: Time | None = None,
        background: bool | str = "auto",
        verbose: int = 0,
    ) -> None:
        self.tau = tau
        self.delay = delay
        self.threshold = threshold
        self.nonnegative = nonnegative
        self.ridge = ridge
        self.robust = robust
        self.tau_range = tau_range
        self.delay_range = delay_range
        self.initial_tau = initial_tau
        self.background = background
        self.verbose = verbose

    def fit(self, X: Inputs, y: Target) -> Self:
        """Solve for the weights, after a search for τ and the delays if they are to be fitted.

        The first spike of each observed interval gives no equation, since the time of the reset
        before it is unknown.

        Parameters
        ----------
        X : Windows, Recording or list of spike trains
            The inputs: windows of shape (n_windows, n_inputs) from `Recording.to_xy`, a recording,
            a Neo block or segment, or one train of times in seconds for each input.
        y : spike train, or array of shape (n_windows,) of spike trains
            The target's spikes in seconds: one train for all the time, or one for each window.

        Returns
        -------
        self : object
            The fitted estimator.

        Raises
        ------
        SpikeIdError
            If the target has no two spikes in a row, or too few to fit τ or the delays too.

        Warns
        -----
        IdentifiabilityWarning
            If an input is silent, inputs cannot be told apart, there are fewer equations than
            weights, or a fitted τ or delay lies at the end of its range.
        ModelMismatchWarning
            If the fitted neuron has no skill: with background, if it is no better than chance.
        """
        samples = self._start_fit(X, y)
        self.threshold_ = check_number(self.threshold, "threshold")
        self.membrane_tau_ = np.inf
        self.adaptation_ = 0.0
        self._fit(samples)
        return self

    def _first_taus(self, ranges: SearchRanges) -> Floats:
        return times_per_input(self._first_tau(ranges, _STARTING_TAU), "tau", self.n_features_in_)

    def _timed_equations(
        self, samples: Samples, ranges: SearchRanges, most_rows: int | None = None
    ) -> Timed:
        taus = self._first_taus(ranges)
        delays = self._first_delays(ranges)
        equations = IntegrateAndFireEquations.of(samples, self.threshold_)
        equations = equations.thinned(most_rows) if most_rows else equations
        return self._search(samples, Timed(equations, delays, taus), ranges)

    def _solve_with_background(
        self, samples: Samples, ranges: SearchRanges
    ) -> tuple[ThresholdFit, Skill | None]:
        taus = self._first_taus(ranges)
        delays = self._first_delays(ranges)
        equations = IntegrateAndFireEquations.of(samples, self.threshold_)
        few = Contrast.of(samples, equations.thinned(ROWS_TO_SEARCH))
        leak = best_membrane_tau(few, delays, taus)
        if ranges.is_search:
            few = few.with_neuron(membrane_tau=leak)
            delays, taus = search_separation(few, delays, taus, ranges, self.verbose)
            leak = best_membrane_tau(few, delays, taus)
        contrast = Contrast.of(samples, replace(equations, membrane_tau=leak))
        delays, taus = own_timing(contrast, delays, taus, ranges)
        self._set_timing(delays, taus)
        found = discriminate(contrast, delays, taus, self.ridge, self.nonnegative)
        leaky = as_threshold_fit(samples, found)
        lossless = solve_without_leak(
            samples, equations, delays, taus, self.ridge, self.nonnegative
        )
        if lossless.is_better_than(leaky.solution, self.threshold_):
            self._set_background(True, not lossless.shows_leak, lossless.drive)
            design = equations.design(delays, taus)
            # Running freely, it never forgets an unseen input, so coincidences say nothing of it.
            return ThresholdFit(
                samples, design, equations.needed(taus), lossless.with_scale_error
            ), None
        self.membrane_tau_ = leak
        rule = leaky_firing_rule(samples, found.weights, delays, taus, leak)
        scale = self.threshold_ / rule.reset
        self._set_background(True, False, scale * (rule.reset - rule.threshold) / leak)
        self.adaptation_ = scale * rule.jump
        leaky = replace(leaky, solution=leaky.solution.scaled(scale))
        return allowing_for_shared_drive(leaky, found, taus, scale), rule.skill

    def _method_note(self) -> str:
        if not (self.drive_ and np.isinf(self.membrane_tau_)):
            return super()._method_note()
        return (
            f"{super()._method_note()} The neuron has no leak. It never forgets an unseen input, so "
            "its predicted spikes soon fall out of step."
        )

    def _simulate(self, arrivals: SpikeStream, start: float, stop: float) -> Floats:
        if not self.drive_ and np.isinf(self.membrane_tau_):
            return simulate_if(arrivals, self.weights_, self.taus_, self.threshold_, stop)
        membrane = Membrane(self.membrane_tau_, self.threshold_, self.drive_, self.adaptation_)
        return simulate_leaky(arrivals, self.weights_, self.taus_, membrane, start, stop)

    def _potential(
        self, arrivals: list[Floats], spikes: Floats, start: float, times: Floats
    ) -> Floats:
        neuron = IntegrateAndFireEquations(
            arrivals, spikes, times, self.threshold_, self.membrane_tau_
        )
        synaptic = neuron.design(np.zeros(len(arrivals)), self.taus_) @ self.weights_
        ages = times - neuron.resets.clip(min=start)
        steady = self.drive_ * response_to_drive(ages, self.membrane_tau_)
        adapted = self.adaptation_ * exponential_trace(spikes, ADAPTATION_TAU, times)
        return synaptic + steady - adapted
