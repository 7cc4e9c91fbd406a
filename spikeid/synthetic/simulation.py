"""A simulated recording together with its truth."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from spikeid._runtime.typing import Array, Floats, Time, UnitId
from spikeid.data import Recording, Windows
from spikeid.io import write
from spikeid.io.atomic import atomic_folder
from spikeid.io.csv_file import write_csv
from spikeid.io.json_text import to_json

FILES = ("spikes.npz", "truth.csv", "settings.json")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A recording whose connections are known.

    `noisy_network` and `confounded_network` return one.

    Attributes
    ----------
    recording : Recording
        The simulated spikes.
    truth : DataFrame
        A row for each pair whose truth is known, with the columns ``pre``, ``post``, ``weight``,
        ``delay_s`` and ``tau_s``. An unconnected pair has the weight 0, and NaN for the times.
    settings : dict
        The name of the model, its other parameters, and any corruptions that were applied.
    """

    recording: Recording
    truth: pd.DataFrame
    settings: dict[str, Any]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the spikes, the truth and the settings to a folder.

        The files are ``spikes.npz``, which `spikeid.read` opens, ``truth.csv`` and
        ``settings.json``.

        Parameters
        ----------
        folder : str or path-like
            Where to write. It is made if need be. Files of these names are replaced, and others
            stay.

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> from spikeid.synthetic import noisy_network
        >>> with TemporaryDirectory() as folder:
        ...     noisy_network(3, duration=10.0, random_state=0).save(folder)
        ...     sorted(os.listdir(folder))
        ['settings.json', 'spikes.npz', 'truth.csv']
        """
        with atomic_folder(Path(folder)) as drafts:
            write(self.recording, drafts / "spikes.npz")
            write_csv(self.truth, drafts / "truth.csv")
            (drafts / "settings.json").write_text(to_json(self.settings, indent=2) + "\n")

    def __repr__(self) -> str:
        n_synapses = (self.truth["weight"] != 0).sum()
        return f"<{type(self).__name__}: {n_synapses} synapses, {self.recording}>"


@dataclass(frozen=True, eq=False, repr=False)
class Witness(Simulation):
    """A simulation with one neuron to identify, whose synapses are known.

    `if_witness`, `lms_witness`, `srm_witness`, `layered_witness`, `stochastic_witness` and
    `adapting_witness` return one.

    Attributes
    ----------
    recording : Recording
        The spikes of the inputs, of any hidden neurons, and of the target.
    truth : DataFrame
        A row for each synapse, with the columns ``pre``, ``post``, ``weight``, ``delay_s`` and
        ``tau_s``.
    settings : dict
        The name of the model, its other parameters, and any corruptions that were applied.
    target : int or str
        The id of the neuron to identify. It is ``"target"``, unless an input has that name.
    input_ids : tuple of int or str
        The recorded inputs, in the order of the arrays below.
    weights : ndarray of shape (n_inputs,), or list of ndarray
        The true weights, negative for inhibition. With hidden layers it is a list: a matrix of
        shape (n_sources, n_neurons) for each hidden layer, and a vector for the output.
    delays : ndarray of shape (n_inputs,)
        Each input's delay in seconds.
    taus : ndarray of shape (n_inputs,)
        Each input's time constant in seconds.
    """

    target: UnitId
    input_ids: tuple[UnitId, ...]
    weights: Any
    delays: Floats
    taus: Floats

    @property
    def inputs(self) -> Recording:
        """The recording of the inputs alone."""
        return self.recording.select(self.input_ids)

    def to_xy(self, window: Time | None = 10.0) -> tuple[Windows, Array]:
        """Return ``X, y`` for an estimator of one neuron.

        Parameters
        ----------
        window : float, quantity or None
            The windows' length in seconds. With None, each observed interval is one window.

        Returns
        -------
        X : Windows of shape (n_windows, n_inputs)
            The inputs, without any hidden neurons.
        y : object array of shape (n_windows,)
            The target's spikes, as a ``neo.SpikeTrain`` for each window.

        Examples
        --------
        >>> from spikeid.synthetic import if_witness
        >>> X, y = if_witness(random_state=0).to_xy(window=20.0)
        >>> X.shape, y.shape
        ((5, 10), (5,))
        """
        return self.recording.to_xy(self.target, self.input_ids, window)
