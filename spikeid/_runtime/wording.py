"""Counts and lists as they read in messages."""

from collections.abc import Iterable
from typing import SupportsInt


def counted(number: SupportsInt, noun: str) -> str:
    """
    >>> counted(1, "spike"), counted(1200, "spike")
    ('1 spike', '1,200 spikes')
    """
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """
    >>> percent(0.1234), percent(0.00456), percent(1)
    ('12 %', '0.46 %', '100 %')
    """
    return f"{float(f'{100 * share:.2g}'):g} %"


def listed(items: Iterable[object], most: int = 8) -> str:
    """
    >>> listed(range(5), most=3)
    '0, 1, 2 and 2 more'
    """
    names = [str(item) for item in items]
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
