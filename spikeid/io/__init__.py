"""Files in and out."""

from spikeid.io._read import read

__all__ = ["read"]
