"""The end of a stream's free potential, from which an online learner keeps its firing rule."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spikeid.estimators._deterministic._diagnosis import Skill
from spikeid.estimators._deterministic._firing_rule import Course, FiringRule
from spikeid.estimators._deterministic._free_potential import ENOUGH_SPIKES, MOST_STEPS

# The rule is sought again once this share of the kept course is new, so that small chunks stay cheap.
_NEW_SHARE = 0.1

# Plain values, to be saved. The potential is in standard deviations from its mean, since the weights
# that gave it change.
Recent = dict[str, Any]


def with_course(
    recent: Recent, course: Course, mean: float, spread: float, seek: Callable[[Course], FiringRule]
) -> Recent:
    """Add a chunk's course, whose potential has this mean and spread in the long run."""
    before = recent.get("potential", np.empty(0))
    potential = np.r_[before, (course.potential - mean) / spread].astype(np.float32)
    spikes = np.r_[recent.get("spikes", []), course.spikes + course.step * len(before)]
    n_dropped = max(len(potential) - MOST_STEPS, 0)
    if len(spikes) > ENOUGH_SPIKES:
        n_dropped = max(n_dropped, int(spikes[-ENOUGH_SPIKES - 1] / course.step) + 1)
    spikes -= n_dropped * course.step
    kept = Course(potential[n_dropped:].astype(float), spikes[spikes >= 0], course.step)
    n_new = recent.get("n_new", 0) + len(course.potential)
    updated = recent | {"potential": potential[n_dropped:], "spikes": kept.spikes, "n_new": n_new}
    if "rule" in recent and n_new < _NEW_SHARE * len(kept.potential):
        return updated
    rule = seek(kept)
    return updated | {"n_new": 0, "rule": vars(rule) | {"skill": vars(rule.skill)}}


def recent_rule(recent: Recent, mean: float, spread: float) -> FiringRule:
    """In the units of a potential with this mean and spread."""
    rule = FiringRule(**recent["rule"] | {"skill": Skill(**recent["rule"]["skill"])})
    return replace(rule, threshold=mean + spread * rule.threshold, jump=spread * rule.jump)
