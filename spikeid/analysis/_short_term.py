"""Short-term plasticity: how a weight depends on when its source last fired."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spikeid._runtime.parameters import check_number
from spikeid._runtime.wording import counted
from spikeid.analysis import flags
from spikeid.analysis._blocks import Groups
from spikeid.analysis._connections import Connections
from spikeid.analysis._curves import CURVE_COLUMNS, curve_rows, departs_from_static
from spikeid.analysis._each_pair import Found, Rows, on_each_pair
from spikeid.analysis._efficacy import EFFICACY_COLUMNS, NO_RATIOS, ratio_columns
from spikeid.analysis._pair import Pair
from spikeid.analysis._ratio import N_BLOCKS, Ratio, q_values_of
from spikeid.analysis._results import NO_CONNECTION, Result
from spikeid.analysis._tsodyks_markram import PARAMETER_COLUMNS, fit_tsodyks_markram
from spikeid.analysis._weights import fit_weights
from spikeid.data import Recording
from spikeid.point_process.plasticity import SHORT_PAUSES, features_after

# In seconds: a pause beyond the reach of the membrane, and one after which a synapse has mostly recovered.
_JUDGED_PAUSE = 0.05
_LONG_PAUSE = 1.0
# A fast source never pauses for so long. Its long pause is one that this share of its spikes follow, and
# at least the first of these. Under the second, a synapse could hide a slow recovery, so none is static.
_SHARE_OF_LONG_PAUSES = 0.01
_SHORTEST_LONG_PAUSE = 0.12
_PAUSE_FOR_STATIC = 0.3
# A change by either factor is sizeable. The two are about the same at a weight of 2; above that, the
# efficacy changes by far more than the weight.
_SIZEABLE = {"ratio": 1.25, "efficacy_ratio": 1.5}
# What is left of summation after 50 ms can bias a ratio by this factor. A change of weight that is
# not sizeable is called only if it is surely larger.
_SUMMATION = 1.05
_COLUMNS = [
    "kind", "ratio", "ratio_low", "ratio_high", "q_value", "flag", "p_value", "sign", *EFFICACY_COLUMNS,
    "weight_50_ms", "weight_long", "long_interval_ms",
]  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class ShortTermPlasticity(Result):
    """What `short_term_plasticity` found. The manual's "Synapses that change" explains the columns.

    Attributes
    ----------
    table : DataFrame
        A row for each connection: ``pre``, ``post``, ``kind``, ``ratio``, ``ratio_low``,
        ``ratio_high``, ``q_value``, ``flag``, the same ratio in efficacies, and the two weights.
    curves : DataFrame
        Each connection's efficacy against the interval before a source spike, beside the range that a
        static synapse would give.
    parameters : DataFrame
        The Tsodyks-Markram parameters of each plastic connection.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    parameters: pd.DataFrame

    @property
    def finding(self) -> str:
        """The result in a sentence."""
        if self.table.empty:
            return NO_CONNECTION
        n = self.table["kind"].value_counts()
        kinds = ("depressing", "facilitating", "static", "undecided")
        each = ", ".join(f"{n.get(kind, 0):,} {kind}" for kind in kinds)
        return f"Short-term plasticity of {counted(len(self.table), 'connection')}: {each}."


def short_term_plasticity(
    recording: Recording,
    connections: Connections = None,
    *,
    fdr: float = 0.05,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> ShortTermPlasticity:
    """Find which connections depress or facilitate.

    Each weight may depend on when its source fired before. The ``ratio`` is the weight after an
    interval of 50 ms over that after a long one: a second, or for a fast source the longest that it
    has often enough. Spikes that follow within 40 ms do not count towards it, since even a static
    synapse transmits those differently: the target sums them.

    A connection is ``depressing`` or ``facilitating`` if its ratio differs from 1. It is ``static`` if
    its intervals rule out a factor of 1.25 on the weight and of 1.5 on the efficacy, and its curve is a
    static synapse's. A weight that changes by less than 1.25 is plastic only if it surely changes by
    5 %, since summation alone can do that much. All others are ``undecided``.

    Parameters
    ----------
    recording : Recording
        The spikes.
    connections : NetworkSRM, DataFrame or path, optional
        A network that was fitted on these spikes, or a table of pairs with the columns ``pre`` and
        ``post``, whose rows of ``sign`` 0 are left out. A table of calls, such as
        ``connections.csv``, also says where each pulse lies. Of a bare pair, the largest effect
        is taken, whatever its sign. By default the network is fitted first.
    fdr : float
        The share of the connections called plastic that may be static.
    n_jobs : int, optional
        Cores to use; -1 for all. An active Dask client is used instead. The result is the same.
    verbose : int
        Show progress, if above 0.

    Returns
    -------
    ShortTermPlasticity
        The kinds, the curves, and the Tsodyks-Markram parameters.

    Warns
    -----
    DataWarning
        If there is no connection. The tables then have no row.

    References
    ----------
    Ghanbari, Malyshev, Volgushev and Stevenson (2017), "Estimating short-term synaptic plasticity
    from pre- and postsynaptic spiking".

    Examples
    --------
    >>> from spikeid.synthetic import changing_synapses
    >>> made = changing_synapses("short_term", n_pairs=1, changed_share=1.0, random_state=0)
    >>> short_term_plasticity(made.recording, made.truth).table[["pre", "post", "kind"]]
       pre  post        kind
    0    0     1  depressing
    """
    analysis = ShortTermAnalysis(check_number(fdr, "fdr", 0, 1))
    return analysis.result(*on_each_pair(recording, connections, [analysis], n_jobs, verbose))


@dataclass(frozen=True)
class ShortTermAnalysis:
    fdr: float

    def untested(self, flag: str, sign: int) -> Rows:
        return {"table": [NO_RATIOS | {"flag": flag, "sign": sign}]}

    def __call__(self, pair: Pair) -> Rows:
        sign = pair.kernel.sign
        is_short = (pair.pauses < SHORT_PAUSES[-1]).astype(np.int64)
        if pair.coincidences(is_short, 2)[0] < 2 * flags.FEWEST_COINCIDENCES:
            return self.untested(flags.TOO_FEW_SPIKES, sign)
        fit = fit_weights(pair, Groups.one(pair.bounds), N_BLOCKS)
        longest = np.quantile(pair.pauses.clip(max=_LONG_PAUSE), 1 - _SHARE_OF_LONG_PAUSES)
        long = max(float(longest), _SHORTEST_LONG_PAUSE)
        after = [features_after(pair.train, each).mean(axis=0) for each in (long, _JUDGED_PAUSE)]
        weights = fit.weights.at(np.c_[np.ones(2), after])
        ratio = Ratio.of(weights.at(np.eye(2) / pair.kernel.weight))
        rested, judged = sign * weights.values
        row = ratio_columns(ratio, [pair.kernel]) | {"sign": sign, "long_interval_ms": 1e3 * long}
        row |= {"weight_50_ms": judged, "weight_long": rested}
        # No q-value is under its p-value, so no other connection can be called.
        parameters = [fit_tsodyks_markram(pair, fit)] if ratio.p_value <= self.fdr else []
        curve = curve_rows(pair, fit)
        row["departs"] = departs_from_static(curve)
        return {"table": [row], "curves": curve, "parameters": parameters}

    def result(self, found: Found) -> ShortTermPlasticity:
        table = found.table("table", [*_COLUMNS, "departs"])
        table["q_value"] = q_values_of(table)
        weight_stays, efficacy_stays = (
            (table[f"{name}_low"] > 1 / limit) & (table[f"{name}_high"] < limit)
            for name, limit in _SIZEABLE.items()
        )
        is_small = weight_stays & efficacy_stays & ~table.pop("departs").eq(True)
        may_be_summation = (table["ratio_high"] > 1 / _SUMMATION) & (
            table["ratio_low"] < _SUMMATION
        )
        is_called = (table["q_value"] <= self.fdr) & ~(weight_stays & may_be_summation)
        kinds = {
            "depressing": is_called & (table["ratio"] < 1),
            "facilitating": is_called & (table["ratio"] > 1),
            "static": is_small & (table["long_interval_ms"] >= 1e3 * _PAUSE_FOR_STATIC),
        }
        table["kind"] = np.select(list(kinds.values()), list(kinds), "undecided")
        plastic = table.loc[kinds["depressing"] | kinds["facilitating"], ["pre", "post", "kind"]]
        parameters = found.table("parameters", PARAMETER_COLUMNS)
        return ShortTermPlasticity(
            table,
            found.table("curves", CURVE_COLUMNS),
            plastic.merge(parameters.astype(plastic.dtypes[["pre", "post"]].to_dict())),
        )
