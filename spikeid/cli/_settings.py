"""Names and ``--set NAME=VALUE`` parameters from the command line."""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

import typer

from spikeid.exceptions import SpikeIdError

_Choice = TypeVar("_Choice")
_CONSTANTS = {"true": True, "false": False, "none": None}

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="A parameter as in Python, with times in seconds: --set tau=0.005. Repeatable.",
        show_default=False,
    ),
]
SeedOption = Annotated[int, typer.Option("--seed", min=0, help="Seed of the random numbers.")]


def choose(name: str, choices: Mapping[str, _Choice], kind: str) -> _Choice:
    """Look a name up in any spelling: ``ClosedFormIF``, ``closed-form-if``, ``closed_form_if``."""

    def letters(text: str) -> str:
        return re.sub(r"[-_ ]", "", text).lower()

    for known, choice in choices.items():
        if letters(known) == letters(name):
            return choice
    raise SpikeIdError(f"There is no {kind} {name!r}. Use one of {', '.join(choices)}.")


def parse_settings(settings: list[str] | None, allowed: Iterable[str]) -> dict[str, Any]:
    """Return the parameters by name. A value is a Python literal, or else text."""
    parsed, names = {}, sorted(allowed)
    for setting in settings or []:
        name, has_value, text = setting.partition("=")
        name, text = name.strip().replace("-", "_"), text.strip()
        if not has_value or name not in names:
            raise SpikeIdError(
                f"--set {setting}: expected NAME=VALUE, where NAME is one of {', '.join(names)}."
            )
        try:
            parsed[name] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            parsed[name] = _CONSTANTS.get(text.lower(), text)
    return parsed
