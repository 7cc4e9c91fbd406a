"""Recordings at one sensitivity: what each would show with the rates and duration of the poorer group.

The connection probability guesses at the synapses that are too weak to be seen, and its guess is off
by more in the group that sees less. These shares need no such guess.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.analysis._seen import LEAST_Z_SCORE, Seen

# With equal wiring, an efficacy goes with a power of the target's rate: 0 if a synapse adds spikes,
# 1 if it multiplies the rate, and about 0.7 on an integrate-and-fire cell. A step beyond each end allows
# for the error of the sensitivities.
POWERS = np.arange(-1, 10) / 8
# What is lost below the common sensitivity is worked out at this many levels.
_N_LEVELS = 8
# No share is raised by more than this factor for it, which would be all noise.
_MOST_RAISED = 5.0


@dataclass(frozen=True)
class Matched:
    """By point: the two columns of `Seen.shares`, and the pairs that the first is as sure as a count of."""

    shares: Floats
    larger: Floats
    n_pairs: Floats


def matched_shares(groups: Sequence[Sequence[Seen]], power: float) -> list[Matched]:
    """For each group, at the lowest group's median sensitivity.

    A point below that is raised by what the points above it, of any group, would lose at its level.
    """
    points = [seen for group in groups for seen in group]
    own = np.array([seen.sensitivity(power) for seen in points])
    log_rates = np.array([seen.log_rate for seen in points])
    ends = np.cumsum([len(group) for group in groups])[:-1]
    common, log_rate = (min(map(np.median, np.split(each, ends))) for each in (own, log_rates))
    # A recording that shows few synapses asks more evidence of each.
    needed = (np.median([seen.z_needed for seen in group]) for group in groups)
    threshold = max(LEAST_Z_SCORE, *map(float, needed))
    levels = np.linspace(own.min(), common, _N_LEVELS)
    shares = np.array(
        [
            seen.shares(level - levels, power * (log_rate - seen.log_rate), threshold)
            for seen, level in zip(points, own, strict=True)
        ]
    )
    usual = shares[own >= common].sum(axis=0) + np.finfo(float).tiny
    kept = np.transpose([np.interp(own, levels, each / each[-1]) for each in usual.T])
    kept = kept.clip(min=1 / _MOST_RAISED)
    columns = np.c_[shares[:, -1] / kept, kept[:, 0] * [seen.n_pairs for seen in points]]
    return [Matched(*own.T) for own in np.split(columns, ends)]
