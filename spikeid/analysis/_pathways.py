"""How likely two units are to be connected: by class, by distance and by well."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.wording import counted, percent
from spikeid._runtime.work import one_blas_thread
from spikeid.analysis._distance import by_distance
from spikeid.analysis._evidence import FEWEST_EFFECTIVE, Evidence, as_one_set
from spikeid.analysis._results import Result
from spikeid.analysis._wells import EMPTY, well_table
from spikeid.analysis.settings import (
    ALL,
    MIN_EFFICACY,
    check_classes,
    check_min_efficacy,
    column_of,
)
from spikeid.data import Recording
from spikeid.data.parts import check_recording
from spikeid.estimators import NetworkSRM
from spikeid.exceptions import SpikeIdError

# Where under this share of the pairs could show a synapse, the estimate is mostly extrapolation.
_FEW_SEEN = 0.25


@dataclass(frozen=True, repr=False)
class Pathways(Result):
    """What `pathways` found. The manual's "Connection probability" explains the columns.

    Attributes
    ----------
    table : DataFrame
        A row for each ordered pair of classes: ``source``, ``target``, ``n_tested``, ``n_called``,
        the corrected ``probability`` and the plain ``share``, each with its 95 % interval.
    overall : Series
        The same for all pairs together.
    by_distance : DataFrame
        The same for bands of distance, with the calls' delays. It has no row without positions.
    distance_fit : DataFrame
        The Gaussian by which the probability falls with distance, and the slope of the delay.
    wells : DataFrame
        A row for each well of a plate, empty ones too. It has no row for other recordings.
    by : str or None
        The column of the unit table that gave the classes.
    min_efficacy : float
        The probabilities are those of a synapse of at least this efficacy, of either sign.
    n_unclassed : int
        The units that have no class. They count in all tables but `table`.
    is_extrapolated : bool
        Whether the overall probability rests mostly on synapses that could not be seen.
    """

    table: pd.DataFrame
    overall: pd.Series
    by_distance: pd.DataFrame
    distance_fit: pd.DataFrame
    wells: pd.DataFrame
    by: str | None
    min_efficacy: float
    n_unclassed: int
    is_extrapolated: bool

    @property
    def finding(self) -> str:
        """The result in a sentence or two."""
        overall = self.overall
        subject = f"a synapse with an efficacy of {self.min_efficacy:g} or more"
        sentences = [
            f"Too few pairs could have shown {subject} to give its probability."
            if np.isnan(overall["probability"])
            else f"Corrected for what could have been seen, {percent(overall['probability'])} of the pairs "
            f"have {subject} (95 % interval {percent(overall['probability_low'])} to "
            f"{percent(overall['probability_high'])}); {percent(overall['share'])} are called."
        ]
        if self.is_extrapolated:
            sentences.append(
                "Few pairs could have shown such a synapse, or many that show only just do. So that figure "
                "rests on a guess at the weaker ones, and may be far too low. Quote its "
                "interval, or raise --min-efficacy."
            )
        if len(self.wells):
            n_empty, n_known = (
                (self.wells["flag"] == EMPTY).sum(),
                self.wells["probability"].count(),
            )
            sentences.append(
                f"Of {counted(len(self.wells), 'well')}, {n_known} have a probability of their own, "
                f"{len(self.wells) - n_empty - n_known} too few spikes, and {n_empty} no spike."
            )
        if self.n_unclassed:
            sentences.append(
                f"In no pathway, for want of {self.by}: {counted(self.n_unclassed, 'unit')}."
            )
        return "\n".join(sentences)


def pathways(
    recording: Recording | NetworkSRM,
    connections: NetworkSRM | None = None,
    *,
    by: str | None = None,
    min_efficacy: float = MIN_EFFICACY,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Pathways:
    """Estimate the connection probability between classes of units, whatever their rates.

    The share of pairs that are called grows with the firing rates and the duration. Here each pair
    has a Bayes factor B for a synapse, and the share p of connected pairs has the likelihood

        Π (1 - p + p B)

    so a pair that could have shown nothing drops out. The synapses' efficacies are taken to be
    log-normal, perhaps with more weak ones, and are learned along with p. The intervals allow for that,
    and for pairs that share a unit. Untested and flagged pairs stay out.

    Parameters
    ----------
    recording : Recording or NetworkSRM
        The spikes, with the unit table. A fitted network alone will do, with the unit table that it kept.
    connections : NetworkSRM, optional
        A network that was fitted on this recording. By default it is fitted first.
    by : str, optional
        The column of the unit table that gives each unit's class, such as ``cell_type`` or
        ``region``. By default all units are one class.
    min_efficacy : float
        Only a synapse that adds or removes at least this many spikes for each source spike counts.
        Weaker ones can be any number, since no recording would show them.
    n_jobs : int, optional
        Cores to use if the network must be fitted; -1 for all.
    verbose : int
        Show progress, if above 0.

    Returns
    -------
    Pathways
        The probabilities by class, by distance and by well.

    Raises
    ------
    SpikeIdError
        If the unit table lacks the column, or the network was fitted on other units.

    Examples
    --------
    >>> from spikeid.synthetic import noisy_network
    >>> recording = noisy_network(6, 300.0, in_degree=1, random_state=0).recording
    >>> recording = recording.annotate({"unit": range(6), "layer": [4, 4, 4, 5, 5, 5]})
    >>> network = NetworkSRM(refit=False).fit(recording)
    >>> pathways(recording, network, by="layer").table[["source", "target", "n_tested"]]
       source  target  n_tested
    0       4       4         6
    1       4       5         9
    2       5       4         9
    3       5       5         6
    """
    if isinstance(recording, NetworkSRM) and connections is None:
        return pathways(_without_spikes(recording), recording, by=by, min_efficacy=min_efficacy)
    recording = check_recording(recording)
    check_classes(recording, by)
    least = check_min_efficacy(min_efficacy)
    if connections is None:
        connections = NetworkSRM(n_jobs=n_jobs, verbose=verbose).fit(recording)
    _check_network(connections, recording)
    return pathways_of(
        Evidence.of(connections, recording, least), recording, connections.units_, by
    )


def pathways_of(
    evidence: Evidence, recording: Recording, units: pd.DataFrame, by: str | None
) -> Pathways:
    classes = check_classes(recording, by)
    with one_blas_thread():
        overall = evidence.estimates(as_one_set, 1)
        table = (
            overall if by is None else evidence.estimates(classes.pathway_of, len(classes.possible))
        )
        n_effective = overall.at[0, "n_effective"]
        is_few = n_effective < _FEW_SEEN * len(evidence.table)
        return Pathways(
            classes.ends.join(table).assign(min_efficacy=evidence.min_efficacy),
            overall.astype(object).iloc[0].rename(ALL),
            *by_distance(evidence),
            well_table(recording, units, evidence),
            by and column_of(recording, by),
            evidence.min_efficacy,
            int(np.sum(classes.codes < 0)),
            bool(n_effective >= FEWEST_EFFECTIVE and (is_few or evidence.is_mostly_marginal)),
        )


def _without_spikes(network: NetworkSRM) -> Recording:
    """A recording with only the unit table that the network keeps."""
    _check_network(network)
    given = network.units_.iloc[:, network.units_.columns.get_loc("flag") + 1 :]
    given = given.drop(columns=["merge_with", "share_present"], errors="ignore")
    facts = {
        unit: given.iloc[row].dropna().rename(lambda name: name.removesuffix("_given")).to_dict()
        for row, unit in enumerate(network.input_ids_)
    }
    return Recording({unit: [] for unit in facts}, intervals=[(0, 1)], metadata=facts)


def _check_network(network: Any, recording: Recording | None = None) -> None:
    if not isinstance(network, NetworkSRM) or not network.__sklearn_is_fitted__():
        raise SpikeIdError(
            f"pathways needs a fitted NetworkSRM, not {network!r:.60}. Load the model.npz of a fit with "
            "spikeid.load, or pass only the recording."
        )
    if recording is not None and network.input_ids_ != recording.unit_ids:
        raise SpikeIdError(
            "The network was fitted on other units. Pass the recording that it was fitted on."
        )
