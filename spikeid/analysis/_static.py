"""A target's model with static synapses, at the points over which every later fit sums."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median_low

import numpy as np

from spikeid._runtime.typing import Floats, UnitId
from spikeid.analysis._connections import Call, TargetCalls
from spikeid.data import Recording
from spikeid.data.samples import Samples
from spikeid.estimators import StochasticSRM
from spikeid.point_process.fitting import FEWEST_TARGET_SPIKES, Options, fit_neuron
from spikeid.point_process.kernels import LAGS
from spikeid.point_process.near_search import search_near, search_over
from spikeid.point_process.neuron import StochasticNeuron
from spikeid.point_process.node_choice import n_nodes_for
from spikeid.point_process.node_sampling import sample_nodes
from spikeid.point_process.observation import Observation
from spikeid.point_process.steps import Steps
from spikeid.point_process.terms import PULSE, SHAPE, Term, pulse_term
from spikeid.point_process.timing_scan import Search

_FEWEST_NODES = 20_000
_LAG_STEPS = np.gradient(LAGS)
# A pair that comes without its timing is searched as `StochasticSRM` does, with an alpha function.
_DEFAULTS = StochasticSRM().get_params()
_ORDER = 1.0
# A synapse has ended where its pulse is under this share of its top.
_PULSE_EDGE = 0.02
# Where the slow kernel cancels all but this share of a pulse, what is left has no telling shape.
_LEAST_OF_PULSE = 0.3


@dataclass(frozen=True)
class Kernel:
    """A synapse's share of the log rate is ``sign · weight · shape``, at `LAGS`. `shape` peaks at 1.

    `held` is how much of the weight the target's model holds: all, or none if the input is not in it.
    `hump` is the input's log gain at lag 0, where no synapse acts yet.
    """

    sign: int
    weight: float
    shape: Floats
    held: float
    hump: float

    @cached_property
    def span(self) -> tuple[float, float]:
        """The lags at which it begins and ends."""
        acts = np.flatnonzero(self.shape)
        return LAGS[max(acts[0] - 1, 0)], LAGS[min(acts[-1] + 1, len(LAGS) - 1)]

    @cached_property
    def mean_lag(self) -> float:
        """Its centre of mass, counted from its onset."""
        mass = self.shape * _LAG_STEPS
        return float(mass @ LAGS / mass.sum() - self.span[0])

    def efficacies(self, factors: Floats) -> Floats:
        """The spikes that a source spike adds for each Hz of the target, at these times its weight."""
        acts = self.shape > 0
        log_gains = self.sign * self.weight * np.outer(factors, self.shape[acts])
        return np.expm1(log_gains) @ _LAG_STEPS[acts]


@dataclass(frozen=True)
class StaticTarget:
    """The target's spikes and the nodes of its rate's integral, together in order of time.

    At a spike `counts` is 1, and `durations` and `expected` are 0. At a node `counts` is 0.
    `since_target` is the time since it last fired, and
    `slow_rate` the log of the rate that the target's last seconds and minutes predict.
    """

    observation: Observation
    times: Floats
    counts: Floats
    durations: Floats
    expected: Floats
    since_target: Floats
    slow_rate: Steps
    kernels: dict[UnitId, Kernel]


def static_target(recording: Recording, target: TargetCalls) -> StaticTarget | None:
    """None if the target has too few spikes. An input without spikes has no kernel."""
    samples = Samples.of_unit(recording.windows(None), target.post, target.inputs)
    if len(samples.target) < FEWEST_TARGET_SPIKES:
        return None
    observation, neuron = _observed_and_fitted(samples, target)
    drive = observation.drive(neuron.terms)
    n_nodes = n_nodes_for(len(observation.target), _FEWEST_NODES)
    nodes = sample_nodes(observation, neuron.intensity, drive, n_nodes, closely=True)
    rates = np.exp(observation.log_rate(neuron.intensity, drive, nodes.times))
    times = np.r_[nodes.times, observation.target]
    order, none = np.argsort(times, kind="stable"), np.zeros(len(observation.target))
    sources = {unit: source for source, unit in enumerate(observation.inputs)}
    kernels = {
        call.pre: _kernel(neuron.terms, sources.get(call.pre), call) for call in target.calls
    }
    fired = np.r_[-np.inf, observation.target]
    return StaticTarget(
        observation,
        times[order],
        (order >= len(nodes.times)).astype(float),
        np.r_[nodes.durations, none][order],
        np.r_[nodes.durations * rates, none][order],
        (times - fired[np.searchsorted(fired, times - observation.tie) - 1])[order],
        drive,
        {pre: kernel for pre, kernel in kernels.items() if kernel},
    )


def _observed_and_fitted(
    samples: Samples, target: TargetCalls
) -> tuple[Observation, StochasticNeuron]:
    if target.neuron:
        neuron = StochasticNeuron.from_state(target.neuron)
        return Observation.for_scoring(samples, [], neuron.mean_rate), neuron
    observation = Observation.for_fitting(samples, [])
    options = _options(target.calls, observation.resolution)
    return observation, StochasticNeuron.of(observation, fit_neuron(observation, options).final)


def _options(calls: list[Call], resolution: float) -> Options:
    """A pulse that is known is sought where it was. Elsewhere a hump of shared drive would win."""
    orders = [call.pulse[3] for call in calls if call.pulse]
    order = median_low(orders or [_ORDER])
    anywhere = Search(_DEFAULTS["delay_range"], _DEFAULTS["tau_range"], order, resolution)

    def near(weight: float, delay: float, tau: float, own_order: float) -> Search:
        return search_near(delay, order, resolution, tau * (own_order + 1), weight)

    searches = [near(*call.pulse) if call.pulse else anywhere for call in calls]
    widest = search_over(searches, order, resolution) if orders else anywhere
    return Options(widest, searches=searches, fewest_nodes=_FEWEST_NODES)


def _kernel(terms: list[Term], source: int | None, call: Call) -> Kernel | None:
    """For as long as its pulse lasts, what the input adds to its level at lag 0.

    The pulse alone would not do, since it trades off against the slow kernel.
    """
    own = {term.kind: term for term in terms if term.source == source}
    by_kind = {kind: term.basis(LAGS) @ term.coefficients for kind, term in own.items()}
    whole = sum(by_kind.values(), np.zeros(len(LAGS)))
    pulse = by_kind.get(PULSE, np.zeros(len(LAGS)))
    sign, is_held = int(np.sign(pulse.sum())), True
    # A joint fit can turn a pulse over, and leave the peak to the slow kernel.
    if call.pulse and sign != np.sign(call.pulse[0]):
        pulse = call.pulse[0] * pulse_term(0, *call.pulse).basis(LAGS)[:, 0]
        sign, is_held = int(np.sign(call.pulse[0])), False
    heights = sign * pulse
    if not (lasts := heights > _PULSE_EDGE * heights.max()).any():
        return None
    net = (sign * (whole - whole[0])).clip(min=0) * lasts
    is_left = net.max() > _LEAST_OF_PULSE * heights.max()
    is_held = is_held or (is_left and SHAPE in own)  # Which is sharp enough to hold a synapse.
    heights = net if is_held and is_left else heights * lasts
    weight = float(heights.max())
    return Kernel(sign, weight, heights / weight, weight * is_held, float(whole[0]))
