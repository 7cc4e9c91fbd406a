"""Each connection's fit by epoch, and the tables of a comparison."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.parameters import check_number
from spikeid._runtime.typing import Bools, Ints
from spikeid.analysis import flags
from spikeid.analysis._additivity import own_additivity, typical_additivity
from spikeid.analysis._blocks import Groups, sum_by
from spikeid.analysis._each_pair import Found, Rows
from spikeid.analysis._efficacy import EFFICACY_COLUMNS, NO_RATIOS, ratio_columns
from spikeid.analysis._pair import Pair
from spikeid.analysis._population import population_table
from spikeid.analysis._rates import with_rates
from spikeid.analysis._ratio import (
    ANY_ADDITIVITY,
    N_BLOCKS,
    Range,
    Ratio,
    margins_95,
    q_values_of,
)
from spikeid.analysis._weights import WeightFit, Weights, fit_weights
from spikeid.analysis.labels import epoch_table, labelled_groups
from spikeid.data import Recording

# The level at which the first epoch's halves count as different.
_DRIFT_P_VALUE = 0.05
# Under this p-value a change is called without any help.
_SURE = 1e-4
_BY_EPOCH = ["weight", "efficacy", "pre_rate_hz", "post_rate_hz"]
_CHECK_COLUMNS = [
    "detectable_change", "halves_ratio", "halves_p_value", "additivity_low", "additivity_high",
]  # fmt: skip
_CHANGE_COLUMNS = [
    "first", "second", "change", "ratio", "ratio_low", "ratio_high", "q_value", "flag", "p_value",
    "sign", *EFFICACY_COLUMNS, *_CHECK_COLUMNS,
]  # fmt: skip
_RATIO_COLUMNS = [*NO_RATIOS, "flag", *_CHECK_COLUMNS, "is_typical", "may_be_rate", "may_be_drift"]
_EPOCH_COLUMNS = ["epoch", "weight", "weight_low", "weight_high", "efficacy", "flag"]


@dataclass(frozen=True)
class EpochAnalysis:
    labels: list[str]
    groups: Groups
    fdr: float

    @classmethod
    def of(
        cls, recording: Recording, epochs: Any, labels: Iterable[str] | None, fdr: float
    ) -> "EpochAnalysis":
        return cls(
            *labelled_groups(recording, epoch_table(recording, epochs), labels),
            check_number(fdr, "fdr", 0, 1),
        )

    def untested(self, flag: str, sign: int) -> Rows:
        return {
            "changes": [
                {"first": first, "second": second, "sign": sign}
                for first, second in combinations(self.labels, 2)
            ],
            "by_epoch": [{"epoch": label, "flag": flag} for label in self.labels],
        }

    def __call__(self, pair: Pair) -> Rows:
        rows = self.untested(flags.TOO_FEW_SPIKES, pair.kernel.sign)
        is_tested = self._testable(pair)
        if not is_tested.any():
            return rows
        groups = self.groups.only(is_tested)
        fit = fit_weights(pair, groups, N_BLOCKS, by_rate=True)
        for at, row in enumerate(_epoch_rows(pair, groups, fit)):
            rows["by_epoch"][at] |= row if is_tested[at] else {}
        if is_tested.sum() < 2:
            return rows
        by_group, shares = fit.by_group, np.eye(groups.n_groups) / pair.kernel.weight
        halves = _halves(pair, groups, np.flatnonzero(is_tested)[:-1])
        shared = {"additivity": own_additivity(fit.by_rate) or (), "kernel": pair.kernel}
        for row, (first, second) in zip(
            rows["changes"], combinations(range(groups.n_groups), 2), strict=True
        ):
            if is_tested[first] and is_tested[second]:
                row |= shared | {
                    "relative": by_group.at(shares[[first, second]]),
                    "halves": halves[first],
                }
        return rows

    def _testable(self, pair: Pair) -> Bools:
        n_groups = len(self.labels)
        coincidences = pair.coincidences(self.groups.at(pair.train), n_groups)
        fired = sum_by(self.groups.at(pair.times), n_groups, pair.counts)
        return np.minimum(coincidences, fired) >= flags.FEWEST_COINCIDENCES

    def _with_ratios(self, table: pd.DataFrame) -> pd.DataFrame:
        """The column ``relative`` holds a row's two `Weights`, as shares of its pooled weight."""
        untested = NO_RATIOS | {"flag": flags.TOO_FEW_SPIKES, "detectable_change": np.inf}
        rows = [untested] * len(table)
        for (first, second), own in table.dropna(subset="relative").groupby(["first", "second"]):
            by_target = own.groupby("post", sort=False)["relative"]
            typical = typical_additivity([list(each) for _, each in by_target])
            order = self._order_in_time(first, second)
            for row in own.itertuples():
                rows[row.Index] = _change(row, typical, order, self.fdr)
        return table.join(pd.DataFrame(rows, columns=_RATIO_COLUMNS))

    def _order_in_time(self, *labels: str) -> int:
        """1 if all of the second label's time comes after the first's, -1 if before, and else 0."""
        first, second = (
            self.groups.spans[self.groups.indices == self.labels.index(each)] for each in labels
        )
        return int(first[-1, 1] <= second[0, 0]) - int(second[-1, 1] <= first[0, 0])

    def tables(self, found: Found, recording: Recording) -> tuple[pd.DataFrame, ...]:
        """Those of an `EpochComparison`."""
        by_epoch = self._with_rates(found.table("by_epoch", _EPOCH_COLUMNS), recording)
        table = self._with_ratios(
            found.table(
                "changes", ["first", "second", "sign", "relative", "halves", "additivity", "kernel"]
            )
        )
        for which in ("first", "second"):
            names = {name: _in_epoch(name, which) for name in _BY_EPOCH} | {
                "epoch": which,
                "flag": f"flag_{which}",
            }
            own = by_epoch[["pre", "post", *names]].rename(columns=names)
            table = table.merge(own, how="left", on=["pre", "post", which])
        is_tested = ~table["flag"].isin(flags.NOT_TESTED).to_numpy()
        table["q_value"] = q_values_of(table)
        is_called = (table["q_value"] <= self.fdr) & table["ratio"].notna()
        table["change"] = np.where(is_called, np.where(table["ratio"] > 1, 1, -1), 0)
        reasons = {
            flag: (table[["flag_first", "flag_second"]] == flag).any(axis=1)
            for flag in (flags.SOURCE_SILENT, flags.TARGET_SILENT, flags.FIXED_LAG)
        } | {
            flags.DRIFT: is_called & table["may_be_drift"].eq(True),
            flags.TYPICAL_RATE_EFFECT: is_called & table["is_typical"].eq(True),
            flags.RATE_CHANGED: ~is_called & table["may_be_rate"].eq(True),
        }
        table["flag"] = np.select(
            list(reasons.values()), list(reasons), table["flag"].to_numpy(str)
        )
        measures = [_in_epoch(name, which) for name in _BY_EPOCH for which in ("first", "second")]
        population = population_table(table[is_tested])
        return table[["pre", "post", *_CHANGE_COLUMNS, *measures]], by_epoch, population

    def _with_rates(self, by_epoch: pd.DataFrame, recording: Recording) -> pd.DataFrame:
        by_epoch = with_rates(
            by_epoch, by_epoch["epoch"].map(self.labels.index), self.groups, recording
        )
        for end, silent in (("post", flags.TARGET_SILENT), ("pre", flags.SOURCE_SILENT)):
            by_epoch.loc[by_epoch[f"{end}_rate_hz"] == 0, "flag"] = silent
        return by_epoch[
            ["pre", "post", *_EPOCH_COLUMNS[:-1], "pre_rate_hz", "post_rate_hz", "flag"]
        ]


def _in_epoch(column: str, which: str) -> str:
    """The unit stays at the end of a name."""
    return column.replace("_hz", f"_{which}_hz") if column.endswith("_hz") else f"{column}_{which}"


def _epoch_rows(pair: Pair, groups: Groups, fit: WeightFit) -> list[dict[str, Any]]:
    """With no correction for the rate."""
    weights = fit.by_group
    excess = sum_by(groups.at(pair.times), groups.n_groups, fit.expected - fit.baseline)
    n_spikes = sum_by(groups.at(pair.train), groups.n_groups)
    return [
        {"weight": weight, "weight_low": weight - margin, "weight_high": weight + margin}
        | {"efficacy": efficacy, "flag": ""}
        for weight, margin, efficacy in zip(
            pair.kernel.sign * weights.values,
            margins_95(weights, pair.kernel.weight),
            excess / n_spikes.clip(min=1),
            strict=True,
        )
    ]


def _change(row: Any, typical: Range, order_in_time: int, fdr: float) -> dict[str, Any]:
    """The `typical` additivity is wrong if most synapses change. So it serves only to make a call."""
    weights, own = row.relative, row.additivity
    additivity = own or ANY_ADDITIVITY
    ratio, if_typical = Ratio.of(weights, additivity), Ratio.of(weights, typical)
    may_be_rate = ratio.may_be_rate
    is_typical = (
        not own and ratio.p_value > _SURE and if_typical.p_value < min(fdr, ratio.p_value / 2)
    )
    if is_typical:
        additivity, ratio = typical, if_typical
    halves = Ratio.of(row.halves, additivity)
    drifts_alike = halves.change * ratio.change * order_in_time > 0
    return ratio_columns(ratio, [row.kernel]) | {
        "detectable_change": ratio.detectable,
        "halves_ratio": halves.value,
        "halves_p_value": halves.p_value,
        "additivity_low": additivity[0],
        "additivity_high": additivity[1],
        "is_typical": is_typical,
        "may_be_rate": may_be_rate or is_typical,
        "may_be_drift": drifts_alike and halves.p_value < _DRIFT_P_VALUE,
    }


def _halves(pair: Pair, groups: Groups, chosen: Ints) -> dict[int, Weights]:
    """Each `chosen` group's weight for the earlier and for the later half of the source's spikes in it."""
    halves = groups.only(np.isin(np.arange(groups.n_groups), chosen)).halved(pair.train)
    weights, each = fit_weights(pair, halves, N_BLOCKS).by_group, np.eye(halves.n_groups)
    return {group: weights.at(each[2 * group : 2 * group + 2]) for group in chosen}
