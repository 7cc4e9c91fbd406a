"""The one set of numba options that every hot loop is compiled with."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
# No loop is called from C, and a wrapper for that takes time to compile.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: _Function) -> _Function:
    """Compile on first call, keep the machine code on disk, and release the GIL.

    Numba keeps it beside the source, or in the user's cache folder if that is read-only.
    """
    return _compile(function, _OPTIONS)


def vectorised(function: _Function) -> _Function:
    """As `compiled`, but sums may be taken in any order, without which no loop that sums uses SIMD."""
    return _compile(function, _OPTIONS | {"fastmath": {"reassoc", "contract", "nsz", "arcp"}})


def _compile(function: _Function, options: dict[str, Any]) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # The user's cache folder is read-only too, as in many containers.
        numba.config.CACHE_DIR = _private_folder()
        return cast(_Function, numba.njit(cache=bool(numba.config.CACHE_DIR), **options)(function))


def _private_folder() -> str:
    """A temporary folder that only this user can write, since its contents are run; or nothing."""
    if sys.platform == "win32":
        return ""
    try:
        folder = Path(tempfile.gettempdir(), f"spikeid-compiled-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return ""
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else ""


@contextmanager
def announced(tell: Callable[[str], None]) -> Iterator[None]:
    """Say so, once, if anything has to be compiled within the block."""

    class Announcer(event.Listener):
        has_told = False

        def on_start(self, _: Any) -> None:
            if not self.has_told:
                self.has_told = True
                tell(
                    "Compiling the inner loops for this machine. It takes up to half a minute, once."
                )

        def on_end(self, _: Any) -> None:
            """Nothing more needs saying."""

    with event.install_listener("numba:compile", Announcer()):
        yield
