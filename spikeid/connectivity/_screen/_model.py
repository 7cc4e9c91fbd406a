"""What a recording's correlograms look like, with and without a synapse.

A sample of the pairs teaches the priors. With those fixed, the pairs are independent.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._screen._aftermath import without_aftermath
from spikeid.connectivity._screen._baseline import Baseline
from spikeid.connectivity._screen._estimates import ESTIMATE, Parts, decompose
from spikeid.connectivity._screen._evidence import Baselines, evidence_of
from spikeid.connectivity._screen._priors import ShapePriors, log_bayes_factors
from spikeid.connectivity._screen._shared_drive import SharedDrive
from spikeid.connectivity._screen._stabilised import Stabilised, anscombe_transform
from spikeid.connectivity._screen._templates import N_SYNAPSES
from spikeid.connectivity._screen._whitening import whiten
from spikeid.connectivity.correlograms import LagBins

# The arrays of this many pairs stay in the processor's cache.
_PAIRS_IN_BATCH = 1024
# A pair's log Bayes factors for excitation, inhibition and a decoy, and its best synapse.
RECORD = np.dtype([("log_bayes_factors", np.float32, 3), *ESTIMATE.descr])


@dataclass(frozen=True)
class Evaluation:
    """Each correlogram's `RECORD`, and the counts that its baseline accounts for."""

    records: Array
    baselines: Array

    def with_rows(self, rows: Ints, other: "Evaluation") -> "Evaluation":
        records, baselines = self.records.copy(), self.baselines.copy()
        records[rows] = other.records
        baselines[rows] = other.baselines
        return Evaluation(records, baselines)


@dataclass(frozen=True)
class UnitEffects:
    """What each unit brings to all its correlograms: its own rhythm, and its share of the drive."""

    filters: Array
    drive: SharedDrive

    def parts(self, data: Stabilised, pre: Ints, post: Ints) -> Parts:
        drive = self.drive.expected(pre, post)
        drive *= np.sqrt(data.mean)[:, None]
        rest = data.z - drive
        white = replace(data, z=whiten(rest, self.filters[pre], self.filters[post]))
        return Parts(data, drive, rest, white, self.filters[pre, 0] * self.filters[post, 0])


@dataclass(frozen=True)
class ScreenModel:
    """What a recording has taught: its baselines, and the shapes of its synapses and decoys.

    `loose` is one baseline that can take the shape of any of them.
    """

    bins: LagBins
    baselines: Baselines
    shapes: ShapePriors
    units: UnitEffects
    loose: Baseline

    def evaluate(
        self, counts: Array, pre: Ints, post: Ints, expected: Floats | None = None
    ) -> Evaluation:
        """Weigh each correlogram; with `expected`, only what the counts have beyond that."""
        found = self._best_synapses(self.baselines, counts, pre, post, expected)
        seen = np.flatnonzero(log_evidence(found.records) > 0)
        left = counts[seen]
        if expected is not None:  # A peak that is expected is no cause of a later trough.
            data = anscombe_transform(left, expected[seen])
            left = data.expected_counts(data.z)
        levelled, has_cause = without_aftermath(left, found.records[seen], self.bins)
        if not (rows := seen[has_cause]).size:
            return found
        signs = -np.sign(found.records["weight"][rows])
        # A baseline that can bend would take the cause, and leave its far edge as a peak.
        causes = self._best_synapses(
            self.baselines.stiff, levelled[has_cause], pre[rows], post[rows], signs=signs
        )
        # That baseline flatters any feature, so a cause is no surer than its aftermath was.
        factors = causes.records["log_bayes_factors"]
        surest = found.records["log_bayes_factors"][rows, :2].max(axis=1, keepdims=True)
        factors -= (factors.max(axis=1, keepdims=True) - surest).clip(min=0)
        return found.with_rows(rows, causes)

    @cached_property
    def _prior(self) -> Array:
        mixture = self.baselines.mixture
        return self.shapes.joint(mixture.templates, len(mixture.norms))

    def _best_synapses(
        self,
        under: Baselines,
        counts: Array,
        pre: Ints,
        post: Ints,
        expected: Floats | None = None,
        signs: Floats | None = None,
    ) -> Evaluation:
        """A pair has one sign, the likelier unless `signs` gives it, and no evidence for the other."""
        records = np.empty(len(counts), RECORD)
        baselines: Array = np.empty(counts.shape, np.float32)
        for part in slices(len(counts), _PAIRS_IN_BATCH):
            data = anscombe_transform(counts[part], None if expected is None else expected[part])
            parts = self.units.parts(data, pre[part], post[part])
            seen = under.mixture.see(parts.white)
            evidence = evidence_of(seen, under, self._prior)
            factors = log_bayes_factors(evidence)
            inhibits = factors[:, 1] > factors[:, 0] if signs is None else signs[part] < 0
            rows, own = np.arange(len(factors)), inhibits.astype(int)
            factors[rows, 1 - own] = factors[rows, 1 - own].clip(max=0)
            records["log_bayes_factors"][part] = factors
            chosen = evidence.factors[rows, own, :N_SYNAPSES].argmax(axis=1)
            left = counts[part]
            # A tall peak is read off the counts, which must not hold what is expected too.
            if expected is not None:
                shape = expected[part] - expected[part].mean(axis=1, keepdims=True)
                left = (left - shape).clip(min=0)
            estimates, baselines[part] = decompose(
                left, parts, seen, under, evidence.baseline, chosen
            )
            for name in ESTIMATE.names or ():
                records[name][part] = estimates[name]
        return Evaluation(records, baselines)


def log_evidence(records: Array) -> Array:
    """Each pair's log Bayes factor for its likelier sign."""
    factors = records["log_bayes_factors"]
    return np.maximum(factors[:, 0], factors[:, 1])
