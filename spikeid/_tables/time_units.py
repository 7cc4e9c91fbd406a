"""Units of time, and the ways in which headers and flags spell them."""

SAMPLES = "samples"
TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# These are read where a file states them, and are never inferred.
SECONDS_IN = {"min": 60, "h": 3600}

_SPELLINGS = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "msecs", "millisecond", "milliseconds", "millis", "millisec", "millisecs"),
    "us": ("us", "µs", "μs", "usec", "µsec", "μsec", "microsecond", "microseconds", "micros"),
    "ns": ("ns", "nsec", "nanosecond", "nanoseconds"),
    "min": ("min", "mins", "minute", "minutes"),
    "h": ("h", "hr", "hrs", "hour", "hours"),
    SAMPLES: ("samples", "sample", "ticks", "tick", "frames", "frame"),
}
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings}


def time_unit_name(spelling: str, coarse_too: bool = False) -> str | None:
    """Return the standard name of a unit of time, or None if this is none.

    As a word in a name, min or h more often means something else, so they count only if `coarse_too`.
    """
    name = _NAMES.get(spelling.strip().lower())
    return name if coarse_too or name not in SECONDS_IN else None


def unit_in_cell(cell: str) -> str | None:
    """The unit of time that a cell or an attribute holds alone, such as ``(min)``."""
    return time_unit_name(cell.strip("()[]"), coarse_too=True)
