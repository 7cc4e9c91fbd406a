"""The model file: one ``.npz`` of plain arrays, described by JSON. Nothing in it is pickled."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.limits import zip_names
from spikeid._runtime.typing import Array
from spikeid._version import __version__
from spikeid.exceptions import MissingFileError, ReadError, SpikeIdError
from spikeid.io._numpy_files import load_npz
from spikeid.io.atomic import atomic_file

# Version 2 adds a stochastic neuron's clock and its covariates' units, and a deterministic neuron's
# background. Version 3 adds a stochastic neuron's plasticity. All have defaults. Version 4 keeps
# only the pairs within wells of a plate's network, and adds a network's prior odds.
FORMAT_VERSION = 4
_HEADER = "spikeid_model"


@dataclass(frozen=True)
class StoredModel:
    """An estimator's class name, its parameters and what it learned."""

    name: str
    parameters: dict[str, Any]
    learned: dict[str, Any]


def write_model(model: StoredModel, path: Path, compress: bool = True) -> None:
    arrays: dict[str, Any] = {}
    header = {"format_version": FORMAT_VERSION, "spikeid_version": __version__}
    arrays[_HEADER] = json.dumps(header | {"model": _encode(model, arrays)}, allow_nan=False)
    with atomic_file(path) as draft, draft.open("wb") as stream:
        (np.savez_compressed if compress else np.savez)(stream, **arrays)


def read_model(path: Path) -> StoredModel:
    if not path.is_file():
        raise MissingFileError("no such file. Pass the model.npz that fit or save wrote.")
    names = zip_names(path)
    if _HEADER not in names:
        raise ReadError("this is no spikeid model. Pass the model.npz that fit or save wrote.")
    arrays = load_npz(path, names)
    with reporting_damage("a spikeid model"):
        header = json.loads(str(arrays[_HEADER]))
        if header["format_version"] > FORMAT_VERSION:
            raise ReadError(
                f"spikeid {header.get('spikeid_version')} wrote this model, in a later format. "
                "Upgrade spikeid to open it."
            )
        return StoredModel(**_decode(header["model"]["model"], arrays))


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    """Return JSON for a value: itself, or an object whose one key names its type."""
    import pandas as pd

    def each(items: Mapping[str, Any]) -> dict[str, Any]:
        return {"dict": {key: _encode(item, arrays) for key, item in items.items()}}

    if isinstance(value, np.generic):
        value = value.item()
    match value:
        case float() if not np.isfinite(value):
            return {"float": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [_encode(item, arrays) for item in value]
        case tuple():
            return {"tuple": _encode(list(value), arrays)}
        case dict():
            return each(value)
        case StoredModel():
            return {"model": each(vars(value))}
        case np.ndarray() if hasattr(value, "dimensionality"):
            return {"quantity": [_encode(np.asarray(value), arrays), str(value.dimensionality)]}
        case np.ndarray() if value.dtype.kind == "O":
            return {"objects": _encode(value.tolist(), arrays)}
        case np.ndarray():
            arrays[name := f"array_{len(arrays)}"] = value
            return {"array": name}
        case pd.DataFrame():
            return {"table": each({name: _column(value[name]) for name in value.columns})}
        case np.random.Generator() | np.random.RandomState():
            return None
    raise SpikeIdError(
        f"A model that holds a {type(value).__name__} cannot be saved without pickle. "
        "Use numbers, text, arrays or spikeid's own kernels for its parameters, or pickle it."
    )


def _column(column: Any) -> Any:
    """Text columns repeat a few names, so they are stored as those names and codes."""
    if column.dtype.kind in "iufb":
        return column.to_numpy()
    codes, names = column.factorize(use_na_sentinel=False)
    return {"names": list(names), "codes": codes}


def _decode(value: Any, arrays: Mapping[str, Array]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "dict":
        return {key: _decode(item, arrays) for key, item in content.items()}
    content = _decode(content, arrays)
    match kind:
        case "float":
            return float(content)
        case "tuple":
            return tuple(content)
        case "model":
            return StoredModel(**content)
        case "array":
            return arrays[content]
        case "objects":
            return np.array(content, dtype=object)
        case "quantity":
            return _quantity(*content)
        case "table":
            return _table(content)
    raise ValueError(f"unknown kind of value {kind!r}")


def _quantity(magnitude: Array, unit: str) -> Any:
    import quantities as pq

    # Looked up by name, since `quantities` would evaluate the text as an expression.
    if not isinstance(known := getattr(pq, unit, None), pq.UnitQuantity):
        raise ValueError(f"unknown unit {unit!r}")
    return magnitude * known


def _table(columns: dict[str, Any]) -> Any:
    import pandas as pd

    return pd.DataFrame(
        {
            name: np.array(column["names"], dtype=object)[column["codes"]]
            if isinstance(column, dict)
            else column
            for name, column in columns.items()
        }
    )
