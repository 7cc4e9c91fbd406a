"""How an online learner chooses its method, starts a stream, and keeps its history."""

from abc import abstractmethod
from typing import Any

import numpy as np

from spikeid.data.samples import Samples
from spikeid.estimators._deterministic import _first_chunks
from spikeid.estimators._deterministic._judging import JudgedNeuron
from spikeid.estimators._deterministic._misfit import Misfit, find_misfit
from spikeid.estimators._deterministic._threshold_equations import Timed
from spikeid.estimators._deterministic._weight_history import History, resume_history

# A stream is not judged, and gets no background, before the target has fired this often.
_FEWEST_SPIKES = 2


class OnlineNeuron(JudgedNeuron):
    # A stream's chunks, while they are too few to settle on a method. Stored models may lack it.
    _first_chunks_: _first_chunks.Kept | None = None

    tau: Any

    @abstractmethod
    def _find_tau(self, samples: Samples | None) -> None:
        """Settle on τ. Without samples, one that is to be fitted takes its default for now."""

    @property
    def _fits_tau(self) -> bool:
        return isinstance(self.tau, str) and self.tau == "fit"

    @abstractmethod
    def _first_look(self, samples: Samples) -> Timed:
        """The paper's equations for these samples."""

    @abstractmethod
    def _begin(self, samples: Samples, with_background: bool) -> None:
        """Forget all that was learned, and set the starting weights."""

    @abstractmethod
    def _go_on(self, samples: Samples, X: Any) -> None:
        """Make one pass over a chunk of a stream."""

    def _start_fit(self, X: Any, y: Any) -> Samples:
        self._first_chunks_ = None
        self.__dict__.pop("weight_intervals_", None)
        return super()._start_fit(X, y)

    def _find_misfit(self, samples: Samples) -> Misfit:
        """As the data show it or, unless `background` is "auto", as that assumes."""
        if self.background != "auto":
            return Misfit.UNSEEN_DRIVE if self.background else Misfit.NONE
        return find_misfit(self._first_look(samples))

    def _learn_from_chunk(self, X: Any, y: Any) -> None:
        """Until a stream has enough spikes, each chunk may change the method and start it again."""
        is_first = not self.__sklearn_is_fitted__()
        samples = self._start_fit(X, y) if is_first else self._check_samples(X, y)
        self.__dict__.pop("weight_intervals_", None)
        so_far = samples
        if not is_first and self._first_chunks_ is None:
            self._go_on(samples, X)
            return
        kept = None
        may_change = self.background or self._fits_tau
        if may_change and not (is_first and _first_chunks.has_enough(samples)):
            kept = _first_chunks.with_chunk(self._first_chunks_ or {}, samples)
            so_far = samples if is_first else _first_chunks.as_one_chunk(kept, samples)
        is_settled = _first_chunks.has_enough(so_far)
        if is_first or (is_settled and self._fits_tau):
            self._find_tau(so_far if is_settled else None)
        with_background = (
            len(so_far.target) >= _FEWEST_SPIKES and self._find_misfit(so_far).defeats_learning
        )
        if is_first or with_background or self.background_ or (is_settled and self._fits_tau):
            self._begin(so_far, with_background)
            samples = so_far
        self._go_on(samples, X)
        self._first_chunks_ = None if is_settled else kept

    def _keep_history(self, history: History) -> None:
        rows = history.used
        self.history_times_ = rows[:, 0].copy()
        self.weight_history_ = rows[:, 1:].copy()
        self.n_updates_, self._stride_ = history.counts.tolist()
        self.history_updates_ = self._stride_ * np.arange(len(rows))

    def _resume_history(self) -> History:
        rows = np.c_[self.history_times_, self.weight_history_]
        return resume_history(rows, self.n_updates_, self._stride_)
