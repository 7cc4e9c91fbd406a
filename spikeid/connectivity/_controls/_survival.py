"""Whether a peak survives in quiet time, as a synapse's does.

Quiet time keeps a share s of a pair's coincidences. A synapse that multiplies its target's rate
keeps that share of its peak too, and one that adds spikes whatever the rate keeps about √s. So a
synapse keeps s^(1 - γ), with a usual γ for each sign in a recording. A peak that events made keeps only
a fraction of that: the events that were missed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._competition import log_normal, peak_chances
from spikeid.connectivity._contrasts import heights

# The values of γ, and their log prior for peaks and for troughs. Inhibition may show better when its
# target is driven, and then keeps less than its share.
_EXPONENTS = np.linspace(-0.2, 0.5, 15)
_LOG_PRIOR = -6 * np.abs(_EXPONENTS)[:, None] - 100 * np.outer(_EXPONENTS < -0.01, [1, 0])
# A synapse has one of these shares of its recording's γ, with these chances. Without the lower ones,
# a large recording's least additive synapses would pass for events.
_SHARES_OF_EXPONENT = np.array([1, 0.5, 0])
_EXPONENT_CHANCES = np.array([0.6, 0.3, 0.1])
# Synapses scatter by this share for each e-fold of coincidences that is taken out,
_SCATTER = 0.13
# and one in thirty by this many times as much.
_OUTLIERS = 1 / 30
_OUTLIER_SCATTER = 3.0
# The fractions that an event's peak may keep, their step, and how common each is to begin with.
_FRACTIONS = np.arange(0, 0.65, 0.1)
_FRACTION_SPREAD = 0.06
_STARTING_FRACTIONS = softmax(-1.5 * _FRACTIONS)
# Whatever γ is, an event's peak keeps less than its share of the coincidences.
_MOST_OF_SHARE = 0.75
# A third unit's spike takes out spikes of both, so those that are left are a little in step. That
# leaves a hump of about this share of the baseline, give or take as much.
_HUMP = 0.06
# Bursts make counts vary by this factor more than single spikes would.
_DISPERSION = 1.3
# The log odds that events made a peak are a line in the log of its efficacy, since unseen inputs
# often make a second population of small peaks. Troughs have odds of their own. These are the lines'
# levels and slopes, and their normal priors by mean and spread.
_LEVELS, _SLOPES = (
    each.ravel() for each in np.meshgrid(np.arange(-6, 6.1, 0.5), np.arange(-6, 2.1, 0.5))
)
_LINE_LOG_PRIOR = log_normal(_LEVELS[:, None], np.array([-2.5, -4]), 2.0**2) + log_normal(
    _SLOPES[:, None], 0, 1.2**2
)
# The starting fractions weigh as much as this many peaks.
_PRIOR_PEAKS = 4.0
_N_ITERATIONS = 6
# So many peaks teach the model well enough.
_MOST_PEAKS = 2000
# The line is followed for this far from the usual peak, in e-folds.
_REACH_OF_LINE = 1.5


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
    log_efficacy: Floats
    weights: Floats

    @classmethod
    def of(
        cls,
        counts: Array,
        quiet: Array,
        explained: Floats,
        records: Array,
        n_source: Ints,
        contrasts: Floats,
        gains: Floats,
    ) -> "Survival":
        """`explained` is the part of the `counts` that is already known to be no synapse's.

        `gains` are the factors by which that part may have raised each synapse's own peak.
        """
        kept = ((quiet.sum(axis=1) + 1) / (counts.sum(axis=1) + 1)).clip(max=1)[:, None]
        # Given all the coincidences, those of quiet time are a binomial sample.
        spread = quiet * (1 - kept) ** 2 + (counts - quiet).clip(min=0) * kept**2
        spread = (spread + counts * kept * (1 - kept)) / 2 + explained.clip(min=0) * kept**2
        spread = spread + (quiet - spread) * (1 - 1 / gains[:, None] ** 2)
        return cls(
            heights(contrasts, counts - explained) / gains,
            heights(contrasts, quiet),
            _DISPERSION * heights(contrasts**2, spread) + 1e-6,
            kept[:, 0],
            quiet.mean(axis=1),
            records["weight"] < 0,
            np.log((np.abs(records["excess"]) + 1) / n_source),
            peak_chances(records),
        )

    @classmethod
    def joined(cls, parts: "list[Survival]") -> "Survival":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def log_likelihoods(self, exponents: Floats) -> tuple[Floats, Floats]:
        """Under a synapse with each peak's γ, and under an event with each of the fractions."""
        expected = self.all_time * self.kept ** (1 - exponents)
        hump = _HUMP * self.level * (1 - self.kept)
        variance = self.variance + hump**2
        each = self.all_time * self.kept ** (1 - _SHARES_OF_EXPONENT[:, None] * exponents)
        scatter = (_SCATTER * np.log(self.kept) * each) ** 2
        usual = log_normal(self.quiet, each, variance + scatter)
        outlying = log_normal(self.quiet, each, 2 * variance + _OUTLIER_SCATTER**2 * scatter)
        by_share = np.logaddexp(np.log1p(-_OUTLIERS) + usual, np.log(_OUTLIERS) + outlying)
        synapse = np.logaddexp.reduce(by_share + np.log(_EXPONENT_CHANCES[:, None]), axis=0)
        shares = np.minimum(_FRACTIONS[:, None] * self.kept**-exponents, _MOST_OF_SHARE)
        left = shares * self.kept * self.all_time
        spread = (_FRACTION_SPREAD * expected) ** 2 + (_SCATTER * np.log(self.kept) * left) ** 2
        event = log_normal(self.quiet, left + hump, variance + hump**2 + spread)
        return synapse, event.T


@dataclass(frozen=True)
class EventModel:
    """What a recording has taught: the events' fractions, and the rest for peaks and for troughs."""

    fractions: Floats
    exponents: Floats
    levels: Floats
    slopes: Floats
    usual_log_efficacy: Floats

    @classmethod
    def learn(cls, peaks: Survival, work: Work) -> "EventModel":
        """Each part in turn is set to its likeliest value."""
        peaks = Survival(*(each[:: len(each) // _MOST_PEAKS + 1] for each in vars(peaks).values()))
        each = [peaks.log_likelihoods(np.full(len(peaks.kept), one)) for one in _EXPONENTS]
        synapse, by_fraction = map(np.array, zip(*each, strict=True))
        signs, rows = peaks.inhibits.astype(int), np.arange(len(peaks.kept))
        by_sign = peaks.weights * (signs == np.arange(2)[:, None])
        usual = by_sign @ peaks.log_efficacy / (by_sign.sum(axis=1) + 1e-9)
        lines = _LEVELS[:, None] + np.outer(_SLOPES, _relative(peaks, usual))
        # In float32, whose logarithm is several times as fast.
        shares, others, weights = (
            each.astype(np.float32) for each in (expit(lines), expit(-lines), by_sign.T)
        )
        fractions = _STARTING_FRACTIONS
        top = np.maximum(synapse, by_fraction.max(axis=2))
        synapse = np.exp((synapse - top).clip(min=-60), dtype=np.float32)
        by_fraction = np.exp((by_fraction - top[..., None]).clip(min=-60))

        def summed(likelihoods: tuple[Array, Array]) -> Array:
            return np.log(likelihoods[0] * others + likelihoods[1] * shares + 1e-30) @ weights

        for _ in range(_N_ITERATIONS):
            event = by_fraction @ fractions
            sums = work.here(summed, zip(synapse, event.astype(np.float32), strict=True))
            posterior = np.array(sums) + (top @ by_sign.T)[:, None]
            posterior += _LOG_PRIOR[:, None] + _LINE_LOG_PRIOR
            exponent, line = np.divmod(posterior.reshape(-1, 2).argmax(axis=0), len(_LEVELS))
            share, own = shares[line[signs], rows], (exponent[signs], rows)
            total = (1 - share) * synapse[own] + share * event[own]
            members = fractions * ((peaks.weights * share / total) @ by_fraction[own])
            fractions = members + _PRIOR_PEAKS * _STARTING_FRACTIONS
            fractions /= fractions.sum()
        return cls(fractions, _EXPONENTS[exponent], _LEVELS[line], _SLOPES[line], usual)

    def log_odds(self, peaks: Survival) -> Floats:
        """Of an event against a synapse."""
        signs = peaks.inhibits.astype(int)
        synapse, event = peaks.log_likelihoods(self.exponents[signs])
        prior = self.levels[signs] + self.slopes[signs] * _relative(peaks, self.usual_log_efficacy)
        return np.logaddexp.reduce(event + np.log(self.fractions), axis=1) - synapse + prior


def _relative(peaks: Survival, usual: Floats) -> Floats:
    apart = peaks.log_efficacy - usual[peaks.inhibits.astype(int)]
    return apart.clip(-_REACH_OF_LINE, _REACH_OF_LINE)
