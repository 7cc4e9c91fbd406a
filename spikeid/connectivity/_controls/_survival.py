"""Whether a peak survives in quiet time, as a synapse's does.

Quiet time keeps a share s of a pair's coincidences. A synapse that multiplies its target's rate
keeps that share of its peak too, and one that adds spikes whatever the rate keeps about √s. So a
synapse keeps s^(1 - γ), with one γ for each sign in a recording. A peak that events made keeps only
a fraction of that: the events that were missed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from spikeid._runtime.typing import Array, Floats
from spikeid.connectivity._competition import log_normal, peak_chances
from spikeid.connectivity._contrasts import heights, peak_contrasts
from spikeid.connectivity.correlograms import LagBins

# The values of γ, and their log prior.
_EXPONENTS = np.linspace(0, 0.5, 11)
_LOG_PRIOR = -6 * _EXPONENTS
# Synapses scatter by this share for each e-fold of coincidences that is taken out,
_SCATTER = 0.13
# and one in thirty by this many times as much.
_OUTLIERS = 1 / 30
_OUTLIER_SCATTER = 3.0
# The fractions that an event's peak may keep, their step, and how common each is to begin with.
_FRACTIONS = np.arange(0, 0.65, 0.1)
_FRACTION_SPREAD = 0.06
_STARTING_FRACTIONS = softmax(-1.5 * _FRACTIONS)
# A third unit's spike takes out spikes of both, so those that are left are a little in step. That
# leaves a hump of about this share of the baseline, give or take as much.
_HUMP = 0.06
# Bursts make counts vary by this factor more than single spikes would.
_DISPERSION = 1.3
# To begin with, events explain this share of the peaks. That weighs as much as so many peaks.
STARTING_SHARE = 0.1
_PRIOR_PEAKS = 4.0
_N_ITERATIONS = 25


@dataclass(frozen=True)
class Survival:
    """By peak: its height in `all_time` and in `quiet` time, and the variance of that.

    `kept` is the share of the coincidences that lie in quiet time, and `level` their mean count.
    """

    all_time: Floats
    quiet: Floats
    variance: Floats
    kept: Floats
    level: Floats
    inhibits: Array
    weights: Floats

    @classmethod
    def of(
        cls, counts: Array, quiet: Array, explained: Floats, records: Array, bins: LagBins
    ) -> "Survival":
        """`explained` is the part of the `counts` that is already known to be no synapse's."""
        contrasts = peak_contrasts(counts, records, bins)
        kept = ((quiet.sum(axis=1) + 1) / (counts.sum(axis=1) + 1)).clip(max=1)[:, None]
        # Given all the coincidences, those of quiet time are a binomial sample.
        spread = quiet * (1 - kept) ** 2 + (counts - quiet).clip(min=0) * kept**2
        spread = (spread + counts * kept * (1 - kept)) / 2 + explained.clip(min=0) * kept**2
        return cls(
            heights(contrasts, counts - explained),
            heights(contrasts, quiet),
            _DISPERSION * heights(contrasts**2, spread) + 1e-6,
            kept[:, 0],
            quiet.mean(axis=1),
            records["weight"] < 0,
            peak_chances(records),
        )

    def log_likelihoods(self, exponents: Floats) -> tuple[Floats, Floats]:
        """Under a synapse with each peak's γ, and under an event with each of the fractions."""
        expected = self.all_time * self.kept ** (1 - exponents)
        scatter = (_SCATTER * np.log(self.kept) * expected) ** 2
        hump = _HUMP * self.level * (1 - self.kept)
        variance = self.variance + hump**2
        synapse = np.logaddexp(
            np.log1p(-_OUTLIERS) + log_normal(self.quiet, expected, variance + scatter),
            np.log(_OUTLIERS)
            + log_normal(self.quiet, expected, 2 * variance + _OUTLIER_SCATTER**2 * scatter),
        )
        event = log_normal(
            self.quiet,
            _FRACTIONS[:, None] * expected + hump,
            variance + hump**2 + (_FRACTION_SPREAD * expected) ** 2,
        )
        return synapse, event.T


@dataclass(frozen=True)
class EventModel:
    """What a recording has taught: γ for excitation and inhibition, and the events' fractions."""

    exponents: Floats
    fractions: Floats
    share: float

    @classmethod
    def learn(cls, peaks: Survival) -> "EventModel":
        """By expectation-maximisation."""
        each = [peaks.log_likelihoods(np.full(len(peaks.kept), one)) for one in _EXPONENTS]
        synapse, event = map(np.array, zip(*each, strict=True))
        by_sign = peaks.weights * np.array([~peaks.inhibits, peaks.inhibits])
        fractions, share, rows = _STARTING_FRACTIONS, STARTING_SHARE, np.arange(len(peaks.kept))
        for _ in range(_N_ITERATIONS):
            joint = np.dstack([synapse + np.log1p(-share), event + np.log(share * fractions)])
            best = (by_sign @ logsumexp(joint, axis=2).T + _LOG_PRIOR).argmax(axis=1)
            members = peaks.weights @ softmax(joint[best[peaks.inhibits.astype(int)], rows], axis=1)
            fractions = members[1:] + _PRIOR_PEAKS * _STARTING_FRACTIONS
            fractions /= fractions.sum()
            share = (members[1:].sum() + _PRIOR_PEAKS * STARTING_SHARE) / (
                members.sum() + _PRIOR_PEAKS
            )
        return cls(_EXPONENTS[best], fractions, share)

    def log_odds(self, peaks: Survival) -> Floats:
        """Of an event against a synapse."""
        synapse, event = peaks.log_likelihoods(self.exponents[peaks.inhibits.astype(int)])
        ratios = logsumexp(event, axis=1, b=self.fractions) - synapse
        return ratios + np.log(self.share / (1 - self.share))

    def kept_by_synapse(self, peaks: Survival) -> Floats:
        return peaks.kept ** (1 - self.exponents[peaks.inhibits.astype(int)])
