"""What the results of all analyses share."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any

NO_CONNECTION = "There is no connection to analyse."


def not_tested(number: int) -> str:
    """A clause for the end of a finding, if there are any."""
    return f"; {number:,} could not be tested" if number else ""


class Result(ABC):
    """It prints as its finding, and in a notebook with its main table."""

    table: Any

    @property
    @abstractmethod
    def finding(self) -> str:
        """The result in a sentence or two."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.finding}>"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.finding)}</p>{self.table.to_html(max_rows=20, escape=True)}"
