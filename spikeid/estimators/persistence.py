"""Estimators to and from the model file."""

import os
from pathlib import Path
from typing import Any

import neo

from spikeid import estimators, neurons
from spikeid._runtime.damage import reporting_damage
from spikeid.estimators._stored_signals import pack_signal, unpack_signal
from spikeid.exceptions import ReadError, SpikeIdError
from spikeid.io.model_file import StoredModel, read_model, write_model

_SIGNAL = "AnalogSignal"


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write an estimator to one ``.npz`` file, without pickle.

    The file appears whole or not at all. A `random_state` that is a generator is stored as None.

    Parameters
    ----------
    model : estimator
        One of the estimators in `spikeid.estimators`, fitted or not, except `FirstSpikeLatency`.
        From a pipeline or a search, pass the last step or ``best_estimator_``.
    path : str or path-like
        The file to write. One that exists is replaced.

    Raises
    ------
    SpikeIdError
        If `model` is of another class, if it holds something that only pickle could store, such as
        a kernel of your own, or if the file cannot be written.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from spikeid.estimators import ClosedFormIF
    >>> with TemporaryDirectory() as folder:
    ...     save(ClosedFormIF(tau=0.01), f"{folder}/model.npz")
    ...     load(f"{folder}/model.npz")
    ClosedFormIF(tau=0.01)
    """
    write_model(_to_stored(model), Path(path).expanduser())


def load(path: str | os.PathLike[str]) -> Any:
    """Read the estimator that `save` or ``spikeid fit`` wrote.

    Nothing in the file is run.

    Parameters
    ----------
    path : str or path-like
        The model's ``.npz`` file.

    Returns
    -------
    estimator
        An estimator of the saved class, with its parameters and all that it had learned.

    Raises
    ------
    ReadError
        If the file is missing, is damaged, is no spikeid model, or needs a later spikeid.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from spikeid.estimators import ClosedFormSRM
    >>> from spikeid.synthetic import lms_witness
    >>> model = ClosedFormSRM().fit(*lms_witness(random_state=0).to_xy())
    >>> with TemporaryDirectory() as folder:
    ...     save(model, f"{folder}/model.npz")
    ...     load(f"{folder}/model.npz").weights_.round(6)
    array([0.4, 0.2, 0.5])
    """
    try:
        stored = read_model(Path(path).expanduser())
        with reporting_damage("a spikeid model"):
            return _from_stored(stored)
    except ReadError as error:
        raise type(error)(f"{path}: {error}") from error.__cause__


def _is_learned(name: str) -> bool:
    return name.endswith("_") and not name.startswith("__")


def _to_stored(model: Any) -> StoredModel:
    name = type(model).__name__
    if name not in estimators.__all__ or type(model) is not getattr(estimators, name):
        raise SpikeIdError(
            f"save takes one of spikeid's estimators and then a path, but got a {name}. "
            "From a pipeline or a search, save the last step or best_estimator_."
        )
    learned = {key: value for key, value in vars(model).items() if _is_learned(key)}
    if "_within_wells_" in learned:  # The rest of a plate's pairs are made again when asked for.
        learned.pop("connections_", None)
    parameters = {key: _pack(value) for key, value in model.get_params(deep=False).items()}
    return StoredModel(name, parameters, learned)


def _pack(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return type(value)(map(_pack, value))
    if isinstance(value, neo.AnalogSignal):
        return StoredModel(_SIGNAL, pack_signal(value), {})
    if type(value).__name__ in neurons.__all__ and type(value).__module__.startswith("spikeid."):
        return StoredModel(type(value).__name__, dict(vars(value)), {})
    return value


def _unpack(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return type(value)(map(_unpack, value))
    if isinstance(value, StoredModel) and value.name == _SIGNAL:
        return unpack_signal(value.parameters)
    if isinstance(value, StoredModel) and value.name in neurons.__all__:
        return getattr(neurons, value.name)(**value.parameters)
    return value


def _from_stored(stored: StoredModel) -> Any:
    if stored.name not in estimators.__all__:
        raise ReadError(f"this spikeid has no estimator {stored.name!r}. Upgrade spikeid.")
    model = getattr(estimators, stored.name)(
        **{key: _unpack(value) for key, value in stored.parameters.items()}
    )
    vars(model).update({key: value for key, value in stored.learned.items() if _is_learned(key)})
    return model
