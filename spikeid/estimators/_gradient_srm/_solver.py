"""Online gradient descent on the timing of spikes, with five optimisers and homeostasis.

Gradients and steps are measured in each layer's typical weight, so one set of step sizes serves
any threshold, kernel and input rate.
"""

import math
from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats, Ints
from spikeid.estimators._deterministic._weight_history import History, record
from spikeid.neurons.layers import (
    Circuit,
    Log,
    earliest_spike,
    fire,
    has_run_away,
    look_ahead,
    receive,
    with_drive,
)
from spikeid.neurons.spike_gradient import gradients

SGD, MOMENTUM, ADAGRAD, RMSPROP, ADAM = range(5)
# Each optimiser's code and first step, as a share of the typical weight for a gradient at the cap.
OPTIMIZERS = {
    "sgd": (SGD, 0.1),
    "momentum": (MOMENTUM, 0.01),
    "adagrad": (ADAGRAD, 0.07),
    "rmsprop": (RMSPROP, 0.033),
    "adam": (ADAM, 0.033),
}
# The error ignores a spike of age 0, and its gradient grows as 1/age, so updates come just after.
UPDATE_DELAY = 0.2e-3
# A grazing crossing has a huge gradient. Capped, it cannot swamp the optimisers' averages.
_GRADIENT_CAP = 0.3
# The decay of the mean gradient in momentum and Adam, from the thesis's tables.
_MEAN_DECAY = 0.9
# The decay of the mean squared gradient in RMSProp, from the thesis's tables.
_RMSPROP_DECAY = 0.9
# The decay of the mean squared gradient in Adam, from the thesis's tables.
_ADAM_DECAY = 0.999
# The new gradient's share of each average is one less its decay, written out to avoid rounding.
_MEAN_GAIN = 0.1
_RMSPROP_GAIN = 0.1
_ADAM_GAIN = 0.001
# This keeps a synapse with no gradient from dividing by zero. Capped gradients are at most 1.
_EPSILON = 1e-6
# Scaling starts when the relative gap between the rates passes the first, which is a ratio of 3,
# and stops at the second, from where the gradient can take over.
_OUTPUT_GAPS = (0.5, 0.1)
# A hidden neuron need not fire at the target's rate, so it is scaled only from a ratio of 19 to 3.
_HIDDEN_GAPS = (0.9, 0.5)
# A neuron at 19 times the target's rate is scaled at once, before the rates have been averaged.
_RUNAWAY_GAP = -0.9
# This many spikes are added to the sum of the two counts, so that a few make no large gap.
_GAP_PSEUDOCOUNT = 2
# At the widest gap, the log weights change by this in one averaging time, so the rates can follow.
_SCALING_RATE = 0.4
# Scaling cannot lift a weight from exactly 0, so it starts from this share of the typical weight.
_LEAST_SCALED_WEIGHT = 0.05
# In typical weights. This keeps the weights finite in a neuron that nothing makes fire.
_LARGEST_SCALED_WEIGHT = 1e3
# The index of each of the learner's scalars.
N_STEPS, N_SETTLED_STEPS, DESIRED_RATE, RATES_TIME, RATES_AGE = range(5)


class Rule(NamedTuple):
    """`signs` is shaped like the weights, with 0 for padding, and `scales` has an entry a layer."""

    optimizer: int
    step: float
    halving: float
    signs: Floats
    scales: Floats
    window: float
    memory: float
    rate_tau: float  # of homeostasis; 0 turns it off
    means: Floats  # of the inputs' potentials; empty without background
    drive_step: float  # what a target spike adds to the drive, and one of the neuron's own takes


class Learner(NamedTuple):
    """The optimiser's averages, and each neuron's rate and whether it is being scaled."""

    mean: Floats
    mean_square: Floats
    rates: Floats
    scaling: Floats
    scalars: Floats


def new_learner(circuit: Circuit) -> Learner:
    per_weight = circuit.weights.shape
    per_neuron = circuit.weights[:, 0].shape
    return Learner(
        *(np.zeros(shape) for shape in (per_weight, per_weight, per_neuron, per_neuron, (5,)))
    )


@compiled
def descend(
    rule: Rule,
    circuit: Circuit,
    learner: Learner,
    log: Log,
    history: History,
    times: Floats,
    sources: Ints,
    desired: Floats,
    start: float,
    stop: float,
    most_updates: int,
) -> Circuit:
    """Run the learner on these arrivals, and update its weights after each spike from `start` on.

    The weights change in place. A steady drive lowers the threshold, so the circuit is returned.
    """
    top = len(circuit.sizes) - 1
    mask = log.times.shape[1] - 1
    n_arrived = n_desired_done = n_own_done = 0
    learner.scalars[RATES_TIME] = start
    in_use = np.flatnonzero(rule.signs)
    while history.counts[0] < most_updates:
        arrival = min(times[n_arrived], stop) if n_arrived < len(times) else stop
        spike, layer, neuron = earliest_spike(log)
        after_desired = desired[n_desired_done] if n_desired_done < len(desired) else math.inf
        after_own = log.times[top, n_own_done & mask] if n_own_done < log.counts[top] else math.inf
        update = min(after_desired, after_own) + UPDATE_DELAY
        if spike <= min(arrival, update):
            fire(circuit, log, layer, neuron, spike, arrival)
            if rule.rate_tau and spike >= start:
                _apply_homeostasis(rule, circuit, learner, spike)
                learner.rates[layer, neuron] += 1
            elif not rule.rate_tau and has_run_away(circuit, log, layer, spike):
                return circuit
        elif update <= arrival:
            is_desired = after_desired <= after_own
            n_desired_done += is_desired
            n_own_done += not is_desired
            if update - UPDATE_DELAY < start and not is_desired:
                continue
            if rule.rate_tau and is_desired:
                _apply_homeostasis(rule, circuit, learner, update)
                learner.scalars[DESIRED_RATE] += 1
            # Among far too many spikes, the gradient says nothing of the right weights.
            if learner.scaling[-1, 0] and learner.rates[-1, 0] > learner.scalars[DESIRED_RATE]:
                continue
            since = max(start, update - rule.window)
            recent = desired[np.searchsorted(desired, since) : np.searchsorted(desired, update)]
            gradient, of_drive = gradients(circuit, log, update, since, recent, rule.memory)
            if len(rule.means):
                rise = _centred_step(rule, circuit, learner, gradient, of_drive)
                circuit = with_drive(circuit, rise + (1 if is_desired else -1) * rule.drive_step)
            else:
                _step(rule, circuit, learner, gradient)
            record(history, update, circuit.weights.ravel()[in_use])
        elif arrival < stop:
            receive(circuit, log, 0, sources[n_arrived], arrival)
            n_arrived += 1
            horizon = min(times[n_arrived], stop) if n_arrived < len(times) else stop
            look_ahead(circuit, log, 0, top, arrival, horizon)
        else:
            break
    return circuit


@compiled
def _centred_step(
    rule: Rule, circuit: Circuit, learner: Learner, gradient: Floats, of_drive: float
) -> float:
    """Step the weights at a fixed mean potential, and return the change of the drive that fixes it."""
    mean = 0.0
    for source, own in enumerate(rule.means):
        gradient[0, source, 0] -= own * of_drive
        mean += own * circuit.weights[0, source, 0]
    _step(rule, circuit, learner, gradient)
    for source, own in enumerate(rule.means):
        mean -= own * circuit.weights[0, source, 0]
    return mean


@compiled
def _step(rule: Rule, circuit: Circuit, learner: Learner, gradient: Floats) -> None:
    weights = circuit.weights.ravel()
    signs = rule.signs.ravel()
    slopes = gradient.ravel()
    means = learner.mean.ravel()
    squares = learner.mean_square.ravel()
    per_layer = gradient[0].size
    length = 0.0
    for index in range(len(slopes)):
        slopes[index] *= rule.scales[index // per_layer] / _GRADIENT_CAP
        length += slopes[index] ** 2
    if not length < math.inf:
        return
    learner.scalars[N_STEPS] += 1
    # While homeostasis is still finding the right rate, the step size is saved for later.
    learner.scalars[N_SETTLED_STEPS] += not learner.scaling[-1, 0]
    n = learner.scalars[N_STEPS]
    step = rule.step
    if rule.optimizer != ADAGRAD:
        step /= 1 + learner.scalars[N_SETTLED_STEPS] / rule.halving
    for index, sign in enumerate(signs):
        move = slope = slopes[index] / max(math.sqrt(length), 1.0)
        if rule.optimizer == MOMENTUM:
            move = means[index] = _MEAN_DECAY * means[index] + slope
        elif rule.optimizer == ADAGRAD:
            squares[index] += slope**2
            move = slope / (math.sqrt(squares[index]) + _EPSILON)
        elif rule.optimizer == RMSPROP:
            squares[index] = _RMSPROP_DECAY * squares[index] + _RMSPROP_GAIN * slope**2
            move = slope / (math.sqrt(squares[index]) + _EPSILON)
        elif rule.optimizer == ADAM:
            means[index] = _MEAN_DECAY * means[index] + _MEAN_GAIN * slope
            squares[index] = _ADAM_DECAY * squares[index] + _ADAM_GAIN * slope**2
            mean = means[index] / (1 - _MEAN_DECAY**n)
            mean_square = squares[index] / (1 - _ADAM_DECAY**n)
            move = mean / (math.sqrt(mean_square) + _EPSILON)
        moved = weights[index] - step * rule.scales[index // per_layer] * move
        # A noisy cell's first signs are not sure, so there a weight may pass through 0.
        weights[index] = moved if len(rule.means) else sign * max(sign * moved, 0.0)


@compiled
def _apply_homeostasis(rule: Rule, circuit: Circuit, learner: Learner, now: float) -> None:
    """Scale all the weights of a neuron that fires far too little or too much.

    A silent neuron has no gradient, so only this can start it again. Inhibitory weights scale
    with the others: scaled against them, a neuron that runs away ends with all ratios wrong.
    """
    elapsed = (now - learner.scalars[RATES_TIME]) / rule.rate_tau
    decay = math.exp(-elapsed)
    learner.scalars[RATES_TIME] = now
    learner.scalars[RATES_AGE] += elapsed
    learner.scalars[DESIRED_RATE] *= decay
    wanted = learner.scalars[DESIRED_RATE]
    for layer in range(len(learner.rates)):
        is_output = layer == len(learner.rates) - 1
        for neuron in range(circuit.sizes[layer + 1]):
            learner.rates[layer, neuron] *= decay
            gap = (wanted - learner.rates[layer, neuron]) / (
                wanted + learner.rates[layer, neuron] + _GAP_PSEUDOCOUNT
            )
            on, off = _OUTPUT_GAPS if is_output else _HIDDEN_GAPS
            needed = off if learner.scaling[layer, neuron] else on
            learner.scaling[layer, neuron] = abs(gap) > needed and (
                gap < _RUNAWAY_GAP or learner.scalars[RATES_AGE] > 1
            )
            if learner.scaling[layer, neuron]:
                factor = math.exp(_SCALING_RATE * gap * min(elapsed, 1.0))
                floor = _LEAST_SCALED_WEIGHT * rule.scales[layer] * (gap > 0)
                for source in range(circuit.sizes[layer]):
                    size = abs(circuit.weights[layer, source, neuron])
                    size = min(
                        max(size * factor, floor), _LARGEST_SCALED_WEIGHT * rule.scales[layer]
                    )
                    circuit.weights[layer, source, neuron] = (
                        rule.signs[layer, source, neuron] * size
                    )
