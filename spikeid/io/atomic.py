"""Outputs that appear whole or not at all."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from spikeid.exceptions import SpikeIdError

DRAFT_PREFIX = ".spikeid-draft-"


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` once the block ends well."""
    if path.is_dir():
        raise SpikeIdError(f"{path} is a folder. Name a file to write.")
    with _drafts_for(path) as drafts:
        yield drafts / path.name
        path.parent.mkdir(parents=True, exist_ok=True)
        (drafts / path.name).replace(path)


@contextmanager
def atomic_folder(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a folder for drafts, which move into `folder` together once the block ends well.

    Files named in `outdated` are removed at that moment. All others in `folder` stay.
    """
    with _drafts_for(folder / "results") as drafts:
        # A folder of our own making gets the usual permissions, unlike a temporary one.
        (ready := drafts / "results").mkdir()
        yield ready
        with _signals_deferred():
            if not folder.exists():
                folder.parent.mkdir(parents=True, exist_ok=True)
                ready.rename(folder)
                return
            written = {draft.name for draft in ready.iterdir()}
            for name in written:
                (ready / name).replace(folder / name)
            for name in set(outdated) - written:
                (folder / name).unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Fail now, and not after the work, if a file cannot be made at `path`."""
    with _drafts_for(path):
        pass


@contextmanager
def _drafts_for(path: Path) -> Iterator[Path]:
    # A rename is atomic only within one file system, so drafts stay near their destination.
    nearest = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    drafts = None
    try:
        drafts = Path(tempfile.mkdtemp(prefix=DRAFT_PREFIX, dir=nearest))
        yield drafts
    except OSError as error:
        raise SpikeIdError(
            f"Cannot write in {nearest}: {error.strerror or error}. Choose another place."
        ) from error
    finally:
        if drafts is not None:
            shutil.rmtree(drafts, ignore_errors=True)


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold Ctrl-C and termination back, so that old and new results are never left mixed."""
    received: list[int] = []
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                previous = signal.signal(number, lambda caught, _: received.append(caught))
                restore.callback(signal.signal, number, previous)
        yield
    for caught in received:
        signal.raise_signal(caught)
