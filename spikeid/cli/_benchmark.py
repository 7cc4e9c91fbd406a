"""``spikeid benchmark``"""

import os
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spikeid.cli._console import say, show_table
from spikeid.cli._models import Jobs
from spikeid.cli._output import Overwrite, check_folder
from spikeid.cli._running import Scheduler, running
from spikeid.cli._settings import SeedOption, choose
from spikeid.exceptions import SpikeIdError

if TYPE_CHECKING:
    from spikeid.experiments.findings import Effort

NAMES = (
    "closed_form_if",
    "spike_lms",
    "gradient_srm",
    "robustness",
    "spikeprop",
    "error_modulated_stdp",
    "confounds",
)


def benchmark(
    name: Annotated[
        str,
        typer.Argument(
            help=f"One of {', '.join(NAMES)}; or a folder with spikes.npz and truth.csv."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Save the table and figures."),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(min=1, help="At most this many repeats, for a quick look.")
    ] = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    seed: SeedOption = 0,
    overwrite: Overwrite = False,
) -> None:
    """Run a paper's experiments again, or score confounded simulations or a folder beside TSPE."""
    if name not in NAMES and Path(name).is_dir():
        _score_folder(Path(name), as_json, output, jobs, scheduler, overwrite)
        return
    import pandas as pd

    from spikeid.experiments.findings import Effort
    from spikeid.io.atomic import atomic_folder
    from spikeid.io.csv_file import write_csv
    from spikeid.io.json_text import to_json

    if os.sep in name:
        raise SpikeIdError(f"{name} is no folder. Name one that holds spikes.npz and truth.csv.")
    name = choose(name, {known: known for known in NAMES}, "benchmark")
    effort = Effort(runs, jobs, seed, verbose=1)
    if name == "confounds":
        _score_confounds(effort, as_json, output, scheduler, overwrite)
        return
    if output:
        check_folder(output, [f"{name}.csv", f"{name}.png"], overwrite)
    with running(scheduler):
        outcome = import_module(f"spikeid.experiments.{name}").run(effort)
        rows = [asdict(finding) for finding in outcome.findings]
        if output:
            with atomic_folder(output) as drafts:
                write_csv(pd.DataFrame(rows), drafts / f"{name}.csv")
                for title, draw in outcome.figures.items():
                    draw().savefig(drafts / f"{title}.png", dpi=110)
    if as_json:
        print(to_json({"benchmark": name, "results": rows}, indent=2))
        return
    cells = (
        [row["experiment"], row["quantity"], f"{row['ours']:.3g}", row["paper"]] for row in rows
    )
    show_table(["experiment", "quantity", "spikeid", "paper"], cells, n_left=2)
    if output:
        say(f"Wrote the table and the figures in {output}")


def _score_confounds(
    effort: "Effort", as_json: bool, output: Path | None, scheduler: str | None, overwrite: bool
) -> None:
    from spikeid.experiments import confounds
    from spikeid.io.atomic import atomic_folder
    from spikeid.io.csv_file import write_csv
    from spikeid.io.json_text import to_json

    names = ["confounds.csv", "false_discovery_rates.csv", "confounds.png"]
    if output:
        check_folder(output, names, overwrite)
    with running(scheduler):
        found = confounds.run(effort)
    if output:
        with atomic_folder(output) as drafts:
            write_csv(found.calls, drafts / names[0])
            write_csv(found.rates, drafts / names[1])
            found.figure().savefig(drafts / names[2], dpi=110)
    if as_json:
        tables = {"results": found.calls, "false_discovery_rates": found.rates}
        rows = {key: table.to_dict("records") for key, table in tables.items()}
        print(to_json({"benchmark": "confounds", **rows}, indent=2))
        return
    table = found.calls.set_index("cause")[
        ["synapses", "found", "false", "tspe_found", "tspe_false"]
    ]
    for claimed, own in found.rates.set_index("cause").groupby("claimed"):
        table[f"at {claimed:.0%}"] = own["true"].map("{:.1%}".format)
    header = ["cause", *(name.replace("tspe_", "TSPE ") for name in table.columns)]
    show_table(header, table.reset_index().astype(str).to_numpy())
    say("Found and false are at the default rate of 5%. The last columns give the share of calls")
    say("that are false at each claimed rate.")
    say(f"Wrote {', '.join(names)} in {output}" if output else "Add -o DIR for the plot.")


def _score_folder(
    folder: Path,
    as_json: bool,
    output: Path | None,
    jobs: int,
    scheduler: str | None,
    overwrite: bool,
) -> None:
    import pandas as pd

    from spikeid.experiments.known_synapses import compare
    from spikeid.io.csv_file import write_csv
    from spikeid.io.json_text import to_json

    if output:
        check_folder(output, ["scores.csv"], overwrite)
    with running(scheduler):
        rows = compare(folder, jobs, verbose=1)
    if output:
        write_csv(pd.DataFrame(rows), output / "scores.csv")
    if as_json:
        print(to_json({"benchmark": str(folder), "results": rows}, indent=2))
        return
    table = (
        pd.DataFrame(rows)
        .set_index("method")
        .map(lambda value: "" if pd.isna(value) else f"{round(value, 3):g}")
    )
    show_table(["", *table.index], ([key.replace("_", " "), *table[key]] for key in table))
