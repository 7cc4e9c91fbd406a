"""Who drives whom, among all the units of a recording."""

import os
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from spikeid._runtime.parameters import as_generator, check_choice, check_jobs, check_number
from spikeid._runtime.typing import Array, Seed, Time, UnitId
from spikeid._runtime.wording import counted
from spikeid._runtime.work import Work, one_blas_thread
from spikeid.connectivity.correlograms import LATEST_ONSET
from spikeid.connectivity.method import find_connections
from spikeid.connectivity.rivals import DIFFERENT_WELLS
from spikeid.data import Recording
from spikeid.data.samples import Inputs, Samples, as_windows
from spikeid.data.time import as_duration
from spikeid.data.windows import as_neo_trains, as_recording, merged, with_recording
from spikeid.estimators.base import SpikeEstimator
from spikeid.exceptions import DataWarning, SpikeIdError
from spikeid.io.atomic import atomic_file
from spikeid.io.checkpoints import Checkpoints
from spikeid.point_process.neuron import StochasticNeuron, population_of
from spikeid.point_process.observation import COARSEST_USABLE_STEP, Observation

if TYPE_CHECKING:
    import networkx as nx


class NetworkSRM(SpikeEstimator):
    """Find the synapses among recorded units, and a model of each unit that predicts its spikes.

    Every ordered pair's cross-correlogram is screened for a synapse. Each peak must then beat its
    rival explanations, such as a stimulus, a population event or a split unit, for which the
    recording's events, channels, positions and cell types are used if it has them. Each unit is
    fitted on its candidate inputs and its own history together, with the model of `StochasticSRM`,
    which removes chains and shared parents.

    If every unit has a ``well``, the plate is split before anything is counted. The wells share the
    priors that the method learns, and nothing else.

    Parameters
    ----------
    fdr : float
        The false discovery rate: the share of the called connections that may be false.
    refit : bool
        Whether to go on from the screen to the joint fit. Without it, delays lie on a grid of
        0.5 ms, and the units' models have no history.
    n_jobs : int, optional
        Cores to use; -1 for all. The result does not depend on it.
    random_state : int or numpy.random.Generator, optional
        Seeds `predict` and `simulate`. Fitting does not depend on it.
    verbose : int
        Show progress, if above 0.
    max_delay : float or quantity, optional
        The latest onset that counts as one synapse, in seconds. Later peaks are flagged ``late``.
        By default the recording's own peaks show what is late, up to 20 ms.

    Attributes
    ----------
    units_ : DataFrame
        A row for every unit, with its inferred sign, and then the recording's unit table.
    input_ids_ : tuple
        The units.

    References
    ----------
    Perkel, Gerstein and Moore (1967), "Neuronal spike trains and stochastic point processes. II.
    Simultaneous spike trains", for the cross-correlogram.

    Kobayashi and others (2019), "Reconstructing neuronal circuitry from parallel spike trains", for
    a synapse on a smooth baseline.

    Efron (2004), "Large-scale simultaneous hypothesis testing: the choice of a null hypothesis", for
    the empirical null and the false discovery rate.

    Examples
    --------
    >>> from spikeid.synthetic import noisy_network
    >>> network = noisy_network(4, 300.0, in_degree=1, random_state=0)
    >>> NetworkSRM(refit=False).fit(network.recording).to_matrix().shape
    (4, 4)
    """

    _within_wells_: pd.DataFrame

    def __init__(
        self,
        fdr: float = 0.05,
        refit: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
        max_delay: Time | None = None,
    ) -> None:
        self.fdr = fdr
        self.refit = refit
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.max_delay = max_delay

    def fit(
        self, X: Inputs, y: None = None, *, checkpoint: str | os.PathLike[str] | None = None
    ) -> Self:
        """Find the connections, and fit each unit's model.

        Parameters
        ----------
        X : Recording, Windows of shape (n_windows, n_units), or list of trains
            The spikes. Of windows, only the spikes inside them are used.
        y : None
            Not used. It is there for scikit-learn.
        checkpoint : path, optional
            A folder in which finished blocks are kept, and from which they are taken if they are there.

        Returns
        -------
        self : NetworkSRM
            The fitted estimator.

        Warns
        -----
        DataWarning
            If no pair can be tested, the graph is implausibly dense, shared events explain most
            peaks, or a unit's fit did not converge.
        """
        self._fit_quietly(X, checkpoint)
        for message in self._warnings_:
            warnings.warn(message, DataWarning, stacklevel=2)
        return self

    def _checked_settings(self) -> dict[str, Any]:
        """The parameters on which the result depends."""
        fdr = check_number(self.fdr, "fdr", 0, 1)
        check_choice(self.refit, "refit", (True, False))
        return {"fdr": fdr, "refit": self.refit, "max_delay": _check_max_delay(self.max_delay)}

    def _fit_quietly(self, X: Inputs, checkpoint: str | os.PathLike[str] | None) -> None:
        settings = self._checked_settings()
        check_jobs(self.n_jobs)
        windows = as_windows(X)
        recording = _check_recording(as_recording(windows))
        store = None if checkpoint is None else Checkpoints(Path(checkpoint), recording, settings)
        with one_blas_thread():
            work = Work(self.n_jobs, self.verbose, store)
            found = find_connections(
                recording, settings["fdr"], self.refit, settings["max_delay"], work
            )
        self._remember_inputs(X, windows)
        self._curves_ = found.curves
        self._log_priors_ = found.log_priors
        self._neurons_ = found.neurons
        self.units_ = found.units
        for stale in ("connections_", "_within_wells_"):
            self.__dict__.pop(stale, None)
        is_whole = len(found.connections) == len(recording) * (len(recording) - 1)
        setattr(self, "connections_" if is_whole else "_within_wells_", found.connections)
        self._warnings_ = found.warnings

    @cached_property
    def connections_(self) -> pd.DataFrame:
        """A row for every ordered pair, the surest first.

        The manual's "Reading the results" explains the columns. The rows of pairs in different wells
        are made when this is first read.
        """
        check_is_fitted(self)
        return _with_other_wells(self._within_wells_, pd.Index(self.input_ids_))

    def predict(self, X: Inputs) -> Array:
        """Draw each unit's spikes, given the recorded spikes of its inputs.

        Parameters
        ----------
        X : Recording, Windows of shape (n_windows, n_units), or list of trains
            The recorded spikes of the same units.

        Returns
        -------
        object array of shape (n_windows, n_units)
            A ``neo.SpikeTrain`` for each window and unit.
        """
        windows = self._check_windows(X)
        drawn = self._predict_recording(X)
        return np.column_stack(
            [as_neo_trains(windows, drawn.spike_times(unit), unit) for unit in drawn]
        )

    def score(self, X: Inputs, y: None = None) -> float:
        """Return the log likelihood, over that of independent Poisson units at their training rates.

        Parameters
        ----------
        X : Recording, Windows of shape (n_windows, n_units), or list of trains
            The spikes of the same units, best in time that was held out of the fit.
        y : None
            Not used. It is there for scikit-learn.

        Returns
        -------
        float
            In bits per spike, over the spikes of all units.
        """
        gains = self._gains(X)
        return float(gains["bits"].sum() / max(gains["n_spikes"].sum(), 1))

    def score_units(self, X: Inputs) -> pd.Series:
        """Return `score` for each unit on its own.

        Parameters
        ----------
        X : Recording, Windows of shape (n_windows, n_units), or list of trains
            The spikes of the same units, best in time that was held out of the fit.

        Returns
        -------
        Series
            Bits per spike, by unit. One without a spike in `X` gets NaN.
        """
        gains = self._gains(X)
        return (gains["bits"] / gains["n_spikes"].replace(0, np.nan)).rename("bits_per_spike")

    def simulate(self, duration: Time) -> Recording:
        """Let the fitted units drive each other from rest, with no recorded spike.

        Parameters
        ----------
        duration : float or quantity
            How long to simulate, in seconds.

        Returns
        -------
        Recording
            The same units from time 0, on the clock that they were fitted on.
        """
        check_is_fitted(self)
        seconds = as_duration(duration, "duration")
        neurons = {
            unit: (StochasticNeuron.from_state(each["neuron"]), np.array(each["inputs"]))
            for unit, each in enumerate(self._neurons_)
        }
        spikes = population_of(neurons, len(neurons)).draw(
            (0, seconds), as_generator(self.random_state)
        )
        trains = {unit: spikes.times[spikes.units == at] for at, unit in enumerate(self.input_ids_)}
        step = min(neuron.resolution for neuron, _ in neurons.values())
        return Recording(trains, intervals=[(0, seconds)], resolution=step)

    def to_matrix(self, column: str = "weight") -> pd.DataFrame:
        """Return the called connections as a matrix.

        Parameters
        ----------
        column : str
            The numeric column of `connections_` to fill it with.

        Returns
        -------
        DataFrame of shape (n_units, n_units)
            A row for each source and a column for each target, with 0 where nothing is called.
        """
        check_is_fitted(self)
        check_choice(column, "column", tuple(self._pairs.columns.drop(["pre", "post", "flag"])))
        called, ids = self._called, pd.Index(self.input_ids_)
        matrix = np.zeros((len(ids), len(ids)))
        matrix[ids.get_indexer(called["pre"]), ids.get_indexer(called["post"])] = called[column]
        return pd.DataFrame(matrix, ids.rename("pre"), ids.rename("post"))

    def to_networkx(self) -> "nx.DiGraph":
        """Return the called connections as a graph.

        Returns
        -------
        networkx.DiGraph
            A node's attributes are its row of `units_`, and an edge's its row of `connections_`.
        """
        import networkx as nx

        def known(row: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in row.items() if not pd.isna(value) and value != ""}

        check_is_fitted(self)
        graph = nx.DiGraph()
        graph.add_nodes_from(
            (row.pop("unit"), known(row)) for row in self.units_.to_dict("records")
        )
        for row in self._called.to_dict("records"):
            graph.add_edge(row.pop("pre"), row.pop("post"), **known(row))
        return graph

    def to_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write `to_networkx` as GraphML, which Gephi, Cytoscape and igraph open.

        Parameters
        ----------
        path : path
            The file to write. It appears whole or not at all.
        """
        import networkx as nx

        with atomic_file(Path(path).expanduser()) as draft:
            nx.write_graphml(self.to_networkx(), draft)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "units_")

    @property
    def _pairs(self) -> pd.DataFrame:
        return self._within_wells_ if hasattr(self, "_within_wells_") else self.connections_

    @property
    def _called(self) -> pd.DataFrame:
        return self._pairs[self._pairs["sign"] != 0]

    def _fitted_summary(self) -> tuple[str, pd.DataFrame]:
        signs = self._called["sign"]
        return (
            f"{counted(len(signs), 'connection')} among {counted(self.n_features_in_, 'unit')}: "
            f"{(signs > 0).sum():,} excitatory, {(signs < 0).sum():,} inhibitory",
            self._called,
        )

    def _each_neuron(
        self, ids: tuple[UnitId, ...]
    ) -> Iterator[tuple[UnitId, list[UnitId], StochasticNeuron]]:
        """Each unit with its inputs and its model, under the ids of the data at hand."""
        for unit, each in zip(ids, self._neurons_, strict=True):
            yield (
                unit,
                [ids[at] for at in each["inputs"]],
                StochasticNeuron.from_state(each["neuron"]),
            )

    def _gains(self, X: Any) -> pd.DataFrame:
        windows, rows = self._check_windows(X), []
        for unit, inputs, neuron in self._each_neuron(windows.unit_ids):
            samples, bits = Samples.of_unit(windows, unit, inputs), 0.0
            if len(samples.stretches):
                bits = neuron.bits_gained(Observation.for_scoring(samples, [], neuron.mean_rate))
            rows.append((bits, len(samples.target)))
        return pd.DataFrame(rows, pd.Index(self.input_ids_, name="unit"), ["bits", "n_spikes"])

    def _predict_recording(self, X: Any) -> Recording:
        stretches = merged(self._check_windows(X))
        rng, trains = as_generator(self.random_state), []
        for _, inputs, neuron in self._each_neuron(stretches.unit_ids):
            windows = with_recording(stretches, stretches.recording.select(inputs))
            trains += neuron.draw(Observation.for_sampling(windows, [], neuron.resolution), rng)
        return Recording(
            dict(zip(self.input_ids_, trains, strict=True)), intervals=stretches.bounds
        )


def _with_other_wells(within: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
    is_missing = ~np.eye(len(ids), dtype=bool)
    is_missing[ids.get_indexer(within["pre"]), ids.get_indexer(within["post"])] = False
    pre, post = np.nonzero(is_missing)
    untested = {"sign": 0, "score": within["score"].to_numpy().min(initial=0) - 1, "q_value": 1.0}
    others = pd.DataFrame({"pre": ids[pre], "post": ids[post], "flag": DIFFERENT_WELLS} | untested)
    return pd.concat([within, others], ignore_index=True)


def _check_max_delay(max_delay: Time | None) -> float | None:
    if max_delay is None:
        return None
    seconds = as_duration(max_delay, "max_delay")
    if seconds > LATEST_ONSET:
        raise SpikeIdError(
            f"max_delay is {1e3 * seconds:g} ms, but synapses are sought only up to "
            f"{1e3 * LATEST_ONSET:g} ms. Give a shorter one: in seconds, or in ms with --max-delay."
        )
    return seconds


def _check_recording(recording: Recording) -> Recording:
    if np.count_nonzero(recording.spike_counts) < 2 or not recording.duration:
        raise SpikeIdError(
            "A network needs two units with spikes, and there is "
            f"{counted(np.count_nonzero(recording.spike_counts), 'unit')}. Choose more units."
        )
    if recording.resolution > COARSEST_USABLE_STEP:
        raise SpikeIdError(
            f"The spike times lie on a grid of {1e3 * recording.resolution:g} ms, too coarse to "
            "show a synapse. Check the time unit, or export the times with more digits."
        )
    return recording
