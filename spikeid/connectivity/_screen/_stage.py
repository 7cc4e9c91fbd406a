"""Learn the recording's priors from a sample of its pairs, and then weigh all of them in blocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._count import Counted
from spikeid.connectivity._frozen import Frozen
from spikeid.connectivity._screen._dead_time import fill_dead_time, filled_counts
from spikeid.connectivity._screen._learning import learn_model
from spikeid.connectivity._screen._model import RECORD, ScreenModel, log_evidence
from spikeid.connectivity._screen._reverse import beside_reverse_synapses, inhibit_each_other

# A block takes up to a third of a second, which repays sending it to a worker. A small recording gets
# smaller ones, to use several cores: their size goes with the square root of the number of pairs.
_BLOCK_SIZES = (256, 16_384)
_SIZE_FOR_ROOT = 6
# In nats. With less, a pair is called only where most pairs like it are connected.
_LEAST_EVIDENCE = 1.0
# A block keeps the baselines of its peaks with this much evidence, up to so many, or one for so many
# pairs. The others are worked out again if they are wanted.
_EVIDENCE_TO_KEEP = 4.0
_BASELINES_KEPT = 64
_PAIRS_FOR_BASELINE = 32


@dataclass(frozen=True)
class Screened(Frozen):
    """Each pair's `RECORD`, NaN if it was not tested, and whether a hole at zero lag was filled.

    `model` is None if no pair could be tested. `known_baselines` has the baselines of the pairs that were
    weighed again, without their reverse synapse or another peak, and those of the surest peaks,
    which later stages ask for.
    """

    counted: Counted
    model: ScreenModel | None
    records: Array
    has_hole: Bools
    known_baselines: Mapping[int, Floats]

    @cached_property
    def tested(self) -> Bools:
        return np.isfinite(self.records["weight"])

    @cached_property
    def favour_synapse(self) -> Ints:
        """The pairs whose Bayes factor for a synapse of some sign is worth a second look."""
        return np.flatnonzero(log_evidence(self.records) > _LEAST_EVIDENCE)

    def counts(self, pairs: Ints) -> Array:
        """These pairs' correlograms, as the screen takes them."""
        counted = self.counted
        return filled_counts(counted.correlograms, counted.pre[pairs], counted.post[pairs])

    def baselines(self, pairs: Ints) -> Array:
        """The counts that these pairs would have without a synapse."""
        if self.model is None:
            return np.empty((0, len(self.counted.correlograms.bins.centres)))
        found = np.empty((len(pairs), len(self.model.bins.centres)), np.float32)
        is_known = np.array([pair in self.known_baselines for pair in pairs.tolist()], dtype=bool)
        for row in np.flatnonzero(is_known):
            found[row] = self.known_baselines[pairs[row]]
        if (others := pairs[~is_known]).size:
            ends = self.counted.pre[others], self.counted.post[others]
            found[~is_known] = self.model.evaluate(self.counts(others), *ends).baselines
        return found


def screen(
    counted: Counted,
    chosen: Bools,
    work: Work,
    label: str = "Screening pairs",
    connected: Bools | None = None,
) -> Screened:
    """Test the `chosen` pairs, with baselines that are learned without the `connected` ones."""
    pre, post, correlograms = counted.pre, counted.post, counted.correlograms
    records = np.full(len(pre), np.nan, RECORD)
    has_hole, is_mutual = np.zeros((2, len(pre)), dtype=bool)
    if not (tested := np.flatnonzero(chosen)).size:
        return Screened(counted, None, records, has_hole, MappingProxyType({}))
    model = learn_model(counted, tested, work, connected)
    size = int(np.clip(_SIZE_FOR_ROOT * np.sqrt(len(tested)), *_BLOCK_SIZES))
    blocks = np.split(tested, np.arange(size, len(tested), size))

    def arguments(block: Ints) -> tuple[Array, ...]:
        ends = pre[block], post[block]
        counts = correlograms.of_pairs(*ends)
        return counts.astype(np.min_scalar_type(counts.max())), correlograms.at_zero(*ends), *ends

    known: dict[int, Floats] = {}
    tasks = [partial(arguments, block) for block in blocks]
    for index, result in work.kept(_screen_block, model, tasks, label):
        block = blocks[index]
        records[block] = result["records"]
        has_hole[block] = result["has_hole"]
        is_mutual[block] = result["is_mutual"]
        known.update(zip(block[result["surest"]].tolist(), result["baselines"], strict=True))
    pairs, again = beside_reverse_synapses(counted, model, records, is_mutual)
    records[pairs] = again.records
    known.update(zip(pairs.tolist(), again.baselines, strict=True))
    return Screened(counted, model, records, has_hole, MappingProxyType(known))


def _screen_block(
    model: ScreenModel, counts: Array, at_zero: Array, pre: Ints, post: Ints
) -> dict[str, Any]:
    """The result is plain values, which a checkpoint can hold."""
    filled, has_hole = fill_dead_time(counts.astype(np.int32), at_zero, model.bins)
    found = model.evaluate(filled, pre, post)
    evidence = log_evidence(found.records)
    surest = np.argsort(-evidence, kind="stable")[
        : min(
            max(_BASELINES_KEPT, len(pre) // _PAIRS_FOR_BASELINE),
            np.sum(evidence > _EVIDENCE_TO_KEEP),
        )
    ]
    return {
        "records": found.records,
        "surest": surest,
        "baselines": found.baselines[surest],
        "has_hole": has_hole,
        "is_mutual": inhibit_each_other(model, filled, at_zero, pre, post),
    }
