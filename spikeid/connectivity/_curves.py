"""The correlograms that a reader may look at, with their baselines and their synapses."""

from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Ints
from spikeid.connectivity._call import Called
from spikeid.connectivity._controls._stimulus import stimulus_correlograms
from spikeid.connectivity._screen._estimates import pulse_shapes

# Curves are kept for every call, and for as many suspect and other pairs as anyone would page through.
_CURVES_OF_UNCALLED = 300


def pair_curves(called: Called) -> dict[str, Any]:
    """Plain arrays, which the model file holds under these names."""
    counted, pairs = called.counted, _pairs_to_show(called)
    bins, records = counted.correlograms.bins, called.refitted.records[pairs]
    baseline = called.refitted.screened.baselines(pairs)
    shapes = pulse_shapes(bins, records)
    added = baseline * np.expm1(records["weight"][:, None] * shapes)
    # The curve encloses the spikes that the table's efficacy claims.
    totals = added.sum(axis=1)
    added *= np.divide(records["excess"], totals, out=np.ones(len(pairs)), where=totals != 0)[
        :, None
    ]
    return _controls(called, pairs) | {
        "pre": counted.pre[pairs],
        "post": counted.post[pairs],
        "lags": bins.centres,
        "counts": counted.correlograms.of_pairs(counted.pre[pairs], counted.post[pairs]),
        "autocorrelograms": counted.correlograms.autocorrelograms.copy(),
        "baseline": baseline.astype(np.float32),
        "fitted": (baseline + added).clip(min=0).astype(np.float32),
    }


def _controls(called: Called, pairs: Ints) -> dict[str, Any]:
    """The counts outside population events, and those that the stimulus predicts, where there are any."""
    counted, quiet, found = called.counted, called.refitted.screened.quiet, {}
    ends = counted.pre[pairs], counted.post[pairs]
    if quiet is not None:
        found["quiet"] = quiet.of_pairs(*ends)
    if (predicted := stimulus_correlograms(counted, *ends)) is not None:
        found["stimulus"] = predicted.astype(np.float32)
    return found


def _pairs_to_show(called: Called) -> Ints:
    ranked = called.ranked[called.refitted.screened.tested[called.ranked]]
    is_called = called.signs[ranked] != 0
    is_suspect = ~is_called & ~called.flags.is_clear[ranked]
    evidence = called.refitted.records["log_bayes_factors"][ranked[is_suspect], :2].max(axis=1)
    suspects = ranked[is_suspect][np.argsort(-evidence, kind="stable")]
    # The flags take turns, so that a common one leaves room for the others.
    turns = pd.Series(suspects).groupby(called.flags.codes[suspects]).cumcount().to_numpy()
    suspects = suspects[np.argsort(turns, kind="stable")]
    others = ranked[~is_called & ~is_suspect]
    return np.r_[ranked[is_called], suspects[:_CURVES_OF_UNCALLED], others[:_CURVES_OF_UNCALLED]]
