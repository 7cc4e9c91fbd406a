"""What the user chose, where a file can be read in several ways."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field

from spikeid._runtime.wording import listed
from spikeid.exceptions import ReadError

ROWS, COLUMNS, NO_TRIALS = "rows", "columns", "none"
_MOST_LISTED = 20


class SpikeTableError(ReadError):
    """A table does hold spikes, but has a bad line or leaves a question. It is not to be passed over."""


@dataclass
class Request:
    """`variable` and `trials` are cleared as readers use them, so that one left over can be refused.

    A choice within a choice is written ``outer:inner``, and `chosen` is the outer part so far.
    Variables that were `taken` join it only if a further choice follows.
    """

    variable: str | None = None
    trials: str | None = None
    units: tuple[str, ...] = ()
    ticks_per_second: float = math.nan
    chosen: str = ""
    taken: str = ""
    notes: list[str] = field(default_factory=list)
    offered: list[str] = field(default_factory=list)

    def choose(self, found: Mapping[str, str], what: str, default: str | None = None) -> str:
        """Return one of the names in `found`, which describes each. With no default, ask."""
        self.chosen, self.taken = self.chosen + self.taken, ""
        if len(found) > 1:
            self.offered += map(self.flag, found)
        head, _, rest = (self.variable or "").partition(":")
        named = [name for name in found if name in (self.variable, head)] or [
            name for name in found if name.rpartition("/")[2] == head
        ]
        if len(named) == 1:
            name = named[0]
            self.variable = None if name == self.variable else rest or None
        elif default is not None or len(found) == 1:
            name = next(iter(found)) if default is None else default
        else:
            unknown = f"it has no {self.variable!r}, but " if self.variable else "it has "
            raise SpikeTableError(
                f"{unknown}{len(found)} {what}. Choose one: {self.options(found)}."
            )
        if others := {other: found[other] for other in found if other != name}:
            self.notes.append(
                f"Of {len(found)} {what}, read {name}. Others: {self.options(others)}."
            )
            self.chosen += f"{name}:"
        return name

    @property
    def variables(self) -> list[str]:
        """The names asked for at this level. ``session=2`` is a value, and is left for `choose`."""
        head = (self.variable or "").partition(":")[0]
        return [] if "=" in head else [name.strip() for name in head.split(",") if name.strip()]

    def take_variables(self) -> list[str]:
        """For a reader that can read several together."""
        if names := self.variables:
            head, _, rest = (self.variable or "").partition(":")
            self.variable, self.taken = rest or None, f"{head}:"
        return names

    def take_trials(self) -> str | None:
        asked, self.trials = self.trials, None
        return asked

    def flag(self, name: str) -> str:
        return f"--variable {shlex.quote(self.chosen + name)}"

    def options(self, found: Mapping[str, str]) -> str:
        flags = (self.flag(name) + f" ({about})" * bool(about) for name, about in found.items())
        return listed(flags, _MOST_LISTED)

    def check_all_used(self) -> None:
        if self.variable is not None:
            cure = (
                f"Pass {listed(self.offered, _MOST_LISTED)}" if self.offered else "Leave that out"
            )
            raise ReadError(f"it has no variable or table {self.variable!r} to choose. {cure}.")
        if self.trials not in (None, NO_TRIALS):
            raise ReadError(
                "it has no rows or columns that could be trials. Leave that option out."
            )
