"""One clear message for whatever goes wrong in reading a file."""

from collections.abc import Iterator
from contextlib import contextmanager

from spikeid.exceptions import ReadError, SpikeIdError


@contextmanager
def reporting_damage(expected: str) -> Iterator[None]:
    """Parsers fail on broken bytes in ways that none of them lists, so this catches them all."""
    try:
        yield
    except (SpikeIdError, PermissionError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
        raise ReadError(
            f"cannot be read as {expected} ({detail}). If the program that wrote it still opens "
            "it, save it in another format. If not, the copy may be truncated: copy it again."
        ) from error


@contextmanager
def naming_file(path: object) -> Iterator[None]:
    """Begin any message with the file that it concerns."""
    try:
        yield
    except SpikeIdError as error:
        kind = type(error) if isinstance(error, ReadError) else ReadError
        raise kind(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise ReadError(f"{path}: cannot be read: {error.strerror or error}.") from error
