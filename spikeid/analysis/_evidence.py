"""The tested pairs of a fitted network, with what each says of a synapse of every efficacy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.stats import beta

from spikeid._runtime.statistics import LOWER_95, UPPER_95
from spikeid._runtime.typing import Bools, Floats, Ints
from spikeid.analysis._mixture import Probability, probabilities
from spikeid.analysis._pairs import Pairs
from spikeid.analysis._seen import Seen
from spikeid.analysis._sizes import Sizes, sizes_above
from spikeid.connectivity.rivals import RIVALS, UNTESTED_FLAGS
from spikeid.connectivity.visibility import visibility
from spikeid.data import Recording
from spikeid.data.parts import unit_classes
from spikeid.estimators import NetworkSRM
from spikeid.estimators.inspection import log_priors, tested_pairs

ESTIMATES = [
    "n_tested", "n_called", "probability", "probability_low", "probability_high", "share",
    "share_low", "share_high", "n_effective", "detectable_efficacy", "n_flagged",
]  # fmt: skip
# With fewer pairs that could show a synapse, the estimate would be little but the prior.
FEWEST_EFFECTIVE = 3.0
# A synapse with lower log odds would mostly be missed in half the time. So many show whether most are.
_MARGINAL = 5.0
_FEWEST_SEEN = 8
# They count as marginal too if the upper limit allows for this many times as many on their account.
_MUCH_RAISED = 1.5
# At a limit of detection this many times its efficacy, a synapse is seen under one time in ten.
_FAR_ABOVE = 3.0
_MEANS = ["z_needed", "log_rate", "log_z_at_efficacy", "log_z_at_gain"]
# It gives each pair of a table its set, or -1.
SetOf = Callable[[pd.DataFrame], Ints]


@dataclass(frozen=True)
class Evidence:
    """`table` has the network's rows of the pairs that count, and `flagged` those of the suspects.

    In both, ``pre`` and ``post`` are places among the units. `table` also has what `Seen` is made from.
    """

    table: pd.DataFrame
    flagged: pd.DataFrame
    pairs: Pairs
    min_efficacy: float
    shortfall: float

    @classmethod
    def of(cls, network: NetworkSRM, recording: Recording, min_efficacy: float) -> "Evidence":
        table, ids = tested_pairs(network), pd.Index(network.input_ids_)
        table = table[~table["flag"].isin(UNTESTED_FLAGS)]
        table = table.assign(**{end: ids.get_indexer(table[end]) for end in ("pre", "post")})
        # A call has no flag, so leaving out the pairs whose flag allows one would raise the share.
        hides_troughs = table["flag"].isin(
            [rival.flag for rival in RIVALS if rival.shows_excitation]
        )
        counts = (table["flag"] == "") | hides_troughs
        counted = table[counts]
        pre, post = (counted[end].to_numpy() for end in ("pre", "post"))
        units = network.units_
        rates = (units["rate_hz"] / units.get("share_present", 1)).to_numpy()[post]
        found = visibility(
            counted, log_priors(network, counted), rates, hides_troughs[counts].to_numpy()
        )
        counted = counted.assign(
            z_score=found.z_scores,
            size=counted["efficacy"].abs() / min_efficacy,
            **dict(zip(_MEANS, (found.z_needed, np.log(rates), *found.sensitivity.T), strict=True)),
        )
        wells, _ = unit_classes(recording, "well")
        pairs = Pairs(found.log_factors, found.power, pre, post, wells[pre] + 1)
        return cls(
            counted.reset_index(drop=True), table[~counts], pairs, min_efficacy, found.shortfall
        )

    @property
    def sizes(self) -> Sizes:
        return sizes_above(self.min_efficacy)

    @cached_property
    def _overall(self) -> Probability:
        rows = np.arange(len(self.pairs))
        return probabilities(self.pairs, [rows], self.sizes, self.shortfall)[0]

    @property
    def is_mostly_marginal(self) -> bool:
        """Whether most of the synapses that are seen only just are, as the tip of many more would be.

        Where too few are seen to tell, it is whether the weak ones that count would not be.
        """
        seen = self.table.loc[self.table["score"] > 0, "score"]
        if len(seen) < _FEWEST_SEEN:
            return self.table["detectable_efficacy"].median() > _FAR_ABOVE * self.min_efficacy
        return seen.median() < _MARGINAL or self._overall.raised > _MUCH_RAISED

    def seen(self, set_of: SetOf, n_sets: int) -> list[Seen | None]:
        """For each set, unless it has no pair."""
        found: list[Seen | None] = [None] * n_sets
        for code, own in self.table.groupby(set_of(self.table)):
            if code >= 0:
                z_scores, sizes = own.loc[own["score"] > 0, ["z_score", "size"]].to_numpy().T
                found[code] = Seen(z_scores, sizes, len(own), *own[_MEANS].mean())
        return found

    def estimates(self, set_of: SetOf, n_sets: int) -> pd.DataFrame:
        """A row of `ESTIMATES` for each set."""
        codes, of_flagged = set_of(self.table), set_of(self.flagged)
        sets = pd.Series(codes).groupby(codes).indices
        sets.pop(-1, None)
        is_called = self.table["sign"].to_numpy() != 0
        table = pd.DataFrame(np.nan, pd.RangeIndex(n_sets), ESTIMATES).assign(
            n_tested=np.bincount(codes + 1, minlength=n_sets + 1)[1:],
            n_called=np.bincount(codes[is_called] + 1, minlength=n_sets + 1)[1:],
            n_effective=0.0,
            n_flagged=np.bincount(of_flagged + 1, minlength=n_sets + 1)[1:],
        )
        by_rule = self.flagged["flag"].isin([rival.flag for rival in RIVALS if rival.is_by_rule])
        n_by_rule = np.bincount(of_flagged[by_rule] + 1, minlength=n_sets + 1)[1:]
        if [len(rows) for rows in sets.values()] == [len(self.pairs)]:
            found = [self._overall]
        else:
            found = probabilities(self.pairs, list(sets.values()), self.sizes, self.shortfall)
        for (code, rows), each in zip(sets.items(), found, strict=True):
            # The flagged pairs may have no synapse, and those that a rule has flagged may all have one.
            low = each.low * len(rows) / (len(rows) + table.at[code, "n_flagged"])
            high = (each.high * len(rows) + n_by_rule[code]) / (len(rows) + n_by_rule[code])
            value = each.value if each.n_effective >= FEWEST_EFFECTIVE else np.nan
            limit = self.table["detectable_efficacy"].iloc[rows].median()
            shares = _share(is_called[rows], self.pairs[rows])
            table.loc[code, ESTIMATES[2:-1]] = [
                value,
                low,
                high,
                *shares,
                each.n_effective,
                limit,
            ]
        return table


def as_one_set(pairs: pd.DataFrame) -> Ints:
    return np.zeros(len(pairs), dtype=np.int64)


def _share(is_called: Bools, pairs: Pairs) -> Floats:
    """With Jeffreys's interval, for as many independent pairs as these are worth."""
    share = is_called.mean()
    n_pairs = len(is_called) / pairs.design_effect(is_called - share)
    low, high = beta.ppf([LOWER_95, UPPER_95], n_pairs * share + 0.5, n_pairs * (1 - share) + 0.5)
    return np.array([share, low if share > 0 else 0, high if share < 1 else 1])
