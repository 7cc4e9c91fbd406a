"""Files in and out."""

from spikeid.io._read import read
from spikeid.io._write import write

__all__ = ["read", "write"]
