"""Progress bars, on standard error."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

_Item = TypeVar("_Item")


def track(items: Iterable[_Item], label: str, total: int, show: bool | int) -> Iterator[_Item]:
    """Yield `items`, with a bar and the time left if `show` is true."""
    if not show or total == 0:
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, redirect_stdout=False) as progress:
        yield from progress.track(items, total=total, description=label)
