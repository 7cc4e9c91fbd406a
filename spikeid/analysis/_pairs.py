"""A set of pairs, and the likelihood Π (1 - p + p B) that a share p of them has a synapse."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from spikeid._runtime.typing import Array, Bools, Floats, Ints

# The shares that are tried, in even steps of their log odds.
LOG_ODDS = np.arange(-12, 4.5, 0.035)
SHARES = expit(LOG_ODDS)
# The pairs are tallied by their log Bayes factor. Beyond its ends, the likelihood keeps its shape in p.
_STEP = 0.1
_LOG_FACTORS = np.arange(-7, 17 + _STEP / 2, _STEP)
_LOG_LIKELIHOODS = np.log1p(np.outer(np.expm1(_LOG_FACTORS), SHARES))
_ROWS_IN_BATCH = 2048
# Pairs that show nothing are pooled if their limits of detection agree within this many steps.
_ALIKE = 0.1
# A way of linking the pairs is not used if it links more of them than this: it would be all noise.
_MOST_LINKED = 0.7


@dataclass(frozen=True)
class Pairs:
    """Log Bayes factors and the power by (pair, efficacy), and each pair's units and well."""

    log_factors: Array
    power: Array
    pre: Ints
    post: Ints
    wells: Ints

    def __len__(self) -> int:
        return len(self.pre)

    def __getitem__(self, rows: Array) -> "Pairs":
        return Pairs(*(values[rows] for values in vars(self).values()))

    @property
    def is_seen(self) -> Bools:
        return self.log_factors.max(axis=1) > 0

    @property
    def reach(self) -> Floats:
        """Over how many steps of the efficacy a synapse would be seen in each pair."""
        return self.power.sum(axis=1)

    def log_likelihood(self, sizes: Floats) -> Floats:
        """By (distribution, share), against that of no synapse. `sizes` has a row a distribution."""
        rows, counts = self._pooled()
        tally, beyond = np.zeros(len(sizes) * len(_LOG_FACTORS)), np.zeros(len(sizes))
        for start in range(0, len(rows), _ROWS_IN_BATCH):
            own = slice(start, start + _ROWS_IN_BATCH)
            factors, weights = _under(rows[own], sizes), counts[own, None]
            inside = factors.clip(_LOG_FACTORS[0], _LOG_FACTORS[-1] - 1e-6)
            beyond += (weights * (factors - inside).clip(min=0)).sum(axis=0)
            lower = ((inside - _LOG_FACTORS[0]) / _STEP).astype(np.int64)
            # Shared between two steps so that the mean factor is kept, which many weak pairs rest on.
            upper = np.expm1(inside - _LOG_FACTORS[lower]) / np.expm1(_STEP)
            cells = (lower + len(_LOG_FACTORS) * np.arange(len(sizes))).ravel()
            tally += np.bincount(cells, (weights * (1 - upper)).ravel(), len(tally))
            tally += np.bincount(cells + 1, (weights * upper).ravel(), len(tally))
        return tally.reshape(len(sizes), -1) @ _LOG_LIKELIHOODS + beyond[:, None]

    def chances(self, sizes: Floats, counts: Floats, share: Floats | float) -> Floats:
        """Each pair's chance of any synapse, and of one that `counts`, under one distribution."""
        factors = _under(self.log_factors, np.array([sizes, sizes * counts])).T
        log_share = np.log(np.clip(share, SHARES[0], None))
        return np.exp(log_share + factors - np.logaddexp(np.log1p(-share), log_share + factors[0]))

    def marginality(self, sizes: Floats) -> float:
        """Whether the synapses that are seen lie nearer their limits than this distribution says.

        It is the log of how many of them should be seen at half their efficacy, over how many would be.
        """
        if not (is_seen := self.is_seen).any():
            return 0.0
        usual, own = self.power.mean(axis=0, dtype=float), self.power[is_seen].astype(float)
        due = _halved(usual) @ sizes / (usual @ sizes)
        posterior = softmax(self.log_factors[is_seen] + np.log(sizes), axis=1)
        kept = np.sum(posterior * (_halved(own) / own.clip(min=1e-6)).clip(max=1))
        # One more synapse that is as it should be keeps a single false call from counting for much.
        return float(np.log(due * (is_seen.sum() + 1) / (kept + due)))

    def design_effect(self, residuals: Floats) -> float:
        """How many times the variance grows because pairs share units, and units share wells."""
        residuals = residuals - residuals.mean()
        ends = np.sort([self.pre, self.post], axis=0)
        _, dyads = np.unique(ends[0] * (ends.max() + 1) + ends[1], return_inverse=True)

        def linked(values: Floats) -> Floats:
            by_unit = np.bincount(ends.ravel(), np.r_[values, values])
            by_dyad, by_well = np.bincount(dyads, values), np.bincount(self.wells, values)
            return np.array([by_unit @ by_unit - by_dyad @ by_dyad, by_well @ by_well])

        # The mean was taken from the same pairs, which hides the variance that they all have in common.
        shares = linked(np.ones(len(self))) / len(self) ** 2
        variances = linked(residuals)[shares < _MOST_LINKED] / (1 - shares[shares < _MOST_LINKED])
        return float(np.max(variances / max(residuals @ residuals, 1e-12), initial=1.0))

    def _pooled(self) -> tuple[Floats, Floats]:
        """Rows of log factors, and how many pairs each stands for."""
        is_seen = self.is_seen
        steps = np.rint(self.reach[~is_seen] / _ALIKE)
        _, kinds, counts = np.unique(steps, return_inverse=True, return_counts=True)
        sums = [
            np.bincount(kinds, np.exp(own), len(counts)) for own in self.log_factors[~is_seen].T
        ]
        means = np.log(np.transpose(sums) / counts[:, None])
        return np.r_[self.log_factors[is_seen], means], np.r_[np.ones(is_seen.sum()), counts]


def _halved(power: Floats) -> Floats:
    """The power for half of each efficacy, which is two steps down."""
    return np.concatenate([np.zeros_like(power[..., :2]), power[..., :-2]], axis=-1)


def _under(log_factors: Array, sizes: Floats) -> Floats:
    top = log_factors.max(axis=1, keepdims=True).astype(float)
    return np.log(np.exp(log_factors - top) @ sizes.T + 1e-300) + top
