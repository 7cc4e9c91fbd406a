"""Whether transmission differs between labelled epochs."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from spikeid._runtime.wording import counted
from spikeid.analysis import flags
from spikeid.analysis._connections import Connections
from spikeid.analysis._each_pair import on_each_pair
from spikeid.analysis._epoch_tables import EpochAnalysis
from spikeid.analysis._population import population_sentences
from spikeid.analysis._results import NO_CONNECTION, Result, not_tested
from spikeid.data import Recording
from spikeid.data.parts import check_recording


@dataclass(frozen=True, eq=False, repr=False)
class EpochComparison(Result):
    """What `compare_epochs` found. The manual's "Synapses that change" explains the columns.

    Attributes
    ----------
    table : DataFrame
        A row for each connection and pair of labels: ``pre``, ``post``, ``first``, ``second``,
        ``change``, ``ratio``, ``ratio_low``, ``ratio_high``, ``q_value``, ``flag``, the same ratio in
        efficacies, the smallest change that would have shown, and both epochs' weights, efficacies
        and rates.
    by_epoch : DataFrame
        A row for each connection and label: its weight with an interval, its efficacy, and both
        units' rates.
    population : DataFrame
        For each pair of labels, the ratio of all connections together, and of each sign.
    """

    table: pd.DataFrame
    by_epoch: pd.DataFrame
    population: pd.DataFrame

    @property
    def finding(self) -> str:
        """The result in a few sentences."""
        if self.table.empty:
            return NO_CONNECTION
        n_connections = len(self.table.drop_duplicates(["pre", "post"]))
        n_pairs = len(self.table) // n_connections
        changes, n_untested = self.table["change"], self.table["flag"].isin(flags.NOT_TESTED).sum()
        between = f"in {n_pairs} pairs of epochs"
        if n_pairs == 1:
            between = "in {second!r} against {first!r}".format(**self.table.iloc[0])
        called = (
            f"Transmission of {counted(n_connections, 'connection')}, {between}: "
            f"{(changes > 0).sum():,} stronger, {(changes < 0).sum():,} weaker, "
            f"{(changes == 0).sum() - n_untested:,} not shown to change{not_tested(n_untested)}."
        )
        return "\n".join([called, *population_sentences(self.population)])


def compare_epochs(
    recording: Recording,
    connections: Connections = None,
    *,
    epochs: Any = None,
    labels: Iterable[str] | None = None,
    fdr: float = 0.05,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> EpochComparison:
    """Find which connections transmit differently in different epochs, such as sleep and waking.

    Each label has its own weight, baseline and history. The weights are for the same mix of the
    source's intervals, so a source that only bursts more does not seem to change its synapse.

    A target that fires faster lowers a fixed synapse's weight, and raises its efficacy. The ``ratio``
    is corrected for that, as far as the target's own slow changes of rate show how. What they leave
    open widens the interval, so a change is called only if the rate cannot explain it.

    Parameters
    ----------
    recording : Recording
        The spikes.
    connections : NetworkSRM, DataFrame or path, optional
        A network that was fitted on these spikes, or a table of pairs with the columns ``pre`` and
        ``post``, whose rows of ``sign`` 0 are left out. A table of calls, such as
        ``connections.csv``, also says where each pulse lies. Of a bare pair, the largest effect
        is taken, whatever its sign. By default the network is fitted first, on all the time.
        Connections that were chosen in one epoch alone would seem stronger there.
    epochs : table, neo.Epoch or IntervalSet, optional
        ``start_s``, ``stop_s`` and ``label``, as `Recording.annotate` takes them. By default the
        recording's own.
    labels : list of str, optional
        The labels to compare, in this order. By default all, as they first occur.
    fdr : float
        The share of the called changes that may be false.
    n_jobs : int, optional
        Cores to use; -1 for all. An active Dask client is used instead. The result is the same.
    verbose : int
        Show progress, if above 0.

    Returns
    -------
    EpochComparison
        The changes, each epoch's weights, and the population's ratio.

    Raises
    ------
    SpikeIdError
        If there are not two labels, or epochs of different labels overlap.

    Warns
    -----
    DataWarning
        If there is no connection. The tables then have no row.

    Examples
    --------
    >>> from spikeid.synthetic import changing_synapses
    >>> made = changing_synapses("epochs", n_pairs=1, changed_share=1.0, rate_factor=1, random_state=0)
    >>> compare_epochs(made.recording, made.truth).table[["first", "second", "change"]]
      first second  change
    0     a      b      -1
    """
    analysis = EpochAnalysis.of(check_recording(recording), epochs, labels, fdr)
    (found,) = on_each_pair(recording, connections, [analysis], n_jobs, verbose)
    return EpochComparison(*analysis.tables(found, recording))
