"""Where a recording came from, and what reading it involved."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    """How a recording was read.

    Attributes
    ----------
    path, format : str
    time_unit : str
        The unit of the stored times, such as ``"ms"`` or ``"samples at 30000 Hz"``.
    time_unit_origin : str
        How that unit is known.
    notes : tuple of str
        What was left out or decided.
    warnings : tuple of str
        What may mislead.
    """

    path: str
    format: str
    time_unit: str
    time_unit_origin: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
