"""Which inputs share drive with the target. That shows before their spikes, as no synapse does."""

import numpy as np

from spikeid._runtime.statistics import p_value_together
from spikeid._runtime.typing import Bools, Floats
from spikeid.data.intervals import inside
from spikeid.data.traces import exponential_trace
from spikeid.point_process.observation import Observation

# In seconds: as far before an input's spike as the widest pulse lasts after it.
_LOOK_AHEAD = 0.02
# Standard errors come from this many blocks of time, which allows for bursts.
_N_BLOCKS = 100
# One input in a hundred passes this z-score by chance. None counts for more among all together.
_OWN_Z_SCORE = 2.6
# The level at which all inputs together show shared drive. A false alarm only costs sensitivity.
_P_VALUE = 0.01


def sharing_drive(observation: Observation) -> Bools:
    """A mask of the inputs. If they show it together, it holds all of them."""
    scores = _z_scores(observation)
    together = p_value_together(scores.clip(-_OWN_Z_SCORE, _OWN_Z_SCORE))
    return (np.abs(scores) > _OWN_Z_SCORE) | (together < _P_VALUE)


def _z_scores(observation: Observation) -> Floats:
    """How much more each input fires just after the target's spikes than at other times."""
    backwards = -observation.target[::-1]
    scores = np.zeros(len(observation.inputs))
    for index, unit in enumerate(observation.inputs):
        train = observation.inputs.spike_times(unit)
        train = train[inside(train, observation.bounds)]
        later = exponential_trace(observation.tie - train[::-1], _LOOK_AHEAD, backwards)
        excess = later - len(train) / observation.duration * _LOOK_AHEAD
        blocks = np.array([part.sum() for part in np.array_split(excess, _N_BLOCKS)])
        of_poisson = len(later) * len(train) / observation.duration * _LOOK_AHEAD / 2
        variance = max(_N_BLOCKS * blocks.var(), of_poisson)
        scores[index] = excess.sum() / np.sqrt(variance) if variance else 0.0
    return scores
