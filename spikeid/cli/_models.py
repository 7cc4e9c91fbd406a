"""The estimator that the flags ask for."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spikeid.cli._settings import choose, parse_settings
from spikeid.exceptions import SpikeIdError

if TYPE_CHECKING:
    from spikeid.estimators.base import SpikeEstimator

ModelName = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="NAME",
        help="An estimator; with --target, StochasticSRM by default.",
        show_default=False,
    ),
]
Target = Annotated[
    str | None,
    typer.Option(
        "--target",
        metavar="UNIT",
        help="Fit this one neuron, with the others as inputs.",
        show_default=False,
    ),
]
MaxDelay = Annotated[
    float | None,
    typer.Option(
        "--max-delay",
        metavar="MS",
        help="The latest onset that counts as one synapse; learned from the recording by default.",
        show_default=False,
    ),
]
Jobs = Annotated[int, typer.Option("--jobs", "-j", help="Cores to use; -1 for all.")]
Fdr = Annotated[
    float | None,
    typer.Option(help="Share of the calls that may be false; 0.05 by default.", show_default=False),
]
NoRefit = Annotated[bool, typer.Option("--no-refit", help="Stop after the screen.")]
By = Annotated[
    str | None,
    typer.Option(
        "--by",
        metavar="COLUMN",
        help="Connection probability between the classes in this column of the unit table, or all.",
        show_default=False,
    ),
]
MinEfficacy = Annotated[
    float | None,
    typer.Option(
        help="The weakest synapse that the probability counts; 0.005 by default.",
        show_default=False,
    ),
]
Curation = Annotated[
    Path | None,
    typer.Option(
        "--curation",
        metavar="FILE",
        help="The marks that the report downloaded.",
        show_default=False,
    ),
]


def pathway_settings(by: str | None, min_efficacy: float | None) -> tuple[str | None, float]:
    from spikeid.analysis.settings import ALL, MIN_EFFICACY, check_min_efficacy

    least = check_min_efficacy(
        MIN_EFFICACY if min_efficacy is None else min_efficacy, "--min-efficacy"
    )
    return None if by == ALL else by, least


def max_delay_in_seconds(max_delay_ms: float | None, target: str | None) -> dict[str, float]:
    """The network's parameter, if the flag was given."""
    from spikeid._runtime.parameters import check_number

    if max_delay_ms is None:
        return {}
    if target is not None:
        raise SpikeIdError("--max-delay is for a whole network. Drop it, or --target.")
    return {"max_delay": check_number(max_delay_ms, "--max-delay") / 1e3}


def make_model(
    name: str | None, target: str | None, settings: list[str] | None, **common: Any
) -> "SpikeEstimator":
    """Build the estimator. Of `common`, it gets the parameters that it has."""
    from spikeid import estimators
    from spikeid.estimators.base import NeuronEstimator, SpikeEstimator

    everything = {known: getattr(estimators, known) for known in estimators.__all__}
    classes = {known: cls for known, cls in everything.items() if issubclass(cls, SpikeEstimator)}
    model = choose(
        name or ("NetworkSRM" if target is None else "StochasticSRM"), classes, "model"
    )()
    fits_one = isinstance(model, NeuronEstimator)
    if fits_one and target is None:
        raise SpikeIdError(f"{type(model).__name__} fits one neuron. Name it with --target UNIT.")
    if target is not None and not fits_one:
        single = (known for known, cls in classes.items() if issubclass(cls, NeuronEstimator))
        raise SpikeIdError(f"--target needs a --model of one neuron: {', '.join(single)}.")
    allowed = model.get_params(deep=False)
    model.set_params(**{key: value for key, value in common.items() if key in allowed})
    return model.set_params(**parse_settings(settings, allowed))
