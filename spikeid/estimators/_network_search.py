"""From a recording to its table of connections: screen all pairs, then refit each target."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spikeid._typing import Array, Bools, Floats, Ints
from spikeid._work import Work
from spikeid.connectivity import _artefacts as artefacts
from spikeid.connectivity._calls import q_values
from spikeid.connectivity._correlograms import Correlograms, LagBins, count_correlograms
from spikeid.connectivity._estimates import ESTIMATE
from spikeid.connectivity._priors import posterior_odds
from spikeid.connectivity._screen import BIN_WIDTH, FEWEST_COUNTS, REACH, WEIGHED, Screen, observed
from spikeid.data import Recording
from spikeid.estimators._base import CONNECTION_COLUMNS
from spikeid.estimators._solvers.joint_refit import Refit, best_order, refit_target

_PAIRS_IN_BLOCK = 2048
# Pairs with these log odds or better are refitted, up to this many onto one target.
_CANDIDATE_ODDS, _MOST_CANDIDATES = -1.5, 40
_SYNAPSES_FOR_ORDER = 40
_FEWEST_SPIKES_TO_REFIT = 10


@dataclass
class Network:
    """Arrays with an entry for each ordered pair, and what follows for units."""

    recording: Recording
    pre: Ints
    post: Ints
    flags: Array
    records: Array
    log_odds: Floats
    signs: Ints
    excitatory: Floats
    order: float = 1.0
    refits: dict[int, tuple[Ints, Refit]] = field(default_factory=dict)

    @property
    def tested(self) -> Bools:
        return np.isfinite(self.records["weight"])

    @property
    def eligible(self) -> Bools:
        """Beside a dead time, excitation can be seen, and inhibition cannot."""
        return (self.flags == "") | ((self.flags == artefacts.DEAD_TIME) & (self.signs > 0))

    def update_odds(self) -> None:
        used = np.flatnonzero(self.tested & np.isin(self.flags, ("", artefacts.DEAD_TIME, artefacts.INDIRECT)))
        if used.size:
            odds = posterior_odds(self.records["factors"][used], self.pre[used], len(self.recording))
            self.log_odds[:] = min(odds.signed.max(axis=1).min(), 0) - 1
            self.log_odds[used], self.excitatory = np.logaddexp(*odds.signed.T), odds.excitatory
            self.signs[used] = np.where(odds.signed[:, 0] >= odds.signed[:, 1], 1, -1)

    def table(self, fdr: float) -> pd.DataFrame:
        eligible, q = self.eligible & self.tested, np.ones(len(self.pre))
        q[eligible] = q_values(self.log_odds[eligible])
        called, ids = q <= fdr, pd.Index(self.recording.unit_ids)
        n_pre = self.recording.spike_counts[self.pre].clip(min=1)
        columns = {
            "pre": ids[self.pre],
            "post": ids[self.post],
            "sign": self.signs * called,
            # A flagged pair ranks with the undecided, whatever its correlogram shows.
            "score": np.where(eligible, self.log_odds, np.minimum(self.log_odds, 0)),
            "q_value": q,
            **{name: self.records[name] for name in ("weight", "weight_low", "weight_high")},
            "efficacy": self.records["excess"] / n_pre,
            "delay_ms": 1e3 * self.records["delay"],
            "tau_ms": 1e3 * self.records["tau"],
            "flag": np.where(called, "", self.flags),
            "detectable_efficacy": self.records["detectable"] / n_pre,
        }
        table = pd.DataFrame(columns, columns=[*CONNECTION_COLUMNS, "detectable_efficacy"])
        return table.sort_values("score", ascending=False, kind="stable", ignore_index=True)


def find_network(recording: Recording, refit: bool, work: Work) -> Network:
    bins = LagBins.on_clock(recording.resolution, BIN_WIDTH, REACH)
    correlograms = count_correlograms(recording, bins, work.n_threads, work.verbose)
    network = _untested(recording, correlograms)
    tested, screen = np.flatnonzero(network.flags == ""), None
    if tested.size:
        screen = Screen.learn(correlograms, network.pre[tested], network.post[tested])
        _screen_pairs(network, correlograms, screen, tested, work)
    if refit:
        _refit_targets(network, correlograms, screen, work)
    return network


def _untested(recording: Recording, correlograms: Correlograms) -> Network:
    n_units = len(recording)
    pre, post = np.nonzero(~np.eye(n_units, dtype=bool))
    totals = correlograms.forward[:, :, 1:].sum(axis=2)
    flags = np.full(len(pre), "", dtype=object)
    flags[totals[pre, post] + totals[post, pre] < FEWEST_COUNTS] = artefacts.TOO_FEW_SPIKES
    wells = pd.factorize(pd.Series([recording._facts(unit).get("well") for unit in recording], dtype=object))[0]
    flags[(wells[pre] != wells[post]) & (wells[pre] >= 0) & (wells[post] >= 0)] = artefacts.DIFFERENT_WELLS
    records, zeros = np.full(len(pre), np.nan, WEIGHED), np.zeros(len(pre))
    return Network(recording, pre, post, flags, records, zeros, zeros.astype(np.int64), np.full(n_units, np.nan))


def _screen_pairs(network: Network, correlograms: Correlograms, screen: Screen, tested: Ints, work: Work) -> None:
    pre, post = network.pre, network.post
    size = min(_PAIRS_IN_BLOCK, max(len(tested) // 8, 128))
    blocks = np.split(tested, np.arange(size, len(tested), size))
    tasks = [lambda b=b: (correlograms.of_pairs(pre[b], post[b]), correlograms.at_zero(pre[b], post[b])) for b in blocks]
    for block, result in zip(blocks, work.map(_screen_block, screen, tasks, "Screening pairs"), strict=True):
        network.records[block] = result["records"]
        network.flags[block[result["dead"]]] = artefacts.DEAD_TIME
        network.flags[block[result["twice"]]] = artefacts.DOUBLE_COUNTING
    suspects = tested[network.records["factors"][tested, :2].max(axis=1) > 0]
    is_comb = artefacts.repeats_with_rhythm(correlograms, pre[suspects], post[suspects], network.records["delay"][suspects])
    network.flags[suspects[is_comb]] = artefacts.RHYTHM
    network.update_odds()


def _screen_block(screen: Screen, counts: Array, at_zero: Array) -> dict[str, Any]:
    filled, dead = artefacts.fill_dead_time(counts, at_zero, screen.bins)
    return {"records": screen.weigh(filled)[0], "dead": dead, "twice": artefacts.counted_twice(counts, at_zero, screen.bins)}


def _refit_targets(network: Network, correlograms: Correlograms, screen: Screen | None, work: Work) -> None:
    recording, pre, post, records = network.recording, network.pre, network.post, network.records
    ids, before = recording.unit_ids, network.log_odds.copy()
    ranked = np.argsort(-before, kind="stable")
    ranked = ranked[(network.eligible & network.tested & (before > _CANDIDATE_ODDS))[ranked]]
    if screen and (sure := ranked[before[ranked] > 5][:_SYNAPSES_FOR_ORDER]).size:
        levels = screen.weigh(observed(correlograms, pre[sure], post[sure]))[1]
        pairs = [(ids[pre[p]], ids[post[p]], records["delay"][p], level) for p, level in zip(sure, levels, strict=True)]
        network.order = best_order(recording, pairs, correlograms.bins)
    targets = np.flatnonzero(recording.spike_counts >= _FEWEST_SPIKES_TO_REFIT).tolist()
    candidates = [ranked[post[ranked] == target][:_MOST_CANDIDATES] for target in targets]
    tasks = [
        lambda t=t, own=own: (ids[t], [ids[i] for i in pre[own]], records["delay"][own], network.order, correlograms.bins)
        for t, own in zip(targets, candidates, strict=True)
    ]
    results = [Refit(**result) for result in work.map(_refit_one, recording, tasks, "Refitting targets")]
    network.refits = {t: (pre[own], result) for t, own, result in zip(targets, candidates, results, strict=True)}
    refitted = np.concatenate([np.empty(0, int), *candidates])
    if not (screen and refitted.size):
        return
    counts, expected = observed(correlograms, pre[refitted], post[refitted]), np.concatenate([r.expected for r in results])
    records["factors"][refitted] = screen.weigh(counts, expected)[0]["factors"]
    estimates = np.concatenate([result.estimates for result in results])
    for name in set(ESTIMATE.names or ()) - {"detectable"}:
        records[name][refitted] = estimates[name]
    network.update_odds()
    explained = (before[refitted] > 2) & (network.log_odds[refitted] < 0)
    network.flags[refitted[explained]] = artefacts.INDIRECT


def _refit_one(recording: Recording, *task: Any) -> dict[str, Any]:
    return dict(vars(refit_target(recording, *task)))
