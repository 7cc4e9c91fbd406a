"""One ratio for many connections. Those of one target share its state, so the target is the sample."""

from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Floats
from spikeid._runtime.wording import counted
from spikeid.analysis import flags
from spikeid.analysis._efficacy import EFFICACY_COLUMNS, ratio_columns
from spikeid.analysis._ratio import Ratio, variances
from spikeid.analysis._weights import Weights

_COLUMNS = [
    "first", "second", "connections", "n_connections", "n_targets", "ratio", "ratio_low", "ratio_high",
    "p_value", "flag", *EFFICACY_COLUMNS,
]  # fmt: skip
_SIGNS = {"all": (1, -1), "excitatory": (1,), "inhibitory": (-1,)}
# Synapses are taken to differ in their changes by this share, so that no precise one rules the mean.
_SPREAD = 0.15
_MOST_SENTENCES = 6


def population_table(tested: pd.DataFrame) -> pd.DataFrame:
    """The column ``relative`` holds each row's two `Weights`, as shares of its pooled weight."""
    rows = []
    for (first, second), both in tested.groupby(["first", "second"], sort=False):
        for name, signs in _SIGNS.items():
            own = both[both["sign"].isin(signs)]
            if len(own):
                rows.append({"first": first, "second": second, "connections": name} | _row(own))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _row(connections: pd.DataFrame) -> dict[str, Any]:
    by_target = [own for _, own in connections.groupby("post", sort=False)]
    targets, within = zip(*(_mean(list(own["relative"]), False) for own in by_target), strict=True)
    mean, between = _mean(list(targets), len(targets) > 1)
    shares = np.concatenate([share * own for share, own in zip(between, within, strict=True)])
    kernels = [kernel for own in by_target for kernel in own["kernel"]]
    row = ratio_columns(Ratio.of(mean), kernels, shares)
    row |= {"flag": flags.ONE_TARGET} if len(targets) == 1 and not row["flag"] else {}
    return row | {"n_connections": len(connections), "n_targets": len(targets)}


def population_sentences(population: pd.DataFrame) -> list[str]:
    rows = population[population["connections"] == "all"]
    return [_sentence(row) for row in rows.itertuples()] if len(rows) <= _MOST_SENTENCES else []


def _sentence(row: Any) -> str:
    over = f"Over {counted(row.n_targets, 'target')}, the weights"
    if row.flag == flags.TOO_WEAK:
        return f"{over} in {row.first!r} and {row.second!r} are too uncertain to give a ratio."
    if max(row.ratio_high, row.efficacy_ratio_high) == np.inf:
        return f"{over} in {row.second!r} are at least {row.ratio_low:.2f} times those in {row.first!r}."
    return (
        f"{over} in {row.second!r} are {row.ratio:.2f} times those in {row.first!r} "
        f"(95 % interval {row.ratio_low:.2f} to {row.ratio_high:.2f}), and the efficacies "
        f"{row.efficacy_ratio:.2f} times ({row.efficacy_ratio_low:.2f} to {row.efficacy_ratio_high:.2f})."
    )


def _mean(members: list[Weights], are_samples: bool) -> tuple[Weights, Floats]:
    """With each member's share, by its precision. If they `are_samples`, their scatter is the error."""
    difference = np.array([[-1.0, 1, 0, 0]])
    shares = np.array([1 / (variances(each, difference)[0] + _SPREAD**2) for each in members])
    shares /= shares.sum()
    stacked = np.array([np.r_[each.values, each.coupling] for each in members])
    mean = shares @ stacked
    influences: Floats = (
        shares[:, None]
        * (stacked - mean)
        / np.sqrt(1 - shares[:, None])
        * np.sqrt(1 - 1 / len(members))
        if are_samples
        else np.tensordot(shares, [each.influences for each in members], 1)
    )
    covariance = np.tensordot(shares**2, [each.covariance for each in members], 1)
    return Weights(mean[:2], mean[2:], covariance, influences), shares
