"""Closed-form identification of a spike response neuron."""

from typing import Any, Self

import numpy as np

from spikeid._runtime.typing import Time
from spikeid.data.samples import Inputs, Samples, Target
from spikeid.estimators._closed_form._base import ClosedForm
from spikeid.estimators._closed_form._separation_search import (
    ROWS_TO_SEARCH,
    own_timing,
    search_separation,
)
from spikeid.estimators._closed_form._timing_search import SearchRanges
from spikeid.estimators._deterministic._diagnosis import Skill, ThresholdFit
from spikeid.estimators._deterministic._discriminant import as_threshold_fit, discriminate
from spikeid.estimators._deterministic._shared_drive import allowing_for_shared_drive
from spikeid.estimators._deterministic._signs import signed_contrast, signed_equations
from spikeid.estimators._deterministic._spike_response_neuron import SpikeResponseNeuron
from spikeid.estimators._deterministic._threshold_equations import SpikeResponseEquations, Timed

# The search for τ starts from the alpha kernel's default, in seconds.
_STARTING_TAU = 0.01
# Each round is a whole timing search, so signs that go on changing get only a few.
_MOST_SIGN_ROUNDS = 3


class ClosedFormSRM(ClosedForm, SpikeResponseNeuron):
    """The weights of a spike response neuron, from one linear solve.

    At each of its spikes t_l the neuron is at threshold, which is linear in the weights:

        Σ_j w_j Σ_s ε_j(t_l - s - d_j) = threshold + A Σ_{k<l} exp(-(t_l - t_k) / τ_ahp)

    The inner sum is over the spikes s of input j, whose delay is d_j. The last term is the
    after-hyperpolarisation that the neuron's earlier spikes have left. This is Park and others'
    least-squares method, applied to the neuron of `SpikeLMS` (the kernel "alpha") or to that of
    `GradientSRM` (the kernel "cable").

    With background, the same solve runs on centred traces, which gives the ratios of the weights.
    Their scale, a steady drive and τ_ahp are then chosen so that the neuron predicts best.

    Parameters
    ----------
    kernel : {"alpha", "cable", "double_exponential"}, callable, or pair of callables
        The postsynaptic potential ε: a name, a `spikeid.neurons.Kernel`, or any function of an
        array of ages in seconds. A pair gives the excitatory and the inhibitory kernel.
    tau : float, quantity, array of shape (n_inputs,), "fit" or "fit_each", optional
        The time constant of the inputs' kernels in seconds. By default the kernel's own. "fit"
        finds one for all inputs, and "fit_each" one for each.
    delay : float, quantity, array of shape (n_inputs,) or "fit"
        The time from an input's spike to its arrival, in seconds. "fit" finds one for each input.
    threshold : float, optional
        The potential at which the neuron fires. By default 1 for the alpha kernel, and else 20.
    ahp_amplitude : float, optional
        A, the depth of the after-hyperpolarisation. By default the threshold for the alpha kernel,
        and else 20 times the threshold.
    ahp_tau : float or quantity, optional
        The time constant of the after-hyperpolarisation in seconds. By default the inputs' mean τ
        for the alpha kernel, and else 1.2 ms; with background, the one that predicts best.
    inhibitory : "auto" or list of unit ids
        The inputs that have the inhibitory kernel. "auto" gives it to those whose weights come out
        negative.
    nonnegative : bool
        Whether to keep every weight at 0 or above. All inputs then have the excitatory kernel.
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
        The τ from which the search starts, in seconds; by default 10 ms.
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
        The steady drive that is added to the potential. It is 0 without background.
    ahp_tau_ : float
        The time constant of the after-hyperpolarisation in seconds.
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

    Davis, B. A., Erdogmus, D., Rao, Y. N. and Principe, J. C. Supervised synaptic weight
    adaptation for a spiking neuron.

    Vaishnavi, V. (2023). Supervised spike-time learning with an adaptive learning rate in spiking
    neural networks. BS-MS thesis, Indian Institute of Science Education and Research Pune.

    Examples
    --------
    >>> from spikeid.synthetic import lms_witness
    >>> ClosedFormSRM().fit(*lms_witness(random_state=0).to_xy()).weights_.round(6)
    array([0.4, 0.2, 0.5])
    """

    def __init__(
        self,
        kernel: Any = "alpha",
        tau: Time | None = None,
        delay: Time = 0.0,
        threshold: float | None = None,
        *,
        ahp_amplitude: float | None = None,
        ahp_tau: Time | None = None,
        inhibitory: Any = "auto",
        nonnegative: bool = False,
        ridge: float = 0.0,
        robust: bool | str = "auto",
        tau_range: tuple[Time, Time] = (0.0005, 0.1),
        delay_range: tuple[Time, Time] = (0.0, 0.01),
        initial_tau: Time | None = None,
        background: bool | str = "auto",
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.tau = tau
        self.delay = delay
        self.threshold = threshold
        self.ahp_amplitude = ahp_amplitude
        self.ahp_tau = ahp_tau
        self.inhibitory = inhibitory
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

        Spikes just after the start of an observed interval may owe something to unobserved ones,
        and give no equation. If that would leave too few, the neuron is taken to start at rest.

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
            If the target has no spike, or too few to fit τ or the delays too.

        Warns
        -----
        IdentifiabilityWarning
            If an input is silent, inputs cannot be told apart, there are fewer equations than
            weights, or a fitted τ or delay lies at the end of its range.
        ModelMismatchWarning
            If the fitted neuron has no skill: with background, if it is no better than chance.
        """
        samples = self._start_fit(X, y)
        self.threshold_ = self._model().threshold
        self._fit(samples)
        return self

    @property
    def _inhibitory(self) -> Any:
        return [] if self.nonnegative is True else self.inhibitory

    def _timed_equations(
        self, samples: Samples, ranges: SearchRanges, most_rows: int | None = None
    ) -> Timed:
        model = self._model()
        tau = self._first_tau(ranges, _STARTING_TAU)
        delays = self._first_delays(ranges)
        searched_with = None
        # The signs depend on the timing, and the timing on the signs' kernels.
        for _ in range(_MOST_SIGN_ROUNDS if ranges.is_search else 1):
            equations = signed_equations(samples, model, self._inhibitory, tau, delays, most_rows)
            if searched_with is not None and np.array_equal(searched_with, equations.inhibits):
                break
            searched_with = self._inhibits_ = equations.inhibits
            start = Timed(equations, delays, model.taus(tau, searched_with))
            found = self._search(samples, start, ranges)
            delays = found.delays
            tau = found.taus if ranges.tau_range else tau
        equations = SpikeResponseEquations.of(samples, model, self._inhibits_, found.taus, delays)
        return Timed(equations, delays, found.taus)

    def _solve_with_background(
        self, samples: Samples, ranges: SearchRanges
    ) -> tuple[ThresholdFit, Skill]:
        model = self._model()
        tau = self._first_tau(ranges, _STARTING_TAU)
        delays = self._first_delays(ranges)
        if ranges.is_search:
            few = signed_contrast(samples, model, self._inhibitory, tau, delays, ROWS_TO_SEARCH)
            taus = model.taus(tau, few.at_spikes.inhibits)
            delays, taus = search_separation(few, delays, taus, ranges, self.verbose)
            tau = taus if ranges.tau_range else tau
        contrast = signed_contrast(samples, model, self._inhibitory, tau, delays)
        self._inhibits_ = contrast.at_spikes.inhibits
        self._set_timing(*own_timing(contrast, delays, model.taus(tau, self._inhibits_), ranges))
        found = discriminate(contrast, self.delays_, self.taus_, self.ridge, self.nonnegative)
        rule = self._best_rule(self._free_course(samples, found.weights), -found.own_weights[0])
        scale = self._take_rule(rule)
        best_fit = as_threshold_fit(samples, found, scale)
        return allowing_for_shared_drive(best_fit, found, self.taus_, scale), rule.skill
