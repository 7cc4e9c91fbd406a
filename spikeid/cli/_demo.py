"""``spikeid demo``"""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from spikeid.cli._console import say, show_table, tell
from spikeid.cli._fit import quick_checks, show_results
from spikeid.cli._output import OutputFolder, Overwrite, check_folder
from spikeid.cli._running import running
from spikeid.cli._settings import SeedOption

if TYPE_CHECKING:
    from spikeid.validation import ConnectionScores

_FIGURE = "demo.png"


def demo(
    context: typer.Context,
    output: OutputFolder = Path("spikeid-demo"),
    seed: SeedOption = 0,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a small noisy network, fit it, and compare the answer with the truth."""
    tell("Simulating 20 noisy neurons with bursts and shared drive, for 15 minutes.")
    from spikeid.estimators import NetworkSRM
    from spikeid.io.atomic import atomic_folder
    from spikeid.report.figures import truth_figure
    from spikeid.report.provenance import Provenance
    from spikeid.report.results import FILES, Results
    from spikeid.synthetic import noisy_network, simulation
    from spikeid.validation import score_connections

    check_folder(output, (*FILES, *simulation.FILES, _FIGURE), overwrite)
    with running() as warnings:
        network = noisy_network(20, 900.0, random_state=seed)
        model = NetworkSRM(n_jobs=-1, random_state=seed, verbose=1).fit(network.recording)
        checks = quick_checks(model, network.recording)
        results = Results(model, Provenance(network.recording, context.obj, {}, warnings), checks)
        with atomic_folder(output) as drafts:
            network.save(drafts)
            results.write(drafts, all_pairs=False, report=True)
            truth_figure(model, network).savefig(drafts / _FIGURE, dpi=130)
    show_results(results)
    _show_comparison(score_connections(model.connections_, network.truth))
    say(f"Figure: {output / _FIGURE}\nReport: {output / 'report.html'}")


def _show_comparison(scores: "ConnectionScores") -> None:
    rows = {
        "true synapses found": f"{scores.n_true - scores.n_missed} of {scores.n_true}",
        "false calls": f"{scores.n_false} of {scores.n_called}",
        "wrong signs": scores.n_wrong_sign,
        "average precision": f"{scores.average_precision:.3f}",
        "median delay error": f"{scores.delay_error_ms:.2f} ms",
    }
    show_table(["against the truth", ""], rows.items())
