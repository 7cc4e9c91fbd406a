"""The terms whose sum is the log rate. Each is linear in its coefficients."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.point_process._drift import N_FEATURES
from spikeid.point_process.kernels import KERNEL_SPAN, pulse, tents
from spikeid.point_process.plasticity import N_RECENT_FEATURES

# The kinds of term. Model files hold these words.
PULSE = "fast"
SHAPE = "shape"
SLOW = "slow"
PLASTIC = "plastic"
HISTORY = "history"
BASELINE = "baseline"
COVARIATE = "covariate"

# The prior on a weight: wide, so that it matters only where a trough has no spike at all.
WEIGHT_SD = 3.0
# The constant is left free, and the drift's coefficients are expected to be within 1 of zero.
_CONSTANT_PRECISION = 1e-6
_DRIFT_PRECISION = 4.0
# Where each learned precision starts: slow kernels are mostly flat, and a history never is.
_STARTING_PRECISIONS = {SLOW: 30.0, PLASTIC: 10.0, SHAPE: 10.0, COVARIATE: 10.0, HISTORY: 1.0}
# Too far apart to imitate a synapse, and ever wider, as the effects of shared drive are.
_SLOW_KNOTS = 1e-3 * np.array([0, 6, 14, 30, 60, 120, 1e3 * KERNEL_SPAN])
# Close together where the refractory period ends and bursts peak.
_HISTORY_KNOTS = 1e-3 * np.array(
    [0, 0.6, 1, 1.5, 2, 2.6, 3.3, 4.2, 5.5, 7.5, 10, 14, 20, 30, 45, 70, 120, 1e3 * KERNEL_SPAN]
)
# A shape's knots, in τ from the pulse's onset: half a τ apart around the peak.
_SHAPE_KNOTS = np.r_[-5, -3, -2:4.1:0.5, 5, 6, 7.5, 9.5, 12, 16, 22, 30]
# A kernel is 0 at its first knot. With one long before the spike, it is free at lag 0.
_FREE_AT_ZERO = -1.0
# A clock finer than this resolves all knots, which then need not lie on its ticks.
_FINE_CLOCK = 2e-5


@dataclass(frozen=True)
class Term:
    """Coefficients with a Gaussian prior of precision ``prior_precision · structure``.

    A pulse has `knots` = (delay, τ, order). A plastic term has its pulse's, and adds to that one's
    weight by each spike's `recent_features`. Other terms of a source are
    tents. The baseline and the covariates have the source -1, and weigh the observation's features.
    """

    kind: str
    source: int
    knots: Floats
    coefficients: Floats
    prior_precision: float
    learns_precision: bool = False
    covariance: Floats = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def structure(self) -> Floats:
        """Kernels are held smooth: the prior is on the differences between neighbouring knots."""
        return _structure(self.kind, len(self.coefficients))

    def basis(self, lags: Floats) -> Floats:
        """At sorted lags, of shape (n_lags, n_coefficients), for a spike after a long pause."""
        if self.kind == PLASTIC:
            return np.zeros((len(lags), len(self.coefficients)))
        if self.kind == PULSE:
            return pulse(lags - self.knots[0], *self.knots[1:])[:, None]
        return tents(self.knots, lags)

    def kernel(self, lags: Floats) -> Floats:
        """The `basis` times the coefficients."""
        if self.kind in (PLASTIC, PULSE):
            return self.basis(lags) @ self.coefficients
        return np.interp(lags, self.knots, np.concatenate([[0], self.coefficients, [0]]))


@cache
def _structure(kind: str, n: int) -> Floats:
    structure = np.eye(n)
    if kind == BASELINE:
        structure = np.diag(np.r_[_CONSTANT_PRECISION, np.full(n - 1, _DRIFT_PRECISION)])
    elif kind in (SHAPE, SLOW, HISTORY):
        with_both_ends = np.diff(np.eye(n + 2)[:, 1:-1], axis=0)
        differences = with_both_ends if kind == SHAPE else with_both_ends[1:]
        structure = differences.T @ differences
    structure.flags.writeable = False
    return structure


def baseline_term(rate_hz: float) -> Term:
    return Term(BASELINE, -1, np.empty(0), np.r_[np.log(rate_hz), np.zeros(N_FEATURES - 1)], 1.0)


def covariate_term(n_features: int) -> Term:
    precision = _STARTING_PRECISIONS[COVARIATE]
    return Term(COVARIATE, -1, np.empty(0), np.zeros(n_features), precision, learns_precision=True)


def pulse_term(source: int, weight: float, delay: float, tau: float, order: float) -> Term:
    return Term(PULSE, source, np.array([delay, tau, order]), np.array([weight]), WEIGHT_SD**-2)


def slow_term(source: int) -> Term:
    # Shared drive is at its height at lag 0. A kernel tied to 0 there would leave it to the pulse.
    return _tent_term(SLOW, source, np.r_[_FREE_AT_ZERO, _SLOW_KNOTS])


def shape_term(pulse: Term, resolution: float) -> Term:
    """A correction to a pulse's shape, on knots that crowd around its peak."""
    delay, tau, _ = pulse.knots
    return _tent_term(SHAPE, pulse.source, _on_ticks(delay + tau * _SHAPE_KNOTS, resolution))


def plastic_term(pulse: Term) -> Term:
    changes, precision = np.zeros(N_RECENT_FEATURES), _STARTING_PRECISIONS[PLASTIC]
    return Term(PLASTIC, pulse.source, pulse.knots, changes, precision, learns_precision=True)


def history_term(source: int, resolution: float) -> Term:
    return _tent_term(HISTORY, source, np.r_[_FREE_AT_ZERO, _on_ticks(_HISTORY_KNOTS, resolution)])


def with_coefficients(terms: list[Term], coefficients: Floats, covariance: Floats) -> list[Term]:
    return [
        replace(term, coefficients=coefficients[part], covariance=covariance[part, part])
        for term, part in zip(terms, columns_of(terms), strict=True)
    ]


def columns_of(terms: list[Term]) -> list[slice]:
    """Where each term's coefficients lie among all of them."""
    ends = np.cumsum([len(term.coefficients) for term in terms]).tolist()
    return [slice(end - len(term.coefficients), end) for term, end in zip(terms, ends, strict=True)]


def _tent_term(kind: str, source: int, knots: Floats) -> Term:
    coefficients = np.zeros(max(len(knots) - 2, 0))
    return Term(
        kind, source, knots, coefficients, _STARTING_PRECISIONS[kind], learns_precision=True
    )


def _on_ticks(knots: Floats, resolution: float) -> Floats:
    """Knots closer than the clock's step would have no data between them."""
    knots = np.round(knots / resolution) * resolution if resolution > _FINE_CLOCK else knots
    return np.unique(knots.clip(0, KERNEL_SPAN))
