"""``spikeid simulate``"""

import inspect
from typing import Annotated, Any

import typer

from spikeid._wording import counted
from spikeid.cli._console import say
from spikeid.cli._output import OutputFolder, Overwrite, check_folder
from spikeid.cli._settings import SeedOption, Settings, choose, parse_settings


def simulate(
    kind: Annotated[str, typer.Argument(help="if (an integrate-and-fire neuron) or network.")],
    output: OutputFolder,
    duration: Annotated[float | None, typer.Option(help="In seconds.")] = None,
    settings: Settings = None,
    seed: SeedOption = 0,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a neuron or a network, and save its spikes with the truth."""
    import numpy as np

    from spikeid import synthetic
    from spikeid.synthetic._simulation import FILES

    make: Any = choose(
        kind, {"if": synthetic.if_witness, "network": synthetic.noisy_network}, "kind"
    )
    check_folder(output, FILES, overwrite)
    rng = np.random.default_rng(seed)
    given = parse_settings(settings, inspect.signature(make).parameters)
    span: dict[str, Any] = {} if duration is None else {"duration": duration}
    if make is synthetic.if_witness:
        span = {"inputs": synthetic.poisson_inputs(**span, random_state=rng)}
    simulation = make(**span, **given, random_state=rng)
    simulation.save(output)
    say(f"Simulated {counted(simulation.recording.n_spikes, 'spike')}.")
    say(f"Wrote {', '.join(FILES)} in {output}")
