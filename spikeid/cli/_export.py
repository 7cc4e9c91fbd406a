"""``spikeid export``"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spikeid._runtime.wording import counted, listed
from spikeid.cli._console import reported_warnings, say, tell
from spikeid.cli._models import Curation
from spikeid.cli._output import Overwrite, check_file
from spikeid.cli._saved_fit import Found, SavedFit
from spikeid.exceptions import MissingFileError, SpikeIdError

if TYPE_CHECKING:
    import pandas as pd


class Tool(StrEnum):
    NWB = "nwb"
    PHY = "phy"
    CELL_EXPLORER = "cellexplorer"


_FILES = {
    Tool.NWB: "connections.nwb",
    Tool.PHY: "cluster_spikeid.tsv",
    Tool.CELL_EXPLORER: "connections.mat",
}


def export(
    results: Annotated[Path, typer.Argument(help="The folder that spikeid fit wrote.")],
    to: Annotated[Tool, typer.Option(case_sensitive=False, help="The tool to write for.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="The file or folder to write to; RESULTS by default.",
            show_default=False,
        ),
    ] = None,
    recording: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="Where the fitted file is now, if it has moved.",
            show_default=False,
        ),
    ] = None,
    curation: Curation = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a fit's connections for NWB, Phy or CellExplorer."""
    from spikeid.data.curation import marks_in_results, read_marks, with_marks
    from spikeid.estimators.inspection import tested_pairs

    with reported_warnings():
        fit = SavedFit.open(results)
        path = _destination(output or results, _FILES[to])
        marks = (
            read_marks(curation, fit.unit_ids, fit.checksum)
            if curation
            else marks_in_results(results / "connections.csv", fit.unit_ids)
        )
        pairs = with_marks(tested_pairs(fit.model), marks, all_pairs=False)
        found = _find_recording(fit, recording, to)
        inputs = [*fit.inputs(recording), *([curation] if curation else [])]
        if found is not None:
            inputs += found.files(but=_FILES[to])
        check_file(path, overwrite, inputs)
        if to is Tool.NWB:
            assert found is not None
            _to_nwb(fit, pairs, found, path)
        else:
            (_to_phy if to is Tool.PHY else _to_cell_explorer)(fit, _calls(pairs), found, path)


def warn_of_exports(folder: Path) -> None:
    """For a folder whose fit is being replaced. The exports are the user's, so they stay."""
    if old := [name for name in _FILES.values() if (folder / name).exists()]:
        tell(f"Of an earlier fit, and to be exported again: {listed(old)} in {folder}")


def _destination(output: Path, name: str) -> Path:
    ending = Path(name).suffix
    if output.is_dir() or not (output.suffix or output.exists()):
        return output / name
    if output.suffix.lower() != ending:
        raise SpikeIdError(f"{output} does not end in {ending}. Name such a file, or a folder.")
    return output


def _find_recording(fit: SavedFit, given: Path | None, to: Tool) -> Found | None:
    """None where the export can do without it."""
    try:
        return fit.find_recording(given)
    except SpikeIdError as error:
        # These formats keep the sorter's ids in a column, which the first models did not save.
        lacks_ids = fit.is_of_first_release and fit.format in ("nwb", "matlab")
        can_do_without = {
            Tool.NWB: False,
            Tool.PHY: not lacks_ids,
            Tool.CELL_EXPLORER: isinstance(error, MissingFileError) and fit.format != "matlab",
        }
        if given is not None or not can_do_without[to]:
            raise
        tell(f"{error} This export knows only the units that were fitted.")
        return None


def _calls(pairs: "pd.DataFrame") -> "pd.DataFrame":
    from spikeid.data.curation import standing_calls

    calls = standing_calls(pairs)
    if n_rejected := int((pairs["sign"] != 0).sum()) - len(calls):
        say(f"Left out {counted(n_rejected, 'rejected call')}.")
    return calls


def _to_nwb(fit: SavedFit, pairs: "pd.DataFrame", found: Found, path: Path) -> None:
    from spikeid.io.exports import nwb

    description = (
        f"Putative synapses from pre to post, found by spikeid {fit.version}: {fit.command}"
    )
    is_copy = nwb.write(pairs, found.recording, found.origin, description, path)
    holds = f"a copy of {found.origin.place}" if is_copy else "the spikes that were fitted"
    say(f"Wrote {path}: {holds}, with {counted(len(pairs), 'pair')} in {nwb.TABLE}.")


def _to_phy(fit: SavedFit, calls: "pd.DataFrame", found: Found | None, path: Path) -> None:
    from spikeid.io.exports import phy

    n_rows = phy.write(calls, fit.model.units_, fit.format, found.origin if found else None, path)
    say(f"Wrote {path}: {counted(len(calls), 'connection')} among {counted(n_rows, 'cluster')}.")
    if not path.with_name("params.py").exists():
        say("Phy shows it once it is in the folder with params.py.")


def _to_cell_explorer(
    fit: SavedFit, calls: "pd.DataFrame", found: Found | None, path: Path
) -> None:
    from spikeid.io.exports import cell_explorer

    cells = cell_explorer.Cells.of(found.origin if found else None, fit.unit_ids)
    n_placed = cell_explorer.write(calls, cells, path)
    say(f"Wrote {path}: {counted(n_placed, 'pair')} in putativeConnections.")
    say(f"They count {cells.about}, from 1. The variable unitID has their ids.")
    if n_other := len(calls) - n_placed:
        say(
            f"Left out {counted(n_other, 'call')} with other units. The variable calls has all, by id."
        )
