"""Bekolay's error-modulated learning rules, in a small Neural Engineering Framework."""

from typing import Any, Self

import neo
import numpy as np
from scipy.ndimage import convolve1d
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from spikeid._runtime.parameters import as_generator, check_count, check_number
from spikeid._runtime.progress import track
from spikeid._runtime.typing import Bools, Floats, Seed, Time
from spikeid.data.time import as_duration
from spikeid.estimators._error_modulated_stdp._input_checks import check_signal, check_signal_pair
from spikeid.estimators._error_modulated_stdp._solver import (
    BY_RATE,
    BY_SPIKE,
    BY_TIMING,
    FROZEN,
    Rule,
    State,
    run_circuit,
)
from spikeid.exceptions import SpikeIdError
from spikeid.neurons.ensemble import REFRACTORY, Ensemble, ball_points, draw_ensemble, steady_rates

_NO_TIMING = (0.0, 0.0, 0.0, 0.0)
# Each rule's kind, its learning rate for 50 pre neurons, and its amplitudes. The paper gives no
# learning rates, so these were chosen on its communication channel. The triplet amplitudes are
# Pfister and Gerstner's fit to visual cortex, as in the paper's Table 1.
RULES = {
    "spike": (BY_SPIKE, 5e-6, _NO_TIMING),
    "rate": (BY_RATE, 5e-6, _NO_TIMING),
    "triplet": (BY_TIMING, 3e-4, (-6.6e-3, -3.1e-3, 8.8e-11, 5.3e-2)),
    "all_positive": (BY_TIMING, 3e-4, (6.6e-3, 3.1e-3, 8.8e-11, 5.3e-2)),
    "pre_pair": (BY_TIMING, 2e-3, (5e-3, 0, 0, 0)),
    "pre_triplet": (BY_TIMING, 2e-3, (0, 5e-3, 0, 0)),
    "post_pair": (BY_TIMING, 2e-3, (0, 0, 5e-3, 0)),
    "post_triplet": (BY_TIMING, 2e-3, (0, 0, 0, 5e-3)),
    "negative_pre": (BY_TIMING, 3e-4, (-6.6e-3, -3.1e-3, 0, 0)),
}
# The size of each of the paper's populations, which stand for one dimension.
_PAPERS_NEURONS = 50
# Timing rules cannot change the weights of a silent neuron, so their start lifts each post neuron's
# mean current to this many thresholds. It then fires at about 200 Hz, the middle of its range.
_STARTING_CURRENT = 8.0
# The other rules start as in the paper, with the sign of the post encoder. It gives no size.
_LARGEST_SIGNED_START = 1e-3
# The smoothing window of `predict` ends after this many time constants, at about 1 % of its peak.
_SMOOTHING_TAUS = 5
# The compiled loop returns after this many steps, so that progress shows and Ctrl-C works.
_STEPS_AT_ONCE = 10_000


class ErrorModulatedSTDP(RegressorMixin, BaseEstimator):
    """Learn a function of a signal, in the synapses between two populations of spiking neurons.

    The populations "pre" and "post" of leaky integrate-and-fire neurons stand for the input and
    the output, as in the Neural Engineering Framework. A third carries the error, which is the
    target less the output, and gates each change of the weight ω from pre neuron i to post
    neuron j:

        M_j = κ · (gain and encoder of j) · error

        "rate"          dω/dt = M_j a_i - γ a_j² ω
        "spike"         Δω = M_j at each spike of i
        timing rules    Δω = M_j S at each spike of i or j

    Here a is a neuron's filtered spike train. S is the triplet rule's sum of a pair term and a
    triplet term, which depend on the times since the last spikes of i and j. It is 0 for a
    silent post neuron, so timing rules start from excitatory weights that make each one fire.

    Parameters
    ----------
    rule : str, or sequence of four floats
        "spike", "rate", or a timing rule. Those are "triplet", which depresses at a pre spike;
        "all_positive", which does not; one term alone ("pre_pair", "pre_triplet", "post_pair",
        "post_triplet"); and the control "negative_pre", which does not learn the target. Four
        numbers are the signed amplitudes of a timing rule, in the order of the single terms.
    n_neurons : int, optional
        The size of each population. By default 50 for each dimension that it stands for.
    learning_rate : float, optional
        κ in seconds. By default one that suits the rule and the number of neurons.
    oja : float
        γ, the strength of Oja's term in the rate rule, in seconds. 0 leaves it out.
    tau_synapse : float or quantity
        The time constant of the exponential filter on every spike train, in seconds.
    dt : float or quantity
        The step of the signals and of the simulation, in seconds. It may be 2 ms at most.
    random_state : int, Generator or RandomState, optional
        Seeds the neurons' tuning curves and the starting weights.
    verbose : int
        Above 0, learning shows its progress.

    Attributes
    ----------
    weights_ : ndarray of shape (n_pre_neurons, n_post_neurons)
        The current for each Hz of the pre neuron, in units of the threshold current.
    n_features_in_ : int
        The number of dimensions of the input signal.

    References
    ----------
    Bekolay, T. (2010). A general error-based spike-timing dependent learning rule for the Neural
    Engineering Framework.

    Pfister, J.-P. and Gerstner, W. (2006). Triplets of spikes in a model of spike
    timing-dependent plasticity. Journal of Neuroscience 26, 9673-9682.

    Examples
    --------
    >>> sine = np.sin(2 * np.pi * np.arange(10_000) * 0.001)
    >>> model = ErrorModulatedSTDP(random_state=0).fit(sine, -sine)
    >>> model.steady_response([-0.5, 0.5]).round(1)
    array([ 0.5, -0.5])
    """

    weights_: Floats
    _state_: tuple[Floats, ...]

    def __init__(
        self,
        rule: Any = "spike",
        n_neurons: int | None = None,
        *,
        learning_rate: float | None = None,
        oja: float = 1e-6,
        tau_synapse: Time = 0.005,
        dt: Time = 0.001,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.rule = rule
        self.n_neurons = n_neurons
        self.learning_rate = learning_rate
        self.oja = oja
        self.tau_synapse = tau_synapse
        self.dt = dt
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any) -> Self:
        """Build the populations, and learn while the input and the target play once.

        Parameters
        ----------
        X : array of shape (n_steps, n_features) or (n_steps,)
            The input signal, with a row for each step of `dt`. It must lie in the unit ball, though
            noise may leave it now and then.
        y : array of shape (n_steps, n_outputs) or (n_steps,)
            The target signal, on the same steps and also in the unit ball.

        Returns
        -------
        self : object
            The fitted estimator.

        Raises
        ------
        SpikeIdError
            If a signal lies far outside the unit ball, or the weights grow without bound.
        """
        self.__dict__.pop("weights_", None)
        return self.partial_fit(X, y)

    def partial_fit(self, X: Any, y: Any) -> Self:
        """Go on learning from where the last signals ended.

        Parts in order give the same weights as the whole. The first call builds the populations.

        Parameters
        ----------
        X : array of shape (n_steps, n_features) or (n_steps,)
            The input signal, with a row for each step of `dt`. It must lie in the unit ball, though
            noise may leave it now and then.
        y : array of shape (n_steps, n_outputs) or (n_steps,)
            The target signal, on the same steps and also in the unit ball.

        Returns
        -------
        self : object
            The fitted estimator.

        Raises
        ------
        SpikeIdError
            If a signal lies far outside the unit ball, or the weights grow without bound.
        """
        if not hasattr(self, "weights_"):
            self._build(*check_signal_pair(X, y), np.ndim(y))
        inputs, targets = self._signals(X, y)
        rule = self._rule(len(self.weights_))
        weights = self.weights_.copy()
        state = State(*map(np.copy, self._state_))
        starts = range(0, len(inputs), _STEPS_AT_ONCE)
        for start in track(starts, "Learning", len(starts), self.verbose):
            part = slice(start, start + _STEPS_AT_ONCE)
            self._run(weights, rule, state, inputs[part], targets[part])
        if not np.isfinite(weights).all():
            raise SpikeIdError("The weights grew without bound. Lower learning_rate or oja.")
        self.weights_ = weights
        self._state_ = tuple(state)
        return self

    def predict(self, X: Any) -> Floats:
        """Run the spiking neurons from rest with the weights frozen, and decode the output.

        The spikes are smoothed to both sides and moved back by the synapse's lag, so that the
        result lines up with `X`.

        Parameters
        ----------
        X : array of shape (n_steps, n_features) or (n_steps,)
            The input signal, with a row for each step of `dt`. It must lie in the unit ball, though
            noise may leave it now and then.

        Returns
        -------
        ndarray of shape (n_steps, n_outputs) or (n_steps,)
            The decoded signal. It is flat if the target was.
        """
        decoded, _ = self._run_frozen(X, None, record=False)
        dt, tau = self._timing()
        lag = round(tau / dt)
        reach = int(np.ceil(_SMOOTHING_TAUS * tau / dt))
        window = np.exp(-np.abs(np.arange(-reach, reach + 1) + lag) * dt / tau)
        total, seen = (
            convolve1d(values, window, axis=0, mode="constant")
            for values in (decoded, np.ones_like(decoded))
        )
        return self._shaped(total / seen)

    def steady_response(self, X: Any) -> Floats:
        """Return the learned function itself: the output for each input, if it were held.

        It is computed from the neurons' steady rates, so it has no spike noise and no lag.

        Parameters
        ----------
        X : array of shape (n_points, n_features) or (n_points,)
            Points in the unit ball, in any order.

        Returns
        -------
        ndarray of shape (n_points, n_outputs) or (n_points,)
            The decoded output at each point. It is flat if the target was.
        """
        inputs = self._signals(X, None)[0]
        pre, post, _ = self._ensembles
        currents = steady_rates(inputs @ pre.encoders.T + pre.biases) @ self.weights_ + post.biases
        return self._shaped(steady_rates(currents) @ post.decoders)

    def spike_trains(self, X: Any, y: Any = None) -> neo.Segment:
        """Run the spiking neurons from rest with the weights frozen, and return their spikes.

        Parameters
        ----------
        X : array of shape (n_steps, n_features) or (n_steps,)
            The input signal, with a row for each step of `dt`. It must lie in the unit ball, though
            noise may leave it now and then.
        y : array of shape (n_steps, n_outputs) or (n_steps,), optional
            The target signal. With it, the error population's spikes are returned too.

        Returns
        -------
        neo.Segment
            A train for each neuron, from time 0. Its annotation ``population`` is "pre", "post" or
            "error".

        Examples
        --------
        >>> ramp = np.linspace(-1, 1, 200)
        >>> model = ErrorModulatedSTDP(n_neurons=2, random_state=0).fit(ramp, ramp)
        >>> [train.annotations["population"] for train in model.spike_trains(ramp).spiketrains]
        ['pre', 'pre', 'post', 'post']
        """
        _, raster = self._run_frozen(X, y, record=True)
        dt = self._timing()[0]
        segment = neo.Segment()
        names = np.repeat(["pre", "post", "error"], [len(each.biases) for each in self._ensembles])
        segment.spiketrains.extend(
            [
                neo.SpikeTrain(
                    dt * np.flatnonzero(fired),
                    dt * len(raster),
                    "s",
                    name=f"{name} {index}",
                    population=name,
                )
                for index, (name, fired) in enumerate(zip(names.tolist(), raster.T, strict=True))
                if y is not None or name != "error"
            ]
        )
        return segment

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _build(self, inputs: Floats, targets: Floats, target_ndim: int) -> None:
        n_inputs = inputs.shape[1]
        n_outputs = targets.shape[1]
        rng = as_generator(self.random_state)
        dimensions = (n_inputs, n_outputs, n_outputs)
        sizes = [
            _PAPERS_NEURONS * n
            if self.n_neurons is None
            else check_count(self.n_neurons, "n_neurons", 2)
            for n in dimensions
        ]
        pre, post, error = (
            draw_ensemble(*each, rng) for each in zip(sizes, dimensions, strict=True)
        )
        weights = rng.random(sizes[:2])
        if self._rule(sizes[0]).kind == BY_TIMING:
            weights = _scaled_to_fire(weights, pre, post)
        else:
            weights = weights * _PAPERS_NEURONS / sizes[0]
            weights *= _LARGEST_SIGNED_START * np.sign(post.encoders[:, 0])
        self._ensembles_ = [tuple(each) for each in (pre, post, error)]
        self._state_ = tuple(State.at_rest(sum(sizes), n_outputs))
        self.n_features_in_ = n_inputs
        self._is_flat_ = target_ndim == 1
        self.weights_ = weights

    def _rule(self, n_pre: int) -> Rule:
        if isinstance(self.rule, str) and self.rule in RULES:
            kind, rate, amplitudes = RULES[self.rule]
        elif np.shape(self.rule) == (4,) and np.asarray(self.rule).dtype.kind in "if":
            kind, rate, _ = RULES["triplet"]
            amplitudes = self.rule
        else:
            raise SpikeIdError(
                f"rule must be one of {', '.join(map(repr, RULES))}, or four amplitudes, not {self.rule!r}."
            )
        rate *= _PAPERS_NEURONS / n_pre
        if self.learning_rate is not None:
            rate = check_number(self.learning_rate, "learning_rate", closed=True)
        return Rule(
            kind,
            rate,
            check_number(self.oja, "oja", closed=True),
            np.array(amplitudes, dtype=float),
        )

    def _timing(self) -> tuple[float, float]:
        if (dt := as_duration(self.dt, "dt")) > REFRACTORY:
            raise SpikeIdError(
                f"dt must be {REFRACTORY:g} s or less, not {dt:g}. Resample the signals."
            )
        return dt, as_duration(self.tau_synapse, "tau_synapse")

    def _signals(self, X: Any, y: Any) -> tuple[Floats, Floats]:
        check_is_fitted(self)
        n_outputs = self._ensembles[1].decoders.shape[1]
        inputs, targets = check_signal_pair(
            X, np.zeros((len(check_signal(X, "X")), n_outputs)) if y is None else y
        )
        for name, signal, fitted in (("X", inputs, self.n_features_in_), ("y", targets, n_outputs)):
            if signal.shape[1] != fitted:
                raise SpikeIdError(
                    f"{name} must have the shape (steps, {fitted}), as in fitting, not {signal.shape}."
                )
        return inputs, targets

    def _run_frozen(self, X: Any, y: Any, record: bool) -> tuple[Floats, Bools]:
        inputs, targets = self._signals(X, y)
        state = State.at_rest(len(self._state_[0]), targets.shape[1])
        frozen = Rule(FROZEN, 0.0, 0.0, np.zeros(4))
        return self._run(self.weights_, frozen, state, inputs, targets, record)

    def _run(
        self,
        weights: Floats,
        rule: Rule,
        state: State,
        inputs: Floats,
        targets: Floats,
        record: bool = False,
    ) -> tuple[Floats, Bools]:
        raster = np.zeros((len(inputs) * record, len(state.refractory_left)), bool)
        pre, post, error = self._ensembles
        decoded = run_circuit(
            pre, post, error, weights, rule, state, inputs, targets, *self._timing(), raster
        )
        return decoded, raster

    @property
    def _ensembles(self) -> list[Ensemble]:
        return [Ensemble(*each) for each in self._ensembles_]

    def _shaped(self, outputs: Floats) -> Floats:
        return outputs[:, 0] if self._is_flat_ else outputs


def _scaled_to_fire(weights: Floats, pre: Ensemble, post: Ensemble) -> Floats:
    """Scale each post neuron's excitatory weights to make up for its bias, however low that is."""
    points = ball_points(pre.encoders.shape[1])
    mean_rates = steady_rates(points @ pre.encoders.T + pre.biases).mean(axis=0)
    return weights * np.maximum(_STARTING_CURRENT - post.biases, 0) / (mean_rates @ weights)
