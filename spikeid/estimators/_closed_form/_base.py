"""What the two closed-form estimators share: the solve, and the search over τ and the delays."""

import warnings
from abc import abstractmethod
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from spikeid._runtime.parameters import check_choice, check_number
from spikeid._runtime.typing import Floats, Time
from spikeid._runtime.wording import listed
from spikeid.data.samples import Samples, too_few_spikes
from spikeid.data.time import as_duration, time_range, times_per_input
from spikeid.estimators._closed_form._timing_bias import timing_bias
from spikeid.estimators._closed_form._timing_search import SearchRanges, search_timing
from spikeid.estimators._deterministic._diagnosis import (
    Skill,
    ThresholdFit,
    warn_of_mismatch,
    warn_of_no_skill,
    warn_of_undetermined_weights,
)
from spikeid.estimators._deterministic._least_squares import solve
from spikeid.estimators._deterministic._misfit import (
    EXACT,
    Misfit,
    find_misfit,
    rows_to_judge,
)
from spikeid.estimators._deterministic._neuron import DeterministicNeuron
from spikeid.estimators._deterministic._papers_fit import allowing_for_misfit, can_stay
from spikeid.estimators._deterministic._threshold_equations import Timed
from spikeid.exceptions import IdentifiabilityWarning

# A microsecond, the step of the finest acquisition clocks. It keeps the logarithm of τ finite.
_SHORTEST_TAU = 1e-6
# An input under this share of the largest weight says too little of its timing to warn about.
_LEAST_RELATIVE_WEIGHT = 0.2


class ClosedForm(DeterministicNeuron):
    tau: Time
    delay: Time
    nonnegative: bool
    ridge: float
    robust: bool | str
    tau_range: tuple[Time, Time]
    delay_range: tuple[Time, Time]
    verbose: int
    # The value of models that were pickled without these.
    initial_tau: Time | None = None
    _allows_for_misfit_ = False

    def _fit(self, samples: Samples) -> None:
        check_choice(self.nonnegative, "nonnegative", (True, False))
        check_choice(self.robust, "robust", ("auto", True, False))
        check_number(self.ridge, "ridge", closed=True)
        ranges = self._search_ranges()
        name = type(self).__name__
        if best_fit := self._solve_papers_equations(samples, ranges):
            self._keep(best_fit)
            is_poor = warn_of_mismatch(best_fit, name, lambda: self._coincidence(samples))
        else:
            best_fit, skill = self._solve_with_background(samples, ranges)
            self._keep(best_fit)
            is_poor = warn_of_no_skill(best_fit, name, skill)
        warn_of_undetermined_weights(best_fit)
        if not is_poor:
            self._warn_of_range_ends(ranges)

    @abstractmethod
    def _timed_equations(
        self, samples: Samples, ranges: SearchRanges, most_rows: int | None = None
    ) -> Timed:
        """The paper's equations, after the search for their timing if there is one."""

    @abstractmethod
    def _solve_with_background(
        self, samples: Samples, ranges: SearchRanges
    ) -> tuple[ThresholdFit, Skill | None]:
        """Set the timing and the background, and return the weights on their final scale."""

    def _solve_papers_equations(
        self, samples: Samples, ranges: SearchRanges
    ) -> ThresholdFit | None:
        """None if the fit is to allow for background, and there is some to allow for."""
        if not self.background:
            return self._solve(samples, self._timed_equations(samples, ranges), ranges)
        is_asked_for = self.background != "auto"
        if is_asked_for and ranges.is_search:
            return None
        most_rows = rows_to_judge(self.n_features_in_)
        timed = self._timed_equations(samples, ranges, most_rows)
        misfit = find_misfit(timed)
        if misfit is Misfit.UNSEEN_DRIVE or (is_asked_for and misfit is not Misfit.NONE):
            return None
        self.background_ = is_asked_for
        if not (ranges.is_search and len(timed.equations.times) < most_rows):
            timed = self._timed_equations(samples, ranges)
        # Reweighting and replicas make hundreds of small solves, which threads only slow down.
        with threadpool_limits(None if misfit is Misfit.NONE else 1):
            best_fit = self._solve(samples, timed, ranges)
        return best_fit if can_stay(best_fit, misfit) else None

    def _search_ranges(self) -> SearchRanges:
        fits_tau = isinstance(self.tau, str)
        fits_delay = isinstance(self.delay, str)
        if fits_tau:
            check_choice(self.tau, "tau, if not in seconds,", ("fit", "fit_each"))
        if fits_delay:
            check_choice(self.delay, "delay, if not in seconds,", ("fit",))
        return SearchRanges(
            time_range(self.delay_range, "delay_range", least=-np.inf) if fits_delay else None,
            time_range(self.tau_range, "tau_range", least=_SHORTEST_TAU) if fits_tau else None,
            fits_tau and self.tau == "fit_each",
        )

    def _first_tau(self, ranges: SearchRanges, usual: float) -> Any:
        """The τ that is given, or the one from which the search starts."""
        if not ranges.tau_range:
            return self.tau
        start = usual if self.initial_tau is None else as_duration(self.initial_tau, "initial_tau")
        return np.clip(start, *ranges.tau_range)

    def _first_delays(self, ranges: SearchRanges) -> Floats:
        if ranges.delay_range:
            return np.full(self.n_features_in_, np.mean(ranges.delay_range))
        return times_per_input(self.delay, "delay", self.n_features_in_, allow_zero=True)

    def _search(self, samples: Samples, start: Timed, ranges: SearchRanges) -> Timed:
        if not ranges.is_search:
            return start
        n = self.n_features_in_
        n_taus = n if ranges.tau_for_each else bool(ranges.tau_range)
        n_unknowns = n + n * bool(ranges.delay_range) + n_taus
        if len(start.equations.times) <= n_unknowns:
            raise too_few_spikes(samples, f"{n_unknowns + 2} to find τ or the delays too")
        # The search makes thousands of small solves, which threads only slow down.
        with threadpool_limits(1):
            found = search_timing(start.equations, start.delays, start.taus, ranges, self.verbose)
        return replace(start, delays=found[0], taus=found[1])

    def _solve(self, samples: Samples, timed: Timed, ranges: SearchRanges) -> ThresholdFit:
        self._set_timing(timed.delays, timed.taus)
        design, needed = timed.design, timed.needed
        is_robust = ranges.is_search if self.robust == "auto" else bool(self.robust)
        # The three solves below often have the same options.
        solved = cache(partial(solve, design, needed))
        solution = solved(ridge=self.ridge, nonnegative=self.nonnegative, robust=is_robust)
        if not self.background or np.all(np.abs(solution.residuals) <= EXACT * needed):
            return ThresholdFit(samples, design, needed, solution)
        # A constraint leaves residuals of its own, so the misfit is judged without it.
        is_robust = bool(self.robust)
        free = solved(ridge=0.0, nonnegative=False, robust=is_robust)
        best_fit = allowing_for_misfit(
            ThresholdFit(samples, design, needed, free), timed, is_robust
        )
        if ranges.is_search:
            bias = timing_bias(timed, free.weights, ranges, is_robust)
            best_fit = replace(best_fit, solution=best_fit.solution.widened(bias))
        if not (self.ridge or (self.nonnegative and best_fit.solution.weights.min() < 0)):
            return best_fit
        held = solved(ridge=self.ridge, nonnegative=self.nonnegative, robust=is_robust)
        weights = held.weights + best_fit.solution.weights - free.weights
        if self.nonnegative:
            weights = np.where(held.weights > 0, weights.clip(min=0), 0.0)
        errors = np.maximum(held.errors, best_fit.solution.errors)
        return replace(best_fit, solution=replace(held, weights=weights, errors=errors))

    def _keep(self, best_fit: ThresholdFit) -> None:
        self.weights_ = best_fit.solution.weights
        self.rank_ = best_fit.solution.rank
        self.standard_errors_ = best_fit.solution.errors
        self.weight_intervals_ = best_fit.solution.intervals
        self.residual_ = best_fit.residual
        is_constrained = self.ridge or self.nonnegative
        is_inexact = best_fit.jitter_p_value is not None or (
            self.residual_ > EXACT and not is_constrained
        )
        self._allows_for_misfit_ = bool(self.background and not self.background_ and is_inexact)

    def _method_note(self) -> str:
        if not self._allows_for_misfit_:
            return super()._method_note()
        return (
            "It kept the paper's equations, since the spikes show little or no unseen drive. The "
            "weights and their intervals allow for the small misfit that is left, as from jitter."
        )

    def _warn_of_range_ends(self, ranges: SearchRanges) -> None:
        matters = np.abs(self.weights_) > _LEAST_RELATIVE_WEIGHT * np.abs(self.weights_).max()
        searches = (
            ("tau", ranges.tau_range, self.taus_),
            ("delay", ranges.delay_range, self.delays_),
        )
        for name, span, values in searches:
            if (stuck := np.isin(values, span or ()) & (values != 0) & matters).any():
                warnings.warn(
                    f"The {name} of input {listed(np.array(self.input_ids_)[stuck])} is at the end "
                    f"of {name}_range, and may lie beyond it. Widen the range.",
                    IdentifiabilityWarning,
                    stacklevel=4,
                )
