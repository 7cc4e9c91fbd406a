"""Gradient descent on the spike times of a spike response neuron or a layered network."""

import warnings
from typing import Any, Self

import numpy as np

from spikeid._runtime.parameters import (
    check_choice,
    check_count,
    check_number,
    own_stream,
    per_input,
)
from spikeid._runtime.progress import track
from spikeid._runtime.typing import Floats, Seed, Time
from spikeid.data.samples import Inputs, Samples, Target
from spikeid.data.stream import SpikeStream
from spikeid.data.time import as_duration, times_per_input
from spikeid.data.windows import (
    interval_indices,
    split,
)
from spikeid.estimators._closed_form._shared_tau import shared_tau
from spikeid.estimators._deterministic._diagnosis import warn_of_undetermined_weights
from spikeid.estimators._deterministic._misfit import Misfit, rows_to_judge
from spikeid.estimators._deterministic._signs import signed_contrast, signed_equations
from spikeid.estimators._deterministic._threshold_equations import Timed
from spikeid.estimators._deterministic._weight_history import resume_history
from spikeid.estimators._gradient_srm._anchor import AnchoredNeuron
from spikeid.estimators._gradient_srm._hidden_layer_start import solved_weights
from spikeid.estimators._gradient_srm._solver import (
    OPTIMIZERS,
    Learner,
    Rule,
    descend,
    new_learner,
)
from spikeid.estimators._gradient_srm._starting_weights import random_weights
from spikeid.exceptions import ModelMismatchWarning, SpikeIdError
from spikeid.neurons.layers import make_circuit, make_log, unpadded
from spikeid.neurons.wiring import check_layer_sizes, layer_names, layer_weights, synapse_table

# Twice the updates with which every optimiser typically comes within 1 % of the thesis's witnesses.
_DEFAULT_UPDATES = 20_000
# This ends the training on data that give next to no updates in a pass.
_MOST_PASSES = 2000
# The step has halved after this many updates. A constant step would leave a noise floor.
_HALVING = 200.0
# Hidden layers need longer to find their way.
_HALVING_WITH_HIDDEN = 1000.0
# With larger steps, a network drifts away even from its witness.
_STEP_WITH_HIDDEN = 0.03
# Homeostasis averages rates over about this many target spikes, which gives them to about 15 %.
_SPIKES_IN_RATE = 40.0
# A network in a local minimum still has a coincidence factor of about 0.8, so this asks for more.
_LEARNED_COINCIDENCE = 0.9
# A network at its witness has a coincidence factor of about 0.99, which no restart would improve.
_CONVERGED_COINCIDENCE = 0.985


class GradientSRM(AnchoredNeuron):
    """Learn weights by gradient descent on the difference between two spike trains.

    The neuron fires when its potential rises through the threshold:

        u(t) = Σ_j w_j Σ_s ε_j(t - s - d_j) - A Σ_k exp(-(t - t_k) / τ_ahp)

    Here s are input j's spikes, and t_k the neuron's own. Just after each target spike and each of
    its own, the weights step down the exact gradient of an error that needs no pairing of spikes.
    With a the ages of the neuron's recent spikes, and b those of the target's:

        K(a, b) = a b / (a + b)² · exp(-(a + b) / T)
        E = Σ K(a, a′) + Σ K(b, b′) - 2 Σ K(a, b)

    The defaults are the neuron of Vaishnavi's thesis, with potentials in mV.

    With background, learning starts from the solution of the centred equations, which `partial_fit`
    goes on following, and takes far smaller steps. The steady drive is learned too: it keeps the mean
    potential as the weights change, and holds the neuron at the target's rate in place of
    `homeostasis`.

    Parameters
    ----------
    kernel : {"alpha", "cable", "double_exponential"}, callable, or pair of callables
        The postsynaptic potential ε: a name, a `spikeid.neurons.Kernel`, or any function of an
        array of ages in seconds. A pair gives the excitatory and the inhibitory kernel.
    optimizer : {"adam", "sgd", "momentum", "adagrad", "rmsprop"}
        The rule that turns gradients into steps.
    hidden_layer_sizes : tuple of int
        The sizes of fully connected layers of excitatory neurons between the inputs and the
        output. One hidden layer starts from a solution of the output's threshold conditions.
        Several start from random weights, from which a network usually ends in a local minimum.
    homeostasis : bool
        Whether to scale all the weights of a neuron whose rate is far from the target's. Nothing
        else can restart a silent neuron, which has no gradient.
    tau : float, quantity, array of shape (n_inputs,) or "fit", optional
        The time constant of the inputs' kernels in seconds. By default the kernel's own. "fit"
        takes the one that `ClosedFormSRM` finds; in a stream, from its first few hundred spikes.
    delay : float, quantity or array of shape (n_inputs,)
        The time from an input's spike to its arrival, in seconds.
    threshold : float, optional
        The potential at which the neuron fires. By default 1 for the alpha kernel, and else 20.
    ahp_amplitude : float, optional
        A, the depth of the after-hyperpolarisation. By default the threshold for the alpha kernel,
        and else 20 times the threshold.
    ahp_tau : float or quantity, optional
        The time constant of the after-hyperpolarisation in seconds. By default the inputs' mean τ
        for the alpha kernel, and else 1.2 ms.
    inhibitory : "auto" or list of unit ids
        The inputs that inhibit. A synapse keeps its sign, except with background, where this only
        chooses its kernel. "auto" takes the signs of `initial_weights` if any is negative.
        Otherwise it takes those that the equations of `ClosedFormSRM` show or, with hidden layers,
        makes all inputs excitatory.
    learning_rate : float
        A factor on the optimiser's step, which is already scaled to the size of the weights.
    n_updates : int, optional
        Stop after this many updates, passing over the data up to 2,000 times. By default `fit`
        makes whole passes until there have been 20,000.
    initial_weights : array, list of arrays or "closed_form", optional
        Where learning starts, shaped like `weights_`. Without hidden layers, "closed_form" starts
        from the robust solution of the equations of `ClosedFormSRM`. With one hidden layer it is
        the default: random weights are moved until the output is at the threshold at the target's
        spikes and under it elsewhere, if there are three spikes for each weight. Otherwise the
        default is random weights, of the size that gives the target's rate.
    n_restarts : int
        The most further random starts. The one that predicts the training spikes best is kept,
        and one that predicts nearly all of them ends the search.
    window : float or quantity
        The thesis's Υ: the error covers the spikes of this many seconds back.
    memory : float or quantity
        The thesis's T: the time constant with which a spike fades from the error, in seconds.
    random_state : int, Generator or RandomState, optional
        Seeds the random weights, which also set the scale of the steps.
    background : "auto" or bool
        Whether to allow for drive that no input explains, as a recorded cell needs. False is the
        paper's method. "auto" allows for it unless the paper's equations hold, or fail only as
        jitter would make them. It is for a single neuron, without hidden layers.
    verbose : int
        Above 0, `fit` shows its progress through the starts.

    Attributes
    ----------
    weights_ : ndarray of shape (n_inputs,), or list of ndarray
        The weights, negative for inhibition. With hidden layers it is a list: a matrix of shape
        (n_sources, n_neurons) for each hidden layer, and a vector for the output.
    weight_intervals_ : ndarray of shape (n_inputs, 2)
        The 95 % confidence intervals of `ClosedFormSRM` on the same data, stretched to hold
        `weights_`. Only `fit` gives them, and only without hidden layers.
    background_ : bool
        Whether the fit allowed for unseen drive.
    scale_determined_ : bool
        False where only the ratios of the weights are determined. Their common scale is then the
        one that predicts best, and the intervals take it as given.
    drive_ : float
        The steady drive that is added to the potential. It is 0 without background.
    ahp_tau_ : float
        The time constant with which the neuron recovers from a spike, in seconds.
    weight_history_ : ndarray of shape (n_rows, n_weights)
        The weights at the start and after each update; in a long run, after evenly spaced ones.
        The layers' weights are flattened and joined.
    history_updates_ : ndarray of shape (n_rows,)
        The number of updates made by each row of `weight_history_`.
    history_times_ : ndarray of shape (n_rows,)
        The time in the recording at each row, in seconds.
    n_updates_ : int
        The number of updates so far.
    taus_ : ndarray of shape (n_inputs,)
        Each input's time constant in seconds.
    tau_ : float or ndarray of shape (n_inputs,)
        The same, as one number if all inputs share it.
    delays_ : ndarray of shape (n_inputs,)
        Each input's delay in seconds.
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
    Vaishnavi, V. (2023). Supervised spike-time learning with an adaptive learning rate in spiking
    neural networks. BS-MS thesis, Indian Institute of Science Education and Research Pune.

    Banerjee, A. (2016). Learning precise spike train-to-spike train transformations in multilayer
    feedforward neuronal networks. Neural Computation 28, 826-848.

    Examples
    --------
    >>> from spikeid.synthetic import srm_witness
    >>> witness = srm_witness(random_state=0)
    >>> model = GradientSRM(random_state=0).fit(*witness.to_xy())
    >>> bool(np.allclose(model.weights_, witness.weights, rtol=0.05))
    True
    """

    def __init__(
        self,
        kernel: Any = "cable",
        optimizer: str = "adam",
        hidden_layer_sizes: tuple[int, ...] = (),
        homeostasis: bool = True,
        *,
        tau: Time | None = None,
        delay: Time = 0.0,
        threshold: float | None = None,
        ahp_amplitude: float | None = None,
        ahp_tau: Time | None = None,
        inhibitory: Any = "auto",
        learning_rate: float = 1.0,
        n_updates: int | None = None,
        initial_weights: Any = None,
        n_restarts: int = 0,
        window: Time = 0.5,
        memory: Time = 0.15,
        random_state: Seed = None,
        background: bool | str = "auto",
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.optimizer = optimizer
        self.hidden_layer_sizes = hidden_layer_sizes
        self.homeostasis = homeostasis
        self.tau = tau
        self.delay = delay
        self.threshold = threshold
        self.ahp_amplitude = ahp_amplitude
        self.ahp_tau = ahp_tau
        self.inhibitory = inhibitory
        self.learning_rate = learning_rate
        self.n_updates = n_updates
        self.initial_weights = initial_weights
        self.n_restarts = n_restarts
        self.window = window
        self.memory = memory
        self.random_state = random_state
        self.background = background
        self.verbose = verbose

    def fit(self, X: Inputs, y: Target) -> Self:
        """Learn the weights from each start, and keep those that predict the target best.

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
            If the target has no spike.

        Warns
        -----
        IdentifiabilityWarning
            If an input is silent, inputs cannot be told apart, or there are too few target spikes.
        ModelMismatchWarning
            If the fitted neuron has no skill: with background, if it is no better than chance, and
            with hidden layers, if its coincidence factor is under 0.9.
        ConvergenceWarning
            If a single neuron's weights fit far worse than the least-squares solution does.
        """
        samples = self._start_fit(X, y)
        rng = own_stream(self.random_state, "GradientSRM")
        n_starts = 1 + check_count(self.n_restarts, "n_restarts", least=0)
        self._find_tau(samples)
        misfit = self._find_misfit(samples)
        if misfit.defeats_learning:
            self._begin(samples, with_background=True)
            self._move_anchor(samples)
            self._train(samples)
            self._judge_learning(samples, misfit, "Lower learning_rate.")
            return self
        best: tuple[float, dict[str, Any]] = (-np.inf, {})
        for attempt in track(range(n_starts), "Learning", n_starts, self.verbose):
            self._initialise(samples, rng, None if attempt else self.initial_weights)
            self._train(samples)
            coincidence = self._coincidence(samples)
            best = max(best, (coincidence, dict(vars(self))), key=lambda found: found[0])
            if coincidence > _CONVERGED_COINCIDENCE:
                break
        self.__dict__.update(best[1])
        if isinstance(self.weights_, list):
            self._judge_network(samples, best[0])
        else:
            self._judge_learning(samples, misfit, "Raise n_updates, or turn homeostasis on.")
        return self

    def partial_fit(self, X: Inputs, y: Target) -> Self:
        """Make one pass over one more chunk of the data, going on with the optimiser's state.

        The first chunk sets the start, the synapses' signs and the scale of the steps. `n_updates`
        and `n_restarts` do not apply, and the quality of the fit is not checked.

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
        """
        self._learn_from_chunk(X, y)
        return self

    def _find_tau(self, samples: Samples | None) -> None:
        self._tau_: Any = None if self._fits_tau else self.tau
        if self._fits_tau and check_layer_sizes(self.hidden_layer_sizes):
            raise SpikeIdError(
                "tau='fit' is for a single neuron. Give τ, or drop hidden_layer_sizes."
            )
        if self._fits_tau and samples:
            names = ("kernel", "delay", "threshold", "ahp_amplitude", "ahp_tau", "inhibitory")
            neuron = {name: getattr(self, name) for name in names}
            self._tau_ = shared_tau(samples, background=self.background, **neuron)

    def _go_on(self, samples: Samples, X: Inputs) -> None:
        if self.background_:
            self._move_anchor(samples)
        self._pass_over(samples, SpikeStream.of(samples.inputs), np.iinfo(np.int64).max)

    def _find_misfit(self, samples: Samples) -> Misfit:
        if not check_layer_sizes(self.hidden_layer_sizes):
            return super()._find_misfit(samples)
        if self.background and self.background != "auto":
            raise SpikeIdError(
                "background=True is for a single neuron. Drop it, or hidden_layer_sizes."
            )
        return Misfit.NONE

    def _first_look(self, samples: Samples) -> Timed:
        model = self._model()
        delays = self._given_delays()
        most_rows = rows_to_judge(self.n_features_in_)
        equations = signed_equations(samples, model, self.inhibitory, self._tau_, delays, most_rows)
        return Timed(equations, delays, model.taus(self._tau_, equations.inhibits))

    def _given_delays(self) -> Floats:
        return times_per_input(self.delay, "delay", self.n_features_in_, allow_zero=True)

    def _begin(self, samples: Samples, with_background: bool) -> None:
        self._set_background(False, True, 0.0)
        if not with_background:
            rng = own_stream(self.random_state, "GradientSRM")
            self._initialise(samples, rng, self.initial_weights)
            return
        model = self._model()
        delays = self._given_delays()
        contrast = signed_contrast(samples, model, self.inhibitory, self._tau_, delays)
        self._inhibits_ = contrast.at_spikes.inhibits
        self.threshold_ = model.threshold
        self._set_timing(delays, model.taus(self._tau_, self._inhibits_))
        given = self.initial_weights
        if isinstance(given, str):
            check_choice(given, "initial_weights, if not numbers,", ("closed_form",))
        is_given = not (given is None or isinstance(given, str))
        weights = per_input(given, "initial_weights", len(delays)) if is_given else None
        self._start_from(samples, [self._start_anchor(samples, weights)[:, None]])
        self.background_ = True

    def _initialise(self, samples: Samples, rng: np.random.Generator, start: Any) -> None:
        model = self._model()
        n_inputs = self.n_features_in_
        sizes = (n_inputs, *check_layer_sizes(self.hidden_layer_sizes), 1)
        is_solved = isinstance(start, str) and start == "closed_form" and len(sizes) <= 3
        weights = (
            None if start is None or is_solved else layer_weights(start, sizes, "initial_weights")
        )
        delays = self._given_delays()
        inhibitory = self.inhibitory
        if isinstance(inhibitory, str) and inhibitory == "auto":
            if weights is not None and weights[0].min() < 0:
                inhibitory = weights[0].min(axis=1) < 0
            elif len(sizes) > 2:
                inhibitory = []
        equations = signed_equations(
            samples, model, inhibitory, self._tau_, delays, is_sign_wanted=True
        )
        self._inhibits_ = equations.inhibits
        self.threshold_ = model.threshold
        self._set_timing(delays, model.taus(self._tau_, self._inhibits_))
        drawn = random_weights(samples, equations, delays, self.taus_, sizes, rng)
        self._scales_ = np.array([np.abs(layer).mean() for layer in drawn])
        if len(sizes) == 3 and weights is None:
            circuit = make_circuit(model, drawn, self._inhibits_, self.taus_)
            weights = solved_weights(samples, circuit, self._inhibits_, delays)
        elif is_solved:
            weights = [self._solve_threshold_equations(samples).solution.weights[:, None]]
        weights = [np.abs(layer) for layer in weights or drawn]
        weights[0][self._inhibits_] *= -1
        self._start_from(samples, weights)

    def _start_from(self, samples: Samples, weights: list[Floats]) -> None:
        self._target_rate_ = len(samples.target) / samples.stretches.duration
        self.weights_ = (
            weights[0][:, 0] if len(weights) == 1 else [*weights[:-1], weights[-1][:, 0]]
        )
        self._learner_ = list(new_learner(self._circuit()))
        first_row = np.r_[samples.stretches.bounds[0, 0], *map(np.ravel, weights)]
        self._keep_history(resume_history(first_row[None], 0, 1))

    def _train(self, samples: Samples) -> None:
        goal = _DEFAULT_UPDATES
        most = np.iinfo(np.int64).max
        if self.n_updates is not None:
            goal = most = check_count(self.n_updates, "n_updates")
        inputs = SpikeStream.of(samples.inputs)
        for _ in range(_MOST_PASSES):
            self._pass_over(samples, inputs, most)
            if self.n_updates_ >= goal:
                break

    def _rule(self, shape: tuple[int, ...], sizes: Any) -> Rule:
        check_choice(self.optimizer, "optimizer", OPTIMIZERS)
        check_choice(self.homeostasis, "homeostasis", (True, False))
        code, step = OPTIMIZERS[self.optimizer]
        has_hidden = len(sizes) > 2
        signs = np.zeros(shape)
        for layer in range(len(signs)):
            signs[layer, : sizes[layer], : sizes[layer + 1]] = 1
        signs[0, np.flatnonzero(self._inhibits_)] *= -1
        step *= check_number(self.learning_rate, "learning_rate")
        rule = Rule(
            code,
            step * (_STEP_WITH_HIDDEN if has_hidden else 1),
            _HALVING_WITH_HIDDEN if has_hidden else _HALVING,
            signs,
            self._scales_,
            as_duration(self.window, "window"),
            as_duration(self.memory, "memory"),
            _SPIKES_IN_RATE / self._target_rate_ if self.homeostasis else 0.0,
            np.empty(0),
            0.0,
        )
        return self._anchored(rule) if self.background_ else rule

    def _pass_over(self, samples: Samples, inputs: SpikeStream, most_updates: int) -> None:
        circuit = self._circuit()
        stretches = samples.stretches
        rule = self._rule(circuit.weights.shape, circuit.sizes)
        learner = Learner(*map(np.copy, self._learner_))
        history = self._resume_history()
        observed_from = samples.inputs.intervals[interval_indices(stretches), 0]
        for (start, stop), earliest, desired in zip(
            stretches.bounds, observed_from, split(stretches, samples.target), strict=True
        ):
            since = max(start - len(circuit.sizes) * circuit.support, earliest)
            arrivals = inputs.within(since, stop).delayed(self.delays_)
            log = make_log(circuit, arrivals, rule.window)
            events = (arrivals.times, arrivals.units, desired)
            circuit = descend(
                rule, circuit, learner, log, history, *events, start, stop, most_updates
            )
        weights = unpadded(circuit, circuit.weights)
        self.weights_ = weights if len(weights) > 1 else weights[0]
        self.drive_ = self.threshold_ - circuit.threshold
        self._learner_ = list(learner)
        self._keep_history(history)

    def _judge_network(self, samples: Samples, coincidence: float) -> None:
        warn_of_undetermined_weights(self._solve_threshold_equations(samples))
        if coincidence < _LEARNED_COINCIDENCE:
            warnings.warn(
                f"GradientSRM predicts {samples.target_name} poorly: the coincidence factor is "
                f"{coincidence:.2f}. Do not interpret these weights. Raise n_restarts to leave a local "
                "minimum; for a recorded neuron use StochasticSRM.",
                ModelMismatchWarning,
                stacklevel=3,
            )

    def _method_note(self) -> str:
        if isinstance(self.weights_, list):
            return "A network with hidden layers takes every input as seen, without background."
        return super()._method_note()

    def _synapse_columns(self) -> dict[str, Any]:
        if not isinstance(self.weights_, list):
            return super()._synapse_columns()
        names = layer_names(self.input_ids_, [len(w) for w in self.weights_[1:]], self._target_name)
        hidden_tau = getattr(self._model().excitatory, "tau", np.nan)
        table = synapse_table(names, self.weights_, self.delays_, self.taus_, hidden_tau)
        return table | {"delay_ms": 1e3 * table["delay_s"], "tau_ms": 1e3 * table["tau_s"]}
