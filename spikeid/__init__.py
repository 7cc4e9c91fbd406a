"""System identification from recorded multielectrode spike trains."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from spikeid._runtime.moved import forward_moved_modules as _forward_moved_modules
from spikeid._version import __version__
from spikeid.exceptions import (
    DataWarning,
    IdentifiabilityWarning,
    ModelMismatchWarning,
    ReadError,
    SpikeIdError,
    SpikeIdWarning,
)

if TYPE_CHECKING:
    from spikeid.data import Recording
    from spikeid.estimators.persistence import load, save
    from spikeid.io import read

__all__ = [
    "DataWarning",
    "IdentifiabilityWarning",
    "ModelMismatchWarning",
    "ReadError",
    "Recording",
    "SpikeIdError",
    "SpikeIdWarning",
    "__version__",
    "load",
    "read",
    "save",
]

# Imported on first use, so that the command line starts without NumPy or scikit-learn.
_HOMES = {
    "Recording": "spikeid.data",
    "read": "spikeid.io",
    "load": "spikeid.estimators.persistence",
    "save": "spikeid.estimators.persistence",
}
_SUBPACKAGES = (
    "analysis",
    "data",
    "estimators",
    "io",
    "neurons",
    "plotting",
    "synthetic",
    "validation",
)

_forward_moved_modules()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(_import_module(_HOMES[name]), name)
    if name in _SUBPACKAGES:
        return _import_module(f"spikeid.{name}")
    raise AttributeError(f"module 'spikeid' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBPACKAGES])
