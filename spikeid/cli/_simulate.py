"""``spikeid simulate``"""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spikeid._runtime.wording import counted
from spikeid.cli._console import reported_warnings, say
from spikeid.cli._output import OutputFolder, Overwrite, check_folder
from spikeid.cli._reading import Reading, with_reading_options
from spikeid.cli._settings import SeedOption, Settings, choose, parse_settings
from spikeid.exceptions import SpikeIdError

if TYPE_CHECKING:
    import numpy as np

    from spikeid.synthetic import Simulation

# Each kind's function in spikeid.synthetic, and its paper's number of inputs and their rates.
_KINDS: dict[str, tuple[str, int, Any]] = {
    "if": ("if_witness", 10, 12.0),
    "lms": ("lms_witness", 3, [100.0, 50.0, 25.0]),
    "srm": ("srm_witness", 15, 10.0),
    "layered": ("layered_witness", 8, 10.0),
    "stochastic": ("stochastic_witness", 10, 10.0),
    "adapting": ("adapting_witness", 20, 10.0),
    "network": ("noisy_network", 0, None),
    "confounded": ("confounded_network", 0, None),
    "changing": ("changing_synapses", 0, None),
}
_INPUTS = ("poisson", "modulated", "gamma", "bursty", "correlated")


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


@with_reading_options
def simulate(
    kind: Annotated[str, typer.Argument(help=f"One of {', '.join(_KINDS)}.")],
    output: OutputFolder,
    reading: Reading,
    inputs: Annotated[
        str | None, _option("KIND|PATH", f"{', '.join(_INPUTS)}, or a recording.")
    ] = None,
    duration: Annotated[
        float | None, _option("SECONDS", "100 by default; 900 for a network, 1800 if changing.")
    ] = None,
    settings: Settings = None,
    jitter: Annotated[float, _option("SECONDS", "Standard deviation of timing noise.")] = 0.0,
    shift: Annotated[float, _option("SECONDS", "Added to the inputs' times.")] = 0.0,
    missed: Annotated[float, _option("SHARE", "Spikes to drop.")] = 0.0,
    false: Annotated[float, _option("SHARE", "False spikes to add.")] = 0.0,
    clock: Annotated[float, _option("SECONDS", "Round all times to this step.")] = 0.0,
    unobserved: Annotated[int, _option("N", "Inputs to hide.")] = 0,
    seed: SeedOption = 0,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a witness neuron or a network, and save its spikes with the truth.

    --set takes the parameters of the witness and of its inputs, such as n_inputs, rate_hz, tau,
    delay, n_inhibitory, n_units, causes, change or target.
    """
    import numpy as np

    from spikeid import synthetic
    from spikeid.synthetic.simulation import FILES

    check_folder(output, FILES, overwrite, [Path(inputs or "."), *reading.tables])
    rng = np.random.default_rng(seed)
    span = [] if duration is None else [f"duration={duration}"]
    with reported_warnings():
        made = _make(kind, inputs, reading, [*span, *(settings or [])], rng)
    sources = getattr(made, "input_ids", made.recording.unit_ids)
    if not 0 <= unobserved < len(sources):
        raise SpikeIdError(f"--unobserved must be from 0 to {len(sources) - 1}.")
    hidden = [sources[index] for index in rng.permutation(len(sources))[:unobserved]]
    made = synthetic.shift(made, shift) if shift else made
    made = synthetic.drop_spikes(made, missed, random_state=rng) if missed else made
    made = synthetic.add_false_spikes(made, false, random_state=rng) if false else made
    made = synthetic.jitter(made, jitter, random_state=rng) if jitter else made
    made = synthetic.round_to_clock(made, clock) if clock else made
    made = synthetic.hide_units(made, hidden) if hidden else made
    made.settings["seed"] = seed
    made.save(output)
    recording = made.recording
    say(f"Simulated {counted(recording.n_spikes, 'spike')} of {counted(len(recording), 'unit')}.")
    if isinstance(made, synthetic.Witness):
        say(
            f"The unit '{made.target}' fires {counted(len(recording.spike_times(made.target)), 'spike')}."
        )
    say(f"Wrote {', '.join(FILES)} in {output}")


def _make(
    kind: str, inputs: str | None, reading: Reading, settings: list[str], rng: "np.random.Generator"
) -> "Simulation":
    from spikeid import synthetic

    name, n_inputs, rate_hz = choose(kind, _KINDS, "kind of simulation")
    make = getattr(synthetic, name)
    own = _parameters(synthetic.srm_witness if name == "layered_witness" else make)
    if (inputs is None or inputs in _INPUTS) and (
        reading.tables or reading.epoch or reading.exclude
    ):
        raise SpikeIdError("Tables and epochs describe a recording. Name one with --inputs PATH.")
    if name == "changing_synapses" and inputs:
        return make(
            **parse_settings(settings, own), recording=reading.read(Path(inputs)), random_state=rng
        )
    if not n_inputs:
        if inputs:
            raise SpikeIdError("A network makes its own spikes. Drop --inputs.")
        return make(**parse_settings(settings, own), random_state=rng)
    if inputs is not None and inputs not in _INPUTS:
        return make(reading.read(Path(inputs)), **parse_settings(settings, own), random_state=rng)
    draw = getattr(synthetic, f"{inputs or 'poisson'}_inputs")
    given = parse_settings(settings, own | _parameters(draw))
    process = {key: given.pop(key) for key in _parameters(draw) & set(given)}
    if name == "lms_witness" and "n_inputs" in process:
        rate_hz = 25.0
    elif name == "lms_witness" and not {"threshold", "n_inhibitory"} & set(given):
        given.setdefault("weights", [0.4, 0.2, 0.5])
    trains = draw(**{"n_inputs": n_inputs, "rate_hz": rate_hz} | process, random_state=rng)
    return make(trains, **given, random_state=rng)


def _parameters(function: Any) -> set[str]:
    return set(inspect.signature(function).parameters) - {
        "inputs",
        "recording",
        "modulation",
        "random_state",
    }
