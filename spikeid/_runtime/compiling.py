"""The one set of numba options that every hot loop is compiled with."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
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


def announced(tell: Callable[[str], None]) -> AbstractContextManager[None]:
    """Say so, once, if anything has to be compiled within the block."""
    message = "Compiling the inner loops for this machine. It takes about ten seconds, once."
    return _on_first_compile(partial(tell, message))


def compiling_ahead(module: str) -> AbstractContextManager[None]:
    """If anything has to be compiled within the block, run this module in another process meanwhile.

    Numba compiles on one core. The module's loops are then on disk by the time that they are wanted.
    If the block fails, that process still runs its few seconds out, so that the next try has them.
    """
    return _on_first_compile(partial(_start, module))


def _start(module: str) -> None:
    if getattr(sys, "frozen", False) or not sys.executable:  # That is no Python to run.
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command, nowhere = [sys.executable, "-P", "-m", module], subprocess.DEVNULL
    # If it fails, this process compiles those loops itself.
    with suppress(OSError):
        helper = subprocess.Popen(
            command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
        )
        threading.Thread(target=helper.wait, daemon=True).start()


@contextmanager
def _on_first_compile(action: Callable[[], None]) -> Iterator[None]:
    class Listener(event.Listener):
        has_acted = False

        def on_start(self, _: Any) -> None:
            if not self.has_acted:
                self.has_acted = True
                action()

        def on_end(self, _: Any) -> None:
            """Nothing more needs doing."""

    with event.install_listener("numba:compile", Listener()):
        yield
