"""The ``spikeid`` command. Its modules parse and print, and import the rest only when run."""

from spikeid.cli._app import main

__all__ = ["main"]
