"""Where results go, and what they may replace."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from spikeid._runtime.wording import listed
from spikeid.exceptions import SpikeIdError

OutputFolder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Skip report.html.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", "--force", help="Replace results that are already there.")
]


def check_folder(
    folder: Path, names: Iterable[str], overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Refuse, before any work, a folder whose files `names` cannot or must not be written."""
    if folder.exists() and not folder.is_dir():
        raise SpikeIdError(f"{folder} is a file. Name a folder for the results.")
    paths = [folder / name for name in names]
    _check_paths(paths, inputs)
    if (taken := [path.name for path in paths if path.exists()]) and not overwrite:
        raise SpikeIdError(
            f"{folder} already holds results ({listed(taken)}). "
            "Choose another folder, or pass --overwrite."
        )


def earlier_files(folder: Path, count: str) -> list[str]:
    """The files that the summary in `folder` lists, if it is of the command that gives this `count`."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return list(summary["files"]) if count in summary["counts"] else []
    except (OSError, ValueError, KeyError, TypeError):
        return []


def check_file(path: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """As `check_folder`, for one file."""
    _check_paths([path], inputs)
    if path.exists() and not overwrite:
        raise SpikeIdError(f"{path} already exists. Choose another name, or pass --overwrite.")


def _check_paths(paths: list[Path], inputs: Iterable[Path]) -> None:
    from spikeid.io.atomic import check_writable

    for path in paths[:1]:
        check_writable(path)
    sources = [source for source in inputs if source.exists()]
    for path in filter(Path.exists, paths):
        if path.is_dir():
            raise SpikeIdError(f"{path} is a folder, where a file is to go. Choose another place.")
        if any(map(path.samefile, sources)):
            raise SpikeIdError(f"{path} is an input, and is never replaced. Choose another place.")
